//! One turn of the loop: a fair and bounded share for each connection, with the engine's refreshes in between.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use imagepipe_engine::{ClientId, Engine, Limit, Notice, Peer, Ticket, no_room};
use imagepipe_os::channel::Channel;
use imagepipe_os::now;
use imagepipe_os::outgoing::Outgoing;
use imagepipe_protocol::{Error, ErrorKind, Time};
use imagepipe_workers::janitor;
use rustix::event::epoll::EventFlags;
use tracing::{debug, warn};
use zbus::{Fd, Message};

use crate::barriers::Barriers;
use crate::bus::{self, Lookups};
use crate::connection::{Connection, Input};
use crate::connections::Connections;
use crate::delivery;
use crate::listener::{Listener, peer_of};
use crate::service::{self, Errand};
use crate::statuses::Statuses;

/// A connection's turn ends after this long, or after one call if that takes longer.
const TURN: Duration = Duration::from_micros(200);
/// A round of turns ends after this long, so that the loop hears of finished frames and signalled fences.
const ROUND: Duration = Duration::from_millis(1);
/// How far past a latch deadline a round may go on, to take in presents that arrived in time.
const GRACE: Duration = Duration::from_micros(200);
const ACCEPTS_PER_TURN: usize = 16;
/// The marks of the socket that connections arrive on, and of the engine's fences.
const LISTENER: u32 = 1 << 16;
const FENCES: u32 = 1 << 17;
const ON_NEWS: EventFlags = EventFlags::IN.union(EventFlags::ET);

pub struct Server {
    engine: Engine,
    connections: Connections,
    listener: Option<Listener>,
    may_accept: bool,
    lookups: Lookups,
    barriers: Barriers,
    statuses: Statuses,
    /// When the engine must next be advanced.
    deadline: Option<Time>,
    /// Connections whose large call waits, each until just after a latch.
    put_off: Vec<(Time, ClientId)>,
}

impl Server {
    pub fn new(engine: Engine) -> io::Result<Self> {
        let (connections, statuses, (lookups, barriers)) = (Connections::new()?, Statuses::new()?, Default::default());
        connections.also_watch(&statuses, 0, ON_NEWS)?;
        connections.also_watch(engine.fences(), FENCES, EventFlags::IN)?;
        Ok(Self {
            engine,
            connections,
            listener: None,
            may_accept: false,
            lookups,
            barriers,
            statuses,
            deadline: None,
            put_off: Vec::new(),
        })
    }

    pub fn engine(&mut self) -> &mut Engine {
        &mut self.engine
    }

    pub fn listen(&mut self, listener: Listener) -> io::Result<()> {
        self.connections.also_watch(self.listener.insert(listener), LISTENER, ON_NEWS)
    }

    pub fn join_bus(&mut self) -> io::Result<()> {
        let (channel, early) = bus::own_name(self.longest_message().max(4096))?;
        self.connections
            .add(Connection::new(ClientId::BUS, Peer::NOBODY, channel, self.engine.open_account()).opened(early))
    }

    /// Has [`Self::wait`] return `mark`, one of the lowest 16 bits, for as long as `source` is readable.
    pub fn wake_for(&self, source: impl AsFd, mark: u32) -> io::Result<()> {
        self.connections.also_watch(source, mark, EventFlags::IN)
    }

    /// Takes in the news of sockets and fences, and returns the marks of whatever else has any.
    pub fn wait(&mut self, may_sleep: bool) -> u32 {
        let marks = self.poll(may_sleep);
        if marks & FENCES != 0 {
            self.engine.check_fences();
        }
        marks
    }

    /// Notes which sockets have news, without sleeping.
    pub fn poll_sockets(&mut self) {
        self.poll(false);
    }

    fn poll(&mut self, may_sleep: bool) -> u32 {
        let marks = self.connections.poll(may_sleep);
        self.may_accept |= marks & LISTENER != 0;
        marks
    }

    /// Does a bounded amount of whatever there is to do. Returns when to call again if nothing happens before.
    pub fn turn(&mut self) -> Option<Time> {
        while let Some((ticket, reply)) = self.statuses.next() {
            self.answer(ticket, reply);
        }
        self.settle();
        self.accept();
        self.serve_round();
        let latched_until = now();
        self.advance();
        for (_, id) in self.put_off.extract_if(.., |(until, _)| *until <= latched_until) {
            self.connections.get_mut(id).into_iter().for_each(Connection::resume);
            self.connections.schedule(id);
        }
        let passed = self.pass_barrier();
        let chores = self.engine.keep_house();
        self.connections.flush(self.engine.limits());
        let has_work = self.connections.has_a_turn(|connection| may_run(&self.engine, connection))
            || self.engine.has_notices()
            || (self.may_accept && !self.engine.awaits_descriptors());
        if passed || has_work {
            Some(Time::ASAP)
        } else {
            self.put_off.iter().map(|(until, _)| *until).chain(self.deadline).chain(chores).min()
        }
    }

