//! `imagepipe play`: Y4M to the screen. The samples go as they are, and the compositor converts them.
//!
//! One frame is read while the one before it waits in the queue, and is presented once that one has been latched. So
//! the compositor never has two to choose from, and skips none, however late they come.

mod samples;
mod timetable;

use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context, bail};
use imagepipe_sdk::{ColorSpace, Swapchain, SwapchainConfig, Time};

use self::timetable::Timetable;
use crate::arguments::Target;
use crate::console::open_input;
use crate::placement::Placement;
use crate::text::counted;
use crate::y4m::{Chroma, Header, Reader, usual_color_space};

#[derive(Debug, clap::Args)]
pub struct PlayArgs {
    /// A Y4M video, or - for standard input
    #[arg(value_name = "FILE")]
    file: PathBuf,
    /// rec601, rec709 or rec2020, with -full for full range [default: rec709 for HD, else rec601, in the video's range]
    #[arg(long, value_name = "NAME", value_parser = crate::arguments::yuv_color_space)]
    color_space: Option<ColorSpace>,
    /// Slow down a video that is faster than the display, instead of leaving frames out
    #[arg(long)]
    every_frame: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: &PlayArgs) -> anyhow::Result<()> {
    let (name, input) = open_input(&args.file)?;
    play(args, input).with_context(|| format!("cannot play {name}"))
}

fn play(args: &PlayArgs, input: impl Read) -> anyhow::Result<()> {
    let mut video = Reader::new(input)?;
    let header = video.header();
    let config = SwapchainConfig::new(header.width, header.height)
        .pixel_format(samples::pixel_format(header.chroma))
        .pixel_aspect_ratio(header.pixel_aspect_ratio)
        .color_space(color_space(args.color_space, &header));
    let mut swapchain = Swapchain::new(args.target.connect()?, config)?;
    swapchain.set_layer(&args.placement.changes(&args.file))?;

    let mut frame = swapchain.acquire()?;
    if !samples::read_frame(&mut video, &mut frame)? {
        bail!("it has no frames");
    }
    let mut timetable = Timetable::new(header.rate, frame.present()?.wait()?, args.every_frame);
    let played = play_the_rest(&mut video, &mut swapchain, &mut timetable);

    // Even if the rest is damaged, the last good frame has its turn.
    swapchain.wait_until_latched()?;
    let timing = swapchain.connection().timing(0)?;
    if !timing.virtual_clock {
        swapchain.sleep(timetable.end().since(timing.now))?;
    }
    if timetable.left_out > 0 {
        let frames = counted(timetable.left_out, "frame");
        say!("left out {frames}, since the video is faster than the display; --every-frame slows it down instead");
    }
    if timetable.late > 0 {
        say!("{} came late, and delayed the rest", counted(timetable.late, "frame"));
    }
    played
}

fn play_the_rest(
    video: &mut Reader<impl Read>,
    swapchain: &mut Swapchain,
    timetable: &mut Timetable,
) -> anyhow::Result<()> {
    let mut queued: Option<(Time, imagepipe_sdk::Pending<_>)> = None;
    loop {
        let mut frame = swapchain.acquire()?;
        // A frame that has no refresh of its own is overwritten by the next. The last has no next, so it is shown.
        let (mut read, mut outcome) = (0, Ok(true));
        while matches!(outcome, Ok(true)) && (read == 0 || timetable.shares_a_refresh(read)) {
            outcome = samples::read_frame(video, &mut frame);
            read += u64::from(matches!(outcome, Ok(true)));
        }
        if let Some((wanted, reply)) = queued.take() {
            timetable.latched(wanted, reply.wait()?);
        }
        if outcome.map(|_| read)? == 0 {
            return Ok(());
        }
        let time = timetable.advance(read);
        queued = Some((time, frame.present_at(time)?));
    }
}

fn color_space(chosen: Option<ColorSpace>, header: &Header) -> ColorSpace {
    let Some(chosen) = chosen else {
        // Grey video is full range unless it says otherwise, as ffmpeg has it.
        let full_range = header.full_range.unwrap_or(header.chroma == Chroma::Mono);
        return usual_color_space(header.width, header.height, full_range);
    };
    if let Some(full_range) = header.full_range.filter(|&full_range| full_range != chosen.is_full_range()) {
        let range = if full_range { "full" } else { "limited" };
        say!("the video says that its range is {range}, which --color-space {chosen} overrides");
    }
    chosen
}
