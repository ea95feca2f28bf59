use std::process::Command;
use std::time::Instant;

use imagepipe_tests_support::{Launcher, PATIENCE, Renderer, kms_launcher};

use crate::Picture;

/// The one that `ci/vm --display` chose.
pub const QEMU_DISPLAY: &str = "/dev/dri/card0";
/// Connectors `Virtual-1` and `Virtual-2`, which QEMU can dump. It has no vblank and no overlays.
pub const VIRTIO: &str = "/dev/dri/card0";
/// Connector `Virtual-3`, with vblank, overlays and writeback. It has no render node, so virtio-gpu's is used.
pub const VKMS: &str = "/dev/dri/card1";
pub const SCREEN: (u32, u32) = (640, 480);

/// These tests take the seat and change the machine, so they must never run on someone's own.
fn require_guest() {
    assert!(std::env::var_os("IMAGEPIPE_VM").is_some(), "this test runs only in the virtual machine: use ci/vm");
}

/// The compositor on one device, with every output at [`SCREEN`]'s size.
pub fn on_device(device: &str, renderer: Renderer, config: &str) -> Launcher {
    require_guest();
    let launcher = kms_launcher().renderer(renderer).output("640x480@60").output("640x480@60");
    launcher.config(format!("devices.display = {device:?}\n{config}"))
}

/// The output of a shell command that must succeed.
#[track_caller]
pub fn run(script: &str) -> Vec<u8> {
    require_guest();
    let output = Command::new("bash").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "`{script}` failed: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// Runs a command of QEMU's monitor.
#[track_caller]
pub fn monitor(command: &str) {
    assert!(Command::new("vm-monitor").arg(command).status().unwrap().success());
}

/// The sum of the numbers that follow `label` in one of the kernel's files.
pub fn kernel_figure(path: &str, label: &str) -> u64 {
    let text = std::fs::read_to_string(path).unwrap();
    let numbers = text.split(label).skip(1).map(|rest| rest.split_whitespace().next().unwrap().parse::<u64>().unwrap());
    numbers.reduce(|sum, number| sum + number).expect(label)
}

pub fn active_vt() -> String {
    std::fs::read_to_string("/sys/class/tty/tty0/active").unwrap().trim().into()
}

pub fn screendump(head: u32) -> Picture {
    // QEMU runs in the host's side of /vm.
    monitor(&format!("screendump screen.ppm gpu {head}"));
    Picture::from_ppm(&std::fs::read("/vm/screen.ppm").unwrap())
}

/// QEMU takes a frame some time after the guest has flipped, so this looks until it is there.
#[track_caller]
pub fn await_screen(head: u32, name: &str, expected: &Picture, tolerance: u8) {
    let start = Instant::now();
    let mut screen = screendump(head);
    while screen.difference(expected, tolerance).is_some() && start.elapsed() < PATIENCE {
        screen = screendump(head);
    }
    screen.assert_is(name, expected, tolerance);
}

/// Overrides whether a connector of virtio-gpu is plugged in, until this is dropped.
pub struct Plug(&'static str);

impl Plug {
    pub fn new(connector: &'static str, plugged: bool) -> Self {
        let plug = Self(connector);
        plug.set(plugged);
        plug
    }

    pub fn set(&self, plugged: bool) {
        self.force(if plugged { "on" } else { "off" });
    }

    /// Forcing a connector makes no uevent, so one is asked for.
    fn force(&self, status: &str) {
        let connector = self.0;
        run(&format!("cd /sys/class/drm; echo {status} >card0-{connector}/status; echo change >card0/uevent"));
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        self.force("detect");
    }
}
