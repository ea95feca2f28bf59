//! A device that claims more than it can do still gets a picture.

use std::io::Read;
use std::sync::Arc;

use imagepipe_graphics::Quirks;
use imagepipe_protocol::MemoryKind::Memfd;

use super::fake::Device;
use super::models::{LEGACY, OBLIGING, VC4};
use super::parts::INTERVAL;
use super::rig::{Rig, full_screen};
use crate::options::Options;

fn show(rig: &mut Rig) {
    rig.submit(vec![full_screen(Memfd)]);
    rig.run(2 * INTERVAL);
}

#[test]
fn a_device_that_refuses_atomic_commits_is_lit_by_the_legacy_calls() {
    let mut device = Device::like(OBLIGING);
    device.refuses_atomic = true;
    let mut rig = Rig::start(device, Options::default());
    let drive = rig.drive();
    assert_eq!((drive.commits, drive.canvases, drive.overlays), ("legacy", "dumb", 0));
    show(&mut rig);
    assert_eq!(rig.events(), ["shown A"]);
}

#[test]
fn a_device_that_cannot_flip_gets_blocking_commits_at_once_if_it_is_known_and_else_in_the_end() {
    for (page_flips, lost_frames) in [(Some(false), 0), (None, 9)] {
        let mut device = Device::like(LEGACY);
        device.refuses_flips = true;
        let quirks = Quirks { page_flips, ..Quirks::default() };
        let mut rig = Rig::start(device, Options { quirks, ..Options::default() });
        (0..lost_frames).for_each(|_| show(&mut rig));
        let drive = rig.drive();
        assert_eq!((drive.flips, drive.pacing), (false, "timer"));
        (0..20).for_each(|_| show(&mut rig));
        assert_eq!(rig.events(), ["shown A"; 20]);
    }
}

#[test]
fn when_no_way_works_the_log_names_the_driver_and_each_step() {
    let mut device = Device::like(VC4);
    device.widest_mode = Some(0);
    let (mut reader, writer) = std::io::pipe().unwrap();
    let logger = tracing_subscriber::fmt().with_writer(Arc::new(writer)).finish();
    tracing::subscriber::with_default(logger, || Rig::start(device, Options::default()));
    let mut log = String::new();
    reader.read_to_string(&mut log).unwrap();
    let step = "setting the mode 64x48@100.00: No space left on device (os error 28)";
    assert!(log.contains(&format!("A cannot be lit by vc4: {step}; with the legacy calls, {step}")), "{log}");
}
