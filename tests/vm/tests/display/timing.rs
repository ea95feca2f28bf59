//! When frames reach the display. Emulation makes frames late, so nothing here asks that they be on time.

use std::time::Duration;

use imagepipe_sdk::{Time, now};
use imagepipe_tests_support::{BLUE, Compositor, GREEN, RED, Renderer};
use imagepipe_tests_vm::*;

/// How far `time` is from the nearest multiple of `period` after `origin`, in nanoseconds.
fn off_grid(time: Time, origin: Time, period: f64) -> f64 {
    let periods = (time.as_nanos() as f64 - origin.as_nanos() as f64) / period;
    (periods - periods.round()).abs() * period
}

#[test]
fn reported_times_are_vkms_vblanks_and_never_early() {
    // The kernel reports whole microseconds.
    const ROUNDING: Duration = Duration::from_micros(3);
    let compositor = Compositor::with(on_device(VKMS, Renderer::Vulkan, ""));
    let producer = Producer::at(&compositor, "timed", (0, 0));
    let images =
        [producer.udmabuf(&Picture::solid((64, 64), RED), 255), producer.memfd(&Picture::solid((64, 64), GREEN), 255)];
    for image in &images {
        producer.display(image.id);
    }

    // vkms starts a new grid whenever its vblank has been idle for seconds, so each frame is judged by its own.
    let mut predicted_exactly = 0;
    for index in 0..30 {
        let before = next_vblank();
        let wanted = now() + Duration::from_millis(index * 7);
        let reply = producer.send(images[index as usize % 2].id, wanted, &[], &[]).wait().unwrap();
        let shown = producer.wait_for_feedback().unwrap().shown.unwrap();
        let (told, after) = (now(), next_vblank());

        let span = after.since(before).as_nanos() as f64;
        let period = span / (span / reply.interval.as_nanos() as f64).round();
        assert!((period - reply.interval.as_nanos() as f64).abs() < 1000.0, "{:?} is not {period} ns", reply.interval);
        assert!(off_grid(shown, before, period) < ROUNDING.as_nanos() as f64, "{shown} is no vblank after {before}");
        assert!(wanted <= reply.time && wanted <= shown + ROUNDING && shown <= told, "{wanted}, {reply:?}, {shown}");
        predicted_exactly += u32::from(off_grid(reply.time, before, period) < 10.0 * ROUNDING.as_nanos() as f64);
    }
    assert!(predicted_exactly >= 28, "only {predicted_exactly} of 30 replies named a vblank");
}

#[test]
fn without_a_vblank_frames_keep_to_a_grid_and_wait_for_their_time() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "timed", (0, 0));
    let pictures = [RED, BLUE].map(|colour| Picture::solid(SCREEN, colour));
    let images = pictures.each_ref().map(|picture| producer.memfd(picture, 255));
    let mut last = producer.display(images[0].id).shown.unwrap();
    for _ in 0..20 {
        let reply = producer.send(images[0].id, Time::ASAP, &[], &[]).wait().unwrap();
        let shown = producer.wait_for_feedback().unwrap().shown.unwrap();
        assert!(now() >= reply.time && shown >= reply.time && shown > last);
        assert_eq!(shown.since(last).as_nanos() % reply.interval.as_nanos(), 0);
        last = shown;
    }

    await_screen(0, "paced-before", &pictures[0], 0);
    let due = now() + Duration::from_secs(2);
    producer.send(images[1].id, due, &[], &[]);
    while now() < due {
        assert!(screendump(0) == pictures[0] || now() >= due, "the frame came early");
    }
    await_screen(0, "paced-after", &pictures[1], 0);
}
