//! Power and modes that are changed while running, and taking over a screen that is lit.

use imagepipe_graphics::{BackendEvent, Frame, ScreenChange, Size};
use imagepipe_protocol::MemoryKind::{DmaBuf, Memfd};

use super::fake::Device;
use super::parts::{INTERVAL, SCREEN, connector, mode};
use super::rig::{Rig, full_screen, settings};
use crate::card::{Change, CrtcId};
use crate::options::{Options, OutputOptions};

const SMALL: Size = Size::new(32, 24);

fn power(power: bool) -> ScreenChange {
    ScreenChange { power: Some(power), mode: None }
}

fn to_mode(mode: &str) -> ScreenChange {
    ScreenChange { power: None, mode: Some(mode.parse().unwrap()) }
}

fn lit_size(rig: &Rig) -> Option<Size> {
    rig.device().lit.get(&11).map(|mode| mode.size)
}

#[test]
fn a_screen_that_goes_to_sleep_mid_flip_frees_its_layers_and_stays_listed() {
    let (mut rig, layers) = (Rig::new(), [DmaBuf; 2].map(full_screen));
    let (leases, [shown, flipping]) = (layers.each_ref().map(|layer| layer.lease.watch()), layers);
    rig.submit(vec![shown]);
    rig.refresh();
    rig.submit(vec![flipping]);
    rig.displays.configure("A", power(false));
    assert_eq!(rig.events(), ["shown A", "lost A", "redraw A", "outputs A(asleep), absent B", "configured"]);
    assert_eq!((leases.map(|lease| lease.strong_count()), lit_size(&rig)), ([0; 2], None));

    rig.displays.configure("A", power(true));
    rig.submit(vec![full_screen(Memfd)]);
    rig.refresh();
    assert_eq!(rig.events(), ["outputs A, absent B", "configured", "shown A"]);
}

#[test]
fn a_sleeping_screen_may_drop_off_its_cable_and_is_lit_when_it_is_back() {
    let mut rig = Rig::new();
    rig.displays.configure("A", power(false));
    rig.events();
    let modes = std::mem::take(&mut rig.device().topology.connectors[0].modes);
    rig.displays.rescan();
    assert_eq!(rig.events(), [""; 0]);
    rig.displays.configure("A", power(true));
    assert_eq!(rig.events(), ["outputs , absent AB", "configured"]);
    rig.device().topology.connectors[0].modes = modes;
    rig.displays.rescan();
    assert_eq!((rig.events(), lit_size(&rig)), (vec!["outputs A, absent B".into()], Some(SCREEN)));
}

#[test]
fn what_is_asked_while_another_vt_has_the_display_waits_for_its_return() {
    let mut rig = Rig::new();
    rig.displays.set_active(false);
    rig.displays.configure("A", ScreenChange { power: Some(false), ..to_mode("32x24") });
    assert_eq!((rig.events().pop().unwrap(), rig.device().modesets.len()), ("configured".into(), 1));
    rig.displays.set_active(true);
    let asleep = rig.first_output();
    assert_eq!((asleep.power, asleep.size, lit_size(&rig)), (false, SMALL, None));
    rig.displays.configure("A", power(true));
    assert_eq!(lit_size(&rig), Some(SMALL));
}

#[test]
fn a_screen_that_is_configured_without_power_is_never_lit() {
    let outputs = vec![OutputOptions { power: false, ..settings("a", None, false) }];
    let rig = Rig::start(Device::new(), Options { outputs, ..Options::default() });
    assert_eq!((rig.events(), rig.device().modesets.len()), (vec!["outputs A(asleep), absent B".into()], 0));
}

#[test]
fn a_new_mode_beats_the_flag_and_leaves_the_other_screen_alone() {
    let mut device = Device::new();
    device.topology.connectors[1] = connector(2, "B", &[11, 12]);
    let mut rig = Rig::start(device, Options { modes: vec!["64x48".parse().unwrap()], ..Options::default() });
    rig.events();
    rig.submit_to("B", Frame::new(SCREEN, vec![full_screen(Memfd)], true));
    rig.displays.configure("A", to_mode("32x24"));
    rig.refresh();
    assert_eq!(rig.events(), ["redraw A", "outputs AB, absent ", "configured", "shown B"]);
    rig.displays.configure("A", to_mode("32x24@100"));
    assert_eq!(rig.events(), ["configured"]);
    assert_eq!((lit_size(&rig), rig.device().modesets.len()), (Some(SMALL), 3));
}

#[test]
fn a_mode_that_is_not_offered_or_is_refused_leaves_the_old_one() {
    let mut rig = Rig::new();
    rig.displays.configure("A", to_mode("64x48@30"));
    assert_eq!(rig.events(), ["A has no mode 64x48@30.00; it has 64x48@100.00, 64x48@50.00, 32x24@100.00"]);
    rig.displays.configure("A", to_mode("32x24"));
    rig.device().widest_mode = Some(SMALL.width);
    rig.events();
    rig.displays.configure("A", to_mode("64x48"));
    let Some(BackendEvent::Configured(Err(error))) = rig.raw_events().pop() else { panic!("it was not refused") };
    assert!(error.message.contains("refuses the mode 64x48@100.00 on A"), "{error}");
    rig.device().widest_mode = None;
    rig.displays.set_active(true);
    assert_eq!(lit_size(&rig), Some(SMALL));
}

#[test]
fn a_screen_that_cannot_wake_says_so_and_is_tried_again() {
    let mut rig = Rig::new();
    rig.displays.configure("A", power(false));
    rig.device().widest_mode = Some(0);
    rig.displays.configure("A", power(true));
    assert!(rig.events().pop().unwrap().contains("A cannot be lit"));
    rig.device().widest_mode = None;
    rig.wait(200 * INTERVAL);
    assert_eq!(rig.events(), ["outputs A, absent B"]);
}

#[test]
fn a_console_in_the_right_mode_keeps_its_signal_and_its_picture_until_the_first_frame() {
    for (console, is_right) in [(SCREEN, true), (SMALL, false)] {
        let mut device = Device::new();
        (device.topology.connectors[0].crtc, device.topology.planes[2].crtc) = (Some(CrtcId(11)), Some(CrtcId(11)));
        device.lit.insert(11, mode(console, INTERVAL));
        let mut rig = Rig::start(device, Options::default());
        assert_eq!(rig.device().topology.planes[2].crtc, None, "the console's overlay is taken off");
        assert_eq!(matches!(rig.device().modesets[..], [Change::On { .. }]), !is_right);
        assert_eq!(rig.device().shown.is_empty(), is_right, "a black canvas is shown only by a modeset");
        rig.submit(vec![full_screen(Memfd)]);
        rig.refresh();
        assert_eq!((rig.events().pop().unwrap(), rig.device().shown.len()), ("shown A".into(), 1));
    }
}
