//! Runs the real bridge, and talks Wayland to it. Everything here panics on failure, as a test wants.

mod client;
mod kiosk;
mod program;
mod window;

pub use client::{Client, Log};
pub use kiosk::{Kiosk, Served};
pub use program::Program;
pub use wayland_client::protocol as core;
pub use wayland_protocols::{wp, xdg};
pub use window::{Configure, Menu, Shm, Window, argb};
