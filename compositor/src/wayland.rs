//! `imagepipe wayland`.

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use imagepipe_tools::placement::Placement;
use imagepipe_tools::process::exit_code;

use crate::features;

#[derive(Debug, clap::Args)]
#[command(mut_arg("position", |flag| flag.help("The top left corner. Without --size, it takes the rest of the output")))]
#[command(mut_arg("fit", |flag| {
    flag.help("contain, cover or fill: how a window that ignores its size meets the place [default: contain]")
}))]
#[command(mut_arg("name", |flag| flag.help("What `status` calls its pipes [default: the command's name]")))]
pub struct WaylandArgs {
    /// The keyboard's layout, such as de or 'us(dvorak)' [default: $XKB_DEFAULT_LAYOUT, or us]
    #[arg(long, value_name = "LAYOUT")]
    keyboard: Option<String>,
    /// The program to run, and its arguments
    #[arg(required = true, trailing_var_arg = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: &WaylandArgs) -> anyhow::Result<ExitCode> {
    let placement = args.placement.changes(Path::new(&args.command[0]));
    let status = features::wayland::run(placement, args.keyboard.clone().unwrap_or_default(), &args.command)?;
    Ok((exit_code(status) as u8).into())
}
