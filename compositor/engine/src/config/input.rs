//! The configuration's `[input]`.

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::values;

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Input {
    pub cursor: bool,
    #[serde(rename = "device", deserialize_with = "values::one_or_more")]
    pub devices: Vec<InputDevice>,
}

impl Default for Input {
    fn default() -> Self {
        Self { cursor: true, devices: Vec::new() }
    }
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct InputDevice {
    /// The kernel's name for it, udev's `ID_PATH`, or a path that leads to its node.
    pub name: String,
    pub output: Option<String>,
    #[serde(default, deserialize_with = "calibration")]
    pub calibration: Option<[f32; 6]>,
}

fn calibration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<[f32; 6]>, D::Error> {
    match <[f32; 6]>::try_from(Vec::deserialize(deserializer)?) {
        Ok(matrix @ [a, b, _, d, e, _]) if matrix.iter().all(|value| value.is_finite()) && a * e != b * d => {
            Ok(Some(matrix))
        }
        Ok(_) => Err(D::Error::custom("the numbers must be finite, and must not put every touch on one line")),
        Err(numbers) => Err(D::Error::custom(format!(
            "it takes six numbers, not {}: [1, 0, 0, 0, 1, 0] changes nothing",
            numbers.len()
        ))),
    }
}
