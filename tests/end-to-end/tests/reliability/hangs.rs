//! A thread that stops, as one does inside a driver, while the rest of the compositor runs on.

use std::os::unix::net::UnixDatagram;

use imagepipe_sdk::{Fence, Time};
use imagepipe_tests_support::*;

use crate::arena::small;
use crate::paused::Paused;

#[test]
fn a_hung_renderer_is_logged_and_ends_the_compositor_with_every_fence_released() {
    for clock in [Clock::Real, Clock::Fast] {
        let mut compositor = Compositor::with(small().clock(clock).config("[render]\nhang_timeout_ms = 3000"));
        let (pipe, release) = (compositor.pipe(), Fence::new().unwrap());
        let image = pipe.solid(2, 2, RED).id;
        let paused = Paused::new(&compositor, "render");
        pipe.present_image(image, Time::ASAP, &[], &[&release]).unwrap();
        assert!(release.wait(PATIENCE).unwrap());
        paused.wait();
        assert_eq!(compositor.wait().code(), Some(1));
        let log = compositor.log();
        assert!(log.contains("WARN") && log.contains("the renderer has finished nothing for 3s"), "{log}");
    }
}

#[test]
fn the_watchdog_is_fed_only_while_frames_can_be_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let manager = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    manager.set_nonblocking(true).unwrap();
    let launcher = small().clock(Clock::Real).env("NOTIFY_SOCKET", folder.path().join("notify"));
    let compositor = Compositor::with(launcher.env("WATCHDOG_USEC", "200000"));
    let beats = || {
        let mut text = [0; 64];
        std::iter::from_fn(|| manager.recv(&mut text).ok().map(|length| text[..length].starts_with(b"WATCHDOG=1")))
            .filter(|&is_beat| is_beat)
            .count()
    };
    (0..3).for_each(|_| eventually("an idle compositor feeds it", || beats() > 0));

    let paused = Paused::new(&compositor, "render");
    eventually("the log tells of the hang", || compositor.log().contains("the renderer has finished nothing"));
    // One or two were on their way when it stopped; a hundred were due since.
    assert!(beats() <= 10, "it was fed through the hang");
    compositor.status();
    assert_eq!(beats(), 0);
    drop(paused);
    eventually("it is fed again", || beats() > 0);
}

#[test]
fn a_compositor_that_was_stopped_as_a_whole_has_not_hung() {
    let compositor = Compositor::with(small().clock(Clock::Real).config("[render]\nhang_timeout_ms = 2000"));
    let pipe = compositor.pipe();
    let image = pipe.solid(2, 2, RED).id;
    // Nothing is latched until the first frame has been drawn.
    compositor.capture();
    let paused = Paused::new(&compositor, "render");
    pipe.show(image).wait().unwrap();
    compositor.signal(rustix::process::Signal::STOP);
    // Time itself is what is tested.
    std::thread::sleep(std::time::Duration::from_secs(3));
    drop(paused);
    compositor.signal(rustix::process::Signal::CONT);
    pipe.show(image).wait().unwrap();
    assert_pixel(&compositor.capture(), 32, 24, RED);
}

#[test]
fn a_reader_that_is_stuck_copying_costs_the_display_nothing() {
    let compositor = Compositor::with(small().clock(Clock::Real));
    let (pipe, recorder) = (compositor.pipe(), compositor.connect());
    compositor.capture();
    let paused = Paused::new(&compositor, "copier");
    recorder.start_recording(&Default::default()).unwrap();
    let mut previous: Option<Fence> = None;
    for shade in 1..=10 {
        let (image, release) = (pipe.solid(4, 3, [shade; 3]).id, Fence::new().unwrap());
        pipe.present(image, Time::ASAP, &[], &[&release], &imagepipe_sdk::PresentOptions::default().feedback(0))
            .unwrap();
        assert!(pipe.wait_for_feedback().unwrap().shown.is_some());
        assert!(previous.replace(release).is_none_or(|previous| previous.wait(PATIENCE).unwrap()));
    }
    drop(paused);
    let frames = [(); 3].map(|()| recorder.next_frame().unwrap().wait().unwrap());
    assert_all(&frames[2].picture, [10; 3]);
    assert_eq!(frames.iter().map(|frame| frame.dropped).sum::<u64>(), 8);
}

#[test]
fn the_units_use_the_watchdog() {
    for unit in ["imagepipe.service", "imagepipe-kiosk@.service"] {
        let text = std::fs::read_to_string(format!("{}/../../compositor/service/{unit}", env!("CARGO_MANIFEST_DIR")));
        assert!(text.unwrap().lines().any(|line| line.starts_with("WatchdogSec=")), "{unit}");
    }
}
