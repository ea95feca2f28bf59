//! The subcommands for frame tests and for playing, run as a user runs them.

mod common;
mod compare;
mod expect;
mod frames;
mod golden;
mod play;
mod processes;
mod record;
mod show;
