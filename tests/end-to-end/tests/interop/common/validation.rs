//! Runs a process on lavapipe under Vulkan's validation layer, and fails on any complaint.
//!
//! The layer is set up through the environment and reports on standard output, so that it sees wgpu's instance and the
//! demos' as it does ours. A test that uses Vulkan itself therefore runs again as its own child.

use std::process::{Child, Command};
use std::time::{Duration, Instant};

use imagepipe_tests_support::PATIENCE;
use tempfile::NamedTempFile;

const CHILD: &str = "IMAGEPIPE_TEST_UNDER_VALIDATION";
const LAYER: &str = "VK_LAYER_KHRONOS_validation";

#[derive(Clone, Copy, PartialEq)]
pub enum Checks {
    All,
    /// With its synchronization checks, layer 1.3.239 deadlocks when one thread signals a timeline that another awaits.
    ForHostSignals,
}

pub struct Process {
    child: Child,
    log: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self::spawn_with(command, Checks::All)
    }

    fn spawn_with(command: &mut Command, checks: Checks) -> Self {
        if checks == Checks::All {
            command.env("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT");
        }
        let log = NamedTempFile::new().unwrap();
        command.envs([
            ("VK_INSTANCE_LAYERS", LAYER),
            ("VK_LOADER_DEBUG", "layer"),
            ("VK_LOADER_DRIVERS_SELECT", "*lvp*"),
            ("LIBGL_ALWAYS_SOFTWARE", "1"),
            // Otherwise wgpu takes the layer's messages for a logger that is not there.
            ("WGPU_VALIDATION", "0"),
            ("WGPU_DEBUG", "0"),
        ]);
        let output = || log.as_file().try_clone().unwrap();
        Self { child: command.stdout(output()).stderr(output()).spawn().unwrap(), log }
    }

    fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.log.path()).unwrap()).into()
    }

    /// Waits for a line that starts so, and returns the rest of it.
    pub fn line(&mut self, start: &str) -> String {
        let mut found = None;
        wait_until(&format!("the child prints {start:?}"), || {
            assert_eq!(self.child.try_wait().unwrap(), None, "the child has exited");
            found = self
                .log()
                .split_inclusive('\n')
                .find_map(|it| Some(it.strip_prefix(start)?.strip_suffix('\n')?.into()));
            found.is_some()
        });
        found.unwrap()
    }

    /// Waits for it to succeed, and returns its output.
    pub fn finish(&mut self) -> String {
        wait_until("the child exits", || self.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap();
        assert!(status.success(), "the child ended with {status}");
        self.log()
    }

    /// As [`finish`](Self::finish), for a process that used Vulkan.
    pub fn finish_valid(mut self) {
        let log = self.finish();
        assert!(log.contains(&format!("Insert instance layer \"{LAYER}\"")), "install vulkan-validationlayers");
        assert!(!has_errors(&log), "the child broke a rule of Vulkan's");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.child.kill(), self.child.wait());
        if std::thread::panicking() {
            let is_ours = |line: &&str| !line.contains("LAYER:") && !line.contains("DRIVER:");
            self.log().lines().filter(is_ours).for_each(|line| eprintln!("child: {line}"));
        }
    }
}

pub fn has_errors(log: &str) -> bool {
    log.split("Validation Error").skip(1).any(|message| !is_drivers_fault(message))
}

/// Lavapipe 25.0 lists its modifiers only in the older of two structures. The layer reads the newer, and so believes
/// that a DMA-BUF image has no format features at all.
fn is_drivers_fault(message: &str) -> bool {
    message.lines().take(2).any(|line| {
        line.contains("tiling VK_IMAGE_TILING_DRM_FORMAT_MODIFIER_EXT")
            && (line.contains("(VkFormatFeatureFlags2(0))") || line.contains("has no supported format features"))
    })
}

/// A whole test's work on an emulated CPU may take longer than one step's patience.
fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let start = Instant::now();
    while !has_happened() {
        assert!(start.elapsed() < 5 * PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// In the parent, starts the test with this path as a child. In the child, runs `body`.
pub fn in_child(path: &str, checks: Checks, body: impl FnOnce()) -> Option<Process> {
    if std::env::var_os(CHILD).is_some() {
        body();
        return None;
    }
    let (_crate, test) = path.split_once("::").unwrap();
    let mut command = Command::new(std::env::current_exe().unwrap());
    Some(Process::spawn_with(command.args([test, "--exact", "--nocapture"]).env(CHILD, "1"), checks))
}

/// Makes each function a test that runs under the validation layer.
macro_rules! validated {
    ($($name:ident: $checks:ident => $body:expr;)*) => {$(
        #[test]
        fn $name() {
            use $crate::common::validation::{Checks, Process, in_child};
            in_child(concat!(module_path!(), "::", stringify!($name)), Checks::$checks, $body).map(Process::finish_valid);
        }
    )*};
}
pub(crate) use validated;
