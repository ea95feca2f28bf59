//! What outputs are like, and what can be changed about them.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use zbus::Variant;

use crate::codec::{Dict, Mismatch, Reader, Value, fields, narrow, quote};
use crate::{Error, ErrorKind, Modifier, PixelFormat, Rotation};

/// Red, green and blue in sRGB. As text it is `RRGGBB`, in hexadecimal, and may follow a `#`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Color(pub [u8; 3]);

impl From<[u8; 3]> for Color {
    fn from(rgb: [u8; 3]) -> Self {
        Self(rgb)
    }
}

impl fmt::Display for Color {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| write!(f, "{part:02x}"))
    }
}

impl FromStr for Color {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let digits = text.trim().strip_prefix('#').unwrap_or(text.trim());
        let is_whole = digits.len() == 6 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match u32::from_str_radix(digits, 16).map(u32::to_be_bytes) {
            Ok([_, rgb @ ..]) if is_whole => Ok(Self(rgb)),
            _ => Err(ErrorKind::InvalidArgument
                .because(format!("{} is not a colour like ff8000, in six hexadecimal digits", quote(text)))),
        }
    }
}

impl Value for Color {
    fn signature() -> String {
        "(yyy)".into()
    }

    fn to_variant(&self) -> Variant<'static> {
        <(u8, u8, u8)>::from(self.0).into()
    }

    fn from_variant(variant: &Variant<'_>) -> Result<Self, Mismatch> {
        let [red, green, blue] = fields(variant)?;
        Ok(Self([narrow(red)?, narrow(green)?, narrow(blue)?]))
    }
}

dictionary! {
    /// Changes to an output. Whatever is left out keeps its value.
    pub struct OutputChanges, bad values are InvalidArgument {
        /// `false` lets the screen sleep. Its pipes carry on unseen.
        power: bool,
        /// The turn of the picture.
        rotation: Rotation,
        /// The size before rotation, and the rate if it matters: `1920x1080` or `1920x1080@60`.
        mode: into String,
        /// Its top left corner among the outputs.
        position: (i32, i32),
        /// The output whose picture it shows in place of its own. Empty ends that.
        mirror: into String,
        /// What shows where no layer does.
        background: into Color,
    }
}

/// An output that is plugged in.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct OutputDescription {
    /// Such as `HDMI-A-1`.
    pub name: String,
    /// Its top left corner among the outputs. A mirror has its original's.
    pub position: (i32, i32),
    /// After rotation, as layers and captures have it.
    pub size: (u32, u32),
    /// From one refresh to the next. With adaptive sync, the shortest.
    pub interval: Duration,
    /// Whether it is awake.
    pub power: bool,
    /// The turn of the picture.
    pub rotation: Rotation,
    /// The output whose picture it is showing in place of its own.
    pub mirror: Option<String>,
    /// What shows where no layer does.
    pub background: Color,
    /// Its size before rotation and its rate, as [`OutputChanges`] takes them.
    pub mode: String,
    /// Those that the screen offers. A headless output lists none, and takes any.
    pub modes: Vec<String>,
    /// The layouts that an image can have to be shown here.
    pub formats: Vec<(PixelFormat, Modifier)>,
    /// Those of them that a hardware plane may take.
    pub scanout_formats: Vec<(PixelFormat, Modifier)>,
    /// The GPU to make buffers on, if there is one.
    pub device: Option<DeviceNode>,
}

/// A DRM device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DeviceNode {
    /// Its `dev_t`.
    pub number: u64,
    /// Where the compositor finds it.
    pub path: PathBuf,
}

#[doc(hidden)]
impl DeviceNode {
    pub fn new(number: u64, path: PathBuf) -> Self {
        Self { number, path }
    }
}

#[doc(hidden)]
impl OutputDescription {
    /// With nothing yet in its other fields.
    pub fn new(name: String) -> Self {
        let (position, size, interval, background, mode, modes, formats, scanout_formats) = Default::default();
        let (power, rotation, mirror, device) = (true, Rotation::None, None, None);
        Self {
            name,
            position,
            size,
            interval,
            power,
            rotation,
            mirror,
            background,
            mode,
            modes,
            formats,
            scanout_formats,
            device,
        }
    }

    pub fn to_dict(&self) -> Dict<'static> {
        let mut dict = Dict::from([
            ("name", self.name.to_variant()),
            ("position", self.position.to_variant()),
            ("size", self.size.to_variant()),
            ("interval", self.interval.to_variant()),
            ("power", self.power.to_variant()),
            ("rotation", self.rotation.to_variant()),
            ("mirror", self.mirror.clone().unwrap_or_default().to_variant()),
            ("background", self.background.to_variant()),
            ("mode", self.mode.to_variant()),
            ("modes", self.modes.to_variant()),
            ("formats", self.formats.to_variant()),
            ("scanout_formats", self.scanout_formats.to_variant()),
        ]);
        if let Some(DeviceNode { number, path }) = &self.device {
            dict.extend([("device", number.to_variant()), ("device_node", path.display().to_string().to_variant())]);
        }
        dict
    }

    pub fn from_dict(dict: &Dict<'_>) -> Result<Self, Error> {
        let mut reader = Reader::new(dict);
        let device = reader.optional("device")?.zip(reader.optional::<String>("device_node")?);
        Ok(Self {
            name: reader.required("name")?,
            position: reader.required("position")?,
            size: reader.required("size")?,
            interval: reader.required("interval")?,
            power: reader.required("power")?,
            rotation: reader.required("rotation")?,
            mirror: reader.optional::<String>("mirror")?.filter(|name| !name.is_empty()),
            background: reader.required("background")?,
            mode: reader.required("mode")?,
            modes: reader.required("modes")?,
            formats: reader.required("formats")?,
            scanout_formats: reader.required("scanout_formats")?,
            device: device.map(|(number, path)| DeviceNode::new(number, path.into())),
        })
    }
}
