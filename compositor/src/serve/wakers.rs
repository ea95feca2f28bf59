//! What wakes the loop besides its sockets and fences: other threads, signals and the time.
//!
//! All share the sockets' own epoll set, so that a call that finds the loop asleep is read after one system call.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use crossbeam_channel::Receiver;
use imagepipe_dbus::Server;
use imagepipe_engine::{Event, Events};
use imagepipe_protocol::Time;
use imagepipe_tools::process::ending_signals;
use rustix::event::{EventfdFlags, eventfd};
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create, timerfd_settime,
};

use super::signals::Signals;

const EVENTS_PER_TURN: usize = 64;

const EVENTS: u32 = 1;
const SIGNALS: u32 = 2;
const TIMER: u32 = 4;

pub struct Wakers {
    signals: Signals,
    events: Receiver<Event>,
    /// An eventfd that follows each event.
    bell: Arc<OwnedFd>,
    timer: OwnedFd,
    timer_is_set_to: Option<Time>,
}

impl Wakers {
    /// With the way to send it events. Call it before any thread starts.
    pub fn new() -> io::Result<(Self, Events)> {
        let signals = Signals::block(ending_signals().chain([libc::SIGCHLD]))?;
        let (sender, events) = crossbeam_channel::unbounded();
        let bell = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        let this = Self { signals, events, bell: bell.clone(), timer, timer_is_set_to: None };
        let send = move |event| {
            let _ = sender.send(event);
            ring(&bell);
        };
        Ok((this, Arc::new(send)))
    }

    pub fn attach(&self, server: &Server) -> io::Result<()> {
        server.wake_for(&*self.bell, EVENTS)?;
        server.wake_for(&self.signals, SIGNALS)?;
        server.wake_for(&self.timer, TIMER)
    }

    /// Sleeps until something happens or the time has come, and tells the server. Returns a signal that has arrived.
    pub fn wait(&mut self, server: &mut Server, until: Option<Time>) -> io::Result<Option<i32>> {
        let may_sleep = until.is_none_or(|time| time > imagepipe_os::now());
        if may_sleep && until != self.timer_is_set_to {
            self.set_timer(until)?;
        }
        let woken = server.wait(may_sleep);
        if woken & EVENTS != 0 {
            let _ = rustix::io::read(&*self.bell, &mut [0; 8]);
            self.events.try_iter().take(EVENTS_PER_TURN).for_each(|event| server.engine().handle(event));
            if !self.events.is_empty() {
                ring(&self.bell);
            }
        }
        Ok((woken & SIGNALS != 0).then(|| self.signals.take()).flatten())
    }

    /// This also makes one that has gone off unreadable again.
    fn set_timer(&mut self, time: Option<Time>) -> io::Result<()> {
        let nanos = time.map_or(0, Time::as_nanos);
        let it_value = Timespec { tv_sec: (nanos / 1_000_000_000) as _, tv_nsec: (nanos % 1_000_000_000) as _ };
        let once = Itimerspec { it_interval: Timespec::default(), it_value };
        timerfd_settime(&self.timer, TimerfdTimerFlags::ABSTIME, &once)?;
        self.timer_is_set_to = time;
        Ok(())
    }
}

fn ring(bell: &OwnedFd) {
    let _ = rustix::io::write(bell, &1u64.to_ne_bytes());
}
