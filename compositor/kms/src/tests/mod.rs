//! The back end on a fake device, for what virtual hardware cannot do: being busy, losing events, refusing buffers,
//! and behaving as the drivers of real hardware do.

mod changes;
mod connectors;
mod cursor;
mod drivers;
mod fake;
mod faults;
mod frames;
mod hangs;
mod models;
mod modes;
mod parts;
mod pixels;
mod rig;
mod ways_down;

pub use parts::{INTERVAL, SCREEN, image, mode, plane, request};
