//! One socket: what has been read from it, the calls that are unanswered, and what is still to be sent.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use imagepipe_engine::{Account, Answer, Charge, ClientId, Notice, Peer, Resource, Ticket, Topic, Wait};
use imagepipe_os::channel::{Channel, FramingError, Received};
use imagepipe_os::outgoing::{Field, Outgoing};
use imagepipe_protocol::wire::{IMAGE_PIPE, INPUT, OBJECT_PATH};
use imagepipe_protocol::{Error, ErrorKind, InputEvent, MAX_FENCES};
use imagepipe_workers::janitor;
use serde::Serialize;
use zbus::message::Type;
use zbus::names::OwnedUniqueName;
use zbus::{DynamicType, Message};

use crate::call::{OWN_NAME, ReplyTo};
use crate::handshake::{Handshake, Progress};
use crate::moves::Moves;

/// An ordinary call is shorter than this, and has no more descriptors than a present can.
const LARGE_BYTES: usize = 4096;
const LARGE_DESCRIPTORS: usize = 2 * MAX_FENCES;

enum Phase {
    Handshake(Handshake),
    Open,
    /// The pipe has closed. What the peer had already written is read only to signal its release fences.
    Draining,
    Over,
}

/// What reading came to.
pub enum Input {
    Message(Message),
    /// One that may take milliseconds to serve. It can be [put off](Connection::put_off), once.
    Large(Message),
    ShookHands,
    /// Something was read or done; ask again.
    Progress,
    Nothing,
    /// The peer has gone while its `Step` is waiting.
    Abandoned,
    End,
}

pub struct Connection {
    pub id: ClientId,
    /// On the bus, whoever made the call that is being served.
    pub peer: Peer,
    /// What the engine has said, and that is sent before any more is read.
    pub notices: VecDeque<Notice>,
    channel: Channel,
    phase: Phase,
    takes_descriptors: bool,
    /// Once it has said `Hello`, and so takes the compositor for a bus.
    name: Option<OwnedUniqueName>,
    /// Messages that have been read: before it was made, or too close to a latch.
    early: VecDeque<Message>,
    is_put_off: bool,
    calls: u64,
    unanswered: BTreeMap<u64, ReplyTo>,
    /// The call whose answer the later ones wait for, and whether it is a barrier, which can take any time.
    hold: Option<(u64, bool)>,
    /// Whether the socket may have input: it is watched for edges.
    readable: bool,
    hung_up: bool,
    saw_the_end: bool,
    unread_captures: u64,
    moves: Moves,
    /// Answers whose descriptors are on their way out. If those were the last, closing them would free the memory.
    lent: Vec<Answer>,
    account: Account,
    /// How many descriptors the message being served has, and the charge for those and the channel's.
    in_hand: usize,
    charged: (usize, Option<Charge>),
}

impl Connection {
    pub fn new(id: ClientId, peer: Peer, channel: Channel, account: Account) -> Self {
        let mut connection = Self {
            id,
            peer,
            notices: VecDeque::new(),
            channel,
            phase: Phase::Handshake(Handshake::new()),
            takes_descriptors: false,
            name: None,
            early: VecDeque::new(),
            is_put_off: false,
            calls: 0,
            unanswered: BTreeMap::new(),
            hold: None,
            readable: true,
            hung_up: false,
            saw_the_end: false,
            unread_captures: 0,
            moves: Moves::default(),
            lent: Vec::new(),
            account,
            in_hand: 0,
            charged: (0, None),
        };
        connection.count_descriptors(None);
        connection
    }

    /// One whose handshake is over, and which has sent `early` since.
    pub fn opened(self, early: VecDeque<Message>) -> Self {
        Self { phase: Phase::Open, takes_descriptors: true, early, ..self }
    }

    pub fn is_open(&self) -> bool {
        matches!(self.phase, Phase::Open)
    }

    pub fn is_closed(&self) -> bool {
        matches!(self.phase, Phase::Draining | Phase::Over)
    }

