use std::ffi::OsString;
use std::path::PathBuf;

use imagepipe_engine::ClockKind;

#[derive(Clone, Debug, clap::Args)]
pub struct ServeArgs {
    /// Where frames go. `auto` takes the displays if it can
    #[arg(long, value_enum, default_value = "auto")]
    pub backend: BackendKind,
    /// What draws them. `auto` is Vulkan on a GPU, else the CPU
    #[arg(long, value_enum, default_value = "auto")]
    pub renderer: RendererKind,
    /// An output's mode, such as 1920x1080@60. Repeat it for more outputs
    #[arg(long = "output", value_name = "WxH[@HZ]")]
    pub outputs: Vec<imagepipe_graphics::Mode>,
    /// Where time comes from
    #[arg(long, value_enum, default_value = "real")]
    pub clock: ClockArg,
    /// The socket to listen on [default: $XDG_RUNTIME_DIR/imagepipe-0, or with a command and no such folder, a temporary one]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
    /// Leave the session bus alone
    #[arg(long)]
    pub no_bus: bool,
    /// The configuration file [default: $XDG_CONFIG_HOME/imagepipe/config.toml]
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// A client to start. The compositor exits when it does, with its status
    #[arg(last = true)]
    pub command: Vec<OsString>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum BackendKind {
    Auto,
    Kms,
    Headless,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum RendererKind {
    Auto,
    Vulkan,
    Cpu,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ClockArg {
    /// CLOCK_MONOTONIC
    Real,
    /// Moves only when a client calls Step
    Manual,
    /// Jumps to the next refresh at which something is ready and due
    Fast,
}

impl From<ClockArg> for ClockKind {
    fn from(clock: ClockArg) -> Self {
        match clock {
            ClockArg::Real => Self::Real,
            ClockArg::Manual => Self::Manual,
            ClockArg::Fast => Self::Fast,
        }
    }
}
