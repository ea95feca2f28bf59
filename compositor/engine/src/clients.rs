//! Who may connect, what they may call, and who must go when connections or descriptors run short.
//!
//! Both are shared by everyone, so the client that asks for the last one is often not the one to blame. The greediest
//! process is.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::io;
use std::time::Duration;

use imagepipe_os::channel::MAX_DESCRIPTORS_PER_MESSAGE;
use imagepipe_protocol::{Error, ErrorKind, Time};
use rustix::process::{Resource as Rlimit, getrlimit};
use tracing::warn;

use crate::account::{Account, Resource, Totals};
use crate::config::{Config, Limit, Limits};
use crate::ids::{ClientId, Peer, Ticket, Topic};
use crate::outbox::{Notice, Outbox};

/// For scanout buffers, sync files, captures and a renderer that has to be made again.
const RESERVED_DESCRIPTORS: u64 = 64;
/// Each buffer is also a mapping, and Linux allows a process 65,530 of those.
const MOST_DESCRIPTORS: u64 = 48 * 1024;
/// An ordinary pipe holds fewer than this.
const MANY_DESCRIPTORS: u64 = 48;
/// How many connections past the limit get as far as being told why not.
const MOST_PAST_THE_LIMIT: usize = 16;
/// Keeps clients that fail over and over from filling the log, or stalling the loop on a slow one.
const MOST_COMPLAINTS: u32 = 50;
const COMPLAINT_PERIOD: Duration = Duration::from_secs(10);

/// What clients may hold together, leaving room to receive one more message of any size. Call it once the compositor's
/// own devices are open.
pub fn descriptor_budget() -> io::Result<u64> {
    let limit = getrlimit(Rlimit::Nofile).current.unwrap_or(u64::MAX);
    let needed =
        std::fs::read_dir("/proc/self/fd")?.count() as u64 + RESERVED_DESCRIPTORS + MAX_DESCRIPTORS_PER_MESSAGE as u64;
    match limit.checked_sub(needed).filter(|&budget| budget >= MANY_DESCRIPTORS) {
        Some(budget) => Ok(budget.min(MOST_DESCRIPTORS)),
        None => {
            Err(io::Error::other(format!("ulimit -n is {limit}; at least {} is needed", needed + MANY_DESCRIPTORS)))
        }
    }
}

struct Client {
    peer: Peer,
    restricted: bool,
    account: Account,
    has_shaken_hands: bool,
}

pub struct Clients {
    admitted: BTreeMap<ClientId, Client>,
    /// Those for which there was no room. Each is told so, by name, at its first call.
    past_the_limit: HashMap<ClientId, Error>,
    /// Those that were picked to make room, and have yet to be disconnected.
    leaving: HashMap<ClientId, Error>,
    latest: ClientId,
    /// When each handshake must be over, earliest first.
    handshakes: VecDeque<(Time, ClientId)>,
    totals: Totals,
    budget: u64,
    own_uid: u32,
    other_uids: Vec<u32>,
    restricted_take_input: bool,
    limits: Limits,
    outbox: Outbox,
    failed: u64,
    /// Since when, and how many.
    complaints: (Time, u32),
}

impl Clients {
    pub fn new(config: &Config, budget: u64, outbox: Outbox) -> Self {
        Self {
            admitted: BTreeMap::new(),
            past_the_limit: HashMap::new(),
            leaving: HashMap::new(),
            latest: ClientId::BUS,
            handshakes: VecDeque::new(),
            totals: Totals::default(),
            budget,
            own_uid: rustix::process::geteuid().as_raw(),
            other_uids: config.access.users.clone(),
            restricted_take_input: config.access.input,
            limits: config.limits,
            outbox,
            failed: 0,
            complaints: (Time::ASAP, 0),
        }
    }

    pub fn admits(&self, peer: Peer) -> bool {
        peer.uid == self.own_uid || self.other_uids.contains(&peer.uid)
    }

    /// One that finds no room is still added if it has nobody else to be told through, and few others are waiting.
    pub fn add(
        &mut self,
        peer: Peer,
        restricted: bool,
        has_asked: bool,
        now: Time,
    ) -> Result<(ClientId, Account), Error> {
        let (id, account) = (ClientId(self.latest.0 + 1), self.totals.open_account());
        match self.make_room(peer) {
            Ok(()) => {
                let client = Client { peer, restricted, account: account.clone(), has_shaken_hands: false };
                self.admitted.insert(id, client);
            }
            Err(error) if has_asked || self.past_the_limit.len() >= MOST_PAST_THE_LIMIT => return Err(error),
            Err(error) => _ = self.past_the_limit.insert(id, error),
        }
        self.latest = id;
        self.handshakes.push_back((now + Duration::from_millis(self.limits.get(Limit::HandshakeMs)), id));
        Ok((id, account))
    }

    pub fn remove(&mut self, id: ClientId) {
        self.admitted.remove(&id);
        self.past_the_limit.remove(&id);
        self.leaving.remove(&id);
    }

