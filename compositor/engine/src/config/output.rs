//! An `[[output]]` of the configuration file.

use std::path::PathBuf;

use imagepipe_graphics::Mode;
use imagepipe_protocol::{Color, OutputChanges, Rotation};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::Spanned;

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(deny_unknown_fields)]
pub struct OutputConfig {
    pub(super) name: Spanned<String>,
    #[serde(default, deserialize_with = "mode")]
    pub mode: Option<Mode>,
    pub position: Option<(i32, i32)>,
    #[serde(default, deserialize_with = "rotation")]
    pub rotation: Option<Rotation>,
    #[serde(default)]
    pub adaptive_sync: bool,
    #[serde(default)]
    pub off: bool,
    #[serde(default = "on", deserialize_with = "power")]
    pub power: bool,
    pub mirror: Option<Spanned<String>>,
    #[serde(default, deserialize_with = "color")]
    pub background: Option<Color>,
    pub splash: Option<PathBuf>,
}

impl OutputConfig {
    pub fn name(&self) -> &str {
        self.name.get_ref()
    }

    /// Names match in any letter case.
    pub fn is_for(&self, output: &str) -> bool {
        self.name().eq_ignore_ascii_case(output)
    }

    /// The output that it mirrors.
    pub fn original(&self) -> Option<&str> {
        self.mirror.as_ref().map(|name| name.get_ref().as_str()).filter(|name| !name.is_empty())
    }

    /// What a client could also ask for, and no back end hears of.
    pub fn picture_changes(&self) -> OutputChanges {
        let mut changes = OutputChanges::default().mirror(self.original().unwrap_or_default());
        (changes.position, changes.rotation, changes.background) = (self.position, self.rotation, self.background);
        changes
    }
}

/// Whether `name` may mirror `original`, given what the others mirror. Those must make no circle yet.
pub fn check_mirror(name: &str, original: &str, mirrors: impl Fn(&str) -> Option<String>) -> Result<(), String> {
    let first = Some(original.to_owned()).filter(|original| !original.is_empty());
    match std::iter::successors(first, |other| mirrors(other)).position(|other| other.eq_ignore_ascii_case(name)) {
        None => Ok(()),
        Some(0) => Err(format!("{name} cannot mirror itself")),
        Some(_) => Err(format!("{name} cannot mirror {original}, which mirrors it")),
    }
}

fn on() -> bool {
    true
}

/// Also as `imagepipe output` takes it.
fn power<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match toml::Value::deserialize(deserializer)? {
        toml::Value::Boolean(power) => Ok(power),
        toml::Value::String(word) if word.eq_ignore_ascii_case("on") => Ok(true),
        toml::Value::String(word) if word.eq_ignore_ascii_case("off") => Ok(false),
        _ => Err(D::Error::custom("it must be true or \"on\", or false or \"off\"")),
    }
}

fn color<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Color>, D::Error> {
    let color = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text.parse().ok(),
        other => other.try_into().ok().and_then(|parts: Vec<u8>| parts.try_into().ok()).map(Color),
    };
    let expected = "it must be a colour in quotes like \"ff8000\", or red, green and blue like [255, 128, 0]";
    color.map(Some).ok_or_else(|| D::Error::custom(expected))
}

fn mode<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Mode>, D::Error> {
    String::deserialize(deserializer)?.parse().map(Some).map_err(D::Error::custom)
}

fn rotation<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Rotation>, D::Error> {
    let degrees = match toml::Value::deserialize(deserializer)? {
        toml::Value::Integer(degrees) => degrees.to_string(),
        toml::Value::String(degrees) => degrees,
        other => other.type_str().into(),
    };
    degrees.parse().map(Some).map_err(|error: imagepipe_protocol::Error| D::Error::custom(error.message))
}
