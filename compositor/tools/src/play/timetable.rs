//! When each frame of a video is to be shown.
//!
//! Times are worked out from the frame's number, so rounding never adds up. They are asked for an eighth of a refresh
//! early: at 24 frames a second on 60 Hz every other frame falls exactly on a refresh, where a nanosecond of rounding
//! or the display's jitter would decide between it and the next, and break the 3:2 cadence.

use std::time::Duration;

use imagepipe_sdk::{PresentationInfo, Time};

pub struct Timetable {
    rate: (u32, u32),
    /// When frame 0 was shown, moved on by every delay since.
    origin: Time,
    interval: Duration,
    every_frame: bool,
    /// The number of the frame that was presented last.
    frame: u64,
    /// When the latest one to be latched reaches the display.
    shown: Time,
    pub left_out: u64,
    pub late: u64,
}

impl Timetable {
    pub fn new(rate: (u32, u32), first: PresentationInfo, every_frame: bool) -> Self {
        let PresentationInfo { time, interval, .. } = first;
        Self { rate, origin: time, interval, every_frame, frame: 0, shown: time, left_out: 0, late: 0 }
    }

    /// From the origin to a frame, less the eighth.
    fn offset(&self, frame: u64) -> Duration {
        let nanos = u128::from(frame) * u128::from(self.rate.1) * 1_000_000_000 / u128::from(self.rate.0);
        Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)).saturating_sub(self.interval / 8)
    }

    fn refresh_of(&self, frame: u64) -> u128 {
        self.offset(frame).as_nanos().div_ceil(self.interval.as_nanos().max(1))
    }

    /// Whether the frame that is `ahead` of the one presented last falls on the same refresh as that one, or the next.
    pub fn shares_a_refresh(&self, ahead: u64) -> bool {
        let [presented, this, next] = [0, ahead, ahead + 1].map(|ahead| self.refresh_of(self.frame + ahead));
        !self.every_frame && (this == presented || this == next)
    }

    /// Moves on by this many frames, leaving out all but the last, and returns when to show that.
    pub fn advance(&mut self, frames: u64) -> Time {
        (self.frame, self.left_out) = (self.frame + frames, self.left_out + frames - 1);
        (self.origin + self.offset(self.frame)).max(self.shown + self.interval - self.interval / 8)
    }

    /// A frame that missed its refresh moves the rest by as many whole refreshes, which keeps the cadence.
    pub fn latched(&mut self, wanted: Time, info: PresentationInfo) {
        (self.shown, self.interval) = (info.time, info.interval);
        let overdue = info.time.since(wanted).saturating_sub(info.interval / 16);
        let missed = overdue.as_nanos() / info.interval.as_nanos().max(1);
        self.origin = self.origin + info.interval.saturating_mul(missed.try_into().unwrap_or(u32::MAX));
        self.late += u64::from(missed > 0);
    }

    /// When the frame that was presented last has had its time.
    pub fn end(&self) -> Time {
        (self.origin + self.offset(self.frame + 1)).max(self.shown + self.interval)
    }
}
