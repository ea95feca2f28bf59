use std::path::PathBuf;
use std::process::{Command, Stdio};

use imagepipe_sdk::{Capture, Input};
use imagepipe_tests_support::{Compositor, Running};
use tempfile::TempDir;

use crate::client::Client;

/// A running bridge. Dropping it ends its command, and fails the test unless the bridge had lasted until then.
pub struct Served {
    pub bridge: Running,
    socket: PathBuf,
    _folder: TempDir,
}

impl Served {
    #[track_caller]
    pub fn start(compositor: &Compositor, flags: &[&str]) -> Self {
        let folder = TempDir::new().expect("a folder");
        let mut imagepipe = compositor.command("imagepipe");
        Self::spawn(imagepipe.env("XDG_RUNTIME_DIR", folder.path()), flags, folder)
    }

    /// `folder` is kept for as long as the bridge runs.
    #[track_caller]
    pub fn spawn(imagepipe: &mut Command, flags: &[&str], folder: TempDir) -> Self {
        let script = r#"echo "$XDG_RUNTIME_DIR/$WAYLAND_DISPLAY"; exec cat"#;
        let bridge =
            Running::spawn(imagepipe.arg("wayland").args(flags).args(["--", "sh", "-c", script]).stdin(Stdio::piped()));
        Self { socket: bridge.next_line().into(), bridge, _folder: folder }
    }

    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(&self.socket)
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        drop(self.bridge.child.stdin.take());
        if !std::thread::panicking() {
            let status = self.bridge.wait();
            assert!(status.success(), "the bridge ended with {status}");
        }
    }
}

/// A compositor with a bridge on it.
pub struct Kiosk {
    pub served: Served,
    pub compositor: Compositor,
}

impl Kiosk {
    /// With one 64x48 output, on the manual clock.
    #[track_caller]
    pub fn start(flags: &[&str]) -> (Self, Client) {
        Self::on(Compositor::start(), flags)
    }

    #[track_caller]
    pub fn on(compositor: Compositor, flags: &[&str]) -> (Self, Client) {
        let served = Served::start(&compositor, flags);
        let client = served.client();
        (Self { served, compositor }, client)
    }

    /// The next refresh, once the bridge has taken in all that the client has asked.
    #[track_caller]
    pub fn frame(&self, client: &mut Client) -> Capture {
        client.round_trip();
        self.compositor.step(1);
        self.compositor.capture()
    }

    #[track_caller]
    pub fn inject(&self, inputs: &[Input]) {
        inputs.iter().for_each(|&input| self.compositor.control().inject("", input).expect("Inject"));
    }

    #[track_caller]
    pub fn tap(&self, x: f64, y: f64) {
        self.inject(&[Input::TouchDown { id: 0, position: (x, y) }, Input::TouchUp { id: 0 }]);
    }
}
