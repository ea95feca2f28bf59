//! Time, pauses, seeks and endings, with pipelines that the test drives.

use gst::State::{Null, Paused, Playing, Ready};
use gst::prelude::*;
use imagepipe_sdk::RecordOptions;
use imagepipe_tests_support::gstreamer::{Feed, Pipeline, frame_time, solid, video_caps};
use imagepipe_tests_support::{BLACK, Clock, Compositor, GREEN, RED, assert_all, eventually, launcher};
use rustix::process::Signal;
use tempfile::NamedTempFile;

use crate::placement::assert_green_in;

/// How far the sink runs ahead of a clock that stands still.
const QUEUED: u64 = 8;

/// A seekable video at 60 frames a second, in which frame n is the grey n.
fn counting(compositor: &Compositor, frames: u8) -> (Pipeline, NamedTempFile) {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, (0..frames).flat_map(|number| solid([number; 3])).collect::<Vec<_>>()).unwrap();
    let parser = "rawvideoparse format=bgrx width=64 height=48 framerate=60/1";
    (Pipeline::new(compositor, &format!("filesrc location={} ! {parser} !", file.path().display()), ""), file)
}

/// The sink's, which has no name until the first refresh.
fn pipe(compositor: &Compositor) -> serde_json::Value {
    compositor.status()["pipes"].as_array().unwrap().last().expect("a pipe").clone()
}

#[track_caller]
fn wait_for_queued(compositor: &Compositor, count: u64) {
    eventually("the sink has queued its frames", || pipe(compositor)["queued"] == count);
}

#[track_caller]
fn assert_next_frames(compositor: &Compositor, numbers: impl IntoIterator<Item = u8>) {
    for number in numbers {
        eventually("a frame is queued", || pipe(compositor)["queued"] != 0);
        compositor.step(1);
        assert_all(&compositor.capture(), [number; 3]);
    }
}

#[test]
fn a_pause_keeps_the_picture_and_loses_no_frame() {
    let compositor = Compositor::start();
    let (player, _file) = counting(&compositor, 100);
    player.enter(Playing);
    assert_next_frames(&compositor, 0..5);
    wait_for_queued(&compositor, QUEUED);
    player.enter(Paused);
    // What was sent ahead plays out.
    assert_next_frames(&compositor, 5..13);
    compositor.step(100);
    let still = compositor.capture().pixel(0, 0)[0];
    // The pause may have come between two frames, and prerolled the next.
    assert!(still == 12 || still == 13, "{still}");
    player.enter(Playing);
    wait_for_queued(&compositor, QUEUED);
    assert_next_frames(&compositor, still + 1..30);
    assert_eq!(compositor.pipe_status("sink")["skipped"], 0);
}

#[test]
fn a_seek_drops_what_was_queued() {
    let compositor = Compositor::start();
    let (player, _file) = counting(&compositor, 200);
    let seek = |number| {
        let flags = gst::SeekFlags::FLUSH | gst::SeekFlags::ACCURATE;
        player.pipeline.seek_simple(flags, frame_time(number)).unwrap();
        player.settle();
    };
    player.enter(Playing);
    assert_next_frames(&compositor, 0..3);
    for (seeks, to) in [(1, 150), (2, 30)] {
        wait_for_queued(&compositor, QUEUED);
        seek(to);
        assert_eq!(compositor.pipe_status("sink")["skipped"], seeks * QUEUED);
        assert_next_frames(&compositor, to as u8..to as u8 + 12);
    }
    player.enter(Paused);
    seek(90);
    assert_next_frames(&compositor, [90]);
    player.enter(Playing);
    assert_next_frames(&compositor, 91..95);
}

#[test]
fn the_stream_ends_only_once_its_last_frame_is_shown() {
    let compositor = Compositor::start();
    let (player, _file) = counting(&compositor, 3);
    // A second run must work like the first.
    for _ in 0..2 {
        player.enter(Playing);
        wait_for_queued(&compositor, 3);
        assert_next_frames(&compositor, 0..2);
        player.enter(Paused);
        player.enter(Playing);
        assert_eq!(player.ending_so_far(), None);
        assert_next_frames(&compositor, [2]);
        assert_eq!(player.ending(), Ok(()));
        assert_all(&compositor.capture(), [2; 3]);
        player.enter(Ready);
        assert!(player.sink.property::<bool>("sync"));
        compositor.step(1);
        assert_all(&compositor.capture(), BLACK);
    }
}

