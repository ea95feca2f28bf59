//! Waits for the command, a signal, the timeout or the end of the recording, and then leaves nothing running.

use std::cell::Cell;
use std::process::Child;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, unbounded};
use imagepipe_sdk::testing::TestCompositor;
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use signal_hook::consts::SIGCHLD;
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

use super::descendants::{Descendants, GRACE};
use crate::process::exit_code;

pub enum Ending {
    /// With this status, as a shell reports it.
    Exited(u8),
    TimedOut,
    /// It was ended because of a signal, or because the compositor or the recording failed.
    Abandoned,
}

enum Event {
    ChildChanged,
    Interrupted { signal: i32, by_terminal: bool },
    RecordingEnded,
}

pub struct Supervisor {
    sender: Sender<Event>,
    events: Receiver<Event>,
    descendants: Descendants,
    interruption: Cell<Option<i32>>,
}

impl Supervisor {
    pub fn new() -> std::io::Result<Self> {
        let mut signals = SignalsInfo::<WithRawSiginfo>::new(crate::process::ending_signals().chain([SIGCHLD]))?;
        let (sender, events) = unbounded();
        let forward = sender.clone();
        std::thread::spawn(move || {
            signals.forever().try_for_each(|info| {
                forward.send(match info.si_signo {
                    SIGCHLD => Event::ChildChanged,
                    signal => Event::Interrupted { signal, by_terminal: info.si_code == libc::SI_KERNEL },
                })
            })
        });
        Ok(Self { sender, events, descendants: Descendants::adopt_from_now(), interruption: Cell::new(None) })
    }

    /// Runs `record` beside the command. It must return once the compositor's control connection stops recording.
    pub fn watch<T: Send>(
        &self,
        mut command: Child,
        compositor: &TestCompositor,
        timeout: Option<Duration>,
        record: Option<impl FnOnce() -> T + Send>,
    ) -> (Ending, Option<T>) {
        std::thread::scope(|scope| {
            let sender = &self.sender;
            let recorder = record.map(|record| {
                scope.spawn(move || {
                    let result = record();
                    let _ = sender.send(Event::RecordingEnded);
                    result
                })
            });
            let ending = self.wait_for(&mut command, compositor, timeout);
            // Before the sweep, so that what a process draws as it dies is no frame. Stop waits for the frames
            // that are queued, which a command that is being ended should not.
            let stopping = recorder.is_some().then(|| scope.spawn(|| compositor.control().stop_recording()));
            if matches!(ending, Ending::Exited(_)) {
                drop(stopping.map(|stopping| stopping.join()));
            }
            self.descendants.end_all_but(compositor.pid());
            let recorded = recorder.map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            (if self.is_interrupted() { Ending::Abandoned } else { ending }, recorded)
        })
    }

    fn wait_for(&self, command: &mut Child, compositor: &TestCompositor, timeout: Option<Duration>) -> Ending {
        let mut deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        loop {
            if let Ok(Some(status)) = command.try_wait() {
                return Ending::Exited(exit_code(status) as u8);
            }
            if has_exited(compositor.pid()) {
                return Ending::Abandoned;
            }
            if matches!(waitid(WaitId::All, PEEK), Ok(Some(_))) {
                reap_orphans([command.id(), compositor.pid()]);
            }
            match deadline.map_or_else(|| self.events.recv().ok(), |end| self.events.recv_deadline(end).ok()) {
                None => return Ending::TimedOut,
                Some(Event::ChildChanged) => {}
                Some(Event::RecordingEnded) => return Ending::Abandoned,
                Some(Event::Interrupted { signal, by_terminal }) => {
                    if self.interruption.replace(Some(signal)).is_some() {
                        return Ending::Abandoned;
                    }
                    // A terminal signals the whole process group.
                    if let Some(signal) = Signal::from_named_raw(signal).filter(|_| !by_terminal) {
                        let _ = kill_process(Pid::from_child(command), signal);
                    }
                    deadline = Some(Instant::now() + GRACE);
                }
            }
        }
    }

    pub fn is_interrupted(&self) -> bool {
        for event in self.events.try_iter() {
            if let Event::Interrupted { signal, .. } = event {
                self.interruption.set(Some(signal));
            }
        }
        self.interruption.get().is_some()
    }

    /// A shell stops a loop or a script only for a child that the signal really killed.
    pub fn die_if_interrupted(&self) {
        if self.is_interrupted()
            && let Some(signal) = self.interruption.get()
        {
            let _ = signal_hook::low_level::emulate_default_handler(signal);
        }
    }
}

const PEEK: WaitIdOptions = WaitIdOptions::EXITED.union(WaitIdOptions::NOHANG).union(WaitIdOptions::NOWAIT);

fn has_exited(pid: u32) -> bool {
    Pid::from_raw(pid as i32).is_some_and(|pid| matches!(waitid(WaitId::Pid(pid), PEEK), Ok(Some(_))))
}

/// An adopted process that has exited would otherwise look alive to whoever waits for it to go.
fn reap_orphans(waited_for_elsewhere: [u32; 2]) {
    for pid in super::descendants::exited_children() {
        if !waited_for_elsewhere.contains(&(pid.as_raw_pid() as u32)) {
            let _ = waitid(WaitId::Pid(pid), WaitIdOptions::EXITED | WaitIdOptions::NOHANG);
        }
    }
}
