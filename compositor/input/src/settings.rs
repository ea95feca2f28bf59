//! Sets a device up as it appears.

use std::path::Path;
use std::sync::Arc;

use input::Device;
use tracing::{info, warn};

/// What the configuration says of a device.
#[derive(Clone, Debug)]
pub struct DeviceSettings {
    /// The kernel's name for it, or a path that leads to its node.
    pub name: String,
    pub output: Option<String>,
    pub calibration: Option<[f32; 6]>,
}

impl DeviceSettings {
    pub(crate) fn is_for(&self, device: &Device) -> bool {
        let path = Path::new(&self.name);
        let is_its_node = || path.canonicalize().is_ok_and(|node| node.ends_with(device.sysname()));
        self.name == device.name().trim() || (path.is_absolute() && is_its_node())
    }
}

/// Returns the output that it is tied to.
pub fn set_up(device: &mut Device, all: &[DeviceSettings]) -> Option<Arc<str>> {
    let (name, own) = (device.name().trim().to_owned(), all.iter().find(|settings| settings.is_for(device)));
    if let Some(matrix) = own.and_then(|own| own.calibration)
        && device.config_calibration_set_matrix(matrix).is_err()
    {
        warn!("{name:?} cannot be calibrated, since it reports no positions");
    }
    if device.config_calibration_matrix().is_some_and(turns) {
        warn!(
            "the calibration of {name:?} turns it. Touch follows the output's rotation by itself, so if the matrix is \
             there for that, remove it or touches are turned twice"
        );
    }
    // Only a touchpad has this.
    let _ = device.config_tap_set_enabled(true);
    let output = own.and_then(|own| own.output.clone()).or_else(|| device.output_name().map(Into::into));
    let tie = output.as_ref().map(|output| format!(", on {output}")).unwrap_or_default();
    info!("input device {name:?} is /dev/input/{}{tie}", device.sysname());
    output.map(Into::into)
}

/// Whether it is nearer to a quarter or half turn than to none. A mirror image is a panel's own error.
fn turns([a, b, _, d, e, _]: [f32; 6]) -> bool {
    a * e > b * d && a + e < (d - b).abs()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_matrix_that_turns_is_taken_for_one() {
        for (matrix, expected) in [
            ([1.1, 0.02, -0.05, -0.03, 0.9, 0.0], false),
            ([-1.0, 0.0, 1.0, 0.0, 1.0, 0.0], false),
            ([0.0, 1.0, 0.0, 1.0, 0.0, 0.0], false),
            ([0.0, -1.0, 1.0, 1.0, 0.0, 0.0], true),
            ([-1.0, 0.0, 1.0, 0.0, -1.0, 1.0], true),
            ([0.01, 1.1, 0.0, -0.9, 0.0, 1.0], true),
        ] {
            assert_eq!(turns(matrix), expected, "{matrix:?}");
        }
    }
}
