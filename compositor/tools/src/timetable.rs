//! When each frame is to be shown.
//!
//! A frame has a *position*: how long after the first it is due, however many files ago that was. So rounding never
//! adds up. Frames are asked for an eighth of a refresh early: at 24 frames a second on 60 Hz every other frame falls
//! exactly on a refresh, where a nanosecond of rounding or the display's jitter would decide between it and the next,
//! and break the 3:2 cadence.

use std::time::Duration;

use imagepipe_sdk::{PresentationInfo, Time};

pub struct Timetable {
    /// When position 0 was shown.
    origin: Time,
    pub interval: Duration,
    /// When the latest frame to be latched reaches the display.
    shown: Time,
    /// How far every position has been put off, by frames that could not be shown when they were due.
    pub delay: Duration,
    /// How many frames missed the refresh that they could have had.
    pub late: u64,
}

impl Timetable {
    pub fn new(first: PresentationInfo) -> Self {
        Self { origin: first.time, interval: first.interval, shown: first.time, delay: Duration::ZERO, late: 0 }
    }

    fn less_an_eighth(&self, duration: Duration) -> Duration {
        duration.saturating_sub(self.interval / 8)
    }

    fn due(&self, position: Duration) -> Time {
        self.origin + self.delay + self.less_an_eighth(position)
    }

    pub fn share_a_refresh(&self, first: Duration, second: Duration) -> bool {
        let refresh_of = |position| self.less_an_eighth(position).as_nanos().div_ceil(self.interval.as_nanos().max(1));
        refresh_of(first) == refresh_of(second)
    }

    /// When to show the frame at this position, which follows the one that was latched last.
    pub fn time_of(&self, position: Duration) -> Time {
        self.due(position).max(self.shown + self.less_an_eighth(self.interval))
    }

    /// A frame that missed its refresh moves the rest by as many whole refreshes, which keeps the cadence.
    pub fn latched(&mut self, position: Duration, info: PresentationInfo) {
        let missed = |time: Time| {
            let overdue = info.time.since(time).saturating_sub(info.interval / 16);
            (overdue.as_nanos() / info.interval.as_nanos().max(1)).try_into().unwrap_or(u32::MAX)
        };
        self.late += u64::from(missed(self.time_of(position)) > 0);
        self.delay = self.delay.saturating_add(info.interval.saturating_mul(missed(self.due(position))));
        (self.shown, self.interval) = (info.time, info.interval);
    }

    /// When the frame that was latched last has had its time, if that lasts until `position`.
    pub fn end(&self, position: Duration) -> Time {
        self.due(position).max(self.shown + self.interval)
    }
}
