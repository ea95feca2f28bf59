use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use imagepipe_pictures::file_error;

use crate::Result;

const SOCKET: &str = imagepipe_protocol::wire::DEFAULT_SOCKET;
pub(super) const LOG: &str = "log";

/// What moves the compositor's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Clock {
    /// Only [`TestCompositor::step`](super::TestCompositor::step).
    Manual,
    /// It jumps to the next refresh at which a present is ready and due.
    Fast,
    /// `CLOCK_MONOTONIC`.
    Real,
}

/// What draws the compositor's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Renderer {
    /// The CPU, whose pixels are the same on every machine.
    Cpu,
    /// Vulkan, on a GPU or a software driver.
    Vulkan,
    /// Vulkan on a GPU, else the CPU.
    Auto,
}

/// Says how to start a [`TestCompositor`](super::TestCompositor). It never reads the user's configuration file.
#[derive(Clone, Debug)]
#[must_use]
pub struct Launcher {
    binary: Option<PathBuf>,
    renderer: Renderer,
    clock: Clock,
    config: String,
    socket: Option<PathBuf>,
    pub(super) log_to_stderr: bool,
    bus: Option<String>,
    arguments: Vec<OsString>,
    environment: Vec<(OsString, OsString)>,
    pub(super) timeout: Duration,
}

impl Default for Launcher {
    fn default() -> Self {
        Self::new()
    }
}

impl Launcher {
    /// One headless 1920x1080 output at 60 Hz, the CPU renderer, the manual clock and no bus.
    pub fn new() -> Self {
        Self {
            binary: None,
            renderer: Renderer::Cpu,
            clock: Clock::Manual,
            config: String::new(),
            socket: None,
            log_to_stderr: false,
            bus: None,
            arguments: Vec::new(),
            environment: Vec::new(),
            timeout: Duration::from_secs(60),
        }
    }

    /// The compositor's executable. By default it is `$IMAGEPIPE_BINARY`, or else `imagepipe` on the `PATH`.
    pub fn binary(self, path: impl Into<PathBuf>) -> Self {
        Self { binary: Some(path.into()), ..self }
    }

    /// Sets the renderer.
    pub fn renderer(self, renderer: Renderer) -> Self {
        Self { renderer, ..self }
    }

    /// Sets the clock.
    pub fn clock(self, clock: Clock) -> Self {
        Self { clock, ..self }
    }

    /// Adds an output such as `640x480` or `640x480@30`. The first replaces the default one.
    pub fn output(self, mode: &str) -> Self {
        self.arg("--output").arg(mode)
    }

    /// The text of the configuration file.
    pub fn config(self, toml: impl Into<String>) -> Self {
        Self { config: toml.into(), ..self }
    }

    /// Where to listen. By default it is in a new temporary folder.
    pub fn socket(self, path: impl Into<PathBuf>) -> Self {
        Self { socket: Some(path.into()), ..self }
    }

    /// Has the compositor log to this process's standard error, and not to [its own log](super::TestCompositor::log).
    pub fn log_to_stderr(self) -> Self {
        Self { log_to_stderr: true, ..self }
    }

    /// Has the compositor take its name on the bus with this address.
    pub fn bus(self, address: impl Into<String>) -> Self {
        Self { bus: Some(address.into()), ..self }
    }

    /// Adds an argument for `imagepipe serve`. A `--backend`, `--renderer`, `--clock` or `--config` replaces this one's.
    pub fn arg(mut self, argument: impl Into<OsString>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    /// Sets a variable in the compositor's environment.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.environment.push((name.into(), value.into()));
        self
    }

    /// Limits starting, stopping and each wait on a connection, so that a mistake fails a test rather than hanging it.
    /// By default a minute.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    pub(super) fn socket_in(&self, folder: &Path) -> PathBuf {
        self.socket.clone().unwrap_or_else(|| folder.join(SOCKET))
    }

    pub(super) fn command(&self, folder: &Path) -> Result<Command> {
        let from_environment = || std::env::var_os("IMAGEPIPE_BINARY").filter(|path| !path.is_empty()).map(Into::into);
        let binary = self.binary.clone().or_else(from_environment).unwrap_or_else(|| "imagepipe".into());
        let renderer = match self.renderer {
            Renderer::Cpu => "cpu",
            Renderer::Vulkan => "vulkan",
            Renderer::Auto => "auto",
        };
        let clock = match self.clock {
            Clock::Manual => "manual",
            Clock::Fast => "fast",
            Clock::Real => "real",
        };
        let config = folder.join("config.toml");
        std::fs::write(&config, &self.config).map_err(|cause| file_error("write", &config, &cause))?;
        let log = match self.log_to_stderr {
            true => std::io::stderr().as_fd().try_clone_to_owned()?,
            false => File::options().create(true).append(true).open(folder.join(LOG))?.into(),
        };

        let mut command = Command::new(binary);
        command.args(["serve", "--socket"]).arg(self.socket_in(folder));
        let values: [&OsStr; 4] = ["headless".as_ref(), renderer.as_ref(), clock.as_ref(), config.as_ref()];
        for (flag, value) in ["--backend", "--renderer", "--clock", "--config"].into_iter().zip(values) {
            if !self.arguments.iter().any(|given| given.to_string_lossy().split('=').next() == Some(flag)) {
                command.arg(flag).arg(value);
            }
        }
        match &self.bus {
            Some(address) => command.env("DBUS_SESSION_BUS_ADDRESS", address),
            None => command.arg("--no-bus"),
        };
        // A test that runs as a service must not have this compositor report readiness in its name.
        command.env_remove("NOTIFY_SOCKET").args(&self.arguments).envs(self.environment.iter().cloned());
        command.stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
        Ok(command)
    }
}
