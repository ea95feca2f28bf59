//! Measures the event loop's turns in CPU time, which shows a stall however busy the machine is.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// Calls fill a turn for this long only when they keep coming.
const LONG: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
pub struct Turns {
    count: u64,
    longest: Duration,
    used_before: Option<Duration>,
}

impl Turns {
    /// Call it once in each turn. Waiting uses no CPU time, so all that the thread used since was one turn's.
    /// Returns whether that was a long one.
    pub fn next(&mut self) -> bool {
        let used = Duration::try_from(clock_gettime(ClockId::ThreadCPUTime)).unwrap_or_default();
        let took = self.used_before.replace(used).map_or(Duration::ZERO, |before| used.saturating_sub(before));
        (self.count, self.longest) = (self.count + 1, self.longest.max(took));
        took >= LONG
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn longest(&self) -> Duration {
        self.longest
    }
}