    pub fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Over)
    }

    pub fn is_held(&self) -> bool {
        self.hold.is_some() || self.is_put_off
    }

    pub fn awaits_a_worker(&self) -> bool {
        self.hold.is_some_and(|(_, is_barrier)| !is_barrier)
    }

    pub fn takes_descriptors(&self) -> bool {
        self.takes_descriptors
    }

    pub fn note_input(&mut self, hung_up: bool) {
        (self.readable, self.hung_up) = (true, self.hung_up || hung_up);
    }

    pub fn bytes_written(&self) -> u64 {
        self.channel.bytes_written_by_peer()
    }

    /// Whether it has had everything up to `mark` served, its closing included, or can get no further by itself.
    pub fn has_caught_up(&self, mark: u64, is_scheduled: bool) -> bool {
        let can_get_further = self.hold.map_or(is_scheduled || self.is_put_off, |(_, is_barrier)| !is_barrier);
        !self.hung_up && (self.channel.bytes_consumed() > mark || !can_get_further)
    }

    pub fn read(&mut self) -> Result<Input, FramingError> {
        if let Some((_, is_barrier)) = self.hold {
            let is_abandoned = is_barrier && self.hung_up && self.id != ClientId::BUS;
            return Ok(if is_abandoned { Input::Abandoned } else { Input::Nothing });
        }
        if self.is_put_off {
            return Ok(Input::Nothing);
        }
        if let Some(message) = self.early.pop_front() {
            return Ok(Input::Message(message));
        }
        if let Phase::Handshake(handshake) = &mut self.phase {
            if let Some(line) = self.channel.next_line()? {
                match handshake.hear(&line) {
                    Progress::Say(reply) => self.channel.queue_line(reply),
                    Progress::Failed(reason) => return Err(io::Error::other(reason).into()),
                    Progress::Finished { takes_descriptors } => {
                        (self.phase, self.takes_descriptors) = (Phase::Open, takes_descriptors);
                        return Ok(Input::ShookHands);
                    }
                }
                return Ok(Input::Progress);
            }
        } else if let Some(message) = self.channel.next_message()? {
            let descriptors = message.data().fds().len();
            self.count_descriptors(Some(descriptors));
            let is_large = message.data().len() > LARGE_BYTES || descriptors > LARGE_DESCRIPTORS;
            return Ok(if is_large { Input::Large(message) } else { Input::Message(message) });
        }
        if !self.readable {
            return Ok(Input::Nothing);
        }
        // Replies go out before the read that will most likely find nothing.
        if let Err(error) = self.flush() {
            self.notices.push_front(Notice::Close(self.id, error));
        }
        Ok(match self.channel.receive()? {
            Received::Bytes(_) => Input::Progress,
            // The end is read as a call is: first the fast clock takes in what was finished before it.
            Received::End if std::mem::replace(&mut self.saw_the_end, true) => Input::End,
            Received::End => Input::Progress,
            Received::Nothing => {
                self.readable = false;
                Input::Nothing
            }
        })
    }

    /// Nothing more is read until [`Self::resume`].
    pub fn put_off(&mut self, message: Message) {
        self.early.push_front(message);
        self.is_put_off = true;
    }

    pub fn resume(&mut self) {
        self.is_put_off = false;
    }

    /// Closes stray descriptors, and brings the account up to date with the rest. `in_hand` is a new count of those
    /// in the message being served.
    pub fn count_descriptors(&mut self, in_hand: Option<usize>) {
        self.in_hand = in_hand.unwrap_or(self.in_hand);
        self.channel.take_strays().into_iter().for_each(janitor::close);
        self.channel.recount_descriptors();
        if !self.channel.has_unread_descriptors() {
            self.unread_captures = 0;
        }
        let count = self.channel.descriptors()
            + self.in_hand
            + self.early.iter().map(|kept| kept.data().fds().len()).sum::<usize>();
        if count != self.charged.0 {
            self.charged = (count, Some(self.account.charge(&[(Resource::Descriptors, count as u64)])));
        }
    }

    /// Counts one more, and returns how many that makes.
    pub fn add_unread_capture(&mut self) -> u64 {
        self.count_descriptors(None);
        self.unread_captures += 1;
        self.unread_captures
    }

    pub fn hear_hello(&mut self) {
        self.name = format!(":1.{}", self.id.0).try_into().ok();
    }

    pub fn name(&self) -> Option<&OwnedUniqueName> {
        self.name.as_ref()
    }

    pub fn begin_call(&mut self, topic: Topic) -> Ticket {
        self.calls += 1;
        Ticket { client: self.id, number: self.calls, topic }
    }

    pub fn await_answer(&mut self, ticket: Ticket, reply_to: ReplyTo, wait: Wait) {
        self.unanswered.insert(ticket.number, reply_to);
        self.hold = wait.holds_later_calls.then_some((ticket.number, wait.is_barrier));
    }

    pub fn reply_to(&self, ticket: Ticket) -> Option<&ReplyTo> {
        self.unanswered.get(&ticket.number)
    }

    /// `lent` owns what the reply's descriptors refer to.
    pub fn answer(&mut self, ticket: Ticket, reply: Outgoing, lent: Option<Answer>) {
        self.hold.take_if(|(number, _)| *number == ticket.number);
        self.lent.extend(lent.filter(Answer::holds_memory));
        self.unanswered.remove(&ticket.number).into_iter().zip([reply]).for_each(|(to, reply)| self.send(&to, reply));
    }

    pub fn send(&mut self, reply_to: &ReplyTo, reply: Outgoing) {
        if reply_to.expected {
            self.channel.queue_outgoing(reply);
        }
    }

    /// For a call of the compositor's own.
    pub fn ask(&mut self, call: Message) {
        self.channel.queue(call);
    }

    pub fn signal(&mut self, interface: &str, member: &str, body: &(impl Serialize + DynamicType)) {
        let names = [Field::Path(OBJECT_PATH), Field::Interface(interface), Field::Member(member)];
        let address = self.name.iter().flat_map(|name| [Field::Destination(name), Field::Sender(OWN_NAME)]);
        let signal = Outgoing::new(Type::Signal, names.into_iter().chain(address), body);
        self.channel.queue_outgoing(signal.expect("signals have no descriptors"));
    }

    /// A mouse alone must not take a pipe that has stalled past its `limit` of unread output, so from half way there
    /// only the latest moves are kept.
    pub fn signal_input(&mut self, event: InputEvent, limit: u64) {
        if event.input.is_move() && self.unread_output() as u64 > limit / 2 {
            return self.moves.keep(event);
        }
        self.signal_moves();
        self.signal(INPUT, "Event", &event.to_dict());
        // At once, so that it is there before whoever injected it hears so.
        if let Err(error) = self.flush() {
            self.notices.push_front(Notice::Close(self.id, error));
        }
    }

    fn signal_moves(&mut self) {
        self.moves.take().into_iter().for_each(|event| self.signal(INPUT, "Event", &event.to_dict()));
    }

    /// Writes what the socket will take, and says whether that was everything.
    pub fn flush(&mut self) -> Result<bool, Error> {
        let is_done = match self.channel.flush() {
            Ok(is_done) => is_done,
            // A peer that has gone may have left calls to serve, so it is closed when those have been read.
            Err(error) if matches!(error.kind(), io::ErrorKind::BrokenPipe | io::ErrorKind::ConnectionReset) => true,
            Err(error) => return Err(ErrorKind::Failed.because(format!("a reply could not be sent: {error}"))),
        };
        if is_done && !self.moves.is_empty() {
            self.signal_moves();
            return self.flush();
        }
        if is_done {
            self.lent.clear();
        }
        Ok(is_done)
    }

    /// What the socket has no room for. The bus reads for many clients, and holds back on its own when one does not.
    pub fn unread_output(&self) -> usize {
        self.channel.backlog_bytes() / if self.id == ClientId::BUS { 64 } else { 1 }
    }

    /// Tells every unanswered call, and then the pipe itself, why it closes.
    pub fn queue_last_words(&mut self, error: &Error) {
        self.moves.take();
        self.channel.make_room_for_last_words();
        for reply_to in std::mem::take(&mut self.unanswered).values() {
            self.send(reply_to, reply_to.refusal(error));
        }
        self.signal(IMAGE_PIPE, "Closed", &(error.kind.wire_name(), error.message.replace('\0', "")));
    }

    /// Ends the socket, but goes on to read what the peer had already written.
    pub fn close(&mut self) {
        let _ = self.flush();
        self.channel.shut_down();
        // This fails now, which drops whatever did not fit.
        let _ = self.flush();
        self.channel.write_off_sent_descriptors();
        self.unanswered.clear();
        self.notices.clear();
        (self.phase, self.hold, self.is_put_off, self.readable) = (Phase::Draining, None, false, true);
    }

    /// Nothing more is read or sent.
    pub fn end(&mut self) {
        self.phase = Phase::Over;
    }

    /// Closes everything. The socket may still hold descriptors that the peer sent, so the janitor does it.
    pub fn dispose(self) {
        self.channel.shut_down();
        let unread = self.channel.bytes_written_by_peer() > self.channel.bytes_received();
        if unread || self.channel.descriptors() > 1 || !self.early.is_empty() {
            janitor::dispose((self.channel.into_descriptors().collect::<Vec<_>>(), self.early, self.charged));
        }
    }
}

impl AsFd for Connection {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.channel.as_fd()
    }
}
