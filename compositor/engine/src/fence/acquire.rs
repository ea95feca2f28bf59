use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use imagepipe_graphics::Memory;
use imagepipe_os::descriptor::Kind;
use imagepipe_os::dma_buf::{self, Access};
use imagepipe_os::fence::{self, FenceState};
use imagepipe_os::syncobj::{SyncobjDevice, Timeline};
use imagepipe_protocol::wire::SyncPoint;
use imagepipe_protocol::{Error, ErrorKind};
use imagepipe_workers::janitor::Foreign;
use rustix::event::{Timespec, epoll};

use super::eventfd;
use super::offered::{Offered, Syncobjs, no_room};
use crate::account::{Account, Charge, Resource};
use crate::ids::{ClientId, SharedKey};

/// How many fences are taken in at one turn of the loop, in real time.
const MOST_AT_ONCE: usize = 128;

/// Fences that were given later have higher keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FenceKey(u64);

/// What waits for a fence.
#[derive(Clone, Copy, Debug)]
pub enum Waiter {
    /// One of its owner's.
    Present,
    Image(SharedKey),
}

/// A fence that has signalled or never will. It is reported until its [`AcquireFence`] is dropped.
pub struct Finished {
    pub key: FenceKey,
    pub owner: ClientId,
    pub waiter: Waiter,
    pub outcome: Result<(), Error>,
}

#[derive(Debug)]
struct Watched {
    fd: Foreign,
    /// The point that `fd`, an eventfd, stands for.
    point: Option<(Timeline, u64)>,
    owner: ClientId,
    waiter: Waiter,
}

/// Waits for all acquire fences at once. Its descriptor is readable while any of them has finished.
#[derive(Clone, Debug)]
pub struct Fences(Rc<Shared>);

#[derive(Debug)]
struct Shared {
    epoll: OwnedFd,
    watched: RefCell<BTreeMap<FenceKey, Rc<Watched>>>,
    latest_key: Cell<u64>,
    syncobjs: Syncobjs,
}

impl Fences {
    pub fn new(syncobjs: io::Result<SyncobjDevice>) -> io::Result<Self> {
        let (epoll, syncobjs) = (epoll::create(epoll::CreateFlags::CLOEXEC)?, Syncobjs(syncobjs));
        Ok(Self(Rc::new(Shared { epoll, watched: RefCell::default(), latest_key: Cell::new(0), syncobjs })))
    }

    pub fn syncobjs(&self) -> &Syncobjs {
        &self.0.syncobjs
    }

    pub fn watch_for<'a>(&'a self, waiter: Waiter, owner: ClientId, account: &'a Account) -> Watch<'a> {
        Watch { fences: self, waiter, owner, account }
    }

    /// Some of the fences that have finished, or if `exact` every one. A driver announces its fences a moment after
    /// their owner can see that they have signalled, so then those are asked directly.
    pub fn finished(&self, exact: bool) -> Vec<Finished> {
        let watched = self.0.watched.borrow();
        if watched.is_empty() {
            return Vec::new();
        }
        let mut events = Vec::with_capacity(if exact { watched.len() } else { MOST_AT_ONCE });
        let _ = epoll::wait(&self.0.epoll, rustix::buffer::spare_capacity(&mut events), Some(&Timespec::default()));
        let mut keys: Vec<FenceKey> = events.iter().map(|event: &epoll::Event| FenceKey(event.data.u64())).collect();
        if exact {
            keys.extend(watched.iter().filter(|(_, fence)| fence.is_a_drivers()).map(|(&key, _)| key));
            keys.sort();
            keys.dedup();
        }
        keys.into_iter().filter_map(|key| watched.get(&key)?.finished(key)).collect()
    }

    /// The fences of a client that has gone for its work on shared images, each as finished or abandoned. Only a
    /// sync_file is sure to signal without its owner, and any other would stay with nobody to pay for it.
    pub fn abandon(&self, client: ClientId) -> Vec<Finished> {
        let watched = self.0.watched.borrow();
        let own = || {
            watched.iter().filter(|(_, fence)| {
                fence.owner == client && matches!(fence.waiter, Waiter::Image(_)) && fence.fd.kind() != Kind::SyncFile
            })
        };
        let gone = || Err(ErrorKind::FenceAbandoned.because("its owner has gone"));
        // All are judged before any is signalled, since one eventfd can stand for the writes to several images.
        let judged = own().map(|(&key, fence)| {
            fence.finished(key).unwrap_or_else(|| Finished {
                key,
                owner: client,
                waiter: fence.waiter,
                outcome: gone(),
            })
        });
        let judged = judged.collect();
        // An eventfd cannot tell its waiters that its owner has died, so it is signalled instead.
        for (_, fence) in own().filter(|(_, fence)| fence.fd.kind() == Kind::EventFd) {
            if has_signalled(fence.fd.as_fd(), Kind::EventFd) == Ok(false) {
                eventfd::add_one(fence.fd.as_fd());
            }
        }
        judged
    }
}

