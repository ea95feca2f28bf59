//! Follows outputs for recorders, keeping a bounded number of frames until they are asked for.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::Capture;
use imagepipe_protocol::{Error, ErrorKind, Time};

use crate::clock::Clock;
use crate::config::{Limit, Limits};
use crate::ids::{ClientId, Ticket};
use crate::outbox::{Answer, Outbox};
use crate::output::Output;
use crate::outputs::Outputs;
use crate::schedule::ClockKind;

const FRAMES_KEPT: usize = 2;

struct Recording {
    started_by: Ticket,
    output: String,
    lossless: bool,
    latched_only: bool,
    stopped: bool,
    kept: VecDeque<Result<Answer, Error>>,
    capturing: usize,
    /// How many frames there have been since the last whose copy began, and the time of the latest.
    owed: Option<(u64, Time)>,
    waiter: Option<Ticket>,
}

/// The place of a frame that is being copied.
pub struct Slot {
    recording: Ticket,
    time: Time,
    interval: Duration,
    dropped: u64,
}

impl Recording {
    fn has_room(&self) -> bool {
        self.kept.len() + self.capturing < FRAMES_KEPT
    }

    fn holds_the_clock(&self) -> bool {
        self.lossless && !self.stopped && !self.has_room()
    }

    fn is_over(&self) -> bool {
        self.stopped && self.owed.is_none() && self.capturing == 0 && self.kept.is_empty()
    }
}

pub struct Recordings {
    /// Those that run or hold frames.
    running: BTreeMap<ClientId, Recording>,
    ended: HashSet<ClientId>,
    limits: Limits,
    outbox: Outbox,
}

fn ended() -> Error {
    ErrorKind::Ended.because("the recording is over")
}

impl Recordings {
    pub fn new(limits: Limits, outbox: Outbox) -> Self {
        Self { running: BTreeMap::new(), ended: HashSet::new(), limits, outbox }
    }

    pub fn start(
        &mut self,
        call: Ticket,
        output: Result<&Output, Error>,
        (lossless, latched_only): (bool, bool),
        clock: &Clock,
    ) -> Result<(), Error> {
        if self.running.get(&call.client).is_some_and(|recording| !recording.stopped || recording.waiter.is_some()) {
            return Err(ErrorKind::InvalidArgument.because("this connection is recording already; call Stop first"));
        }
        if lossless && clock.kind() == ClockKind::Real {
            return Err(
                ErrorKind::Unsupported.because("lossless needs --clock manual or fast, since real time cannot wait")
            );
        }
        let output = output?;
        self.remove_client(call.client);
        self.limits.check(Limit::Recordings, self.running.values().filter(|other| !other.is_over()).count() + 1)?;
        let recording = Recording {
            started_by: call,
            output: output.info.name.clone(),
            lossless,
            latched_only,
            stopped: false,
            kept: VecDeque::new(),
            capturing: 0,
            owed: (!latched_only).then(|| (1, clock.now().max(output.clock.latest()))),
            waiter: None,
        };
        self.running.insert(call.client, recording);
        Ok(())
    }

    pub fn next_frame(&mut self, ticket: Ticket) -> Result<(), Error> {
        let recording = self.find(ticket.client)?.ok_or_else(ended)?;
        if recording.waiter.is_some() {
            return Err(ErrorKind::InvalidArgument.because("a NextFrame is waiting already; only one may at a time"));
        }
        match recording.kept.pop_front() {
            Some(frame) => self.outbox.answer(ticket, frame),
            None => recording.waiter = Some(ticket),
        }
        Ok(())
    }

    pub fn stop(&mut self, client: ClientId) -> Result<(), Error> {
        self.find(client).map(|recording| recording.into_iter().for_each(|recording| recording.stopped = true))
    }

    /// `None` if it is over.
    fn find(&mut self, client: ClientId) -> Result<Option<&mut Recording>, Error> {
        match self.running.get_mut(&client) {
            None if !self.ended.contains(&client) => {
                Err(ErrorKind::InvalidArgument.because("this connection has no recording; call Start first"))
            }
            found => Ok(found),
        }
    }

    pub fn remove_client(&mut self, client: ClientId) {
        self.running.remove(&client);
        self.ended.remove(&client);
    }

    pub fn is_empty(&self) -> bool {
        self.running.is_empty()
    }

    pub fn hold_the_clock(&self) -> bool {
        self.running.values().any(Recording::holds_the_clock)
    }

    pub fn holds_the_clock(&self, client: ClientId) -> bool {
        self.running.get(&client).is_some_and(Recording::holds_the_clock)
    }

    /// An output has had a refresh, which `changed` its frame or `latched` a present, or neither.
    pub fn refreshed(&mut self, output: &str, time: Time, changed: bool, latched: bool) {
        for recording in self.running.values_mut().filter(|recording| !recording.stopped && recording.output == output)
        {
            if if recording.latched_only { latched } else { changed } {
                recording.owed = Some((recording.owed.map_or(0, |(count, _)| count) + 1, time));
            }
        }
    }

    /// A slot for each recording that is owed the output's latest picture and has room for it.
    pub fn take_owed(&mut self, output: &Output) -> Vec<Slot> {
        let following = self.running.values_mut().filter(|one| one.output == output.info.name && one.has_room());
        let slots = following.filter_map(|recording| {
            let (frames, time) = recording.owed.take()?;
            recording.capturing += 1;
            Some(Slot { recording: recording.started_by, time, interval: output.clock.interval(), dropped: frames - 1 })
        });
        slots.collect()
    }

    pub fn fill(&mut self, slot: Slot, capture: Result<Arc<Capture>, Error>) {
        let Slot { recording: started_by, time, interval, dropped } = slot;
        if let Some(recording) = self.running.get_mut(&started_by.client).filter(|one| one.started_by == started_by) {
            recording.capturing -= 1;
            let frame = capture.map(|capture| Answer::Recorded { capture, time, interval, dropped });
            match recording.waiter.take() {
                Some(waiter) => self.outbox.answer(waiter, frame),
                None => recording.kept.push_back(frame),
            }
        }
    }

    /// Sets aside the recordings that have no more frames to give.
    pub fn end_those_that_are_over(&mut self, outputs: &Outputs) {
        self.running.retain(|&client, recording| {
            recording.owed.take_if(|_| recording.stopped && outputs.index_of(&recording.output).is_none());
            if recording.is_over() {
                recording.waiter.into_iter().for_each(|waiter| self.outbox.answer(waiter, Err(ended())));
                self.ended.insert(client);
            }
            !recording.is_over()
        });
    }
}
