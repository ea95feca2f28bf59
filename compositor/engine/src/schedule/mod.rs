//! When refreshes happen, and how long before each its presents must be latched. Nothing here reads a clock.

mod frame_clock;
mod lead;

pub use frame_clock::FrameClock;

/// Where time comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClockKind {
    /// `CLOCK_MONOTONIC`.
    Real,
    /// Moves only when a client calls `Step`.
    Manual,
    /// Jumps to the next refresh at which something is ready and due.
    Fast,
}

impl ClockKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Real => "real",
            Self::Manual => "manual",
            Self::Fast => "fast",
        }
    }
}
