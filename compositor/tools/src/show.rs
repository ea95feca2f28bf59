//! `imagepipe show`: pictures to the screen, one after another.

use std::io::Read;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use imagepipe_sdk::{AlphaFormat, Filter, PixelFormat, Primaries, Rotation, Scaling, SwapchainConfig, Transfer};
use imagepipe_stills::{Alpha, Animation, Bitmap, Fade, Fit, Gamut, Options, Picture, Zone};

use crate::arguments::{Target, seconds, seconds_or_none};
use crate::console::open_input;
use crate::placement::Placement;
use crate::playlist::Playlist;
use crate::stage::{Cue, LONGEST_SIDE, Stage};

const USUAL_STAY: Duration = Duration::from_secs(10);
const USUAL_MEMORY_LIMIT_MIB: u32 = 2048;
/// While one picture of a playlist follows another, the images of three count against the pipe's 2 GiB.
const MOST_PIXELS_IN_A_PLAYLIST: u64 = 64_000_000;

#[derive(Debug, clap::Args)]
pub struct ShowArgs {
    #[command(flatten)]
    playlist: Playlist,
    /// How long each picture stays [default: 10, or until interrupted for one file]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    each: Option<Duration>,
    /// Go from each picture to the next in this time, instead of at once
    #[arg(long, value_name = "SECONDS", value_parser = seconds_or_none)]
    fade: Option<Duration>,
    /// Exit as soon as a refresh has taken the last picture, which is what a frame test wants
    #[arg(long, conflicts_with_all = ["looping", "hold"])]
    once: bool,
    /// Take the stored values as sRGB, whatever profile or gamma the file has
    #[arg(long)]
    unconverted: bool,
    /// Refuse a picture that may take more memory than this to decode
    #[arg(long, value_name = "MIB", default_value_t = USUAL_MEMORY_LIMIT_MIB)]
    memory_limit: u32,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    placement: Placement,
}

pub fn run(args: &ShowArgs) -> anyhow::Result<()> {
    let is_one_file = args.playlist.is_one_file();
    let stay = args.each.or((!is_one_file).then_some(USUAL_STAY));
    let mut playlist = args.playlist.clone();
    playlist.hold |= stay.is_none() && !args.once;
    let options = Options {
        memory_limit: u64::from(args.memory_limit) << 20,
        unconverted: args.unconverted,
        longest_side: LONGEST_SIDE,
        most_pixels: if is_one_file { u64::MAX } else { MOST_PIXELS_IN_A_PLAYLIST },
    };
    let open = move |path: &Path| {
        let (name, input) = open_input(path)?;
        let failure = format!("cannot read {name}");
        Ok((Picture::read(input, options).context(failure.clone())?, failure))
    };
    let mut stage = Stage::new(&args.target, &args.placement, is_one_file && stay.is_some() && !args.once);
    stage.ends_at_the_latch = args.once;
    let mut show = Show { args, stay, on_screen: None };
    let outcome =
        playlist.run(&mut stage, open, |stage, (picture, failure)| show.next(stage, picture).context(failure));
    playlist.conclude(outcome, &mut stage)
}

/// A picture as `show` would first show it, and how an image is to hold it.
pub fn load(input: impl Read) -> anyhow::Result<(Bitmap, SwapchainConfig)> {
    let memory_limit = u64::from(USUAL_MEMORY_LIMIT_MIB) << 20;
    let options = Options { memory_limit, unconverted: false, longest_side: LONGEST_SIDE, most_pixels: u64::MAX };
    let bitmap = Picture::read(input, options)?.first;
    let config = config(&bitmap);
    Ok((bitmap, config))
}

struct Show<'a> {
    args: &'a ShowArgs,
    /// `None` if nothing follows the picture.
    stay: Option<Duration>,
    /// Kept only to fade from.
    on_screen: Option<Bitmap>,
}

