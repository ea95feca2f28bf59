//! The socket under a connection: sends calls, and files what comes back.
//!
//! There is no reader thread. Whoever calls in reads whatever has arrived, and puts each reply in its call's slot. The
//! lock is never held while sleeping, and a thread that reads wakes the others, so threads can share a link.

use std::collections::{HashMap, VecDeque};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant};

use imagepipe_os::channel::{Channel, FramingError, MAX_DESCRIPTORS_PER_MESSAGE, Received};
use imagepipe_os::client::answered_call;
use imagepipe_os::outgoing::{Field, Outgoing};
use imagepipe_os::poll_until;
use imagepipe_protocol::wire::{IMAGE_PIPE, INPUT, LAYER, OBJECT_PATH, OUTPUTS, SHARED_IMAGES};
use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd};
use serde::Serialize;
use zbus::message::Type;
use zbus::{DynamicType, Message};

use super::sharing::Sharing;
use crate::{Error, Feedback, InputEvent, ProtocolError, Result, deadline_after};

pub(super) const PEER: &str = "org.freedesktop.DBus.Peer";

/// Feedback and input that nobody takes must not grow without end.
const FEEDBACK_KEPT: usize = 4096;
const INPUT_KEPT: usize = 4096;

/// Where a call's reply lands. The link holds it weakly, so a reply that nobody wants is dropped on arrival.
pub(super) type Slot = Arc<OnceLock<Message>>;

pub(crate) struct Link {
    /// The channel's socket again, for polling without the lock.
    socket: OwnedFd,
    state: Mutex<State>,
    pub sharing: Sharing,
}

pub(super) struct State {
    channel: Channel,
    calls: HashMap<NonZeroU32, Weak<OnceLock<Message>>>,
    ending: Option<Ending>,
    /// An eventfd for each thread that sleeps in `wait`.
    sleepers: Vec<Arc<OwnedFd>>,
    pub feedback: VecDeque<Feedback>,
    pub input: VecDeque<InputEvent>,
    pub outputs_changed: bool,
    /// Whether an `Evicted` has come that nobody has asked about.
    pub has_eviction: bool,
    pub timeout: Duration,
}

enum Ending {
    Closed(ProtocolError),
    Disconnected,
    Unreadable(String),
    OutOfDescriptors,
}

/// It names no destination, which only a bus would read.
pub(super) fn method_call(interface: &str, method: &str, body: &(impl Serialize + DynamicType)) -> Result<Outgoing> {
    let fields = [Field::Path(OBJECT_PATH), Field::Interface(interface), Field::Member(method)];
    let call = Outgoing::new(Type::MethodCall, fields, body);
    let call = call.map_err(|error| Error::InvalidInput(format!("cannot encode {method}: {error}")))?;
    match call.descriptors() {
        0..=MAX_DESCRIPTORS_PER_MESSAGE => Ok(call),
        count => Err(Error::InvalidInput(format!(
            "{method} has {count} descriptors; a message holds {MAX_DESCRIPTORS_PER_MESSAGE}"
        ))),
    }
}

/// The error that a reply carries, if any.
pub(super) fn refusal(reply: &Message) -> Option<ProtocolError> {
    let header = reply.header();
    let name = header.error_name().filter(|_| reply.message_type() == Type::Error)?;
    Some(ProtocolError::from_wire(name, reply.body().deserialize().unwrap_or_default()))
}

