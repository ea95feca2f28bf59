use std::path::PathBuf;

use imagepipe_tests_support::{BLUE, Clock, Compositor, GREEN, RED, Rgb, Running, binary, eventually, launcher};
use rustix::process::Signal;
use tempfile::TempDir;

/// A real program on a real clock, in a 640x480 kiosk. Dropping it saves the screen in `target/wayland-screens`.
pub struct Program {
    name: &'static str,
    bridge: Running,
    pub compositor: Compositor,
    _home: TempDir,
}

impl Program {
    /// `script` is for the shell, in which `$FIXTURES` is the folder of pages and `$HOME` is empty.
    #[track_caller]
    pub fn start(name: &'static str, script: &str) -> Self {
        let compositor = Compositor::with(launcher().output("640x480@30").clock(Clock::Real));
        let (home, mut command) = (TempDir::new().expect("a folder"), compositor.command("imagepipe"));
        command.env_remove("XDG_RUNTIME_DIR").env_remove("XDG_CONFIG_HOME").env_remove("XDG_CONFIG_DIRS");
        command.env("HOME", home.path()).env("TMPDIR", home.path()).env("LANG", "C.UTF-8");
        command.env("FIXTURES", concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures"));
        let bridge = Running::spawn(command.args(["wayland", "--", "sh", "-c", &format!("exec env {script}")]));
        Self { name, bridge, compositor, _home: home }
    }

    /// Waits until the screen is as wanted. Captures are spaced, since the program needs the processor more.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut is_wanted: impl FnMut(&imagepipe_sdk::Capture) -> bool) {
        eventually(what, || {
            assert_eq!(self.bridge.child.try_wait().expect("waiting"), None, "{} has ended", self.name);
            std::thread::sleep(std::time::Duration::from_millis(50));
            is_wanted(&self.compositor.capture())
        });
    }

    #[track_caller]
    fn wait_for_field(&mut self, colour: Rgb) {
        self.wait_until(&format!("the field is {colour:?}"), |screen| screen.pixel(600, 440) == colour);
    }

    /// Each of the fixtures has a field in its lower half. It is blue, green once tapped, and red once it reads "Hi".
    #[track_caller]
    pub fn fill_in_the_field(&mut self) {
        self.wait_for_field(BLUE);
        self.compositor.screen().tap((320.0, 400.0)).expect("tapping");
        self.wait_for_field(GREEN);
        self.compositor.screen().type_text("Hi").expect("typing");
        self.wait_for_field(RED);
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let folder: PathBuf = binary("imagepipe").with_file_name("../wayland-screens");
        let _ = std::fs::create_dir_all(&folder);
        let _ =
            self.compositor.command("imagepipe").arg("capture").arg(folder.join(format!("{}.png", self.name))).status();
        if let Ok(None) = self.bridge.child.try_wait() {
            self.bridge.signal(Signal::TERM);
            self.bridge.wait();
        }
    }
}
