use std::ffi::OsString;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, ExitStatus};

use anyhow::{Context, Result};
use imagepipe_sdk::LayerChanges;
use imagepipe_tools::process::ending_signals;
use imagepipe_wayland::{Bridge, Options, Socket};
use rustix::process::{Pid, Resource, Rlimit, Signal, getrlimit, kill_process, setrlimit};
use signal_hook::consts::SIGCHLD;
use signal_hook::iterator::backend::SignalDelivery;
use signal_hook::iterator::exfiltrator::SignalOnly;

type Signals = SignalDelivery<UnixStream, SignalOnly>;

/// Serves a command until it ends. No other thread may have been started.
pub fn run(placement: LayerChanges, keyboard_layout: String, command: &[OsString]) -> Result<ExitStatus> {
    let (program, arguments) = command.split_first().context("there is no command")?;
    let (socket, mut command) = (Socket::bind()?, Command::new(program));
    socket.introduce(command.args(arguments));
    if socket.is_private() {
        // Smithay would try to write older clients' keymaps there.
        #[allow(unsafe_code)]
        // SAFETY: this is the only thread.
        unsafe {
            std::env::remove_var("XDG_RUNTIME_DIR");
        }
    }
    let mut bridge = Bridge::new(Options { placement, keyboard_layout, ..Options::default() }, Some(socket))?;

    let (read, write) = UnixStream::pair()?;
    let mut signals = Signals::with_pipe(read, write, SignalOnly, ending_signals().chain([SIGCHLD]))?;
    let mut child = command.spawn().with_context(|| format!("cannot start {}", program.display()))?;
    // Each pool and buffer is a descriptor. The command keeps the limit that it would have had.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
    serve(&mut bridge, &mut signals, &mut child).inspect_err(|_| pass_on(Signal::TERM, &child))
}

/// The command decides what a signal means, and keeps its screen while it does.
fn serve(bridge: &mut Bridge, signals: &mut Signals, child: &mut Child) -> Result<ExitStatus> {
    loop {
        bridge.run_until(signals.get_read().as_fd())?;
        let ending = signals.pending().filter(|&signal| signal != SIGCHLD);
        ending.filter_map(Signal::from_named_raw).for_each(|signal| pass_on(signal, child));
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
    }
}

fn pass_on(signal: Signal, child: &Child) {
    let _ = kill_process(Pid::from_child(child), signal);
}
