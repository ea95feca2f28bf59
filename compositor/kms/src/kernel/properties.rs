//! The properties of connectors, CRTCs and planes, by which commits address them.

use std::collections::HashMap;
use std::io;
use std::ops::RangeInclusive;

use drm::control::property::ValueType;
use drm::control::{Device as _, ResourceHandle};
use imagepipe_protocol::ColorSpace;

use crate::node::Node;

#[derive(Default)]
pub struct Property {
    /// `None` if it cannot be set.
    pub id: Option<u32>,
    /// When it was read.
    pub value: u64,
    pub range: Option<RangeInclusive<u64>>,
    pub choices: Vec<(String, u64)>,
}

/// One object's, by name.
#[derive(Default)]
pub struct Properties(pub HashMap<String, Property>);

/// Each object's, by its id.
pub type Objects = HashMap<u32, Properties>;

impl Properties {
    pub fn read(node: &Node, object: impl ResourceHandle) -> io::Result<Self> {
        let mut properties = Self::default();
        for (handle, value) in node.get_properties(object)? {
            let info = node.get_property(handle)?;
            let mut property = Property { id: info.mutable().then(|| handle.into()), value, ..Property::default() };
            match info.value_type() {
                ValueType::UnsignedRange(least, most) => property.range = Some(*least..=*most),
                ValueType::Enum(choices) => {
                    let named = choices.values().1.iter().map(|entry| (entry.name().to_string_lossy(), entry.value()));
                    property.choices = named.map(|(name, value)| (name.into_owned(), value)).collect();
                }
                _ => {}
            }
            properties.0.insert(info.name().to_string_lossy().into_owned(), property);
        }
        Ok(properties)
    }

    pub fn value(&self, name: &str) -> Option<u64> {
        self.0.get(name).map(|property| property.value)
    }

    /// `None` if the object lacks it or it cannot be set.
    pub fn settable(&self, name: &str) -> Option<u32> {
        self.0.get(name)?.id
    }

    /// The number that stands for one choice of an enumerated property.
    pub fn choice(&self, name: &str, choice: &str) -> Option<u64> {
        self.0.get(name)?.choices.iter().find(|(other, _)| other == choice).map(|(_, value)| *value)
    }

    /// The values that it can be given, or else the one that it has.
    pub fn range(&self, name: &str) -> Option<RangeInclusive<u64>> {
        let Property { id, value, range, .. } = self.0.get(name)?;
        Some(id.and(range.clone()).unwrap_or(*value..=*value))
    }

    /// For a connector: the values that undo what another session may have left, and that either interface can set.
    pub fn plain_signal(&self) -> impl Iterator<Item = (&'static str, u64)> {
        // A canvas has no more, and a DisplayPort hub's bandwidth is shared out by this.
        let depth = self.range("max bpc").map(|range| ("max bpc", 8.clamp(*range.start(), *range.end())));
        let choices = [("Colorspace", "Default"), ("Broadcast RGB", "Automatic")].into_iter();
        choices.filter_map(|(name, choice)| Some((name, self.choice(name, choice)?))).chain(depth)
    }
}

/// The properties that make a plane decode a colour space, with their choices. None for RGB.
pub fn color_choices(space: ColorSpace) -> Option<[(&'static str, &'static str); 2]> {
    let encoding = match space {
        ColorSpace::Rec601 | ColorSpace::Rec601Full => "ITU-R BT.601 YCbCr",
        ColorSpace::Rec709 | ColorSpace::Rec709Full => "ITU-R BT.709 YCbCr",
        ColorSpace::Rec2020 | ColorSpace::Rec2020Full => "ITU-R BT.2020 YCbCr",
        _ => return None,
    };
    let range = if space.is_full_range() { "YCbCr full range" } else { "YCbCr limited range" };
    Some([("COLOR_ENCODING", encoding), ("COLOR_RANGE", range)])
}