#[test]
fn real_timestamps_are_presented_ahead_and_not_shown_early() {
    let compositor = Compositor::with(launcher().output("64x48@10").clock(Clock::Real));
    // Sent an hour early, so only its presentation time can hold the frame back.
    let properties = "render-delay=3600000000000 ts-offset=500000000 max-lateness=-1";
    let feed = Feed::new(&compositor, properties, &video_caps("BGRx", 64, 48));
    // The first frame is the preroll, which is shown at once.
    feed.push(0, gst::Buffer::from_slice(solid(GREEN)));
    eventually("the preroll is shown", || compositor.capture().pixel(0, 0) == GREEN);
    let recorder = compositor.connect();
    recorder.start_recording(&RecordOptions::default().latched_only(true)).unwrap();
    let number = feed.pipeline.current_running_time().unwrap().mseconds() * 60 / 1000 + 90;
    feed.push(number, gst::Buffer::from_slice(solid(RED)));

    // GStreamer's system clock is CLOCK_MONOTONIC too.
    let due = feed.pipeline.base_time().unwrap() + frame_time(number) + gst::ClockTime::from_mseconds(500);
    let due = imagepipe_sdk::Time::from_nanos(due.nseconds());
    let frame = recorder.next_frame().unwrap().wait().unwrap();
    assert_all(&frame.picture, RED);
    // How soon after depends on the machine's load, up to the connection's timeout.
    assert!(frame.time >= due, "due at {due}, shown at {}", frame.time);
}

#[test]
fn a_real_clock_plays_pauses_and_seeks_to_the_last_frame() {
    let compositor = Compositor::with(launcher().output("64x48").clock(Clock::Real));
    let (player, _file) = counting(&compositor, 240);
    // A loaded machine must not drop the last frame as late.
    player.sink.set_property("max-lateness", -1_i64);
    let shown = || compositor.capture().pixel(0, 0)[0];
    player.enter(Playing);
    eventually("it plays", || shown() > 3);
    player.enter(Paused);
    player.pipeline.seek_simple(gst::SeekFlags::FLUSH, frame_time(210)).unwrap();
    player.settle();
    eventually("the new place is shown", || shown() == 210);
    // On a loaded machine it may have ended before the pause.
    player.ending_so_far().transpose().unwrap();
    player.enter(Playing);
    assert_eq!(player.ending(), Ok(()));
    eventually("the last frame is drawn", || shown() == 239);
}

#[test]
fn placement_changes_while_playing() {
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "width=20 height=10 z=3", &video_caps("BGRx", 64, 48));
    feed.push(0, gst::Buffer::from_slice(solid(GREEN)));
    assert_green_in(&compositor, 22..42, 19..29);
    assert_eq!(compositor.pipe_status("sink")["z"], 3);
    feed.sink.set_property("y", 5);
    assert_green_in(&compositor, 0..20, 5..15);
    feed.sink.set_properties(&[("y", &i32::MIN), ("width", &0_u32)]);
    assert_green_in(&compositor, 0..64, 0..48);
    feed.sink.set_property("visible", false);
    assert_green_in(&compositor, 0..0, 0..0);

    feed.sink.set_property("output", "ELSEWHERE-1");
    let warning = feed.warning();
    assert!(warning.contains("ELSEWHERE-1"), "{warning}");
    assert_eq!(feed.sink.property::<Option<String>>("output"), None);
    feed.sink.set_property("visible", true);
    assert_green_in(&compositor, 0..64, 0..48);
}

#[test]
fn without_reconnecting_a_dead_compositor_is_an_error() {
    // With a full queue, with no frames flowing, and while the end of the stream waits.
    for (state, frames, queued) in [(Playing, 100, QUEUED), (Paused, 100, 1), (Playing, 2, 2)] {
        let mut compositor = Compositor::start();
        let (player, _file) = counting(&compositor, frames);
        player.sink.set_property("reconnect", false);
        player.enter(state);
        wait_for_queued(&compositor, queued);
        compositor.kill();
        assert_eq!(player.ending(), Err("the connection to the compositor was lost".into()));
        player.enter(Null);
    }
}

#[test]
fn a_frozen_compositor_does_not_keep_the_pipeline_from_stopping() {
    let compositor = Compositor::start();
    let (player, _file) = counting(&compositor, 100);
    player.enter(Playing);
    wait_for_queued(&compositor, QUEUED);
    compositor.signal(Signal::STOP);
    player.enter(Ready);
    assert_eq!(player.ending_so_far(), None);
    compositor.signal(Signal::CONT);
}
