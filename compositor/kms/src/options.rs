//! What the configuration and the command line ask of the back end.

use std::path::PathBuf;

use imagepipe_graphics::{Mode, Quirks};
use imagepipe_input::DeviceSettings;

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub display_device: Option<PathBuf>,
    pub render_device: Option<PathBuf>,
    pub outputs: Vec<OutputOptions>,
    /// From `--output`: for the connected outputs in order, before the mode in `outputs`.
    pub modes: Vec<Mode>,
    pub input_devices: Vec<DeviceSettings>,
    pub direct_scanout: bool,
    pub quirks: Quirks,
}

#[derive(Clone, Debug)]
pub struct OutputOptions {
    pub name: String,
    pub mode: Option<Mode>,
    pub off: bool,
    pub power: bool,
    pub adaptive_sync: bool,
}
