//! The sink while the compositor is gone or frozen.

use gst::State::{Null, Paused, Playing, Ready};
use gst::prelude::*;
use imagepipe_tests_support::gstreamer::{Feed, Pipeline, solid, video_caps};
use imagepipe_tests_support::{BLACK, Clock, Compositor, GREEN, RED, Rgb, assert_picture, eventually, launcher};
use rustix::process::Signal;

use crate::pictures::ffmpeg;

fn real() -> Compositor {
    Compositor::with(launcher().output("64x48").clock(Clock::Real))
}

fn endless(compositor: &Compositor, properties: &str) -> Pipeline {
    Pipeline::new(compositor, &format!("videotestsrc pattern=red ! {} !", video_caps("BGRx", 64, 48)), properties)
}

#[track_caller]
fn wait_for(compositor: &Compositor, x: u32, colour: Rgb) {
    eventually("the video is shown", || compositor.capture().pixel(x, 24) == colour);
}

#[test]
fn the_picture_and_its_place_come_back_with_the_compositor() {
    for (state, sync) in [(Playing, true), (Playing, false), (Paused, true)] {
        let mut compositor = real();
        let player = endless(&compositor, &format!("sync={sync} max-lateness=-1"));
        player.enter(state);
        for x in [10, 20] {
            compositor.kill();
            assert!(player.warning().contains("come back"));
            player.sink.set_property("x", x as i32);
            compositor.restart();
            wait_for(&compositor, x, RED);
            assert_eq!(compositor.capture().pixel(x - 1, 24), BLACK);
        }
        player.enter(Playing);
        let before = player.counts().presents;
        eventually("it plays on", || player.counts().presents > before + 3);
        assert_eq!((player.ending_so_far(), player.counts().copies), (None, 0));
    }
}

#[test]
fn playbin_recovers_through_ready_however_early_it_tries() {
    let (mut compositor, file) = (real(), tempfile::Builder::new().suffix(".mov").tempfile().unwrap());
    ffmpeg(&format!("-f lavfi -i color=white:s=64x48:r=5:d=600 -c:v mjpeg {}", file.path().display()));
    let player = Pipeline::playbin(&compositor, file.path());
    player.sink.set_property("max-lateness", -1_i64);
    compositor.kill();
    let _ = player.pipeline.set_state(Playing);
    assert!(player.ending().unwrap_err().contains("cannot reach the compositor"));
    compositor.restart();
    [Null, Playing].into_iter().for_each(|state| player.enter(state));
    compositor.kill();
    [Ready, Playing].into_iter().for_each(|state| player.enter(state));
    compositor.restart();
    wait_for(&compositor, 32, [255; 3]);
    [Ready, Playing].into_iter().for_each(|state| player.enter(state));
    wait_for(&compositor, 32, [255; 3]);
    assert_eq!(player.ending_so_far(), None);
}

/// The compositor stays frozen until each call has returned, so one that waited for it never would.
#[test]
fn no_property_seek_or_change_of_state_waits_for_a_frozen_compositor() {
    let compositor = real();
    let player = endless(&compositor, "max-lateness=-1");
    player.enter(Playing);
    compositor.signal(Signal::STOP);
    (0..=5000).for_each(|step| player.sink.set_property("x", step / 500));
    assert!(player.counts().presents > 0);
    for state in [Paused, Playing] {
        player.pipeline.set_state(state).unwrap();
    }
    player.pipeline.seek_simple(gst::SeekFlags::FLUSH, gst::ClockTime::ZERO).unwrap();
    compositor.signal(Signal::CONT);
    wait_for(&compositor, 9, BLACK);
    wait_for(&compositor, 10, RED);

    compositor.signal(Signal::STOP);
    for state in [Null, Playing, Null, Playing] {
        player.pipeline.set_state(state).unwrap();
    }
    compositor.signal(Signal::CONT);
    player.settle();
    wait_for(&compositor, 10, RED);
    assert_eq!(player.ending_so_far(), None);
}

/// The frame's memory is new, so the sink is in the middle of importing it.
#[test]
fn a_pause_interrupts_a_call_that_gets_no_answer() {
    let compositor = real();
    let feed = Feed::new(&compositor, "sync=false", &video_caps("BGRx", 64, 48));
    compositor.signal(Signal::STOP);
    std::thread::scope(|scope| {
        let pushing = scope.spawn(|| feed.pad.push(gst::Buffer::from_slice(solid(GREEN))));
        eventually("the sink has the frame", || feed.sink.property::<Option<gst::Sample>>("last-sample").is_some());
        [Paused, Playing].into_iter().for_each(|state| feed.enter(state));
        compositor.signal(Signal::CONT);
        assert_eq!(pushing.join().unwrap(), Ok(gst::FlowSuccess::Ok));
    });
    wait_for(&compositor, 0, GREEN);
}

#[test]
fn the_last_picture_can_linger() {
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "linger=1000000000", &video_caps("BGRx", 64, 48));
    feed.push(0, gst::Buffer::from_slice(solid(GREEN)));
    compositor.step(1);
    drop(feed);
    for colour in [GREEN, BLACK] {
        compositor.step(50);
        assert_picture(&compositor.capture(), 0, |_, _| colour);
    }
}