    /// Before any call is served: sends what is waiting, and lets a clock that moves by itself come to rest.
    fn settle(&mut self) {
        self.deliver();
        if self.engine.advances_with_calls() {
            self.advance();
        }
    }

    fn advance(&mut self) {
        loop {
            self.deadline = self.engine.advance();
            // A delivery can close a pipe, which changes the scene again.
            if !self.deliver() || self.deadline == Some(Time::ASAP) {
                break;
            }
        }
    }

    /// Returns whether the engine had a barrier to try.
    fn pass_barrier(&mut self) -> bool {
        let clear = self.engine.barrier().filter(|&ticket| self.barriers.is_clear(ticket, &self.connections));
        if let Some(ticket) = clear.filter(|_| self.engine.pass_barrier()) {
            self.barriers.remove(ticket);
            self.advance();
        }
        clear.is_some()
    }

    /// Empties the engine's outbox, and says whether there was anything. In real time, what takes too long to send is
    /// left for each connection's own turn.
    fn deliver(&mut self) -> bool {
        let Some(end) = self.engine.has_notices().then(|| now() + TURN) else { return false };
        let mut is_late = false;
        while let Some(notice) = self.engine.next_notice() {
            let id = notice.client();
            let is_behind = self.connections.get(id).is_some_and(|connection| !connection.notices.is_empty());
            if let Some(Notice::Close(..)) = self.connections.post(notice) {
                self.engine.disconnect(id, None);
            }
            if !self.engine.keeps_real_time() || !(is_late || is_behind) {
                while self.send_notice(id) {}
                is_late = now() > end;
            }
        }
        true
    }

    /// Returns whether there was one.
    fn send_notice(&mut self, id: ClientId) -> bool {
        let Some(connection) = self.connections.get_mut(id) else { return false };
        let Some(notice) = connection.notices.pop_front() else { return false };
        delivery::send(notice, connection, &mut self.engine, &self.statuses);
        // One allocation can answer many waiters, each with many descriptors.
        self.tidy(id);
        true
    }

    /// With a reply that was not the engine's to make.
    fn answer(&mut self, ticket: Ticket, reply: Result<Outgoing, Error>) {
        match (self.connections.get_mut(ticket.client), reply) {
            (Some(connection), Ok(reply)) => connection.answer(ticket, reply, None),
            (Some(connection), Err(error)) => delivery::refuse_now(ticket, error, connection),
            (None, _) => {}
        }
        self.connections.schedule(ticket.client);
    }

    fn serve_round(&mut self) {
        let end = (now() + ROUND)
            .min(self.deadline.filter(|&time| time > Time::ASAP).map_or(now() + ROUND, |time| time + GRACE));
        while let Some(id) = self.connections.next_turn(|connection| may_run(&self.engine, connection)) {
            let end_of_turn = now() + TURN;
            while self.serve_once(id) {
                self.settle();
                if now() >= end_of_turn || !self.connections.get(id).is_some_and(|own| may_run(&self.engine, own)) {
                    self.connections.schedule(id);
                    break;
                }
            }
            self.connections.flush(self.engine.limits());
            if now() >= end {
                break;
            }
        }
    }

    /// Sends one notice, or reads or serves one thing. Returns whether there may be more.
    fn serve_once(&mut self, id: ClientId) -> bool {
        if self.send_notice(id) {
            return true;
        }
        let Some(connection) = self.connections.get_mut(id) else { return false };
        match connection.read() {
            Ok(Input::Message(message)) => self.serve_message(id, message),
            Ok(Input::Large(message)) => match self.engine.latch_to_wait_for() {
                Some(latch) => {
                    connection.put_off(message);
                    self.put_off.push((latch + GRACE, id));
                }
                None => self.serve_message(id, message),
            },
            Ok(Input::ShookHands) => self.engine.shook_hands(id),
            Ok(Input::Progress) => {}
            Ok(Input::Nothing) => return !connection.notices.is_empty(),
            Ok(Input::Abandoned) => {
                self.engine.disconnect(id, None);
                connection.close();
            }
            Ok(Input::End) => connection.end(),
            Err(fault) => service::framing_fault(fault, connection, &mut self.engine),
        }
        self.tidy(id);
        true
    }

