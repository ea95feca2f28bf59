//! The compositor's time, and the calls that wait for it or move it.

use std::collections::VecDeque;
use std::time::Duration;

use imagepipe_protocol::{Error, ErrorKind, Time};

use crate::config::{Limit, Limits};
use crate::ids::Ticket;
use crate::schedule::ClockKind;

/// The fast clock jumps to any time up to this one, 146 years on, which leaves three times as long for everyone else.
const FREE_UNTIL: Time = Time::from_nanos(1 << 62);
/// From there on it jumps only this far at once.
const LONGEST_LATE_JUMP: Duration = Duration::from_secs(60);

/// A call that acts only after every call which other clients had already written, with a virtual clock at rest.
#[derive(Clone, Copy, Debug)]
pub enum Barrier {
    Step(u32),
    StopRecording,
}

pub struct Clock {
    kind: ClockKind,
    virtual_now: Time,
    /// The `Step` that is under way, and the time at which it ends.
    step: Option<(Ticket, Time)>,
    barriers: VecDeque<(Ticket, Barrier)>,
}

impl Clock {
    pub fn new(kind: ClockKind) -> Self {
        Self { kind, virtual_now: Time::from_nanos(0), step: None, barriers: VecDeque::new() }
    }

    pub fn kind(&self) -> ClockKind {
        self.kind
    }

    pub fn now(&self) -> Time {
        if self.kind == ClockKind::Real { imagepipe_os::now() } else { self.virtual_now }
    }

    /// How far a virtual clock may move now, if at all.
    pub fn horizon(&self) -> Option<Time> {
        match self.kind {
            ClockKind::Fast => Some(FREE_UNTIL.max(self.virtual_now + LONGEST_LATE_JUMP)),
            ClockKind::Real | ClockKind::Manual => self.step.map(|(_, until)| until),
        }
    }

    pub fn jump_to(&mut self, time: Time) {
        self.virtual_now = time;
    }

    pub fn raise(&mut self, ticket: Ticket, barrier: Barrier, limits: &Limits) -> Result<(), Error> {
        if matches!(barrier, Barrier::Step(_)) && self.kind != ClockKind::Manual {
            return Err(ErrorKind::Unsupported.because("Step needs a compositor that was started with --clock manual"));
        }
        if matches!(barrier, Barrier::StopRecording) {
            let own = self.barriers.iter().filter(|(other, _)| other.client == ticket.client);
            limits.check(Limit::Waiters, own.count() + 1)?;
        }
        self.barriers.push_back((ticket, barrier));
        Ok(())
    }

    pub fn first_barrier(&self) -> Option<Ticket> {
        self.barriers.front().map(|(ticket, _)| *ticket)
    }

    pub fn take_barrier(&mut self) -> Option<(Ticket, Barrier)> {
        self.barriers.pop_front()
    }

    pub fn begin_step(&mut self, ticket: Ticket, refreshes: u32, interval: Duration) -> Result<(), Error> {
        let until = self.virtual_now + interval * refreshes;
        if until.as_nanos() == u64::MAX {
            let message = format!("{refreshes} more refreshes would take the clock past 2^64 ns");
            return Err(ErrorKind::InvalidArgument.because(message));
        }
        self.step = Some((ticket, until));
        Ok(())
    }

    pub fn is_stepping(&self) -> bool {
        self.step.is_some()
    }

    /// Returns the call to answer, and the time that it has reached.
    pub fn end_step(&mut self) -> Option<(Ticket, Time)> {
        self.step.take().inspect(|(_, until)| self.virtual_now = *until)
    }
}
