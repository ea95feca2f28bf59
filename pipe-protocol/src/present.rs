use std::time::Duration;

use crate::codec::{Dict, Reader, Value};
use crate::time::nanos;
use crate::{Error, LayerChanges, Region, Time};

/// The most acquire fences, and the most release fences, that one present can have.
pub const MAX_FENCES: usize = 16;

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
