//! The flags and values that several commands take.

use std::path::PathBuf;
use std::time::Duration;

use imagepipe_sdk::{ColorSpace, Connection};

/// Which compositor a subcommand talks to.
#[derive(Clone, Debug, clap::Args)]
pub struct Target {
    /// The compositor's socket [default: $IMAGEPIPE_ADDRESS, the session bus, then $XDG_RUNTIME_DIR/imagepipe-0]
    #[arg(long, value_name = "PATH", global = true)]
    socket: Option<PathBuf>,
}

impl Target {
    pub fn connect(&self) -> imagepipe_sdk::Result<Connection> {
        self.socket.as_ref().map_or_else(Connection::connect, Connection::connect_to_path)
    }
}

pub fn seconds_or_none(text: &str) -> Result<Duration, &'static str> {
    let duration = text.trim_end_matches('s').parse().ok().and_then(|number| Duration::try_from_secs_f64(number).ok());
    duration.ok_or("it must be a number of seconds, such as 2, 0.5 or 0")
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = seconds_or_none(text).ok();
    duration.filter(|duration| !duration.is_zero()).ok_or("it must be a number of seconds above 0, such as 30 or 0.5")
}

pub fn yuv_color_space(text: &str) -> Result<ColorSpace, &'static str> {
    let space = text.parse().ok().filter(|&space| space != ColorSpace::Srgb);
    space.ok_or("it must be rec601, rec709 or rec2020, with -full for full range")
}
