use std::os::fd::{AsFd, OwnedFd};

use imagepipe_os::descriptor::Kind;
use imagepipe_os::syncobj::Timeline;
use imagepipe_protocol::Error;
use imagepipe_protocol::wire::SyncPoint;
use imagepipe_workers::janitor::Foreign;
use rustix::event::EventfdFlags;
use rustix::net::SendFlags;

use super::eventfd;
use super::offered::{Offered, Syncobjs, no_room};
use crate::account::{Account, Charge, Resource};

/// Signals when it is dropped, so no path can lose it.
#[derive(Debug)]
pub struct ReleaseFence {
    signal: Signal,
    _charge: Charge,
}

#[derive(Debug)]
enum Signal {
    Descriptor(Foreign),
    Point(Timeline, u64),
}

impl ReleaseFence {
    pub fn descriptor(fence: Offered<'_>, account: &Account) -> Result<Self, Error> {
        const RULE: &str = "a release fence must be an eventfd or one end of a Unix stream socket pair";
        fence.check(&[Kind::EventFd, Kind::Socket], RULE)?;
        let signal = Signal::Descriptor(fence.keep()?);
        Ok(Self { signal, _charge: account.charge(&[(Resource::Fences, 1), (Resource::Descriptors, 1)]) })
    }

    /// A new eventfd, and the descriptor to wait on.
    pub fn own(account: &Account) -> Result<(Self, OwnedFd), Error> {
        let fd = rustix::event::eventfd(0, EventfdFlags::CLOEXEC).map_err(no_room)?;
        Ok((Self::descriptor(Offered { fd: fd.as_fd(), kind: Kind::EventFd }, account)?, fd))
    }

    pub fn point(point: SyncPoint<'_>, syncobjs: &Syncobjs, account: &Account) -> Result<Self, Error> {
        let signal = Signal::Point(syncobjs.import(point)?, point.point);
        Ok(Self { signal, _charge: account.charge(&[(Resource::Fences, 1)]) })
    }
}

impl Drop for ReleaseFence {
    fn drop(&mut self) {
        match &self.signal {
            Signal::Descriptor(fd) if fd.kind() == Kind::EventFd => eventfd::add_one(fd.as_fd()),
            // A full socket is readable already, and nobody is left to read a closed one.
            Signal::Descriptor(socket) => {
                let _ = rustix::net::send(socket, &[1], SendFlags::DONTWAIT | SendFlags::NOSIGNAL);
            }
            Signal::Point(timeline, point) => {
                if let Err(error) = timeline.signal(*point) {
                    tracing::warn!("cannot signal syncobj point {point}: {error}");
                }
            }
        }
    }
}
