//! The back end on a fake device, for what virtual hardware cannot do: being busy, losing events, refusing buffers.

mod connectors;
mod fake;
mod faults;
mod frames;
mod hangs;
mod rig;

pub use fake::{image, plane};
