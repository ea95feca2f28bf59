//! `imagepipe record`: follows an output, and writes it as Y4M.

mod encode;
mod video;

use std::fs::File;
use std::io::IsTerminal;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use imagepipe_sdk::{ColorSpace, Connection, ErrorKind, RecordOptions};
use signal_hook::iterator::Signals;

use self::video::Video;
use crate::arguments::Target;
use crate::text::counted;

/// How long after a refresh its frame can still be on its way.
const DELIVERY: Duration = Duration::from_millis(100);
/// How long a reader that is stuck can keep a signal from ending the recorder.
const GRACE: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub struct RecordArgs {
    /// The file to write, or - for standard output
    #[arg(value_name = "OUT.y4m")]
    file: PathBuf,
    /// The output's name [default: the first]
    #[arg(long, value_name = "NAME")]
    output: Option<String>,
    /// Stop after this many seconds on the compositor's clock [default: when interrupted, or the compositor exits]
    #[arg(long, value_name = "S", value_parser = crate::arguments::seconds)]
    duration: Option<Duration>,
    /// rec601, rec709 or rec2020, with -full for full range [default: rec709 for HD, else rec601]
    #[arg(long, value_name = "NAME", value_parser = crate::arguments::yuv_color_space)]
    color_space: Option<ColorSpace>,
    /// Make a virtual clock wait for the recorder, instead of dropping frames
    #[arg(long)]
    lossless: bool,
    #[command(flatten)]
    target: Target,
}

pub fn run(args: &RecordArgs) -> anyhow::Result<()> {
    let to_stdout = args.file.as_os_str() == "-";
    if to_stdout && std::io::stdout().is_terminal() {
        bail!("video cannot go to a terminal; name a file, or pipe it into a program such as ffmpeg");
    }
    let connection = Arc::new(args.target.connect()?);
    let is_real_time = !connection.timing(0)?.virtual_clock;
    let options = RecordOptions::default().output(args.output.clone().unwrap_or_default());
    connection.start_recording(&options.lossless(args.lossless))?;
    let first = connection.next_frame()?.wait()?;

    let name = if to_stdout { "standard output".into() } else { args.file.display().to_string() };
    let file = if to_stdout {
        std::io::stdout().as_fd().try_clone_to_owned().map(File::from)
    } else {
        File::create(&args.file)
    };
    let file = file.with_context(|| format!("cannot write {name}"))?;
    stop_on_signal(connection.clone())?;
    let mut video = Video::new(file, &first, args.color_space, args.duration, is_real_time);
    let result = video.begin(first).and_then(|()| follow(&connection, &mut video));
    say!("recorded {}, and dropped {}", counted(video.written, "frame"), video.dropped);
    match result.map_err(anyhow::Error::downcast::<std::io::Error>) {
        Err(Ok(error)) if error.kind() != std::io::ErrorKind::BrokenPipe => bail!("cannot write {name}: {error}"),
        Err(Err(error)) => Err(error),
        _ => Ok(()),
    }
}

/// The first signal ends the video at a frame's end. The second does not wait.
fn stop_on_signal(connection: Arc<Connection>) -> std::io::Result<()> {
    let mut signals = Signals::new(crate::process::ending_signals())?;
    std::thread::spawn(move || {
        for (count, signal) in signals.forever().enumerate() {
            let connection = connection.clone();
            std::thread::spawn(move || {
                if count == 0 {
                    let _ = connection.stop_recording();
                    std::thread::sleep(GRACE);
                }
                signal_hook::low_level::emulate_default_handler(signal)
            });
        }
    });
    Ok(())
}

fn follow(connection: &Arc<Connection>, video: &mut Video) -> anyhow::Result<()> {
    let result = take_frames(connection, video);
    match result.as_ref().err().and_then(|error| error.downcast_ref::<imagepipe_sdk::Error>()?.kind()) {
        Some(ErrorKind::Ended) => Ok(video.repeat_until(video.refresh_at(connection.timing(0)?.now) + 1)?),
        Some(ErrorKind::ShuttingDown) => Ok(()),
        _ => result,
    }
}

fn take_frames(connection: &Arc<Connection>, video: &mut Video) -> anyhow::Result<()> {
    let (mut request, mut is_stopping) = (connection.next_frame()?, false);
    while video.next < video.length {
        if let Some(frame) = request.wait_timeout(DELIVERY / 2)? {
            // The compositor can copy the next while this one is written.
            let next = connection.next_frame();
            video.add(frame)?;
            request = next?;
        } else if video.is_real_time {
            video.repeat_until(video.refresh_at(imagepipe_sdk::now() - DELIVERY))?;
        } else if video.length < u64::MAX && !is_stopping && video.refresh_at(connection.timing(0)?.now) >= video.length
        {
            // Stop waits for the clock, which may be waiting for this thread to take a frame.
            let connection = connection.clone();
            std::thread::spawn(move || connection.stop_recording());
            is_stopping = true;
        }
    }
    Ok(())
}
