//! Every socket, and which of them have something to read or to write.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::io;
use std::os::fd::{AsFd, OwnedFd};

use imagepipe_engine::{ClientId, Limit, Limits, Notice};
use rustix::event::Timespec;
use rustix::event::epoll::{self, EventData, EventFlags};

use crate::connection::Connection;
use crate::run_queue::RunQueue;

/// Is in the epoll data of the descriptors that are no connection, beside their mark.
const OTHER: u64 = 1 << 63;
/// More than there are of those.
const MOST_OTHERS: usize = 16;
const INPUT: EventFlags = EventFlags::IN.union(EventFlags::RDHUP).union(EventFlags::ET);

pub struct Connections {
    epoll: OwnedFd,
    all: HashMap<ClientId, Connection>,
    run_queue: RunQueue,
    /// Those with new output, and those whose socket was too full for it.
    unflushed: Vec<ClientId>,
    full: HashSet<ClientId>,
    /// Those whose calls were waiting when they were last flushed.
    held: BTreeSet<ClientId>,
}

impl Connections {
    pub fn new() -> io::Result<Self> {
        let (all, run_queue, unflushed, full, held) = Default::default();
        Ok(Self { epoll: epoll::create(epoll::CreateFlags::CLOEXEC)?, all, run_queue, unflushed, full, held })
    }

    pub fn add(&mut self, connection: Connection) -> io::Result<()> {
        let id = connection.id;
        epoll::add(&self.epoll, &connection, EventData::new_u64(id.0), INPUT)?;
        self.all.insert(id, connection);
        self.schedule(id);
        Ok(())
    }

    pub fn remove(&mut self, id: ClientId) {
        if let Some(connection) = self.all.remove(&id) {
            let _ = epoll::delete(&self.epoll, &connection);
            self.full.remove(&id);
            self.held.remove(&id);
            connection.dispose();
        }
    }

    /// Has [`Self::poll`] return the bits of `mark` for it.
    pub fn also_watch(&self, source: impl AsFd, mark: u32, events: EventFlags) -> io::Result<()> {
        Ok(epoll::add(&self.epoll, source, EventData::new_u64(OTHER | u64::from(mark)), events)?)
    }

    /// Notes which sockets have news, and returns the marks of whatever else has.
    pub fn poll(&mut self, may_sleep: bool) -> u32 {
        let (mut events, mut marks) = (Vec::with_capacity(self.all.len() + MOST_OTHERS), 0);
        let timeout = (!may_sleep).then(Timespec::default);
        let _ = epoll::wait(&self.epoll, rustix::buffer::spare_capacity(&mut events), timeout.as_ref());
        for epoll::Event { flags, data, .. } in events {
            let id = ClientId(data.u64());
            if id.0 & OTHER != 0 {
                marks |= id.0 as u32;
            } else if let Some(connection) = self.all.get_mut(&id) {
                connection.note_input(flags.contains(EventFlags::HUP));
                self.unflushed.extend(flags.contains(EventFlags::OUT).then_some(id));
                self.schedule(id);
            }
        }
        marks
    }

    pub fn get(&self, id: ClientId) -> Option<&Connection> {
        self.all.get(&id)
    }

    /// Whatever is queued on it is written by the next [`Self::flush`].
    pub fn get_mut(&mut self, id: ClientId) -> Option<&mut Connection> {
        self.unflushed.extend(Some(id).filter(|id| self.unflushed.last() != Some(id)));
        self.all.get_mut(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Connection> {
        self.all.values()
    }

    /// Those that have a turn coming, or calls that wait. Some may come twice.
    pub fn busy(&self) -> impl Iterator<Item = &Connection> {
        let held = self.held.iter().chain(&self.unflushed).filter_map(|&id| self.get(id)).filter(|it| it.is_held());
        self.run_queue.iter().filter_map(|id| self.get(id)).chain(held)
    }

    pub fn recount_descriptors(&mut self) {
        self.all.values_mut().for_each(|connection| connection.count_descriptors(None));
    }

    /// Leaves a notice for the connection's own turn. It comes back if there is no such connection.
    pub fn post(&mut self, notice: Notice) -> Option<Notice> {
        let Some(connection) = self.all.get_mut(&notice.client()) else { return Some(notice) };
        connection.notices.push_back(notice);
        self.run_queue.push(connection.id, connection.peer);
        None
    }

    pub fn schedule(&mut self, id: ClientId) {
        self.all.get(&id).into_iter().for_each(|connection| self.run_queue.push(id, connection.peer));
    }

    pub fn is_scheduled(&self, id: ClientId) -> bool {
        self.run_queue.contains(id)
    }

    /// Takes the next in turn that `may_run` out of the queue.
    pub fn next_turn(&mut self, may_run: impl Fn(&Connection) -> bool) -> Option<ClientId> {
        self.run_queue.pop(|id| self.all.get(&id).is_none_or(&may_run))
    }

    pub fn has_a_turn(&self, may_run: impl Fn(&Connection) -> bool) -> bool {
        self.run_queue.iter().any(|id| self.all.get(&id).is_none_or(&may_run))
    }

    /// Writes what the sockets will take.
    pub fn flush(&mut self, limits: &Limits) {
        while let Some(id) = self.unflushed.pop() {
            let Some(connection) = self.all.get_mut(&id) else { continue };
            let flushed = connection.flush();
            connection.count_descriptors(None);
            match connection.is_held() {
                true => self.held.insert(id),
                false => self.held.remove(&id),
            };
            let is_full = flushed == Ok(false);
            if if is_full { self.full.insert(id) } else { self.full.remove(&id) } {
                let events = if is_full { INPUT | EventFlags::OUT } else { INPUT };
                let _ = epoll::modify(&self.epoll, &*connection, EventData::new_u64(id.0), events);
            }
            if let Err(error) = flushed.and_then(|_| limits.check(Limit::UnreadOutput, connection.unread_output())) {
                connection.notices.push_front(Notice::Close(id, error));
                self.schedule(id);
            }
        }
    }
}
