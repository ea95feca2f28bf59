//! The configuration file.

mod input;
mod limits;
mod output;
mod values;

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;

use imagepipe_graphics::Quirks;
use input::Input;
pub use limits::{Limit, Limits};
pub use output::{OutputConfig, check_mirror};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

const VERSION: u32 = 1;

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(deserialize_with = "version")]
    version: Version,
    #[serde(rename = "output", deserialize_with = "values::one_or_more")]
    pub outputs: Vec<OutputConfig>,
    pub devices: Devices,
    pub render: Render,
    pub input: Input,
    pub access: Access,
    pub discardable: Discardable,
    pub limits: Limits,
    pub quirks: Quirks,
}

/// There is only one so far.
#[derive(Clone, Debug, Default, PartialEq)]
struct Version;

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Devices {
    pub display: Option<PathBuf>,
    pub render: Option<PathBuf>,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Render {
    pub threads: Option<NonZeroUsize>,
    pub damage_tracking: bool,
    pub occlusion_culling: bool,
    pub direct_scanout: bool,
    pub late_latching: bool,
    /// By default it depends on the clock.
    pub hang_timeout_ms: Option<NonZeroU32>,
}

impl Default for Render {
    fn default() -> Self {
        Self {
            threads: None,
            damage_tracking: true,
            occlusion_culling: true,
            direct_scanout: true,
            late_latching: true,
            hang_timeout_ms: None,
        }
    }
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    pub users: Vec<u32>,
    /// Whether restricted connections may take input.
    pub input: bool,
}

#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Discardable {
    #[serde(deserialize_with = "values::bytes")]
    pub budget: u64,
    pub pressure_file: PathBuf,
    pub pressure_stall_ms: NonZeroU32,
}

impl Default for Discardable {
    fn default() -> Self {
        let pressure_stall_ms = const { NonZeroU32::new(150).unwrap() };
        Self { budget: 256 << 20, pressure_file: "/proc/pressure/memory".into(), pressure_stall_ms }
    }
}

fn version<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Version, D::Error> {
    match u32::deserialize(deserializer)? {
        VERSION => Ok(Version),
        other => Err(D::Error::custom(format!("this imagepipe reads version {VERSION}, not {other}"))),
    }
}

impl Config {
    /// The error names the line.
    pub fn parse(text: &str) -> Result<Self, String> {
        let config: Self = toml::from_str(text)
            .map_err(|error| format!("{}{}", locate(text, error.span()), error.message().trim_end()))?;
        for (index, output) in config.outputs.iter().enumerate() {
            let earlier = |name: &str| config.outputs[..index].iter().find(|earlier| earlier.is_for(name));
            if earlier(output.name()).is_some() {
                return Err(format!("{}this output is configured twice", locate(text, Some(output.name.span()))));
            }
            let mirrors = |name: &str| earlier(name)?.original().map(String::from);
            check_mirror(output.name(), output.original().unwrap_or_default(), mirrors)
                .map_err(|why| locate(text, output.mirror.as_ref().map(|name| name.span())) + &why)?;
        }
        Ok(config)
    }

    pub fn output(&self, name: &str) -> Option<&OutputConfig> {
        self.outputs.iter().find(|output| output.is_for(name))
    }
}

/// "line 3, `rotation = 45`: ", which shows the key whatever the parser's message says.
fn locate(text: &str, span: Option<std::ops::Range<usize>>) -> String {
    let Some(before) = span.and_then(|span| text.get(..span.start)) else { return String::new() };
    let number = before.matches('\n').count();
    format!("line {}, `{}`: ", number + 1, text.lines().nth(number).unwrap_or_default().trim())
}
