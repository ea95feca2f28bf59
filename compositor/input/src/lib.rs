//! Reads a seat's touch panels, mice and keyboards through libinput, as they come and go.
//!
//! It says what each device did, and knows nothing of outputs or pipes. libinput's objects cannot move between threads,
//! so [`Devices`] lives on the thread that has the seat.

#![deny(unsafe_code)]

mod devices;
mod lending;
mod settings;
mod translate;
mod vt_keys;

pub use devices::{Devices, Heard};
pub use lending::Lender;
pub use settings::DeviceSettings;
