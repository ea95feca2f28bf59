use std::time::{Duration, Instant};

use crate::Time;

/// The time on `CLOCK_MONOTONIC`. [`Connection::timing`](crate::Connection::timing) gives the compositor's, which may be virtual.
pub fn now() -> Time {
    imagepipe_os::now()
}

/// `None` if it is too far off to represent, as [`Duration::MAX`] is.
pub fn deadline_after(timeout: Duration) -> Option<Instant> {
    Instant::now().checked_add(timeout)
}
