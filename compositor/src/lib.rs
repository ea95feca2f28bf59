//! The `imagepipe` binary, which parses the command line and wires the crates beside it together. It is a library only
//! so that the manual pages and a test can read its flags; nothing here is a stable interface.
//!
//! `docs/architecture.md` is the map.

#![deny(unsafe_code)]

mod cli;
mod config_file;
mod doctor;
mod features;
mod headless;
mod run;
mod serve;
mod wayland;

pub use cli::{command_line, main};
