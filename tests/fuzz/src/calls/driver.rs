//! Does for the engine what the D-Bus server does, with no sockets, and checks all that the engine says.

use std::collections::{BTreeMap, BTreeSet};

use imagepipe_engine::{
    AllocatorCall, Answer, ClientId, ControlCall, Engine, Event, Notice, Peer, PipeCall, Request, SharingCall, Ticket,
    Topic, Wait,
};
use imagepipe_graphics::BackendEvent;
use imagepipe_protocol::{Error, Time};

use crate::fences::Fences;
use crate::rig::{Rig, holds_anything, patience};
use crate::values::Values;

/// A call that has not been answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Owed {
    /// With the earliest time at which it may be latched.
    Present(Time),
    /// It waits for buffers or a frame that need never come.
    Waiter,
    Other,
}

#[derive(Default)]
pub struct Client {
    pid: u32,
    pub owed: BTreeMap<u64, Owed>,
    pub owed_feedback: BTreeSet<u64>,
    /// The call that its later ones wait for, and whether that is a barrier.
    hold: Option<(u64, bool)>,
    /// The answer to the last such call.
    answer: Option<Answer>,
    /// How much it has been told besides answers.
    pub signals: usize,
}

pub struct Driver {
    pub rig: Rig,
    engine: Engine,
    /// Those that are open.
    pub clients: BTreeMap<ClientId, Client>,
    calls: u64,
    pub latched: usize,
    /// The latest time in any answer.
    pub now: Time,
}

fn peer(pid: u32) -> Peer {
    Peer { uid: rustix::process::geteuid().as_raw(), pid }
}

fn topic(request: &Request<'_>) -> Topic {
    use PipeCall::{AddCollection, AddImage, Present, RemoveCollection, RemoveImage};
    match request {
        Request::Pipe(AddCollection(..) | RemoveCollection(_) | AddImage(..) | RemoveImage(_) | Present(_)) => {
            Topic::Pipe
        }
        Request::Control(_) | Request::Sharing(SharingCall::Trim(_)) => Topic::Control("this call"),
        _ => Topic::Other,
    }
}

impl Driver {
    pub fn new(values: &mut Values<'_>) -> Self {
        let (rig, engine) = Rig::start(values);
        Self { rig, engine, clients: BTreeMap::new(), calls: 0, latched: 0, now: Time::ASAP }
    }

    pub fn connect(&mut self, pid: u32, restricted: bool) -> ClientId {
        let (id, _) = self.engine.connect(peer(pid), Some(restricted)).expect("there is room");
        self.engine.shook_hands(id);
        self.clients.insert(id, Client { pid, ..Client::default() });
        id
    }

    pub fn disconnect(&mut self, id: ClientId, cause: Option<&Error>) {
        self.clients.remove(&id);
        self.engine.disconnect(id, cause);
    }

    pub fn tell(&mut self, event: BackendEvent) {
        self.engine.handle(Event::Backend(event));
    }

    /// Whether its next call would be read, once other threads have done what that waits for. It would not be if it has
    /// closed, or a lossless recorder holds the clock.
    pub fn may_call(&mut self, id: ClientId) -> bool {
        let is_free = |this: &Self| {
            this.clients.get(&id).is_some_and(|client| client.hold.is_none()) && this.engine.takes_calls_from(id)
        };
        self.take_turn();
        self.run_until(is_free);
        is_free(self)
    }

    /// Does nothing unless the client [may call](Self::may_call).
    pub fn call(&mut self, id: ClientId, request: Request<'_>) {
        if self.may_call(id) {
            self.serve(id, request);
        }
    }

    /// For a call that later ones wait for. `None` if it was refused, or cannot be answered yet.
    pub fn ask(&mut self, id: ClientId, request: Request<'_>) -> Option<Answer> {
        self.may_call(id).then(|| self.serve(id, request))?;
        self.may_call(id);
        self.clients.get_mut(&id)?.answer.take()
    }

