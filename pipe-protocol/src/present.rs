use std::time::Duration;

use zbus::Variant;

use crate::codec::{Dict, Mismatch, Reader, Value};
use crate::time::nanos;
use crate::{Error, LayerChanges, Region, Time};

/// The most acquire fences, and the most release fences, that one present can have.
pub const MAX_FENCES: usize = 16;

/// Presents of several pipes that appear in one frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// What the members share, and others cannot guess.
    pub name: String,
    /// How many presents name it, from 1 to 64.
    pub members: u32,
}

impl Group {
    /// The group with this name, of this many presents.
    pub fn new(name: impl Into<String>, members: u32) -> Self {
        Self { name: name.into(), members }
    }
}

impl Value for Group {
    fn signature() -> String {
        <(String, u32)>::signature()
    }

    fn to_variant(&self) -> Variant<'static> {
        (self.name.clone(), self.members).to_variant()
    }

    fn from_variant(variant: &Variant<'_>) -> Result<Self, Mismatch> {
        Value::from_variant(variant).map(|(name, members)| Self { name, members })
    }
}

/// What `Layer1.Present` adds to `PresentImage`.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PresentOptions {
    /// Changes that apply with this very image.
    pub layer: LayerChanges,
    /// The pixels that differ from the previous present's image. `None` means all of them.
    pub damage: Option<Vec<Region>>,
    /// Asks for a [`Feedback`] with this id.
    pub feedback: Option<u64>,
    /// Holds the present back until the whole group can be shown with it.
    pub group: Option<Group>,
}

impl PresentOptions {
    /// Sets the changes that apply with this very image.
    #[must_use]
    pub fn layer(self, layer: LayerChanges) -> Self {
        Self { layer, ..self }
    }

    /// Sets the pixels that differ from the previous present's image.
    #[must_use]
    pub fn damage(self, damage: impl Into<Vec<Region>>) -> Self {
        Self { damage: Some(damage.into()), ..self }
    }

    /// Asks for a [`Feedback`] with this id.
    #[must_use]
    pub fn feedback(self, id: u64) -> Self {
        Self { feedback: Some(id), ..self }
    }

    /// Holds the present back until the whole group can be shown with it.
    #[must_use]
    pub fn group(self, group: Group) -> Self {
        Self { group: Some(group), ..self }
    }
}

/// The reply to a present, sent when it is latched or skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PresentationInfo {
    /// When the latched image is expected on the display.
    pub time: Time,
    /// The time from one refresh to the next.
    pub interval: Duration,
}

#[doc(hidden)]
impl PresentationInfo {
    pub fn new(time: Time, interval: Duration) -> Self {
        Self { time, interval }
    }

    pub fn to_wire(self) -> (u64, u64) {
        (self.time.as_nanos(), nanos(self.interval))
    }

    pub fn from_wire((time, interval): (u64, u64)) -> Self {
        Self::new(Time::from_nanos(time), Duration::from_nanos(interval))
    }
}

/// What became of a present that asked for feedback.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Feedback {
    /// The id that the present gave.
    pub id: u64,
    /// When it reached a display. `None` if it was skipped, flushed, nowhere visible or could not be drawn.
    pub shown: Option<Time>,
    /// Whether the display controller read it directly.
    pub scanout: bool,
}

#[doc(hidden)]
impl Feedback {
    pub fn new(id: u64, shown: Option<Time>, scanout: bool) -> Self {
        Self { id, shown, scanout }
    }

    pub fn to_wire(self) -> (u64, Dict<'static>) {
        let mut dict = Dict::from([("shown", self.shown.is_some().into()), ("scanout", self.scanout.into())]);
        dict.extend(self.shown.map(|time| ("time", time.to_variant())));
        (self.id, dict)
    }

    pub fn from_wire((id, dict): (u64, Dict<'_>)) -> Result<Self, Error> {
        let mut reader = Reader::new(&dict);
        Ok(Self::new(id, reader.optional("time")?, reader.required("scanout")?))
    }
}
