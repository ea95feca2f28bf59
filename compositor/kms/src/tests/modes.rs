//! Which mode an output gets.

use std::time::Duration;

use imagepipe_graphics::{BackendEvent, Size};

use super::fake::Device;
use super::parts::{INTERVAL, SCREEN, connector, mode};
use super::rig::{Rig, settings};
use crate::card::DisplayMode;
use crate::options::Options;

const SMALL: Size = Size::new(32, 24);

fn wanting(mode: Option<&str>) -> Options {
    Options { outputs: vec![settings("A", mode, false)], ..Options::default() }
}

fn modes(rig: &Rig) -> Vec<(Size, Duration)> {
    let Some(BackendEvent::Outputs { active, .. }) = rig.raw_events().pop() else { panic!("no outputs") };
    active.iter().map(|output| (output.size, output.interval)).collect()
}

#[test]
fn the_flag_beats_the_file_and_a_mode_that_is_not_offered_gives_the_preferred_one() {
    let small = (SMALL, INTERVAL);
    for (flag, file, expected) in [
        (None, "64x48@50", (SCREEN, 2 * INTERVAL)),
        (None, "32x24", small),
        (Some("32x24@100.4"), "64x48@50", small),
        (None, "32x24@50", (SCREEN, INTERVAL)),
    ] {
        let (outputs, flags) = (vec![settings("A", Some(file), false)], flag.map(|mode| mode.parse().unwrap()));
        let rig = Rig::start(Device::new(), Options { outputs, modes: Vec::from_iter(flags), ..Options::default() });
        assert_eq!(modes(&rig), [expected], "{flag:?} and {file}");
    }
}

#[test]
fn a_refused_mode_gives_a_smaller_one_and_a_refused_output_is_tried_again() {
    let mut device = Device::new();
    device.widest_mode = Some(0);
    let mut rig = Rig::start(device, Options::default());
    assert_eq!(rig.events(), ["outputs , absent AB"]);
    rig.device().widest_mode = Some(32);
    rig.wait(Duration::from_secs(2));
    assert_eq!(modes(&rig), [(SMALL, INTERVAL)]);
    assert_eq!(rig.displays.deadline(), None);
}

#[test]
fn screens_that_share_bandwidth_give_up_rate_before_size() {
    let mut device = Device::new();
    device.topology.connectors[1] = connector(2, "B", &[11, 12]);
    device.bandwidth = Some(64.0 * 48.0 * 160.0);
    assert_eq!(modes(&Rig::start(device, Options::default())), [(SCREEN, INTERVAL), (SCREEN, 2 * INTERVAL)]);
}

#[test]
fn modes_that_come_late_and_with_no_hotplug_are_taken_up() {
    let all = connector(1, "A", &[11]).modes;
    for (wanted, expected) in [(None, all[0]), (Some("64x48@50"), all[1])] {
        let mut device = Device::new();
        (device.topology.connectors[0].modes, device.topology.connectors[0].lacks_edid) = (vec![all[2]], true);
        let mut rig = Rig::start(device, wanting(wanted));
        rig.wait(Duration::from_secs(4));
        assert_eq!(modes(&rig), [(SMALL, INTERVAL)]);
        rig.device().topology.connectors[0].modes = all.clone();
        rig.wait(Duration::from_secs(4));
        assert_eq!(modes(&rig), [(expected.size, expected.interval)]);
    }
}

#[test]
fn a_screen_with_no_edid_is_probed_only_a_few_times_and_a_lesser_mode_is_not_set_anew() {
    let mut device = Device::new();
    (device.topology.connectors[0].lacks_edid, device.widest_mode) = (true, Some(SMALL.width));
    let mut rig = Rig::start(device, Options::default());
    rig.wait(Duration::from_secs(600));
    let device = rig.device();
    assert_eq!((device.probes, device.modesets.len()), (6, 1));
}

#[test]
fn a_progressive_mode_beats_an_interlaced_one_that_is_preferred_or_nearer() {
    let slightly_slower = INTERVAL * 1001 / 1000;
    for wanted in [None, Some("64x48@100")] {
        let mut device = Device::new();
        let interlaced = DisplayMode { interlaced: true, ..mode(SCREEN, INTERVAL) };
        device.topology.connectors[0].modes = vec![interlaced, mode(SCREEN, slightly_slower)];
        assert_eq!(modes(&Rig::start(device, wanting(wanted))), [(SCREEN, slightly_slower)]);
    }
}

#[test]
fn a_panel_with_no_rate_of_its_own_takes_the_configured_one() {
    let mut device = Device::new();
    device.topology.connectors[0].modes = vec![DisplayMode { rate_is_assumed: true, ..mode(SCREEN, INTERVAL) }];
    let mut rig = Rig::start(device, wanting(Some("64x48@25")));
    rig.displays.rescan();
    assert_eq!((modes(&rig), rig.device().modesets.len()), (vec![(SCREEN, 4 * INTERVAL)], 1));
}
