use std::sync::Arc;

use imagepipe_protocol::{Input, Time};

/// What an input device did.
#[derive(Clone, Debug, PartialEq)]
pub struct DeviceEvent {
    pub action: DeviceAction,
    /// The name of the output that the device is tied to, in any letter case.
    pub output: Option<Arc<str>>,
    pub time: Time,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum DeviceAction {
    /// A position runs from 0 to 1 across and down the panel, whichever way its picture is turned.
    Input(Input),
    /// A mouse moved by this many pixels, as its user sees them.
    Motion((f64, f64)),
}
