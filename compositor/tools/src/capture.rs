use std::path::PathBuf;

use imagepipe_pictures::Picture;

use crate::arguments::Target;

#[derive(Debug, clap::Args)]
pub struct CaptureArgs {
    /// The file to write
    #[arg(value_name = "OUT.png")]
    file: PathBuf,
    /// The output's name [default: the first]
    #[arg(long, value_name = "NAME")]
    output: Option<String>,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: &CaptureArgs) -> anyhow::Result<()> {
    let capture = args.target.connect()?.capture(args.output.as_deref().unwrap_or_default())?;
    Ok(Picture::from_bgra_rows(capture.width(), capture.bgra_rows()).save(&args.file)?)
}
