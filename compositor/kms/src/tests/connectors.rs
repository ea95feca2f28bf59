//! Which connectors are lit, how, and what happens to frames when that changes.

use imagepipe_graphics::{Damage, Frame, Rect, Size};
use imagepipe_protocol::MemoryKind::{DmaBuf, Memfd};
use imagepipe_protocol::Rotation;

use super::fake::Device;
use super::models::AMDGPU;
use super::parts::{INTERVAL, SCREEN, connector, plane};
use super::rig::{Rig, full_screen, layer, settings};
use crate::card::{Change, CrtcId, Plane, PlaneId, PlaneKind};
use crate::{Options, routing};

fn with_both_plugged() -> Device {
    let mut device = Device::new();
    device.topology.connectors[1] = connector(2, "B", &[11, 12]);
    device
}

#[test]
fn what_the_console_left_lit_is_kept_if_it_is_wanted_and_turned_off_if_not() {
    let mut device = with_both_plugged();
    (device.topology.connectors[0].crtc, device.topology.connectors[1].crtc) = (Some(CrtcId(12)), Some(CrtcId(11)));
    device.topology.planes[2].crtc = Some(CrtcId(11));
    let rig = Rig::start(device, Options { outputs: vec![settings("b", None, true)], ..Options::default() });
    assert_eq!(rig.events(), ["outputs A, absent B"]);
    let device = rig.device();
    assert!(matches!(device.modesets[..], [Change::Off { .. }, Change::On { .. }]));
    assert_eq!(device.topology.connectors.iter().map(|c| c.crtc).collect::<Vec<_>>(), [Some(CrtcId(12)), None]);
    assert_eq!(device.topology.planes[2].crtc, None);
}

#[test]
fn a_second_output_comes_and_goes_without_disturbing_the_first() {
    let mut rig = Rig::new();
    rig.submit(vec![full_screen(Memfd)]);
    rig.device().topology.connectors[1] = connector(2, "B", &[11, 12]);
    rig.displays.rescan();
    rig.submit_to("B", Frame::new(SCREEN, vec![full_screen(Memfd)], true));
    rig.device().topology.connectors[1].modes.clear();
    rig.displays.rescan();
    rig.refresh();
    assert_eq!(rig.events(), ["outputs AB, absent ", "outputs A, absent B", "shown A"]);
    assert!(matches!(rig.device().modesets[..], [Change::On { .. }, Change::On { .. }, Change::Off { .. }]));
}

#[test]
fn a_failed_link_is_trained_again() {
    let mut rig = Rig::new();
    rig.displays.rescan();
    assert_eq!(rig.device().modesets.len(), 1);
    rig.device().topology.connectors[0].link_failed = true;
    rig.displays.rescan();
    assert_eq!(rig.events(), ["outputs , absent AB", "outputs A, absent B"]);
}

#[test]
fn leaving_the_vt_mid_flip_clears_the_planes_and_frees_every_layer() {
    let (mut rig, layers) = (Rig::new(), [DmaBuf; 3].map(full_screen));
    let leases = layers.each_ref().map(|layer| layer.lease.watch());
    let [shown, flipping, late] = layers;
    rig.submit(vec![shown]);
    rig.refresh();
    rig.submit(vec![flipping]);
    rig.displays.set_active(false);
    rig.submit(vec![late]);
    assert_eq!(leases.map(|lease| lease.strong_count()), [0; 3]);
    assert!(rig.device().framebuffers.is_empty());

    rig.displays.set_active(true);
    rig.submit(vec![full_screen(DmaBuf)]);
    assert_eq!(rig.events(), ["shown A", "outputs , absent AB", "outputs A, absent B"]);
    rig.refresh();
    assert_eq!(rig.events(), ["shown A"]);
}

#[test]
fn a_connector_with_a_choice_of_crtc_yields_to_one_without() {
    let connectors = [connector(1, "A", &[11, 12]), connector(2, "B", &[11]), connector(3, "C", &[11, 12, 13])];
    let routes = routing::route(&connectors.each_ref(), &[CrtcId(13)]);
    assert_eq!(routes, [Some(CrtcId(12)), Some(CrtcId(11)), None]);
}

