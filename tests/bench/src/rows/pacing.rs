//! Producers on the real clock, judged by the display times that the compositor reports back.

use std::time::Duration;

use anyhow::Result;
use imagepipe_graphics::Size;
use imagepipe_sdk::{
    AlphaFormat, Connection, LayerChanges, PixelFormat, PresentOptions, Swapchain, SwapchainConfig, Time, now,
};
use imagepipe_tests_support::{Clock, Compositor};

use crate::line::{Figure, Group, Line, Measured, Ratio, Target, Unit};
use crate::pictures::{Picture, SCREEN};
use crate::producer::{launcher, paint};
use crate::timing::median;

const WINDOW: Size = Size::new(250, 250);
/// For waking, drawing the window and sending it.
const LEAD: Duration = Duration::from_millis(1);
const VIDEO_REFRESHES: u32 = 15 * 60;

/// It has no peer, since Weston's headless output has no refresh for a client to aim at.
pub fn latency() -> Measured {
    const FRAMES: u64 = 180;
    let compositor = Compositor::with(launcher(Clock::Real));
    let mut swapchain = Swapchain::new(compositor.connect(), SwapchainConfig::new(WINDOW.width, WINDOW.height))?;
    swapchain.set_layer(&LayerChanges::default().position((100, 100)))?;
    let pictures = [1, 2].map(|seed| Picture::opaque(WINDOW, seed));
    let (start, mut presented) = (now(), Vec::new());
    for (id, picture) in (0..FRAMES).zip(pictures.iter().cycle()) {
        swapchain.wait_for_deadline(LEAD)?;
        let mut frame = swapchain.acquire()?;
        paint(&mut frame, picture);
        presented.push(now());
        frame.present_with(Time::ASAP, PresentOptions::default().feedback(id))?;
    }
    let shown = display_times(swapchain.connection(), presented.len())?;
    let rate = shown.iter().flatten().count() as f64 / now().since(start).as_secs_f64();
    let waits = shown.iter().zip(presented).map(|(shown, sent)| shown.map_or(Duration::MAX, |shown| shown.since(sent)));
    let line = Line::new(Group::Compositor, "Present to display, just-in-time producer", median(waits.collect()));
    Ok(vec![line.note(", at {} frames a second", Figure(rate, Unit::Plain))])
}

/// When each of the presents whose feedback ids are `0..count` reached the display.
fn display_times(connection: &Connection, count: usize) -> Result<Vec<Option<Time>>> {
    let mut times = vec![None; count];
    for _ in 0..count {
        let feedback = connection.wait_for_feedback()?;
        times[feedback.id as usize] = feedback.shown;
    }
    Ok(times)
}

/// Presents a frame for each refresh from `first` on, and says which were shown at their very refresh.
fn play(mut swapchain: Swapchain, pictures: &[Picture], first: Time, lane: Option<i32>) -> Result<Vec<bool>> {
    let interval = swapchain.connection().timing(1)?.interval;
    let earliest = |refresh: u32| first + interval * refresh - interval / 2;
    for (refresh, picture) in (0..VIDEO_REFRESHES).zip(pictures.iter().cycle()) {
        let mut frame = swapchain.acquire()?;
        paint(&mut frame, picture);
        let mut options = PresentOptions::default().feedback(refresh.into());
        options.layer.position = lane.map(|top| ((refresh as i32 * 3 + top) % 1700, top));
        frame.present_with(earliest(refresh), options)?;
    }
    let shown = display_times(swapchain.connection(), VIDEO_REFRESHES as usize)?.into_iter().zip(0..);
    Ok(shown.map(|(time, n)| time.is_some_and(|time| (earliest(n)..earliest(n + 1)).contains(&time))).collect())
}

pub fn video_with_overlays() -> Measured {
    const OVERLAY: Size = Size::new(200, 200);
    let compositor = Compositor::with(launcher(Clock::Real));
    let video: Vec<_> = (0..5).map(|seed| Picture::nv12(SCREEN, seed)).collect();
    let animation: Vec<_> = (0..5).map(|seed| Picture::translucent(OVERLAY, seed)).collect();
    let config = |size: Size, format| SwapchainConfig::new(size.width, size.height).pixel_format(format).image_count(4);
    let mut producers = vec![(Swapchain::new(compositor.connect(), config(SCREEN, PixelFormat::NV12))?, &video, None)];
    for lane in [100, 400, 700] {
        let config = config(OVERLAY, PixelFormat::ARGB8888).alpha_format(AlphaFormat::Premultiplied);
        producers.push((Swapchain::new(compositor.connect(), config)?, &animation, Some(lane)));
    }
    let first = compositor.control().timing(12)?.refreshes[11].display;
    let on_time = std::thread::scope(|scope| {
        let threads: Vec<_> = producers
            .into_iter()
            .map(|(swapchain, pictures, lane)| scope.spawn(move || play(swapchain, pictures, first, lane)))
            .collect();
        threads.into_iter().map(|thread| thread.join().expect("a producer panicked")).collect::<Result<Vec<_>>>()
    })?;
    let met = (0..VIDEO_REFRESHES as usize).filter(|&refresh| on_time.iter().all(|pipe| pipe[refresh])).count();
    let line = Line::new(Group::Compositor, "Refreshes met by NV12 video and three moving overlays", met as u64);
    Ok(vec![line.beside("refreshes", u64::from(VIDEO_REFRESHES), Ratio::Percent).must(Target::AtLeast(99.5))])
}
