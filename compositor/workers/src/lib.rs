//! The threads that keep slow work off the compositor's event loop.

#![forbid(unsafe_code)]

pub mod janitor;
mod worker;

pub use worker::Worker;