    fn serve_message(&mut self, id: ClientId, message: Message) {
        self.engine.keep_within_budget(|| self.connections.recount_descriptors());
        let connection = self.connections.get_mut(id).expect("it is being served");
        let call = if id == ClientId::BUS { self.lookups.hear(message, connection) } else { Some(message) };
        match call.and_then(|call| service::serve(call, connection, &mut self.engine)) {
            Some(Errand::RaiseBarrier(ticket)) => {
                self.poll_sockets();
                self.accept();
                self.barriers.raise(ticket, &self.connections);
            }
            Some(Errand::Connect(ticket, restricted)) => {
                // Both ends of a pair report its maker's credentials, so the identity is the caller's.
                let (peer, reply_to) =
                    (connection.peer, connection.reply_to(ticket).cloned().expect("it is unanswered"));
                let reply = UnixStream::pair().map_err(no_room).and_then(|(ours, theirs)| {
                    // A name tells it from a socket that may be used as a fence.
                    let _ = rustix::net::bind(&ours, &rustix::net::SocketAddrUnix::new_unnamed());
                    self.add_connection(ours, peer, Some(restricted))?;
                    reply_to.reply(&Fd::from(&theirs))
                });
                self.answer(ticket, reply);
            }
            None => {}
        }
    }

    /// After anything that may have ended a connection, or changed how many descriptors it holds.
    fn tidy(&mut self, id: ClientId) {
        match self.connections.get_mut(id) {
            Some(connection) if !connection.is_over() => connection.count_descriptors(Some(0)),
            _ => {
                if id == ClientId::BUS && self.listener.is_some() {
                    warn!("the session bus has gone; pipes and the socket carry on");
                }
                debug!("{id} has gone");
                self.engine.disconnect(id, None);
                self.connections.remove(id);
            }
        }
        self.engine.keep_within_budget(|| self.connections.recount_descriptors());
    }

    fn accept(&mut self) {
        for _ in 0..ACCEPTS_PER_TURN {
            if !self.may_accept || self.engine.awaits_descriptors() {
                return;
            }
            match self.listener.as_ref().map_or(Err(io::ErrorKind::WouldBlock.into()), Listener::accept) {
                Ok(socket) => self.greet(socket),
                Err(error) => {
                    self.may_accept = false;
                    if error.kind() != io::ErrorKind::WouldBlock {
                        warn!("cannot accept a connection: {error}");
                    }
                }
            }
        }
    }

    pub fn greet(&mut self, mut socket: UnixStream) {
        match peer_of(&socket).filter(|&peer| self.engine.admits(peer)) {
            Some(peer) => {
                if let Err(error) = self.add_connection(socket, peer, None) {
                    debug!("a connection was turned away: {error}");
                }
            }
            None => {
                debug!("a user who is not admitted tried to connect");
                let _ = socket.set_nonblocking(true).and_then(|()| socket.write(b"REJECTED\r\n"));
                janitor::dispose(socket);
            }
        }
    }

    fn add_connection(&mut self, socket: UnixStream, peer: Peer, asked: Option<bool>) -> Result<(), Error> {
        let (id, account) = match self.engine.connect(peer, asked) {
            Ok(admitted) => admitted,
            Err(error) => {
                janitor::dispose(socket);
                return Err(error);
            }
        };
        debug!("{id} connected: pid {}, uid {}", peer.pid, peer.uid);
        let connection = Connection::new(id, peer, Channel::new(socket, self.longest_message()), account);
        self.connections.add(connection).map_err(no_room).inspect_err(|_| self.engine.disconnect(id, None))
    }

    fn longest_message(&self) -> usize {
        self.engine.limits().get(Limit::MessageSize).try_into().unwrap_or(usize::MAX)
    }

    /// Whether another thread has yet to finish something that a call or a connection's end began.
    pub fn awaits_a_worker(&self) -> bool {
        self.engine.is_cleaning() || self.connections.iter().any(Connection::awaits_a_worker)
    }

    /// Closes every pipe, removes the socket's file, and signals every release fence.
    pub fn shut_down(mut self) {
        self.listener = None;
        self.deliver();
        let farewell = ErrorKind::ShuttingDown.because("the compositor is exiting");
        for id in self.connections.iter().map(|connection| connection.id).collect::<Vec<_>>() {
            self.connections.post(Notice::Close(id, farewell.clone()));
            while self.serve_once(id) {}
        }
        self.engine.shut_down();
    }
}

/// A handshake does not wait for a virtual clock, since it has a deadline on the real one.
fn may_run(engine: &Engine, connection: &Connection) -> bool {
    let may_read = || !engine.awaits_descriptors() && (engine.takes_calls_from(connection.id) || !connection.is_open());
    !connection.notices.is_empty() || may_read()
}
