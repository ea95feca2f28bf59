//! What each fuzz target does with its input. Each `check` panics on a fault, and returns how far the input got, so
//! that the seeded tests can tell that they reach more than the first refusal.

pub mod calls;
mod display;
mod fences;
pub mod framing;
pub mod layouts;
pub mod messages;
mod methods;
mod rig;
mod stage;
mod values;
pub mod y4m;
