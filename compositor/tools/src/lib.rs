//! The commands that talk to a compositor. They are clients like anyone's, and see nothing but the SDK.

#![forbid(unsafe_code)]

#[macro_use]
pub mod console;

mod arguments;
pub mod capture;
pub mod compare;
pub mod input;
pub mod output;
pub mod placement;
pub mod play;
mod playlist;
pub mod process;
pub mod record;
pub mod run;
pub mod show;
mod stage;
pub mod status;
pub mod text;
mod timetable;
pub mod wait;
pub mod y4m;