    /// Counts a pipe that an error has closed, and says whether to log it.
    pub fn note_failure(&mut self, now: Time) -> bool {
        self.failed += 1;
        if now.since(self.complaints.0) > COMPLAINT_PERIOD {
            self.complaints = (now, 0);
        }
        self.complaints.1 = self.complaints.1.saturating_add(1);
        if self.complaints.1 == MOST_COMPLAINTS + 1 {
            warn!("more pipes are failing; status counts them, and the log resumes in {COMPLAINT_PERIOD:?} at most");
        }
        self.complaints.1 <= MOST_COMPLAINTS
    }

    pub fn check_call(&self, ticket: Ticket, caller: Peer) -> Result<(), Error> {
        if let Some(error) = self.past_the_limit.get(&ticket.client).or(self.leaving.get(&ticket.client)) {
            return Err(error.clone());
        }
        let is_restricted =
            || caller.uid != self.own_uid || self.admitted.get(&ticket.client).is_some_and(|client| client.restricted);
        match ticket.topic {
            Topic::Control(what) if is_restricted() => Err(ErrorKind::AccessDenied
                .because(format!("this connection is restricted: it can present, but not use {what}"))),
            _ => Ok(()),
        }
    }

    pub fn is_restricted(&self, id: ClientId) -> bool {
        self.admitted.get(&id).is_none_or(|client| client.restricted || client.peer.uid != self.own_uid)
    }

    pub fn may_take_input(&self, id: ClientId) -> bool {
        self.restricted_take_input || !self.is_restricted(id)
    }

    pub fn shook_hands(&mut self, id: ClientId) {
        self.admitted.entry(id).and_modify(|client| client.has_shaken_hands = true);
    }

    /// Closes connections that took too long to get going, and returns when the next one would have.
    pub fn expire_handshakes(&mut self, now: Time) -> Option<Time> {
        while let Some(&(deadline, id)) = self.handshakes.front() {
            let no_room = self.past_the_limit.get(&id);
            if no_room.is_some() || self.admitted.get(&id).is_some_and(|client| !client.has_shaken_hands) {
                if deadline > now {
                    return Some(deadline);
                }
                let late = || self.limits.exceeded(Limit::HandshakeMs, self.limits.get(Limit::HandshakeMs) + 1);
                self.outbox.push(Notice::Close(id, no_room.cloned().unwrap_or_else(late)));
            }
            self.handshakes.pop_front();
        }
        None
    }

    fn make_room(&mut self, peer: Peer) -> Result<(), Error> {
        let (error, victim) = match self.limits.check(Limit::Connections, self.admitted.len() + 1) {
            Err(error) => (error, self.greediest(|_| 1, Some(peer))),
            Ok(()) if self.descriptors_left() > 0 => return Ok(()),
            Ok(()) => (self.out_of_descriptors(), self.greediest(descriptors, Some(peer))),
        };
        victim.map(|victim| self.expel(victim, error.clone())).ok_or(error)
    }

    /// A connection of the process that has the most of something: its largest, if that is large, else its newest.
    /// `None` if that would be a new connection of `newcomer`'s.
    fn greediest(&self, holding: fn(&Client) -> u64, newcomer: Option<Peer>) -> Option<ClientId> {
        let mut by_process: BTreeMap<Peer, u64> = newcomer.into_iter().map(|peer| (peer, 1)).collect();
        self.admitted.values().for_each(|client| *by_process.entry(client.peer).or_default() += holding(client));
        let (process, _) = by_process.into_iter().max_by_key(|&(peer, held)| (held, Some(peer) == newcomer))?;
        let own = self.admitted.iter().filter(|(_, client)| client.peer == process);
        let large = |client| Some(holding(client)).filter(|&held| held >= MANY_DESCRIPTORS);
        let (size, id) = own.map(|(&id, client)| (large(client), id)).max()?;
        (size.is_some() || Some(process) != newcomer).then_some(id)
    }

    fn expel(&mut self, id: ClientId, error: Error) {
        self.admitted.remove(&id);
        self.leaving.insert(id, error.clone());
        self.outbox.push(Notice::Close(id, error));
    }

    fn descriptors_left(&self) -> i64 {
        self.budget as i64 - self.totals.held(Resource::Descriptors) as i64
    }

    pub fn is_over_budget(&self) -> bool {
        self.descriptors_left() < 0
    }

    /// Whether someone who was picked to make room still holds what they held.
    pub fn is_expelling(&self) -> bool {
        !self.leaving.is_empty()
    }

    /// If clients hold more descriptors than the budget, closes the one to blame. Connections that are only waiting to
    /// be turned away come out of the reserve.
    pub fn keep_within_budget(&mut self) {
        if self.descriptors_left() + (self.past_the_limit.len() as i64) < 0
            && let Some(victim) = self.greediest(descriptors, None)
        {
            self.expel(victim, self.out_of_descriptors());
        }
    }

    fn out_of_descriptors(&self) -> Error {
        ErrorKind::LimitExceeded.because(format!(
            "all clients together may hold {} descriptors, and this process holds the most; use fewer buffers, fences \
             or connections, or raise the compositor's ulimit -n",
            self.budget
        ))
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    pub fn budget(&self) -> u64 {
        self.budget
    }

    pub fn count(&self) -> usize {
        self.admitted.len()
    }

    pub fn failed(&self) -> u64 {
        self.failed
    }
}

fn descriptors(client: &Client) -> u64 {
    client.account.held(Resource::Descriptors)
}
