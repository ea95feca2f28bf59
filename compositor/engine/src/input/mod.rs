//! Takes touches, the pointer and keys to the pipes whose layers ask for them.
//!
//! The `seat` hears of input from devices and from `Inject`. `screen` says where on an output a device points, the
//! `router` who gets each event, and `cursor` what is drawn for it. `screen` and `router` do no I/O and read no clock.

mod cursor;
mod router;
mod screen;
mod seat;
#[cfg(test)]
mod tests;

pub use seat::Seat;
