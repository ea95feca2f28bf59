use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use imagepipe_sdk::testing::{Golden, Screen};
use imagepipe_sdk::{Error, Region};

use crate::arguments::{Target, seconds};

#[derive(Debug, clap::Args)]
#[command(after_help = "The exit status is 0 as soon as the screen is as wanted, 1 at the timeout, and 2 on an error.")]
#[command(group = clap::ArgGroup::new("until").required(true))]
pub struct WaitArgs {
    /// Until the screen looks like this
    #[arg(long = "match", value_name = "FILE.png", group = "until")]
    golden: Option<PathBuf>,
    /// Until the screen has not changed for this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds, group = "until")]
    still: Option<Duration>,
    /// How far each channel of each pixel may be off, from 0 to 255
    #[arg(long, value_name = "N", default_value_t = 0, conflicts_with = "still")]
    tolerance: u8,
    /// Look at only this part. The file may be of the part, or of the whole screen
    #[arg(long, value_name = "X,Y,WxH", value_parser = region)]
    region: Option<Region>,
    /// Unless it matches, write the file from the first picture that stays for a second
    #[arg(long, conflicts_with = "still")]
    update: bool,
    /// When to give up [default: 30, plus the time of --still]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,
    /// Where the diff image and report.html go [default: a new temporary folder]
    #[arg(long, value_name = "DIR", conflicts_with = "still")]
    report: Option<PathBuf>,
    /// The output's name [default: the first]
    #[arg(long, value_name = "NAME")]
    output: Option<String>,
    #[command(flatten)]
    target: Target,
}

fn region(text: &str) -> Result<Region, &'static str> {
    let parse = || {
        let (x, rest) = text.split_once(',')?;
        let (y, size) = rest.split_once(',')?;
        let (width, height) = size.split_once('x')?;
        Some(Region::new(x.parse().ok()?, y.parse().ok()?, width.parse().ok()?, height.parse().ok()?))
    };
    parse().ok_or("it must be a corner and a size, such as 10,20,300x200")
}

pub fn run(args: &WaitArgs) -> anyhow::Result<ExitCode> {
    let (connection, still) = (args.target.connect()?, args.still.unwrap_or_default());
    let timeout = args.timeout.unwrap_or(Screen::TIMEOUT.saturating_add(still));
    connection.set_timeout(timeout.max(Screen::TIMEOUT));
    let screen = Screen::new(&connection).output(args.output.as_deref().unwrap_or_default()).timeout(timeout);
    let screen = args.region.into_iter().fold(screen, Screen::region);
    let outcome = match &args.golden {
        Some(path) => {
            let golden = Golden::new(path).tolerance(args.tolerance).update(args.update);
            screen.wait_for(&args.report.iter().fold(golden, Golden::report_folder))
        }
        None => screen.wait_until_still(still),
    };
    match outcome {
        Err(Error::NotShown(complaint)) => {
            complaint.lines().for_each(|line| say!("{line}"));
            Ok(ExitCode::FAILURE)
        }
        outcome => Ok(outcome.map(|()| ExitCode::SUCCESS)?),
    }
}
