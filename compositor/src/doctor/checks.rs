//! One function for each path through the compositor. Each says what it saw, or fails.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use imagepipe_os::dma_buf::{Access, export_sync_file};
use imagepipe_sdk::{Fence, MemoryKind, Modifier, PixelFormat, Time, Usage};

use super::pattern::{Size, compare};
use super::producer::{Memory, Place, Producer, Unavailable, text};

const SMALL: Size = (64, 32);
const RGB: PixelFormat = PixelFormat::XRGB8888;
const PACED_FOR: Duration = Duration::from_secs(1);

pub enum Seen {
    Good(String),
    /// It works, but a user would notice.
    Slow(String),
}

type Outcome = anyhow::Result<Seen>;

fn cycle(producer: &mut Producer<'_>) -> anyhow::Result<()> {
    producer.cycle([&Fence::new()?, &Fence::new()?])
}

/// A part of the place, small enough to be quick and too large for `SMALL` to go on a plane.
fn corner(place: Place<'_>) -> Place<'_> {
    Place { size: (2 * SMALL.0, 2 * SMALL.1), ..place }
}

pub fn picture(output: Place<'_>) -> Outcome {
    let mut producer = Producer::new(output, Memory::MEMFD, RGB, SMALL)?;
    cycle(&mut producer)?;
    let status = producer.pipe.status()?;
    let outputs = status["outputs"].as_array().into_iter().flatten();
    let drive = outputs.filter(|it| it["name"] == output.output).find_map(|it| it["display"].as_object());
    let ways =
        drive.into_iter().flatten().map(|(key, value)| format!(", {key} {}", value.to_string().trim_matches('"')));
    Ok(Seen::Good(format!("shown and read back at {}x{}{}", output.size.0, output.size.1, ways.collect::<String>())))
}

/// Has the whole output drawn again at every refresh.
pub fn pacing(output: Place<'_>) -> Outcome {
    let mut producer = Producer::new(output, Memory::MEMFD, RGB, SMALL)?;
    // Both images are alike, since a whole screen that changes colour this fast would be a strobe.
    producer.draw(0)?;
    let [first, second, ..] = &mut producer.buffers[..] else { bail!("the collection has too few buffers") };
    second.view_mut()?.copy_from(&first.view()?);
    let mut replies = vec![producer.present(0, &[], &[])?.wait()?];
    while replies.len() < 8 || replies[replies.len() - 1].time.since(replies[0].time) < PACED_FOR {
        replies.push(producer.present(replies.len() as u32, &[], &[])?.wait()?);
    }
    let outcomes = producer.outcomes()?;
    let promised = |id: u64| replies[id as usize - 1].time;
    let shown: Vec<(Time, Time)> = outcomes.iter().filter_map(|it| Some((it.shown?, promised(it.id)))).collect();
    let [(first, _), .., (last, _)] = shown[..] else {
        bail!("{} of {} frames were shown", shown.len(), replies.len())
    };

    let (span, interval) = (last.since(first), replies[0].interval);
    let refreshes = span.div_duration_f64(interval).round() as usize + 1;
    let missed = refreshes.saturating_sub(shown.len());
    let error = shown.iter().map(|&(real, promised)| real.since(promised).max(promised.since(real))).max();
    let seen = format!(
        "{:.1} frames a second at {:.2} Hz; {missed} of {refreshes} refreshes missed; display times off by up to {:.1} ms",
        (shown.len() - 1) as f64 / span.as_secs_f64(),
        interval.as_secs_f64().recip(),
        error.unwrap_or_default().as_secs_f64() * 1e3,
    );
    Ok(if missed * 10 > refreshes { Seen::Slow(seen) } else { Seen::Good(seen) })
}

/// Every format, written by the CPU and drawn by the renderer. One is also written over.
pub fn memory(output: Place<'_>, memory: Memory<'_>) -> Outcome {
    let mut by_outcome = BTreeMap::<String, Vec<String>>::new();
    let (mut failed, mut worked) = (false, false);
    // Each has a turn of its own, so that what the last one left on screen does not pass for it.
    for (turn, &format) in (3..).zip(PixelFormat::ALL) {
        let tried = Producer::new(corner(output), memory, format, SMALL).and_then(|mut producer| {
            if format == RGB {
                cycle(&mut producer)?;
            } else {
                producer.show(turn, &[])?;
            }
            way(&producer)
        });
        worked |= tried.is_ok();
        let outcome = match tried {
            Ok(way) => way,
            Err(error) if error.is::<Unavailable>() => error.to_string(),
            Err(error) if matches!(error.downcast_ref(), Some(imagepipe_sdk::Error::TimedOut)) => return Err(error),
            Err(error) => {
                failed = true;
                format!("{error:#}")
            }
        };
        by_outcome.entry(outcome).or_default().push(format.to_string());
    }
    let lines: Vec<_> =
        by_outcome.iter().map(|(outcome, formats)| format!("{}: {outcome}", formats.join(" "))).collect();
    match (failed, worked) {
        (true, _) => bail!(lines.join("\n")),
        (false, true) => Ok(Seen::Good(lines.join("\n"))),
        (false, false) => Err(Unavailable(by_outcome.into_keys().collect::<Vec<_>>().join("\n")).into()),
    }
}

fn way(producer: &Producer<'_>) -> anyhow::Result<String> {
    Ok(text(&producer.status()?["image"]["way"]).into())
}

/// The CPU cannot write a tiled buffer, but a new one is black, and so must hide what is under it.
pub fn gpu_memory(output: Place<'_>, modifiers: &[Modifier]) -> Outcome {
    let place = corner(output);
    let mut under = Producer::new(place, Memory::MEMFD, RGB, SMALL)?;
    under.show(0, &[])?;
    let memory = Memory { kind: MemoryKind::DmaBuf, usage: &[Usage::Gpu], modifiers };
    let mut producer = Producer::new(place, memory, RGB, SMALL)?;
    producer.present(0, &[], &[])?;
    compare(&producer.capture()?, place.size, |_, _| [0; 3])?;
    Ok(Seen::Good(format!("{RGB}, {}: {}", producer.settings.modifier, way(&producer)?)))
}

/// A layer that fills the output, which suits its primary plane.
pub fn primary_plane(output: Place<'_>) -> Outcome {
    plane(output)
}

/// A small layer over a composited one, which suits an overlay.
pub fn overlay_plane(output: Place<'_>) -> Outcome {
    let mut under = Producer::new(output, Memory::MEMFD, RGB, SMALL)?;
    under.show(0, &[])?;
    plane(Place { size: SMALL, ..output })
}

fn plane(place: Place<'_>) -> Outcome {
    let mut producer = Producer::new(place, Memory::FOR_SCANOUT, RGB, place.size)?;
    cycle(&mut producer)?;
    let status = producer.status()?;
    let Some(plane) = status["plane"].as_str() else {
        bail!(Unavailable(format!("it was composited: {}", text(&status["placement"]))));
    };
    Ok(Seen::Good(format!("flipped and released on the {plane} plane")))
}

/// `new` makes a fence: the end that is signalled, and the end that is waited for.
pub fn fence(output: Place<'_>, new: impl Fn() -> anyhow::Result<(Fence, Fence)>) -> Outcome {
    let mut producer = Producer::new(corner(output), Memory::MEMFD, RGB, SMALL)?;
    let ((drawn, acquire), (release, released)) = (new()?, new()?);
    let reply = producer.present(0, &[&acquire], &[&release])?;
    let early = reply.wait_timeout(5 * producer.pipe.timing(0)?.interval)?;
    ensure!(early.is_none(), "a frame was latched before its acquire fence was signalled");
    producer.draw(0)?;
    drawn.signal()?;
    producer.check(0)?;
    ensure!(!released.is_signalled()?, "an image was released while it was on screen");
    producer.present(1, &[], &[])?;
    producer.pipe.wait_for_fence(&released).context("the release fence was not signalled")?;
    Ok(Seen::Good("waited for, and signalled on release".into()))
}

/// Both ends of a fence that is one object.
pub fn twice(fence: Fence) -> anyhow::Result<(Fence, Fence)> {
    Ok((fence.try_clone()?, fence))
}

/// Only a driver makes one that is not yet signalled, so this is the one of an idle DMA-BUF.
pub fn sync_file(output: Place<'_>) -> Outcome {
    let mut producer = Producer::new(corner(output), Memory::FOR_CPU, RGB, SMALL)?;
    producer.draw(0)?;
    let exported = export_sync_file(&producer.buffers[0], Access::Read);
    let fence = Fence::from_fd(exported.map_err(|error| Unavailable(format!("the kernel exports none: {error}")))?)?;
    producer.present(0, &[&fence], &[])?;
    producer.check(0)?;
    Ok(Seen::Good("taken as an acquire fence, already signalled".into()))
}
