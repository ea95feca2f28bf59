//! Every socket, and which of them have something to read or to write.

use std::collections::{HashMap, HashSet};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use imagepipe_engine::{ClientId, Limit, Limits, Notice};
use rustix::event::Timespec;
use rustix::event::epoll::{self, EventData, EventFlags};

use crate::connection::Connection;
use crate::run_queue::RunQueue;

/// Stands for the descriptors that are no connection.
const OTHER: u64 = u64::MAX;
const INPUT: EventFlags = EventFlags::IN.union(EventFlags::RDHUP).union(EventFlags::ET);

/// Its descriptor is readable when [`Self::poll`] has something to find.
pub struct Connections {
    epoll: OwnedFd,
    all: HashMap<ClientId, Connection>,
    run_queue: RunQueue,
    /// Those with new output, and those whose socket was too full for it.
    unflushed: Vec<ClientId>,
    full: HashSet<ClientId>,
}

impl Connections {
    pub fn new() -> io::Result<Self> {
        let (all, run_queue, unflushed, full) = Default::default();
        Ok(Self { epoll: epoll::create(epoll::CreateFlags::CLOEXEC)?, all, run_queue, unflushed, full })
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
            connection.dispose();
        }
    }

    pub fn also_watch(&self, source: impl AsFd) -> io::Result<()> {
        Ok(epoll::add(&self.epoll, source, EventData::new_u64(OTHER), INPUT)?)
    }

    /// Notes which sockets have news, and says whether anything else has.
    pub fn poll(&mut self) -> bool {
        let (mut events, mut other) = (Vec::with_capacity(self.all.len() + 2), false);
        let _ = epoll::wait(&self.epoll, rustix::buffer::spare_capacity(&mut events), Some(&Timespec::default()));
        for epoll::Event { flags, data, .. } in events {
            let id = ClientId(data.u64());
            other |= id.0 == OTHER;
            if let Some(connection) = self.all.get_mut(&id) {
                connection.note_input(flags.contains(EventFlags::HUP));
                self.unflushed.extend(flags.contains(EventFlags::OUT).then_some(id));
                self.schedule(id);
            }
        }
        other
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

impl AsFd for Connections {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }
}
