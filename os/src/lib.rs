//! Small safe wrappers over the Linux interfaces that both the imagepipe compositor and its SDK touch.
//!
//! This crate is their implementation detail, not a stable interface: use `imagepipe-sdk`.

pub mod channel;
pub mod client;
pub mod descriptor;
pub mod dma_buf;
pub mod fence;
mod header;
pub mod huge_pages;
pub mod lock_table;
pub mod mapping;
pub mod memfd;
pub mod outgoing;
mod poll;
mod secret;
pub mod syncobj;

use imagepipe_protocol::Time;
pub use poll::poll_until;
use rustix::time::{ClockId, clock_gettime};
pub use secret::unguessable;

/// `CLOCK_MONOTONIC`.
pub fn now() -> Time {
    let time = clock_gettime(ClockId::Monotonic);
    Time::from_nanos(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}
