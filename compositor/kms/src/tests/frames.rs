//! When frames are committed, what is drawn for them, and when their layers are let go.

use std::time::Duration;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Lease, Placement, Rect, Size};
use imagepipe_protocol::MemoryKind::{DmaBuf, Memfd};
use rustix::event::{EventfdFlags, eventfd};

use super::fake::Device;
use super::models::Refresh;
use super::parts::{INTERVAL, SCREEN};
use super::rig::{Rig, full_screen, layer};
use crate::{Options, OutputOptions};

const NANOSECOND: Duration = Duration::from_nanos(1);

fn square(x: i64) -> Rect {
    Rect::new(x, 0, Size::new(8, 8))
}

fn area(damage: &Damage) -> u64 {
    damage.rects().iter().map(|rect| rect.area()).sum()
}

fn show(rig: &mut Rig, layers: Vec<Layer>, damage: &[Rect]) {
    let damage = damage.iter().copied().collect();
    rig.submit_to("A", Frame { damage, display_time: rig.now() + INTERVAL, ..Frame::new(SCREEN, layers, true) });
    rig.refresh();
}

#[test]
fn a_scanned_out_layer_is_held_until_the_flip_that_replaces_it() {
    let (mut rig, first) = (Rig::new(), full_screen(DmaBuf));
    let lease = first.lease.watch();
    rig.submit(vec![first]);
    rig.refresh();
    let shown = rig.shown();
    assert_eq!(shown.placements, [(LayerId(1), Placement::Scanout("primary"))]);
    assert_eq!((shown.time, shown.rendered), (Some(rig.now()), false));

    rig.submit(vec![full_screen(DmaBuf)]);
    rig.wait(INTERVAL);
    assert_eq!((rig.device().pending.len(), lease.strong_count()), (1, 1));
    rig.vblank();
    assert_eq!(lease.strong_count(), 0);
    assert_eq!(rig.device().framebuffers.len(), 3, "two canvases and the image on screen");
    assert!(rig.drawing().passes.is_empty());
}

#[test]
fn a_composited_layer_is_held_until_the_renderers_fence_which_the_commit_carries() {
    let (mut rig, layer) = (Rig::new(), full_screen(Memfd));
    let (lease, fence) = (layer.lease.watch(), eventfd(0, EventfdFlags::CLOEXEC).unwrap());
    rig.drawing().next_fence = Some(fence.try_clone().unwrap());
    rig.submit(vec![layer]);
    assert!(rig.device().last_commit.0);
    rig.wait(INTERVAL / 2);
    assert_eq!((lease.strong_count(), rig.displays.fences().count()), (1, 1));

    rustix::io::write(&fence, &1u64.to_ne_bytes()).unwrap();
    rig.settle();
    let signalled = rig.now();
    assert_eq!(lease.strong_count(), 0);
    rig.refresh();
    assert_eq!(rig.shown().ready, signalled);
}

#[test]
fn a_frame_lands_on_the_first_vblank_that_is_not_before_its_time() {
    let jitter = Duration::from_micros(30);
    for (ahead, refreshes) in [(INTERVAL, 1), (INTERVAL + jitter, 1), (INTERVAL * 3 / 2, 2), (INTERVAL * 3, 3)] {
        let mut rig = Rig::new();
        let start = rig.now();
        rig.submit_to("A", Frame { display_time: start + ahead, ..Frame::new(SCREEN, vec![full_screen(Memfd)], true) });
        (0..4).for_each(|_| rig.refresh());
        let shown = rig.shown();
        assert_eq!((shown.time, shown.ready), (Some(start + INTERVAL * refreshes), start), "{ahead:?} ahead");
    }
}

#[test]
fn without_a_fixed_vblank_the_commit_waits_for_the_display_time() {
    for adaptive_sync in [false, true] {
        let mut device = Device::new();
        if !adaptive_sync {
            device.model.refresh = Refresh::Absent(Duration::ZERO);
        }
        device.topology.connectors[0].adaptive_sync = true;
        let outputs = vec![OutputOptions { name: "A".into(), mode: None, off: false, power: true, adaptive_sync }];
        let mut rig = Rig::start(device, Options { outputs, ..Options::default() });
        rig.events();
        rig.submit(vec![full_screen(Memfd)]);
        rig.wait(INTERVAL - NANOSECOND);
        assert!(rig.device().pending.is_empty());
        rig.wait(NANOSECOND);
        rig.vblank();
        assert_eq!(rig.shown().time, adaptive_sync.then(|| rig.now()));
    }
}

#[test]
fn a_canvas_is_repainted_where_it_missed_frames_and_the_display_is_told_only_what_changed() {
    let (mut rig, mut picture) = (Rig::new(), full_screen(Memfd));
    for x in [0, 10, 20, 30] {
        picture.lease = Lease::default();
        show(&mut rig, vec![picture.clone()], &[square(x)]);
    }
    let passes = std::mem::take(&mut rig.drawing().passes);
    assert_eq!(passes.iter().map(|(.., repaint)| area(repaint)).collect::<Vec<_>>(), [64 * 48, 64 * 48, 128, 128]);
    assert_eq!(passes[3].2.rects(), [square(20), square(30)]);
    assert!(passes[0].0 == passes[2].0 && passes[1].0 == passes[3].0 && passes[0].0 != passes[1].0);
    assert_eq!(rig.device().last_commit.1.as_ref().unwrap().rects(), [square(30)]);
}

#[test]
fn an_overlay_changes_with_no_render_pass_and_is_drawn_when_it_loses_its_plane() {
    let (mut rig, below, video) = (Rig::new(), full_screen(Memfd), layer(2, DmaBuf, square(0)));
    show(&mut rig, vec![below.clone(), layer(2, DmaBuf, square(0))], &[]);
    show(&mut rig, vec![below.clone(), video.clone()], &[square(0)]);
    assert_eq!(rig.drawing().passes.len(), 1);

    // A newcomer takes the only overlay. The screen does not change where the video is, but the canvas does.
    show(&mut rig, vec![below, video, layer(3, DmaBuf, square(20))], &[square(20)]);
    assert_eq!(rig.drawing().passes[1].1, [LayerId(1), LayerId(2)]);
    assert_eq!(rig.device().last_commit.1.as_ref().unwrap().rects(), [square(20), square(0)]);
}

#[test]
fn the_canvas_is_drawn_whole_after_a_layer_has_had_the_primary_plane() {
    let (mut rig, picture) = (Rig::new(), full_screen(Memfd));
    show(&mut rig, vec![picture.clone()], &[]);
    show(&mut rig, vec![full_screen(DmaBuf)], &[]);
    show(&mut rig, vec![picture], &[]);
    assert_eq!(rig.drawing().passes.len(), 2);
    assert_eq!(rig.device().last_commit.1, Some(Damage::everything(SCREEN)));
}
