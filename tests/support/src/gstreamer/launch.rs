//! Runs producers as a user would, and records what they show.

use std::process::{Command, Output, Stdio};

use crate::{Clock, Compositor, PATIENCE, launcher};
use imagepipe_sdk::{ErrorKind, RecordOptions, RecordedFrame};

pub fn fast_compositor(mode: &str) -> Compositor {
    Compositor::with(launcher().output(mode).clock(Clock::Fast))
}

/// The sink's counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counts {
    pub presents: u64,
    pub copies: u64,
    pub imports: u64,
}

pub struct Launched {
    pub frames: Vec<RecordedFrame>,
    pub counts: Counts,
}

/// Every frame that is latched while `produce` runs. It needs a virtual clock.
pub fn record<T: Send>(compositor: &Compositor, produce: impl FnOnce() -> T + Send) -> (Vec<RecordedFrame>, T) {
    let recorder = compositor.connect();
    recorder.start_recording(&RecordOptions::default().lossless(true).latched_only(true)).unwrap();
    std::thread::scope(|scope| {
        let producer = scope.spawn(|| {
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(produce));
            recorder.stop_recording().unwrap();
            outcome
        });
        let next = || match recorder.next_frame().and_then(|frame| frame.wait()) {
            Err(error) if error.kind() == Some(ErrorKind::Ended) => None,
            frame => Some(frame.unwrap()),
        };
        let frames = std::iter::from_fn(next).collect();
        (frames, producer.join().unwrap().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// `gst-launch-1.0` with the built plugin. It is killed if it hangs.
pub fn gst_launch(address: &str, pipeline: &str) -> Command {
    // Cargo builds a dependency's shared library beside the test.
    let plugin = std::env::current_exe().unwrap().with_file_name("libgstimagepipe.so");
    let mut command = Command::new("timeout");
    command.args(["--signal=KILL", &(3 * PATIENCE.as_secs()).to_string(), "gst-launch-1.0", "--no-fault"]);
    command.arg(format!("--gst-plugin-load={}", plugin.display())).args(pipeline.split_whitespace());
    command.env("IMAGEPIPE_ADDRESS", address).env("G_DEBUG", "fatal-criticals").env("LC_ALL", "C");
    command.env("GST_DEBUG", "1,imagepipesink:4").env("GST_DEBUG_NO_COLOR", "1").stdin(Stdio::null());
    command
}

#[track_caller]
pub fn succeed(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}\n{}", output.status, String::from_utf8_lossy(&output.stderr));
    output
}

/// Plays a pipeline to its end.
pub fn launch(compositor: &Compositor, pipeline: &str) -> Launched {
    let mut command = gst_launch(&compositor.address(), pipeline);
    let (frames, output) = record(compositor, || succeed(&mut command));
    let log = String::from_utf8_lossy(&output.stderr);
    let count = |name: &str| {
        let value = log.split_whitespace().find_map(|word| word.strip_prefix(name)?.parse().ok());
        value.unwrap_or_else(|| panic!("the sink did not log {name}\n{log}"))
    };
    Launched {
        frames,
        counts: Counts { presents: count("presents="), copies: count("copies="), imports: count("imports=") },
    }
}
