//! A private, headless compositor for testing a producer. It needs the `imagepipe` binary, but no GPU, display or bus.
//!
//! ```no_run
//! use imagepipe_sdk::testing::{Golden, Launcher};
//! use imagepipe_sdk::{Swapchain, SwapchainConfig};
//!
//! let compositor = Launcher::new().output("64x64").start()?;
//! let mut swapchain = Swapchain::new(compositor.connect()?, SwapchainConfig::new(64, 64))?;
//! let mut frame = swapchain.acquire()?;
//! frame.fill(|_, _| [0, 0, 255, 255]);
//! frame.present()?;
//!
//! compositor.step(1)?;
//! assert_eq!(compositor.capture()?.pixel(10, 10), [255, 0, 0]);
//! Golden::new("tests/red.png").assert_matches(&compositor.capture()?);
//! # Ok::<(), imagepipe_sdk::Error>(())
//! ```

mod golden;
mod keys;
mod launcher;
mod process;
mod screen;
mod watch;

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;
use std::time::{Duration, Instant};

use imagepipe_pictures::file_error;
use rustix::process::Signal;
use tempfile::TempDir;

pub use self::golden::Golden;
pub use self::launcher::{Clock, Launcher, Renderer};
use self::process::Process;
pub use self::screen::Screen;
use crate::{Capture, Connection, Error, Result, Time};

/// A compositor of one test's own. It is killed when this is dropped, or when the test's process dies.
#[derive(Debug)]
pub struct TestCompositor {
    // In the order of dropping.
    control: Connection,
    process: Process,
    folder: TempDir,
    launcher: Launcher,
}

impl Launcher {
    /// Starts the compositor, and waits until it is ready.
    pub fn start(self) -> Result<TestCompositor> {
        let folder = private_folder()?;
        let (process, control) = launch(&self, folder.path())?;
        Ok(TestCompositor { control, process, folder, launcher: self })
    }
}

impl TestCompositor {
    /// A new connection, which is a new pipe. Its waits have the launcher's [timeout](Launcher::timeout).
    pub fn connect(&self) -> Result<Connection> {
        self.control.redial()
    }

    /// The connection that [`step`](Self::step) and [`capture`](Self::capture) use.
    pub fn control(&self) -> &Connection {
        &self.control
    }

    /// Advances the manual clock. It first takes in everything that producers have sent, so no test needs to sleep.
    pub fn step(&self, refreshes: u32) -> Result<Time> {
        self.control.step(refreshes)
    }

    /// The picture on the first output.
    pub fn capture(&self) -> Result<Capture> {
        self.control.capture("")
    }

    /// The first output, to touch, type at and wait for.
    pub fn screen(&self) -> Screen<'_> {
        Screen::new(&self.control).timeout(self.launcher.timeout)
    }

    /// The socket's file.
    pub fn socket(&self) -> PathBuf {
        self.launcher.socket_in(self.folder.path())
    }

    /// What to give a producer's process as `IMAGEPIPE_ADDRESS`.
    pub fn address(&self) -> String {
        imagepipe_os::client::address_of(&self.socket())
    }

    /// The compositor's process id.
    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    /// All that the compositor has printed.
    pub fn log(&self) -> String {
        read_log(self.folder.path())
    }

    /// Asks it to exit, as a service manager would, and waits. If it has already exited, this tells how.
    pub fn terminate(&mut self) -> Result<ExitStatus> {
        self.process.stop(Signal::TERM, self.launcher.timeout)
    }

    /// Kills it with no warning, as a crash would, and waits.
    pub fn kill(&mut self) -> Result<ExitStatus> {
        self.process.stop(Signal::KILL, self.launcher.timeout)
    }

    /// Starts a new compositor on the same socket, first killing this one if it still runs.
    pub fn restart(&mut self) -> Result<()> {
        self.kill()?;
        (self.process, self.control) = launch(&self.launcher, self.folder.path())?;
        Ok(())
    }
}

/// In `$TMPDIR`, unless that leaves a socket's path, which has 107 bytes at most, too little room.
fn private_folder() -> Result<TempDir> {
    let usual = std::path::absolute(std::env::temp_dir()).ok().filter(|folder| folder.as_os_str().len() <= 72);
    let parent = usual.unwrap_or_else(|| "/tmp".into());
    let folder =
        tempfile::Builder::new().prefix("imagepipe-").permissions(Permissions::from_mode(0o700)).tempdir_in(&parent);
    Ok(folder.map_err(|cause| file_error("make a temporary folder in", &parent, &cause))?)
}

fn read_log(folder: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(folder.join(launcher::LOG)).unwrap_or_default()).into_owned()
}

fn launch(launcher: &Launcher, folder: &Path) -> Result<(Process, Connection)> {
    let mut process = Process::spawn(launcher.command(folder)?)?;
    let start = Instant::now();
    loop {
        let error = match Connection::connect_to_path(launcher.socket_in(folder)) {
            Ok(connection) => {
                connection.set_timeout(launcher.timeout);
                return Ok((process, connection));
            }
            Err(error) => error,
        };
        let failure = match process.wait(Duration::from_millis(3))? {
            Some(status) => format!("it ended with {status}"),
            None if start.elapsed() > launcher.timeout => format!("it did not get ready in time ({error})"),
            None => continue,
        };
        let log = if launcher.log_to_stderr { String::new() } else { format!(", and logged:\n{}", read_log(folder)) };
        return Err(Error::Unreachable(failure + &log));
    }
}
