//! The one thread that owns the engine, and what wakes it: sockets, fences, other threads and signals.

use std::mem::ManuallyDrop;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use calloop::generic::Generic;
use calloop::signals::{Signal, Signals};
use calloop::{EventLoop, Interest, LoopHandle, Mode, PostAction};
use imagepipe_dbus::{Listener, Server};
use imagepipe_engine::{Engine, Event, Events, Heartbeat};
use imagepipe_protocol::wire::DEFAULT_SOCKET;
use imagepipe_tools::process::heeds_hang_up;
use imagepipe_workers::Worker;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tempfile::TempDir;
use tracing::info;

use super::args::ServeArgs;
use super::child::Child;
use super::devices;
use crate::config_file;

const EVENTS_PER_TURN: usize = 64;
const A_YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

struct State {
    server: Server,
    child: Option<Child>,
    exit: Option<i32>,
}

impl State {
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

    // Dropping it would unblock the signals, and a second SIGTERM would then spoil the exit status.
    let mut event_loop = ManuallyDrop::new(EventLoop::<'static, State>::try_new()?);
    let handle = event_loop.handle();
    // Before any thread starts, since threads inherit the signal mask.
    watch_signals(&handle)?;
    imagepipe_os::descriptor::look_up_quickly().context("/proc must be mounted")?;
    imagepipe_engine::prepare_signalling();
    let shared = !config.access.users.is_empty();
    let parts = devices::open(args, config, heartbeat(), event_channel(&handle)?)?;
    let render = parts.render.clone();
    let mut server = Engine::new(parts).and_then(Server::new).inspect_err(|_| render.stop())?;
    on_readable(&handle, &server.engine().fences(), |state| state.server.engine().check_fences())?;
    on_readable(&handle, &server, |state| state.server.poll_sockets())?;
    let mut state = State { server, child: None, exit: None };

    let mut serve = |state: &mut State| -> anyhow::Result<i32> {
        // No client may find the compositor without its outputs.
        while !state.server.engine().knows_outputs() {
            event_loop.dispatch(None, state)?;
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
        let mut timer_is_set = false;
        loop {
            let wake = state.server.turn();
            if let Some(end) = state.end() {
                return end;
            }
            // A wait with no timeout leaves the last one's timer running, which would wake the loop for nothing.
            let never = std::mem::replace(&mut timer_is_set, wake.is_some()).then_some(A_YEAR);
            event_loop.dispatch(wake.map(|wake| wake.since(imagepipe_os::now())).or(never), state)?;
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

fn watch_signals(handle: &LoopHandle<'static, State>) -> anyhow::Result<()> {
    let mut signals = Signals::new(&[Signal::SIGTERM, Signal::SIGINT, Signal::SIGCHLD])?;
    if heeds_hang_up() {
        signals.add_signals(&[Signal::SIGHUP])?;
    }
    let on_signal = |event: calloop::signals::Event, (): &mut (), state: &mut State| {
        let exit = match event.signal() {
            Signal::SIGCHLD => state.child.as_mut().and_then(Child::exit_code),
            signal => {
                info!("exiting on {signal:?}");
                Some(0)
            }
        };
        state.exit = state.exit.or(exit);
    };
    handle.insert_source(signals, on_signal).map_err(|error| error.error)?;
    Ok(())
}

fn event_channel(handle: &LoopHandle<'static, State>) -> anyhow::Result<Events> {
    let (sender, receiver) = crossbeam_channel::unbounded::<Event>();
    let (ping, source) = calloop::ping::make_ping()?;
    let again = ping.clone();
    let on_ping = move |(), (): &mut (), state: &mut State| {
        receiver.try_iter().take(EVENTS_PER_TURN).for_each(|event| state.server.engine().handle(event));
        if !receiver.is_empty() {
            again.ping();
        }
    };
    handle.insert_source(source, on_ping).map_err(|error| error.error)?;
    Ok(Arc::new(move |event| {
        let _ = sender.send(event);
        ping.ping();
    }))
}

fn on_readable(handle: &LoopHandle<'static, State>, source: &impl AsFd, act: fn(&mut State)) -> anyhow::Result<()> {
    let source = Generic::new(source.as_fd().try_clone_to_owned()?, Interest::READ, Mode::Level);
    let on_event = move |_, _: &mut _, state: &mut State| {
        act(state);
        Ok(PostAction::Continue)
    };
    handle.insert_source(source, on_event).map_err(|error| error.error)?;
    Ok(())
}