#[test]
fn an_output_takes_no_underlay_no_cursor_and_not_every_shared_overlay() {
    let mut planes =
        vec![Plane { zpos: 0..=0, ..plane(1, PlaneKind::Overlay, &[11]) }, plane(2, PlaneKind::Primary, &[11])];
    planes.extend((3..10).map(|id| plane(id, PlaneKind::Overlay, &[11, 12])));
    planes.push(plane(10, PlaneKind::Cursor, &[11]));
    let taken = routing::planes_for(CrtcId(11), &planes, &[PlaneId(4)]).unwrap();
    assert_eq!(taken.iter().map(|plane| plane.id.0).collect::<Vec<_>>(), [2, 3, 5, 6, 7]);
}

#[test]
fn overlays_that_another_session_left_under_the_primary_plane_are_stacked_above_it() {
    let mut device = Device::new();
    device.topology.planes.push(plane(20, PlaneKind::Overlay, &[11]));
    for plane in &mut device.topology.planes {
        plane.zpos = if plane.kind == PlaneKind::Primary { 2..=2 } else { 0..=254 };
    }
    let mut rig = Rig::start(device, Options::default());
    let square = |id| layer(id, DmaBuf, Rect::new(id as i64, 0, Size::new(8, 8)));
    rig.submit(vec![full_screen(Memfd), square(2), square(3)]);
    rig.refresh();
    let placed = [21, 20, 23].map(|id| rig.device().shown[&id]).map(|state| (state.destination.left, state.zpos));
    assert_eq!(placed, [(0, 2), (2, 3), (3, 4)]);
}

#[test]
fn a_connector_of_unknown_status_is_lit_if_no_other_is_connected_or_it_is_configured() {
    for (a_is_plugged, outputs, expected) in [
        (false, vec![], "outputs B, absent A"),
        (true, vec![], "outputs A, absent B"),
        (true, vec![settings("B", None, false)], "outputs AB, absent "),
    ] {
        let mut device = with_both_plugged();
        device.topology.connectors[0].modes.retain(|_| a_is_plugged);
        device.topology.connectors[1].is_doubtful = true;
        assert_eq!(Rig::start(device, Options { outputs, ..Options::default() }).events(), [expected]);
    }
}

#[test]
fn a_panel_that_is_mounted_sideways_says_so() {
    let mut device = Device::new();
    device.topology.connectors[0].rotation = Rotation::Clockwise270;
    assert_eq!(Rig::start(device, Options::default()).first_output().mounting, Rotation::Clockwise270);
}

#[test]
fn the_screen_keeps_its_signal_when_the_vt_is_left_during_direct_scanout() {
    let (mut rig, video) = (Rig::start(Device::like(AMDGPU), Options::default()), full_screen(DmaBuf));
    rig.submit(vec![video.clone()]);
    rig.run(2 * INTERVAL);
    rig.events();
    rig.displays.clear_planes();
    assert_eq!((rig.events(), rig.displays.scans_out()), (vec!["redraw A".into()], true));
    rig.submit(vec![video]);
    rig.run(2 * INTERVAL);
    assert!(!rig.displays.scans_out());
    rig.displays.set_active(false);
    assert_eq!(rig.device().lit.len(), 1);
    rig.displays.set_active(true);
    rig.submit(vec![full_screen(Memfd)]);
    rig.run(2 * INTERVAL);
    assert_eq!(rig.device().framebuffers.len(), 2, "the canvas that was left is gone");
}

#[test]
fn after_a_suspend_both_canvases_are_drawn_afresh_and_the_cables_looked_at() {
    let (mut rig, still) = (Rig::new(), full_screen(Memfd));
    let show = |rig: &mut Rig, picture| {
        rig.submit_to("A", Frame { damage: Damage::default(), ..Frame::new(SCREEN, vec![picture], true) });
        rig.refresh();
    };
    [full_screen(Memfd), still.clone()].into_iter().for_each(|picture| show(&mut rig, picture));
    rig.events();
    rig.device().topology.connectors[1] = connector(2, "B", &[11, 12]);
    rig.displays.woke();
    assert_eq!(rig.events(), ["redraw A", "outputs AB, absent "]);
    [still, full_screen(Memfd)].into_iter().for_each(|picture| show(&mut rig, picture));
    let repainted: Vec<_> = rig.drawing().passes.drain(2..).map(|(.., repaint)| repaint).collect();
    assert_eq!(repainted, [Damage::everything(SCREEN), Damage::everything(SCREEN)]);
}
