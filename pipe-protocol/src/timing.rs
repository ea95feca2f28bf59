use std::time::Duration;

use crate::codec::{Dict, Reader, Value};
use crate::time::nanos;
use crate::{Error, Time};

/// One coming refresh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refresh {
    /// A present that has arrived and is ready by this time makes the refresh.
    pub latch: Time,
    /// When the refresh reaches the display.
    pub display: Time,
}

/// The coming refreshes of the output that paces a pipe.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Timing {
    /// The compositor's time when it answered.
    pub now: Time,
    /// The time from one refresh to the next.
    pub interval: Duration,
    /// Whether times are on a virtual clock, which sleeping does not advance.
    pub virtual_clock: bool,
    /// The next refreshes that a present can still make, in order.
    pub refreshes: Vec<Refresh>,
}

#[doc(hidden)]
impl Timing {
    /// Each refresh is its latch time and its display time.
    pub fn new(now: Time, interval: Duration, virtual_clock: bool, refreshes: Vec<(Time, Time)>) -> Self {
        let refreshes = refreshes.into_iter().map(|(latch, display)| Refresh { latch, display }).collect();
        Self { now, interval, virtual_clock, refreshes }
    }

    pub fn to_dict(&self) -> Dict<'static> {
        let refreshes: Vec<_> = self.refreshes.iter().map(|refresh| (refresh.latch, refresh.display)).collect();
        Dict::from([
            ("now", self.now.to_variant()),
            ("interval", nanos(self.interval).into()),
            ("virtual_clock", self.virtual_clock.into()),
            ("refreshes", refreshes.to_variant()),
        ])
    }

    pub fn from_dict(dict: &Dict<'_>) -> Result<Self, Error> {
        let mut reader = Reader::new(dict);
        Ok(Self::new(
            reader.required("now")?,
            Duration::from_nanos(reader.required("interval")?),
            reader.required("virtual_clock")?,
            reader.required("refreshes")?,
        ))
    }
}
