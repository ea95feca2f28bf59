//! `imagepipe play`: video to the screen. The samples go as they are, and the compositor converts them.

mod ffmpeg;
mod samples;
mod video;

use std::time::Duration;

use anyhow::{Context, ensure};
use imagepipe_sdk::{ColorSpace, Frame, Primaries, SwapchainConfig, Transfer};

use self::video::Video;
use crate::arguments::Target;
use crate::placement::Placement;
use crate::playlist::Playlist;
use crate::stage::{Cue, Progress, Stage};
use crate::text::counted;
use crate::y4m::{Chroma, usual_color_space};

/// How long a live source's next frame can be in coming, and still be part of a backlog.
const BACKLOG_GAP: Duration = Duration::from_millis(3);

#[derive(Debug, clap::Args)]
pub struct PlayArgs {
    #[command(flatten)]
    playlist: Playlist,
    /// rec601, rec709 or rec2020, with -full for full range [default: the video's; else rec709 for HD, or rec601]
    #[arg(long, value_name = "NAME", value_parser = crate::arguments::yuv_color_space)]
    color_space: Option<ColorSpace>,
    /// bt709, display-p3 or bt2020 [default: the video's, or bt709]
    #[arg(long, value_name = "NAME")]
    primaries: Option<Primaries>,
    /// srgb, linear, pq or hlg [default: the video's, or srgb]
    #[arg(long, value_name = "NAME")]
    transfer: Option<Transfer>,
    /// Slow down a video that is faster than the display, instead of leaving frames out
    #[arg(long)]
    every_frame: bool,
    /// Show the newest frame as soon as it comes and drop stale ones, as a camera or a stream needs
    #[arg(long, conflicts_with = "every_frame")]
    live: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: &PlayArgs) -> anyhow::Result<()> {
    let mut stage = Stage::new(&args.target, &args.placement, args.playlist.is_one_file());
    let mut left_out = 0;
    let outcome = args.playlist.run(&mut stage, Video::open, |stage, video| {
        let name = video.name.clone();
        play(args, stage, video, &mut left_out).with_context(|| format!("cannot play {name}"))
    });
    if left_out > 0 && args.live {
        say!("dropped {} to keep up", counted(left_out, "stale frame"));
    } else if left_out > 0 {
        let frames = counted(left_out, "frame");
        say!("left out {frames}, since the video is faster than the display; --every-frame slows it down instead");
    }
    if let Some(timetable) = stage.progress.timetable.as_ref().filter(|timetable| timetable.late > 0) {
        say!("{} came late, and delayed the rest", counted(timetable.late, "frame"));
    }
    args.playlist.conclude(outcome, &mut stage)
}

fn play(args: &PlayArgs, stage: &mut Stage<'_>, mut video: Video, left_out: &mut u64) -> anyhow::Result<()> {
    let header = video.reader.header();
    let config = SwapchainConfig::new(header.width, header.height)
        .pixel_format(samples::pixel_format(header.chroma))
        .pixel_aspect_ratio(header.pixel_aspect_ratio)
        .color_space(color_space(args.color_space, &video))
        .primaries(args.primaries.unwrap_or(video.colors.primaries))
        .transfer(args.transfer.unwrap_or(video.colors.transfer));
    let (start, (frames, seconds)) = (stage.end, header.rate);
    let position = |frame: u64| {
        let nanos = u128::from(frame) * u128::from(seconds) * 1_000_000_000 / u128::from(frames);
        start.saturating_add(Duration::from_nanos(nanos.try_into().unwrap_or(u64::MAX)))
    };

    // How many frames have been read.
    let mut count = 0;
    loop {
        let before = count;
        // A frame that is not to be shown is overwritten by the next. The last has no next, so it is shown.
        let draw = |frame: &mut Frame<'_>, progress: &Progress| {
            while samples::read_frame(&mut video.reader, frame)? {
                count += 1;
                let is_passed_over = match &progress.timetable {
                    _ if args.live => progress.has_a_frame_queued() && video.reader.has_more(BACKLOG_GAP),
                    Some(timetable) if before > 0 && !args.every_frame => [before - 1, count]
                        .into_iter()
                        .any(|other| timetable.share_a_refresh(position(count - 1), position(other))),
                    _ => false,
                };
                if !is_passed_over {
                    break;
                }
            }
            Ok((count > before).then(|| if args.live { Cue::Now } else { Cue::At(position(count - 1)) }))
        };
        if !stage.present(config.clone(), draw)? {
            video.finish()?;
            ensure!(count > 0, "it has no frames");
            return Ok(());
        }
        *left_out += count - before - 1;
        stage.end = if args.live { Duration::ZERO } else { position(count) };
    }
}

fn color_space(chosen: Option<ColorSpace>, video: &Video) -> ColorSpace {
    let header = video.reader.header();
    let Some(chosen) = chosen else {
        // Grey video is full range unless it says otherwise, as ffmpeg has it.
        let full_range = header.full_range.unwrap_or(header.chroma == Chroma::Mono);
        return video.colors.space.unwrap_or(usual_color_space(header.width, header.height, full_range));
    };
    if let Some(full_range) = header.full_range.filter(|&full_range| full_range != chosen.is_full_range()) {
        let range = if full_range { "full" } else { "limited" };
        say!("the video says that its range is {range}, which --color-space {chosen} overrides");
    }
    chosen
}