impl Show<'_> {
    fn next(&mut self, stage: &mut Stage<'_>, picture: Picture) -> anyhow::Result<()> {
        if let Some((from, length)) = self.on_screen.take().zip(self.args.fade)
            && let Some(zone) = zone(&self.args.placement, stage, [&from, &picture.first])
            && let Some(mix) = Fade::new(&from, &picture.first, zone)
        {
            fade(stage, mix, length)?;
        }
        let end = self.stay.map(|stay| stage.end.saturating_add(stay));
        match picture.animation {
            Some(animation) => {
                drop(picture.first);
                self.animate(stage, &animation, end)?;
            }
            None => self.present(stage, picture.first, Duration::ZERO)?,
        }
        stage.end = end.unwrap_or(stage.end);
        Ok(())
    }

    fn animate(&mut self, stage: &mut Stage<'_>, animation: &Animation, end: Option<Duration>) -> anyhow::Result<()> {
        let plays = if self.args.once && end.is_none() { Some(1) } else { animation.plays };
        for _ in 0..plays.map_or(u64::MAX, u64::from) {
            for frame in animation.frames()? {
                if end.is_some_and(|end| stage.end >= end) {
                    return Ok(());
                }
                let (bitmap, delay) = frame?;
                self.present(stage, bitmap, delay)?;
            }
        }
        Ok(())
    }

    fn present(&mut self, stage: &mut Stage<'_>, bitmap: Bitmap, length: Duration) -> anyhow::Result<()> {
        present(stage, &bitmap, length)?;
        self.on_screen = self.args.fade.filter(|length| !length.is_zero()).map(|_| bitmap);
        Ok(())
    }
}

/// A machine that cannot mix a frame for every refresh takes larger steps, and no longer.
fn fade(stage: &mut Stage<'_>, mut mix: Fade, length: Duration) -> anyhow::Result<()> {
    let clock = |stage: &Stage<'_>| stage.progress.timetable.as_ref().map(|it| (stage.end + it.delay, it.interval));
    stage.progress.wait_until_latched()?;
    let start = clock(stage).unwrap_or_default().0;
    while let Some((now, step)) = clock(stage)
        && now - start + step / 2 < length
    {
        present(stage, mix.at((now - start + step).div_duration_f64(length + step)), step)?;
    }
    Ok(())
}

/// Shows it from the end of what came before, for `length`.
fn present(stage: &mut Stage<'_>, bitmap: &Bitmap, length: Duration) -> anyhow::Result<()> {
    let position = stage.end;
    stage.present(config(bitmap), |frame, _| {
        frame.rows(0).zip(bitmap.rows()).for_each(|(to, from)| to.copy_from_slice(from));
        Ok(Some(Cue::At(position)))
    })?;
    stage.end = position.saturating_add(length);
    Ok(())
}

fn config(bitmap: &Bitmap) -> SwapchainConfig {
    let config = SwapchainConfig::new(bitmap.width, bitmap.height).pixel_format(PixelFormat::ARGB8888);
    // A third image lets a fade or an animation draw ahead. A huge picture has no need of one, nor room.
    let config = config.image_count(if bitmap.bytes.len() <= 1 << 26 { 3 } else { 2 });
    let config = config.alpha_format(match bitmap.alpha {
        Alpha::Opaque => AlphaFormat::Opaque,
        Alpha::Straight => AlphaFormat::NonPremultiplied,
        Alpha::Premultiplied => AlphaFormat::Premultiplied,
    });
    match bitmap.hdr {
        None => config,
        Some(hdr) => {
            config.transfer(if hdr.is_hlg { Transfer::Hlg } else { Transfer::Pq }).primaries(match hdr.gamut {
                Gamut::Bt709 => Primaries::Bt709,
                Gamut::DisplayP3 => Primaries::DisplayP3,
                Gamut::Bt2020 => Primaries::Bt2020,
            })
        }
    }
}

/// The layer's box, as the compositor works it out. `None` if that is an output which is unplugged.
fn zone(placement: &Placement, stage: &Stage<'_>, [first, second]: [&Bitmap; 2]) -> Option<Zone> {
    let layer = placement.changes(Path::new(""));
    let (rotation, is_nearest) = (layer.rotation.unwrap_or(Rotation::None), layer.filter == Some(Filter::Nearest));
    let is_reversed = match rotation {
        Rotation::Clockwise90 => [false, true],
        Rotation::Clockwise180 => [true, true],
        Rotation::Clockwise270 => [true, false],
        _ => [false, false],
    };
    let fit = match (layer.scaling, layer.size) {
        (Some(Scaling::Cover), _) => Fit::Cover,
        (Some(Scaling::Fill), _) | (None, Some(_)) => Fit::Fill,
        (_, None) if layer.position.is_some() => {
            let size = (first.width.max(second.width), first.height.max(second.height));
            return Some(Zone { size, fit: Fit::Corner, is_reversed, is_nearest });
        }
        _ => Fit::Contain,
    };
    let (width, height) = layer.size.or_else(|| stage.output_size(layer.output.as_deref().unwrap_or_default()))?;
    let size = if is_reversed[0] != is_reversed[1] { (height, width) } else { (width, height) };
    (width.max(height) <= LONGEST_SIDE).then_some(Zone { size, fit, is_reversed, is_nearest })
}
