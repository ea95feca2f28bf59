//! Taking the screen over from the console. It runs before the tests that pull a plug: virtio-gpu then loses its EDID
//! for good, and with it the console's mode.

use imagepipe_tests_support::{Compositor, Renderer, kms_launcher, launcher};
use imagepipe_tests_vm::*;

use crate::session::console;

/// Of the commits that the kernel has logged: how many were modesets, and how many showed a buffer.
fn commits() -> (usize, usize) {
    let log = String::from_utf8(run("dmesg --read-clear")).unwrap();
    let made = log.split("Allocated atomic state").filter(|state| state.contains("] committing "));
    let having = |words| made.clone().filter(|state| state.contains(words)).count();
    (having("needs all connectors"), having("Set [FB:"))
}

#[test]
fn the_splash_follows_the_console_with_no_modeset_and_no_black_between() {
    assert!(!run("cat /sys/class/drm/card0-Virtual-1/edid").is_empty(), "an earlier test has pulled the plug");
    let (folder, splash) = (tempfile::tempdir().unwrap(), Picture::pattern(SCREEN, 5));
    let file = folder.path().join("splash.png");
    let painter = Compositor::with(launcher().output("640x480"));
    let producer = Producer::at(&painter, "splash", (0, 0));
    producer.show(producer.memfd(&splash, 255).id);
    painter.step(1);
    assert!(painter.command("imagepipe").arg("capture").arg(&file).status().unwrap().success());

    run("chvt 1");
    console(1, 4);
    run("dmesg --clear; echo 0x10 >/sys/module/drm/parameters/debug");
    let config = format!("devices.display = {VIRTIO:?}\n[output]\nname = 'Virtual-1'\nsplash = {file:?}");
    let compositor = Compositor::with(kms_launcher().renderer(Renderer::Cpu).config(config));
    await_screen(0, "splash", &splash, 0);
    let at_the_start = commits();
    assert!(compositor.command("imagepipe").args(["output", "--mode", "800x600"]).status().unwrap().success());
    run("echo 0 >/sys/module/drm/parameters/debug");
    assert_eq!(at_the_start, (0, 1), "the splash was not the only thing shown");
    assert_ne!(commits().0, 0, "the kernel's log does not tell of modesets in those words");
}
