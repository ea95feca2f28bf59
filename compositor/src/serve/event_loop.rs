//! The one thread that owns the engine.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use imagepipe_dbus::{Listener, Server};
use imagepipe_engine::{Engine, Heartbeat};
use imagepipe_protocol::Time;
use imagepipe_protocol::wire::DEFAULT_SOCKET;
use imagepipe_workers::Worker;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use signal_hook::low_level::signal_name;
use tempfile::TempDir;
use tracing::info;

use super::args::ServeArgs;
use super::child::Child;
use super::devices;
use super::wakers::Wakers;
use crate::config_file;

struct State {
    server: Server,
    wakers: Wakers,
    child: Option<Child>,
    exit: Option<i32>,
}

impl State {
    fn wait(&mut self, until: Option<Time>) -> anyhow::Result<()> {
        let exit = match self.wakers.wait(&mut self.server, until)? {
            None => None,
            Some(libc::SIGCHLD) => self.child.as_mut().and_then(Child::exit_code),
            Some(signal) => {
                info!("exiting on {}", signal_name(signal).unwrap_or("a signal"));
                Some(0)
            }
        };
        self.exit = self.exit.or(exit);
        Ok(())
    }

    fn end(&mut self) -> Option<anyhow::Result<i32>> {
        self.server.engine().take_fatal_error().map(|reason| Err(anyhow!(reason))).or(self.exit.map(Ok))
    }
}

/// Ends the process without running the drivers' exit handlers, which crash if a worker thread is still inside them.
#[allow(unsafe_code)]
pub fn exit(status: i32) -> ! {
    // SAFETY: `_exit` has no preconditions, and the log is not buffered.
    unsafe { libc::_exit(status) }
}

/// Returns the status for [`exit`].
pub fn run(args: &ServeArgs) -> anyhow::Result<i32> {
    let config = config_file::load(args.config.as_deref())?;
    let (socket, _temporary) = socket_path(args)?;
    Listener::make_way(&socket)?;
    let descriptor_limit = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: descriptor_limit.maximum, ..descriptor_limit });
    grow_descriptor_table(descriptor_limit.maximum);

    let (wakers, events) = Wakers::new()?;
    imagepipe_os::descriptor::look_up_quickly().context("/proc must be mounted")?;
    imagepipe_engine::prepare_signalling();
    let shared = !config.access.users.is_empty();
    let parts = devices::open(args, config, heartbeat(), events)?;
    let render = parts.render.clone();
    let server = Engine::new(parts).and_then(Server::new).inspect_err(|_| render.stop())?;
    wakers.attach(&server)?;
    let mut state = State { server, wakers, child: None, exit: None };

    let serve = |state: &mut State| -> anyhow::Result<i32> {
        // No client may find the compositor without its outputs.
        while !state.server.engine().knows_outputs() {
            state.wait(None)?;
            if let Some(end) = state.end() {
                return end;
            }
        }
        if !args.no_bus
            && let Err(error) = state.server.join_bus()
        {
            info!("not on the session bus ({error}); serving the socket alone");
        }
        state.server.listen(Listener::bind(&socket, shared)?)?;
        info!("ready at {}", socket.display());
        let _ = sd_notify::notify(&[NotifyState::Ready]);
        state.child = Child::spawn(&args.command, &socket, descriptor_limit)?;
        loop {
            let wake = state.server.turn();
            if let Some(end) = state.end() {
                return end;
            }
            state.wait(wake)?;
        }
    };
    let result = serve(&mut state);
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    state.server.shut_down();
    result
}

/// With the folder that was made for it, if any, which goes when it is dropped.
fn socket_path(args: &ServeArgs) -> anyhow::Result<(PathBuf, Option<TempDir>)> {
    let runtime_folder = std::env::var_os("XDG_RUNTIME_DIR").filter(|folder| !folder.is_empty()).map(PathBuf::from);
    // A command is told where the socket is, so any place will do for it.
    match (&args.socket, runtime_folder.filter(|folder| args.command.is_empty() || folder.is_dir())) {
        (Some(socket), _) => Ok((socket.clone(), None)),
        (None, Some(folder)) => Ok((folder.join(DEFAULT_SOCKET), None)),
        (None, None) if args.command.is_empty() => {
            bail!("XDG_RUNTIME_DIR is not set, so there is no place for the socket; set it, or pass --socket PATH")
        }
        (None, None) => {
            let folder = TempDir::with_prefix("imagepipe-").context("cannot make a folder for the socket")?;
            Ok((folder.path().join(DEFAULT_SOCKET), Some(folder)))
        }
    }
}

/// Once there are threads, each doubling of the kernel's table stops the caller for an RCU grace period: some 20 ms.
fn grow_descriptor_table(limit: Option<u64>) {
    const ALL_THAT_CLIENTS_MAY_HOLD: u64 = 1 << 16;
    let highest = limit.unwrap_or(u64::MAX).min(ALL_THAT_CLIENTS_MAY_HOLD) - 1;
    let _ = rustix::io::fcntl_dupfd_cloexec(std::io::stderr(), highest as i32);
}

/// If a service manager is watching.
fn heartbeat() -> Option<Heartbeat> {
    // Sending waits when the manager is behind with its reading.
    static NOTIFIER: Worker = Worker::new("watchdog");
    let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
    let is_ours = number("WATCHDOG_PID").is_none_or(|pid| pid == u64::from(std::process::id()));
    let timeout = Duration::from_micros(number("WATCHDOG_USEC").filter(|&micros| micros > 0 && is_ours)?);
    Some(Heartbeat { timeout, beat: Box::new(|| NOTIFIER.run(|| drop(sd_notify::notify(&[NotifyState::Watchdog])))) })
}