    /// For a client that was just found to be one that may call.
    pub fn serve(&mut self, id: ClientId, mut request: Request<'_>) {
        self.calls += 1;
        let ticket = Ticket { client: id, number: self.calls, topic: topic(&request) };
        let client = self.clients.get_mut(&id).expect("it may call");
        let owed = match &mut request {
            Request::Pipe(PipeCall::Present(present)) => {
                client.owed_feedback.extend(present.extras.options.feedback.as_mut().map(|id| {
                    *id = ticket.number;
                    *id
                }));
                Owed::Present(present.time)
            }
            Request::Pipe(PipeCall::Flush) => {
                let presents = client.owed.values_mut().filter(|owed| matches!(owed, Owed::Present(_)));
                presents.for_each(|owed| *owed = Owed::Present(Time::ASAP));
                Owed::Other
            }
            Request::Allocator(AllocatorCall::WaitForBuffers(..)) | Request::Control(ControlCall::NextFrame) => {
                Owed::Waiter
            }
            _ => Owed::Other,
        };
        client.owed.insert(ticket.number, owed);
        client.answer = None;
        let served = self.engine.check_call(ticket, peer(client.pid)).and_then(|()| self.engine.serve(ticket, request));
        let wait = served.unwrap_or_else(|error| {
            self.engine.refuse(ticket, error);
            Wait { holds_later_calls: true, is_barrier: false }
        });
        client.hold = wait.holds_later_calls.then_some((ticket.number, wait.is_barrier));
    }

    /// What the server does between two calls.
    fn take_turn(&mut self) {
        self.deliver();
        while self.engine.advances_with_calls() && self.advance() {}
    }

    /// Returns whether there may be more to do.
    fn advance(&mut self) -> bool {
        let wake = self.engine.advance();
        self.deliver() || wake == Some(Time::ASAP)
    }

    /// Runs until no thread has anything left to do.
    pub fn settle(&mut self) {
        self.run_until(|_| false);
    }

    /// Or until no thread has anything left to do.
    pub fn run_until(&mut self, is_done: impl Fn(&Self) -> bool) {
        let go_on = patience("every call was answered");
        while !is_done(self) {
            go_on();
            self.engine.check_fences();
            while self.advance() {}
            let has_barrier = self.engine.barrier().is_some();
            if has_barrier {
                self.engine.pass_barrier();
            }
            if self.engine.keep_house() == Some(Time::ASAP) || has_barrier || self.engine.has_notices() || is_done(self)
            {
                continue;
            }
            let awaits_a_worker = |client: &Client| client.hold.is_some_and(|(_, is_barrier)| !is_barrier);
            let is_waiting = self.engine.is_cleaning() || self.clients.values().any(awaits_a_worker);
            if !self.rig.pass_on_events(&mut self.engine, is_waiting) && !is_waiting {
                return;
            }
            self.take_turn();
        }
    }

    /// Returns whether the engine had anything to say.
    fn deliver(&mut self) -> bool {
        let had_any = self.engine.has_notices();
        while let Some(notice) = self.engine.next_notice() {
            let Some(client) = self.clients.get_mut(&notice.client()) else { continue };
            client.signals += usize::from(!matches!(notice, Notice::Answer(..)));
            match notice {
                Notice::Answer(ticket, answer) => self.hear(ticket, answer),
                Notice::Feedback(_, feedback) => {
                    assert!(client.owed_feedback.remove(&feedback.id), "{feedback:?} came twice, or unasked");
                }
                Notice::Close(id, error) => self.disconnect(id, Some(&error)),
                _ => {}
            }
        }
        had_any
    }

    fn hear(&mut self, ticket: Ticket, answer: Result<Answer, Error>) {
        let client = self.clients.get_mut(&ticket.client).expect("it is open");
        let owed = client.owed.remove(&ticket.number).expect("a call was answered twice");
        match (owed, &answer) {
            (Owed::Present(wanted), Ok(Answer::Presented(info))) => {
                let mut earlier = client.owed.range(..ticket.number).map(|(_, owed)| owed);
                assert!(!earlier.any(|owed| matches!(owed, Owed::Present(_))), "presents were answered out of order");
                assert!(!info.interval.is_zero() && info.time >= wanted, "{info:?} for a present at {wanted}");
                (self.latched, self.now) = (self.latched + 1, self.now.max(info.time));
            }
            (Owed::Present(_), other) => panic!("a present got {other:?}"),
            (_, Ok(Answer::Stepped(time))) => self.now = self.now.max(*time),
            (_, Ok(Answer::Status(status))) => assert!(status.to_json()["pipes"].is_array()),
            _ => {}
        }
        if client.hold.take_if(|(number, _)| *number == ticket.number).is_some() {
            client.answer = answer.ok();
        }
    }

    /// For when every client has gone.
    pub fn finish(mut self, fences: Fences) {
        let go_on = patience("nothing was held");
        while holds_anything(&self.engine) {
            go_on();
            self.settle();
        }
        fences.check_released();
        drop(self.engine);
        self.rig.check_descriptors();
    }
}
