//! `Outputs1`, and `imagepipe output` with nothing to change.

use imagepipe_tests_support::raw::{Dict, OUTPUTS};

use crate::common::*;

fn restricted(compositor: &Compositor) -> Connection {
    Connection::from_socket(compositor.control().new_socket(Rights::Restricted).unwrap()).unwrap()
}

fn turn(compositor: &Compositor, rotation: Rotation) {
    compositor.control().configure_output("", &OutputChanges::default().rotation(rotation)).unwrap();
}

fn has_heard(watcher: &Connection) -> bool {
    watcher.round_trip().unwrap();
    watcher.take_outputs_changed()
}

#[test]
fn a_restricted_connection_lists_the_outputs_and_what_suits_them() {
    let config = "devices.render = '/dev/null'\n[[output]]\nname = 'HEADLESS-2'\nrotation = 90\nposition = [-16, 5]\n\
                  background = '102030'\npower = false\n[[output]]\nname = 'HEADLESS-3'\noff = true";
    let compositor = Compositor::with(small().output("32x16@25").output("8x8").config(config));
    let [first, second] = restricted(&compositor).outputs().unwrap().try_into().unwrap();
    assert_eq!((&*first.name, first.position, first.size, first.interval), ("HEADLESS-1", (0, 0), (64, 48), INTERVAL));
    assert_eq!((first.power, first.rotation, first.mirror, first.background.0), (true, Rotation::None, None, BLACK));
    assert_eq!((second.position, second.size, &*second.mode), ((-16, 5), (16, 32), "32x16@25.00"));
    assert_eq!((second.power, second.rotation, second.background.0), (false, Rotation::Clockwise90, [16, 32, 48]));

    assert_eq!(first.formats.len(), PixelFormat::ALL.len());
    assert!(PixelFormat::ALL.iter().all(|&format| first.formats.contains(&(format, Modifier::LINEAR))));
    assert_eq!((first.scanout_formats, first.modes), (vec![], vec![]));
    let device = first.device.unwrap();
    assert_eq!((device.number, device.path), (rustix::fs::makedev(1, 3), "/dev/null".into()));
}

#[test]
fn the_list_has_the_documented_types() {
    let compositor = Compositor::with(small().config("devices.render = '/dev/null'"));
    let body = compositor.raw().call(OUTPUTS, "ListOutputs", &()).unwrap().body();
    let outputs: Vec<Dict<'_>> = body.deserialize().unwrap();
    let types: Vec<_> = outputs[0].iter().map(|(key, value)| format!("{key}:{}", value.value_signature())).collect();
    let expected = "background:(yyy) device:t device_node:s formats:a(ut) interval:t mirror:s mode:s modes:as name:s \
                    position:(ii) power:b rotation:u scanout_formats:a(ut) size:(uu)";
    assert_eq!(types.join(" "), expected);
}

#[test]
fn only_watchers_hear_of_changes_and_only_once_for_each_listing() {
    let compositor = Compositor::start();
    let (watcher, other) = (restricted(&compositor), compositor.connect());
    watcher.watch_outputs(true).unwrap();
    other.outputs().unwrap();
    turn(&compositor, Rotation::None);
    assert!(!has_heard(&watcher), "nothing has changed");

    turn(&compositor, Rotation::Clockwise90);
    assert_eq!((has_heard(&watcher), has_heard(&other)), (true, false));
    turn(&compositor, Rotation::Clockwise270);
    assert!(!has_heard(&watcher), "it has yet to list them");
    assert_eq!(watcher.outputs().unwrap()[0].rotation, Rotation::Clockwise270);

    compositor.control().configure_output("", &OutputChanges::default().mode("10x20")).unwrap();
    assert_eq!(watcher.wait_for_outputs_changed().unwrap()[0].size, (20, 10));
    watcher.watch_outputs(false).unwrap();
    turn(&compositor, Rotation::None);
    assert!(!has_heard(&watcher));
}

#[test]
fn the_command_lists_all_outputs_or_one() {
    let compositor =
        Compositor::with(small().output("32x16@25").config("[output]\nname='HEADLESS-2'\nmirror='HEADLESS-1'"));
    let first = "HEADLESS-1: power on, mode 64x48@60.00, rotation 0, position 0,0, background 000000\n";
    let second = "HEADLESS-2: power on, mode 32x16@25.00, rotation 0, mirror HEADLESS-1, background 000000\n";
    assert_eq!(output_of(compositor.command("imagepipe").arg("output")), [first, second].concat());
    assert_eq!(output_of(compositor.command("imagepipe").args(["output", "headless-2"])), second);
    let complaint = complaint_of(compositor.command("imagepipe").args(["output", "DP-1"]));
    assert!(complaint.contains("\"DP-1\" is not one of HEADLESS-1, HEADLESS-2"), "{complaint}");
}
