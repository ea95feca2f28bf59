//! `imagepipe run`: the tool, with this very binary as the compositor that it has to itself.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, anyhow};
use imagepipe_graphics::Mode;
use imagepipe_sdk::testing::{Launcher, TestCompositor};

use crate::serve::{BackendKind, ClockArg, RendererKind};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct RunArgs {
    #[command(flatten)]
    tool: imagepipe_tools::run::RunArgs,
    #[command(flatten)]
    compositor: CompositorArgs,
}

pub fn run(args: &RunArgs) -> anyhow::Result<ExitCode> {
    imagepipe_tools::run::run(&args.tool, || args.compositor.start())
}

/// The flags of `serve`, with defaults that give the same frames on every machine.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Compositor")]
struct CompositorArgs {
    /// Where frames go
    #[arg(long, value_enum, default_value = "headless")]
    backend: BackendKind,
    /// What draws them
    #[arg(long, value_enum, default_value = "cpu")]
    renderer: RendererKind,
    /// An output's mode. Repeat it for more outputs [default: 1920x1080@60]
    #[arg(long = "output", value_name = "WxH[@HZ]", value_parser = mode)]
    outputs: Vec<String>,
    /// Where time comes from
    #[arg(long, value_enum, default_value = "fast")]
    clock: ClockArg,
    /// The socket to listen on [default: one in a new temporary folder]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Take the compositor's name on the session bus
    #[arg(long, overrides_with = "no_bus")]
    bus: bool,
    /// Leave the session bus alone, which is the default
    #[arg(long)]
    no_bus: bool,
    /// A configuration file [default: none, not even the user's]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

pub fn mode(text: &str) -> Result<String, String> {
    text.parse::<Mode>().map(|_| text.to_owned())
}

pub fn name(choice: &impl clap::ValueEnum) -> String {
    choice.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

impl CompositorArgs {
    fn start(&self) -> anyhow::Result<TestCompositor> {
        let mut launcher = Launcher::new().binary(std::env::current_exe()?).log_to_stderr();
        for (flag, value) in
            [("backend", name(&self.backend)), ("renderer", name(&self.renderer)), ("clock", name(&self.clock))]
        {
            launcher = launcher.arg(format!("--{flag}={value}"));
        }
        launcher = self.outputs.iter().fold(launcher, |launcher, mode| launcher.output(mode));
        if let Some(socket) = &self.socket {
            // Or the command could be handed to the compositor that is already there.
            imagepipe_dbus::Listener::make_way(socket)?;
            launcher = launcher.socket(std::path::absolute(socket)?);
        }
        if let Some(config) = &self.config {
            launcher = launcher.arg("--config").arg(config);
        }
        if self.bus {
            let address = std::env::var("DBUS_SESSION_BUS_ADDRESS");
            launcher = launcher.bus(address.context("--bus needs DBUS_SESSION_BUS_ADDRESS")?);
        }
        if std::env::var_os("RUST_LOG").is_none_or(|filter| filter.is_empty()) {
            launcher = launcher.env("RUST_LOG", "warn");
        }
        launcher.start().map_err(|error| match error {
            imagepipe_sdk::Error::Unreachable(cause) => anyhow!("the compositor did not start: {cause}"),
            error => error.into(),
        })
    }
}
