//! A device that misbehaves. Each frame must still end in one `Shown`, and no buffer be released while it is shown.

use std::time::Duration;

use imagepipe_graphics::Placement;
use imagepipe_protocol::MemoryKind::{DmaBuf, Memfd};
use rustix::io::Errno;

use super::fake::Device;
use super::parts::INTERVAL;
use super::rig::{Rig, full_screen};
use crate::Options;
use crate::card::CanvasSource;

const A_WHILE: Duration = Duration::from_secs(1);

fn canvas_on_screen(rig: &Rig) -> CanvasSource {
    let device = rig.device();
    device.canvases[&device.on_screen()[0]].clone()
}

#[test]
fn a_busy_device_is_asked_again_in_time_for_the_same_refresh() {
    let mut rig = Rig::new();
    rig.device().errors.extend([Errno::BUSY; 4]);
    rig.submit(vec![full_screen(Memfd)]);
    assert!(rig.device().pending.is_empty());
    rig.refresh();
    assert_eq!(rig.shown().time, Some(rig.now()));
}

#[test]
fn a_device_that_stays_busy_gets_a_blocking_commit() {
    let (mut rig, layer) = (Rig::new(), full_screen(DmaBuf));
    rig.device().always_busy = true;
    rig.submit(vec![layer.clone()]);
    rig.wait(3 * A_WHILE);
    assert_eq!(rig.events(), ["shown A"]);
    assert_eq!(rig.device().on_screen(), [layer.image.key()]);
}

#[test]
fn a_lost_event_times_out_and_the_output_carries_on() {
    let (mut rig, first) = (Rig::new(), full_screen(DmaBuf));
    let lease = first.lease.watch();
    rig.submit(vec![first]);
    rig.refresh();
    rig.shown();

    rig.device().loses_events = true;
    rig.submit(vec![full_screen(DmaBuf)]);
    rig.refresh();
    rig.wait(A_WHILE);
    assert_eq!((rig.events().len(), lease.strong_count()), (0, 1));
    rig.wait(2 * A_WHILE);
    assert_eq!((rig.shown().time, lease.strong_count()), (None, 0));

    rig.device().loses_events = false;
    rig.submit(vec![full_screen(DmaBuf)]);
    rig.refresh();
    assert_eq!(rig.shown().time, Some(rig.now()));
}

#[test]
fn an_event_that_was_only_late_is_not_taken_for_the_next_frames() {
    let mut rig = Rig::new();
    rig.submit(vec![full_screen(DmaBuf)]);
    rig.wait(A_WHILE);
    let deadline = rig.displays.deadline().unwrap();
    rig.wait(deadline.since(rig.now()));
    assert_eq!(rig.events(), ["shown A"]);
    assert_eq!(rig.device().events.len(), 1);

    rig.submit(vec![full_screen(DmaBuf)]);
    rig.wait(INTERVAL);
    assert_eq!(rig.events(), [""; 0]);
    rig.vblank();
    assert_eq!(rig.events(), ["shown A"]);
}

#[test]
fn when_recovery_fails_too_the_output_is_lit_again() {
    let (mut rig, layer) = (Rig::new(), full_screen(DmaBuf));
    let (key, lease) = (layer.image.key(), layer.lease.watch());
    rig.device().loses_events = true;
    rig.submit(vec![layer]);
    rig.device().errors.push_back(Errno::IO);
    rig.wait(3 * A_WHILE);
    assert_eq!(rig.events(), ["outputs , absent AB", "outputs A, absent B"]);
    assert!(lease.strong_count() == 0 && !rig.device().on_screen().contains(&key));
}

#[test]
fn planes_rest_after_a_commit_fails_that_had_passed_its_test() {
    let (mut rig, first) = (Rig::new(), full_screen(DmaBuf));
    let lease = first.lease.watch();
    rig.submit(vec![first]);
    rig.refresh();
    rig.shown();
    rig.device().errors.push_back(Errno::INVAL);
    rig.submit(vec![full_screen(DmaBuf)]);
    assert_eq!(rig.events(), ["lost A", "redraw A"]);
    assert_eq!(lease.strong_count(), 1, "the earlier frame is still on screen");

    for (rest, placement) in [(0, Placement::Composited("commit-failed")), (20, Placement::Scanout("primary"))] {
        rig.wait(rest * A_WHILE);
        rig.submit(vec![full_screen(DmaBuf)]);
        rig.refresh();
        assert_eq!(rig.shown().placements[0].1, placement);
    }
}

#[test]
fn refused_frames_never_lead_to_drawing_on_screen_and_three_bring_a_modeset() {
    let mut rig = Rig::new();
    let on_screen = rig.device().on_screen();
    rig.device().errors.extend([Errno::IO; 3]);
    (0..3).for_each(|_| rig.submit(vec![full_screen(Memfd)]));
    assert_eq!(rig.drawing().passes.iter().filter(|(target, ..)| !on_screen.contains(target)).count(), 3);
    assert_eq!(rig.events()[4..], ["lost A", "redraw A", "outputs , absent AB", "outputs A, absent B"]);
}

#[test]
fn a_display_that_cannot_read_the_gpus_memory_gets_dumb_buffers() {
    assert!(matches!(canvas_on_screen(&Rig::new()), CanvasSource::Gbm(_)));
    let mut device = Device::new();
    device.model.imports = &[];
    let mut rig = Rig::start(device, Options::default());
    rig.events();
    rig.submit(vec![full_screen(DmaBuf)]);
    rig.refresh();
    assert_eq!(rig.shown().placements[0].1, Placement::Composited("import-failed"));
    assert_eq!(canvas_on_screen(&rig), CanvasSource::Dumb);
}

#[test]
fn a_renderer_that_cannot_draw_into_gbm_buffers_gets_dumb_ones_and_past_that_it_is_fatal() {
    let mut rig = Rig::new();
    rig.drawing().fails = true;
    rig.submit(vec![full_screen(Memfd)]);
    assert_eq!(rig.events(), ["lost A", "redraw A", "outputs , absent AB", "outputs A, absent B"]);
    rig.submit(vec![full_screen(Memfd)]);
    rig.refresh();
    assert_eq!((rig.events(), canvas_on_screen(&rig)), (vec!["shown A".into()], CanvasSource::Dumb));

    rig.drawing().fails = true;
    rig.submit(vec![full_screen(Memfd)]);
    assert_eq!(rig.events()[0], r#"Fatal("cannot draw into the buffers of A: foreign memory")"#);
}
