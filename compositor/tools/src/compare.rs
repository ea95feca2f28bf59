use std::path::PathBuf;
use std::process::ExitCode;

use imagepipe_pictures::{Difference, Picture, Report};

#[derive(Debug, clap::Args)]
#[command(after_help = "The exit status is 0 if the pictures match, 1 if they differ, and 2 on an error.")]
pub struct CompareArgs {
    /// What it should look like
    #[arg(value_name = "EXPECTED.png")]
    expected: PathBuf,
    /// What it does look like
    #[arg(value_name = "ACTUAL.png")]
    actual: PathBuf,
    /// How far each channel of each pixel may be off, from 0 to 255
    #[arg(long, value_name = "N", default_value_t = 0)]
    tolerance: u8,
    /// Where the diff image and report.html go [default: a new temporary folder]
    #[arg(long, value_name = "DIR")]
    report: Option<PathBuf>,
}

pub const ERROR: u8 = 2;

pub fn run(args: &CompareArgs) -> anyhow::Result<ExitCode> {
    let (expected, actual) = (Picture::open(&args.expected)?, Picture::open(&args.actual)?);
    let Some(difference) = Difference::between(&expected, &actual, args.tolerance) else {
        return Ok(ExitCode::SUCCESS);
    };
    let headline = format!("{} does not match {}", args.actual.display(), args.expected.display());
    say!("{headline}: {difference}");
    let places = Report::of_pair(&args.actual, [&expected, &actual], &difference, args.report.as_deref(), &headline)?;
    places.lines().for_each(|line| say!("{line}"));
    Ok(ExitCode::FAILURE)
}
