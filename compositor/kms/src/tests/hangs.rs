//! A display that stops showing frames is noticed, and a slow one is not taken for that.

use std::time::Duration;

use imagepipe_protocol::MemoryKind::Memfd;
use rustix::event::{EventfdFlags, eventfd};
use rustix::io::Errno;

use super::fake::Device;
use super::parts::{connector, plane};
use super::rig::{Rig, full_screen};
use crate::Options;
use crate::card::{Change, PlaneKind};

const SECOND: Duration = Duration::from_secs(1);
const LIT_AGAIN: [&str; 2] = ["outputs , absent AB", "outputs A, absent B"];
const FATAL: &str = r#"Fatal("A shows no new frames, and lighting it again 3 times did not help (unheard-of)")"#;

fn submit_and_wait(rig: &mut Rig) {
    rig.submit(vec![full_screen(Memfd)]);
    rig.wait(3 * SECOND);
}

/// Two frames whose flips never finish, and what follows the second.
fn stall(rig: &mut Rig) -> Vec<String> {
    (0..2).for_each(|_| submit_and_wait(rig));
    let mut events = rig.events();
    assert_eq!(events.drain(..2).as_slice(), ["shown A"; 2]);
    events
}

#[test]
fn flips_that_never_finish_have_the_output_lit_again_in_ever_humbler_ways() {
    let mut rig = Rig::new();
    rig.device().loses_events = true;
    assert_eq!(stall(&mut rig), LIT_AGAIN);
    assert!(matches!(rig.device().modesets[..], [Change::On { .. }, Change::Off { .. }, Change::On { .. }]));
    for way in [("legacy", true), ("legacy", false)] {
        (0..2).for_each(|_| submit_and_wait(&mut rig));
        let drive = rig.drive();
        assert_eq!((drive.commits, drive.flips), way);
    }
    rig.submit(vec![full_screen(Memfd)]);
    rig.wait(SECOND / 100);
    assert_eq!(rig.events(), ["shown A"]);
}

#[test]
fn a_display_that_stays_hung_is_fatal() {
    let mut rig = Rig::new();
    rig.device().loses_events = true;
    rig.device().is_hung = true;
    for _ in 0..3 {
        submit_and_wait(&mut rig);
        assert_eq!(rig.events(), LIT_AGAIN);
    }
    (0..3).for_each(|_| submit_and_wait(&mut rig));
    assert_eq!(rig.events()[6], FATAL);
}

#[test]
fn an_output_that_recovers_each_time_is_never_given_up() {
    let mut rig = Rig::new();
    for _ in 0..10 {
        rig.device().loses_events = true;
        assert_eq!(stall(&mut rig), LIT_AGAIN);
        rig.device().loses_events = false;
        rig.submit(vec![full_screen(Memfd)]);
        rig.refresh();
        assert_eq!(rig.events(), ["shown A"]);
    }
}

#[test]
fn a_hung_output_that_cannot_be_lit_again_is_fatal_unless_it_was_unplugged() {
    for unplugged in [false, true] {
        let mut rig = Rig::new();
        rig.device().loses_events = true;
        rig.device().widest_mode = Some(0);
        assert_eq!(stall(&mut rig), LIT_AGAIN[..1]);
        rig.device().topology.connectors[0].modes.retain(|_| !unplugged);
        rig.wait(5 * SECOND);
        assert_eq!(rig.events(), Vec::from_iter((!unplugged).then_some(FATAL)));
    }
}

#[test]
fn a_display_that_refuses_every_frame_is_fatal_but_a_lent_one_is_not() {
    for (error, is_fatal) in [(Errno::IO, true), (Errno::PERM, true), (Errno::ACCESS, false)] {
        let mut rig = Rig::new();
        rig.device().errors.extend([error; 12]);
        (0..12).for_each(|_| submit_and_wait(&mut rig));
        let events = rig.events();
        assert_eq!(events.iter().filter(|event| *event == "lost A").count(), 12);
        assert_eq!(events.contains(&FATAL.into()), is_fatal, "{error}");
    }
}

#[test]
fn a_flip_that_waits_for_a_slow_gpu_is_left_alone() {
    let (mut rig, fence) = (Rig::new(), eventfd(0, EventfdFlags::CLOEXEC).unwrap());
    rig.drawing().next_fence = Some(fence.try_clone().unwrap());
    rig.submit(vec![full_screen(Memfd)]);
    rig.wait(5 * SECOND);
    rustix::io::write(&fence, &1u64.to_ne_bytes()).unwrap();
    rig.settle();
    rig.refresh();
    assert_eq!(rig.shown().time, Some(rig.now()));
}

#[test]
fn a_dock_of_slow_screens_does_not_keep_a_lit_outputs_frame_waiting() {
    let mut device = Device::new();
    device.modeset_takes = 4 * SECOND;
    let mut rig = Rig::start(device, Options::default());
    rig.events();
    for (id, name) in [(3, "C"), (4, "D"), (5, "E")] {
        rig.device().topology.connectors.push(connector(id, name, &[10 + id]));
        rig.device().topology.planes.push(plane(30 + id, PlaneKind::Primary, &[10 + id]));
    }
    let start = rig.now();
    rig.submit(vec![full_screen(Memfd)]);
    rig.displays.rescan();
    rig.refresh();
    assert_eq!(rig.events()[1..], ["outputs AC, absent BDE", "shown A"]);
    assert!(rig.now().since(start) < 5 * SECOND);
    rig.wait(10 * SECOND);
    assert_eq!(rig.events(), ["outputs ACD, absent BE", "outputs ACDE, absent B"]);
}
