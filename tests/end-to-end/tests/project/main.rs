//! The project's own checks and test harness.

mod lints;
mod signals;