impl AsFd for Fences {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.epoll.as_fd()
    }
}

impl Watched {
    fn is_a_drivers(&self) -> bool {
        self.point.is_some() || matches!(self.fd.kind(), Kind::SyncFile | Kind::DmaBuf)
    }

    fn finished(&self, key: FenceKey) -> Option<Finished> {
        let outcome = match has_signalled(self.fd.as_fd(), self.fd.kind()) {
            Ok(false) if !self.point.as_ref().is_some_and(|(timeline, point)| timeline.has_reached(*point)) => {
                return None;
            }
            state => state.map(drop),
        };
        Some(Finished { key, owner: self.owner, waiter: self.waiter, outcome })
    }
}

/// Takes in one call's fences. Each method leaves out those that have signalled already.
pub struct Watch<'a> {
    fences: &'a Fences,
    waiter: Waiter,
    owner: ClientId,
    account: &'a Account,
}

impl Watch<'_> {
    pub fn all(&self, fences: &[Offered<'_>], points: &[SyncPoint<'_>]) -> Result<Vec<AcquireFence>, Error> {
        let points = points.iter().map(|&point| self.point(point));
        fences.iter().map(|&fence| self.descriptor(fence)).chain(points).filter_map(Result::transpose).collect()
    }

    pub fn descriptor(&self, fence: Offered<'_>) -> Result<Option<AcquireFence>, Error> {
        const RULE: &str = "an acquire fence must be an eventfd, one end of a Unix stream socket pair or a sync_file";
        fence.check(&[Kind::EventFd, Kind::Socket, Kind::SyncFile], RULE)?;
        if has_signalled(fence.fd, fence.kind)? { Ok(None) } else { self.watch(fence.keep()?, None).map(Some) }
    }

    fn point(&self, point: SyncPoint<'_>) -> Result<Option<AcquireFence>, Error> {
        let timeline = self.fences.syncobjs().import(point)?;
        let eventfd = timeline.eventfd(point.point).map_err(no_room)?;
        self.watch_if_pending(Foreign::new(eventfd, Kind::EventFd), Some((timeline, point.point)))
    }

    /// The writes to a DMA-BUF that are under way now.
    pub fn implicit(&self, memory: &Memory) -> Result<Option<AcquireFence>, Error> {
        // Before Linux 6.0 the buffer itself is polled, which also waits for writes that begin later.
        let fd = dma_buf::export_sync_file(memory, Access::Read).or_else(|_| memory.as_fd().try_clone_to_owned());
        self.watch_if_pending(Foreign::new(fd.map_err(no_room)?, Kind::DmaBuf), None)
    }

    fn watch_if_pending(&self, fd: Foreign, point: Option<(Timeline, u64)>) -> Result<Option<AcquireFence>, Error> {
        if has_signalled(fd.as_fd(), fd.kind())? { Ok(None) } else { self.watch(fd, point).map(Some) }
    }

    fn watch(&self, fd: Foreign, point: Option<(Timeline, u64)>) -> Result<AcquireFence, Error> {
        let shared = &self.fences.0;
        shared.latest_key.update(|key| key + 1);
        let key = FenceKey(shared.latest_key.get());
        epoll::add(&shared.epoll, &fd, epoll::EventData::new_u64(key.0), epoll::EventFlags::IN).map_err(no_room)?;
        let watched = Rc::new(Watched { fd, point, owner: self.owner, waiter: self.waiter });
        shared.watched.borrow_mut().insert(key, watched.clone());
        let charge = self.account.charge(&[(Resource::Fences, 1), (Resource::Descriptors, 1)]);
        Ok(AcquireFence { key, watched, fences: self.fences.clone(), _charge: charge })
    }
}

/// A fence that had not signalled when it was last looked at. It is watched until it is dropped.
#[derive(Debug)]
pub struct AcquireFence {
    key: FenceKey,
    watched: Rc<Watched>,
    fences: Fences,
    _charge: Charge,
}

impl AcquireFence {
    pub fn key(&self) -> FenceKey {
        self.key
    }
}

impl AsFd for AcquireFence {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watched.fd.as_fd()
    }
}

impl Drop for AcquireFence {
    fn drop(&mut self) {
        // Closing would not do this while the producer has the same file open.
        let _ = epoll::delete(&self.fences.0.epoll, &self.watched.fd);
        self.fences.0.watched.borrow_mut().remove(&self.key);
    }
}

fn has_signalled(fd: BorrowedFd<'_>, kind: Kind) -> Result<bool, Error> {
    let abandoned = |how| Err(ErrorKind::FenceAbandoned.because(format!("an acquire fence can never signal: {how}")));
    match (fence::state(fd, kind), kind) {
        (FenceState::Pending, _) => Ok(false),
        (FenceState::Signalled, _) => Ok(true),
        (FenceState::Abandoned, Kind::Socket) => abandoned("its other end closed without sending a byte"),
        (FenceState::Abandoned, _) => abandoned("it has an error status"),
    }
}
