//! `imagepipe run`: a command, a compositor of its own, and a verdict on the frames.
//!
//! The compositor is a child process, and this one is its lossless recorder, so the virtual clock waits for whatever is
//! done with a frame. `supervise` looks after the command, `pipeline` takes in the frames, and `goldens` judges them.

mod descendants;
mod folder;
mod goldens;
mod list;
mod pipeline;
mod supervise;

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::time::Duration;

use anyhow::bail;
use imagepipe_sdk::RecordOptions;
use imagepipe_sdk::testing::TestCompositor;

use self::folder::{FrameFolder, Update};
use self::goldens::Goldens;
use self::pipeline::{Pipeline, Recording};
use self::supervise::{Ending, Supervisor};
use crate::text::counted;

// As timeout(1) and env(1) have them.
const TIMED_OUT: u8 = 124;
pub const ERROR: u8 = 125;
const CANNOT_EXECUTE: u8 = 126;
const NOT_FOUND: u8 = 127;

#[derive(Debug, clap::Args)]
#[command(after_help = "The exit status is the command's. If that is 0, it is 1 for frames that are not as expected. \
    124 is a timeout, 125 a failure of imagepipe itself, and 126 or 127 a command that cannot be run.")]
pub struct RunArgs {
    /// Write each frame here as frame-000001.png and on, with frames.json. An earlier run's are removed
    #[arg(long, value_name = "DIR")]
    frames: Option<PathBuf>,
    /// Compare the frames with the golden ones in this folder
    #[arg(long, value_name = "DIR")]
    expect: Option<PathBuf>,
    /// Make this run's frames the golden ones, if the command succeeds
    #[arg(long, requires = "expect")]
    update: bool,
    /// How far each channel of each pixel may be off, from 0 to 255
    #[arg(long, value_name = "N", default_value_t = 0, requires = "expect")]
    tolerance: u8,
    /// Also fail a frame whose time is not the golden one's
    #[arg(long, requires = "expect")]
    check_times: bool,
    /// Where diff images and report.html go [default: the --frames folder, or a new temporary one]
    #[arg(long, value_name = "DIR", requires = "expect")]
    report: Option<PathBuf>,
    /// The output whose frames count [default: the first]
    #[arg(long, value_name = "NAME")]
    frames_of: Option<String>,
    /// End the command after this many seconds of real time
    #[arg(long, value_name = "S", value_parser = crate::arguments::seconds)]
    timeout: Option<Duration>,
    /// The producer to run, with IMAGEPIPE_ADDRESS set
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

pub fn run(args: &RunArgs, start: impl FnOnce() -> anyhow::Result<TestCompositor>) -> anyhow::Result<ExitCode> {
    let supervisor = Supervisor::new()?;
    let result = prepare(args).and_then(|pipeline| run_supervised(args, pipeline, start()?, &supervisor));
    supervisor.die_if_interrupted();
    result
}

fn run_supervised(
    args: &RunArgs,
    pipeline: Pipeline,
    mut compositor: TestCompositor,
    supervisor: &Supervisor,
) -> anyhow::Result<ExitCode> {
    let control = compositor.control();
    control.set_timeout(Duration::MAX);
    if pipeline.is_wanted() {
        let options = RecordOptions::default().output(args.frames_of.clone().unwrap_or_default()).latched_only(true);
        control.start_recording(&options.lossless(control.timing(0)?.virtual_clock))?;
    }
    let mut command = Command::new(&args.command[0]);
    command.args(&args.command[1..]).env("IMAGEPIPE_ADDRESS", compositor.address()).env(crate::stage::NO_LINGER, "1");
    let child = match command.spawn() {
        Ok(child) => child,
        Err(error) => {
            say!("cannot run {}: {error}", args.command[0].display());
            compositor.terminate()?;
            return Ok(if error.kind() == std::io::ErrorKind::NotFound { NOT_FOUND } else { CANNOT_EXECUTE }.into());
        }
    };
    let record = pipeline.is_wanted().then_some(|| pipeline.run(control));
    let (ending, recording) = supervisor.watch(child, &compositor, args.timeout, record);
    let status = compositor.terminate()?;
    if !status.success() {
        bail!("the compositor died ({status})");
    }
    let recording = recording.transpose()?;
    let code = match ending {
        Ending::Exited(0) => return recording.map_or(Ok(ExitCode::SUCCESS), |it| conclude(args, pipeline, it)),
        Ending::Exited(code) => code,
        Ending::TimedOut => {
            say!("the command did not end within {:?}", args.timeout.unwrap_or_default());
            TIMED_OUT
        }
        Ending::Abandoned if supervisor.is_interrupted() => ERROR,
        Ending::Abandoned => bail!("the compositor was told to exit before the command had ended"),
    };
    if args.expect.is_some() {
        let consequence = if args.update { "the goldens are as they were" } else { "the frames were not judged" };
        say!("the command did not succeed, so {consequence}");
    }
    Ok(code.into())
}

/// Finds what is wrong with the folders before anything runs.
fn prepare(args: &RunArgs) -> anyhow::Result<Pipeline> {
    let mut pipeline = Pipeline::default();
    match &args.expect {
        Some(folder) if args.update => pipeline.update = Some(Update::begin(folder)?),
        Some(folder) => pipeline.goldens = Some(Goldens::open(folder, args.tolerance, args.check_times)?),
        None => {}
    }
    if let Some(frames) = &args.frames {
        // Made first, since a path through a folder that does not exist yet can still lead to the goldens.
        let made = FrameFolder::create(frames)?;
        if !args.expect.as_ref().is_some_and(|goldens| folder::is_same(frames, goldens)) {
            pipeline.frames = Some(made);
        } else if !args.update {
            bail!("--frames and --expect name the same folder, which would overwrite the goldens; --update does that");
        }
    }
    Ok(pipeline)
}

fn conclude(args: &RunArgs, pipeline: Pipeline, recording: Recording) -> anyhow::Result<ExitCode> {
    let Recording { list, mut verdict } = recording;
    let frames = counted(list.len() as u64, "frame");
    if let Some(folder) = &pipeline.frames {
        say!("wrote {frames} to {}", folder.path().display());
    }
    if let Some(update) = pipeline.update {
        say!("{}", update.commit(&list)?);
    }
    let Some(goldens) = &pipeline.goldens else { return Ok(ExitCode::SUCCESS) };
    args.report.as_deref().filter(|folder| folder.is_dir()).map(folder::clear_report).transpose()?;
    goldens.find_missing(list.len(), &mut verdict)?;
    let passed =
        goldens.announce(&verdict, list.len(), &args.command, args.report.as_deref().or(args.frames.as_deref()))?;
    Ok(if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
