//! The command line.

use std::process::ExitCode;

use clap::Parser;
use imagepipe_tools::{capture, compare, input, output, play, record, say, show, status, wait};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::{doctor, features, run, serve, wayland};

/// A Linux display compositor that shows images streamed over D-Bus
#[derive(Debug, Parser)]
#[command(name = "imagepipe", version = features::version())]
enum Command {
    /// Run the compositor
    Serve(serve::ServeArgs),
    /// Save what an output shows as a PNG
    Capture(capture::CaptureArgs),
    /// Print the outputs, pipes, memory and counters
    Status(status::StatusArgs),
    /// List the outputs, or change one's power, rotation, mode, position, mirroring or background
    Output(output::OutputArgs),
    /// Show pictures: PNG, JPEG, WebP or GIF
    Show(show::ShowArgs),
    /// Play videos: Y4M, or any that ffmpeg reads
    Play(play::PlayArgs),
    /// Save what an output shows as a Y4M video
    Record(record::RecordArgs),
    /// Run a command against a private compositor, and save or check its frames
    Run(run::RunArgs),
    /// Run a Wayland program, full-screen unless it is placed
    Wayland(wayland::WaylandArgs),
    /// Compare two PNGs, and write a report if they differ
    Compare(compare::CompareArgs),
    /// Tap, click, swipe or type, as a device would
    Input(input::InputArgs),
    /// Wait until the screen matches a PNG, or is still
    Wait(wait::WaitArgs),
    /// Report devices, seat and Vulkan, what `serve` will use, and how to get what is missing
    Doctor(doctor::DoctorArgs),
}

/// The subcommands and their flags, from which the manual page and the shell completions are made.
pub fn command_line() -> clap::Command {
    <Command as clap::CommandFactory>::command()
}

pub fn main() -> ExitCode {
    let command = Command::parse();
    start_logging();
    let done = |()| ExitCode::SUCCESS;
    let result = match &command {
        Command::Serve(args) => serve::run(args).map(|status| serve::exit(status)),
        Command::Capture(args) => capture::run(args).map(done),
        Command::Status(args) => status::run(args).map(done),
        Command::Output(args) => output::run(args).map(done),
        Command::Show(args) => show::run(args).map(done),
        Command::Play(args) => play::run(args).map(done),
        Command::Record(args) => record::run(args).map(done),
        Command::Run(args) => run::run(args),
        Command::Wayland(args) => wayland::run(args),
        Command::Compare(args) => compare::run(args),
        Command::Input(args) => input::run(args).map(done),
        Command::Wait(args) => wait::run(args),
        Command::Doctor(args) => doctor::run(args),
    };
    result.unwrap_or_else(|error| {
        say!("{error:#}");
        match command {
            Command::Serve(_) => serve::exit(1),
            Command::Run(_) => imagepipe_tools::run::ERROR.into(),
            Command::Compare(_) | Command::Wait(_) => compare::ERROR.into(),
            _ => ExitCode::FAILURE,
        }
    })
}

fn start_logging() {
    let default = || Targets::new().with_default(LevelFilter::INFO).with_target("smithay", LevelFilter::WARN);
    let filter = std::env::var("RUST_LOG").ok().filter(|text| !text.is_empty()).map_or_else(default, |text| {
        text.parse().unwrap_or_else(|error| {
            say!("RUST_LOG is ignored: {error}");
            default()
        })
    });
    let format = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    tracing_subscriber::registry().with(format.with_filter(filter)).init();
}