impl Link {
    pub fn new(channel: Channel) -> Result<Self> {
        let socket = channel.as_fd().try_clone_to_owned()?;
        let state = State {
            channel,
            calls: HashMap::new(),
            ending: None,
            sleepers: Vec::new(),
            feedback: VecDeque::new(),
            input: VecDeque::new(),
            outputs_changed: false,
            has_eviction: false,
            timeout: Duration::MAX,
        };
        Ok(Self { socket, state: Mutex::new(state), sharing: Sharing::default() })
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// When a wait that starts now passes the connection's timeout.
    pub fn deadline(&self) -> Option<Instant> {
        deadline_after(self.lock().timeout)
    }

    /// Returns once the socket has taken the call.
    pub(super) fn send(&self, call: Outgoing) -> Result<Slot> {
        let slot = Slot::default();
        let mut state = self.lock();
        // Reading keeps ignored replies from piling up in the compositor. It comes first, so that this call's reply
        // still makes the socket readable for a caller's event loop.
        if !state.calls.is_empty() {
            state.exchange();
        }
        state.check_open()?;
        state.calls.insert(call.serial(), Arc::downgrade(&slot));
        state.channel.queue_outgoing(call);
        state.write();
        state.check_open()?;
        let sent = state.channel.unsent_bytes() == 0;
        drop(state);
        if !sent {
            let all_sent = |state: &mut State| (state.channel.unsent_bytes() == 0).then_some(());
            self.wait(self.deadline(), &[], all_sent)?.ok_or(Error::TimedOut)?;
        }
        Ok(slot)
    }

    /// Reads until `found` gives something, asking it again whenever a message arrives or one of `others` is readable.
    /// `None` means that the deadline came first.
    pub(super) fn wait<T>(
        &self,
        deadline: Option<Instant>,
        others: &[BorrowedFd<'_>],
        mut found: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<Option<T>> {
        let mut state = self.lock();
        loop {
            state.exchange();
            if let Some(value) = found(&mut state) {
                return Ok(Some(value));
            }
            state.check_open()?;
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Ok(None);
            }
            let waker = this_threads_waker()?;
            state.sleepers.push(waker.clone());
            let writing = if state.channel.unsent_bytes() > 0 { PollFlags::OUT } else { PollFlags::empty() };
            drop(state);

            let mut fds = vec![PollFd::new(&waker, PollFlags::IN), PollFd::new(&self.socket, PollFlags::IN | writing)];
            fds.extend(others.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
            let polled = poll_until(&mut fds, deadline);
            if !fds[0].revents().is_empty() {
                let _ = rustix::io::read(&waker, &mut [0; 8]);
            }
            state = self.lock();
            state.sleepers.retain(|sleeper| !Arc::ptr_eq(sleeper, &waker));
            polled?;
        }
    }

    /// Classes an error reply. Only the compositor knows whether it closes the pipe, so this waits for its next word.
    pub fn classify(&self, error: ProtocolError) -> Error {
        let ping = || {
            let slot = self.send(method_call(PEER, "Ping", &())?)?;
            self.wait(self.deadline(), &[], |_| slot.get().filter(|reply| refusal(reply).is_none()).map(drop))
        };
        match ping() {
            Err(Error::Closed(reason)) if reason.kind == error.kind => Error::Closed(reason),
            _ => Error::Refused(error),
        }
    }
}

impl AsFd for Link {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

fn this_threads_waker() -> Result<Arc<OwnedFd>> {
    thread_local!(static WAKER: OnceLock<Arc<OwnedFd>> = const { OnceLock::new() });
    if let Ok(Some(waker)) = WAKER.try_with(|waker| waker.get().cloned()) {
        return Ok(waker);
    }
    let fresh = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).map_err(Error::os)?);
    let _ = WAKER.try_with(|waker| waker.set(fresh.clone()));
    Ok(fresh)
}

impl State {
    pub fn check_open(&self) -> Result<()> {
        match &self.ending {
            None => Ok(()),
            Some(Ending::Closed(reason)) => Err(Error::Closed(reason.clone())),
            Some(Ending::Disconnected) => Err(Error::Disconnected),
            Some(Ending::Unreadable(cause)) => Err(Error::malformed(cause)),
            Some(Ending::OutOfDescriptors) => Err(Error::os(rustix::io::Errno::MFILE)),
        }
    }

    pub fn close(&mut self) {
        self.end(Ending::Disconnected);
    }

    fn end(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.calls.clear();
        // This also wakes every thread that polls the socket.
        self.channel.shut_down();
    }

    fn write(&mut self) {
        let Err(error) = self.channel.flush() else { return };
        // A compositor that closed may have said why first.
        self.read();
        self.end(match error.kind() {
            std::io::ErrorKind::BrokenPipe | std::io::ErrorKind::ConnectionReset => Ending::Disconnected,
            _ => Ending::Unreadable(format!("a call could not be sent: {error}")),
        });
    }

    /// Writes and reads all that it can without blocking.
    pub fn exchange(&mut self) {
        let before = (self.channel.unsent_bytes(), self.channel.bytes_consumed());
        self.write();
        self.read();
        if before != (self.channel.unsent_bytes(), self.channel.bytes_consumed()) {
            for sleeper in &self.sleepers {
                let _ = rustix::io::write(sleeper, &1u64.to_ne_bytes());
            }
        }
    }

    fn read(&mut self) {
        while self.ending.is_none() {
            match self.read_once() {
                Ok(true) => {}
                Ok(false) => break,
                Err(ending) => self.end(ending),
            }
        }
        drop(self.channel.take_strays());
    }

    /// Whether there may be more.
    fn read_once(&mut self) -> Result<bool, Ending> {
        let unreadable = |error| match error {
            FramingError::DescriptorsLost => Ending::OutOfDescriptors,
            error => Ending::Unreadable(error.to_string()),
        };
        if let Some(message) = self.channel.next_message().map_err(unreadable)? {
            return self.file(message).map(|()| true);
        }
        match self.channel.receive().map_err(unreadable)? {
            Received::Bytes(_) => Ok(true),
            Received::Nothing => Ok(false),
            Received::End => Err(Ending::Disconnected),
        }
    }

    fn file(&mut self, message: Message) -> Result<(), Ending> {
        let header = message.header();
        if message.message_type() != Type::Signal {
            let call = answered_call(&message).and_then(|serial| self.calls.remove(&serial));
            if let Some(slot) = call.and_then(|slot| slot.upgrade()) {
                let _ = slot.set(message.clone());
            }
            return Ok(());
        }
        let body = message.body();
        let unreadable = |error: zbus::Error| Ending::Unreadable(error.to_string());
        match (header.interface().map(|name| name.as_str()), header.member().map(|name| name.as_str())) {
            (Some(IMAGE_PIPE), Some("Closed")) => {
                let (name, text): (&str, &str) = body.deserialize().map_err(unreadable)?;
                return Err(Ending::Closed(ProtocolError::from_wire(name, text)));
            }
            (Some(OUTPUTS), Some("OutputsChanged")) => self.outputs_changed = true,
            (Some(SHARED_IMAGES), Some("Evicted")) => self.has_eviction = true,
            (Some(LAYER), Some("Feedback")) => {
                let feedback = Feedback::from_wire(body.deserialize().map_err(unreadable)?);
                if self.feedback.len() == FEEDBACK_KEPT {
                    self.feedback.pop_front();
                }
                self.feedback.push_back(feedback.map_err(|error| Ending::Unreadable(error.message))?);
            }
            (Some(INPUT), Some("Event")) => {
                let event = InputEvent::from_dict(&body.deserialize().map_err(unreadable)?);
                if self.input.len() == INPUT_KEPT {
                    self.input.remove(self.input.iter().position(|kept| kept.input.is_move()).unwrap_or(0));
                }
                self.input.extend(event.map_err(|error| Ending::Unreadable(error.message))?);
            }
            _ => {}
        }
        Ok(())
    }
}
