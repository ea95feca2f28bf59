use std::path::Path;

use imagepipe_engine::{Config, MakeDmaBufs};
use imagepipe_graphics::{Diagnosis, Mode, RenderThread};
use imagepipe_kms::{DeviceSettings, DmaBufAllocator, Options, OutputOptions};
pub use imagepipe_kms::{Display, default_render_node};

/// `modes` are those of `--output`.
pub fn open_display(config: &Config, modes: &[Mode]) -> Result<Display, String> {
    Display::open(Options { modes: modes.to_vec(), ..options(config) })
}

pub fn dma_bufs(
    node: Option<&Path>,
    display: Option<&Display>,
    render: &RenderThread,
    config: &Config,
) -> Option<MakeDmaBufs> {
    let display = display.map(Display::scanout_device).unwrap_or_default();
    let mut allocator = DmaBufAllocator::open(node, display, render.clone(), config.quirks)?;
    Some(Box::new(move |request| allocator.allocate(request)))
}

pub fn diagnose(config: &Config) -> Diagnosis {
    imagepipe_kms::diagnose(&options(config))
}

fn options(config: &Config) -> Options {
    let outputs = config.outputs.iter().map(|output| OutputOptions {
        name: output.name().to_owned(),
        mode: output.mode,
        off: output.off,
        power: output.power,
        adaptive_sync: output.adaptive_sync,
    });
    let input_devices = config.input.devices.iter().map(|device| DeviceSettings {
        name: device.name.clone(),
        output: device.output.clone(),
        calibration: device.calibration,
    });
    Options {
        display_device: config.devices.display.clone(),
        render_device: config.devices.render.clone(),
        outputs: outputs.collect(),
        modes: Vec::new(),
        input_devices: input_devices.collect(),
        direct_scanout: config.render.direct_scanout,
        quirks: config.quirks,
    }
}
