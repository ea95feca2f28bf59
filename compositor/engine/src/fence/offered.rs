//! What a call offers as a fence, before it is known to be one.

use std::io;
use std::os::fd::BorrowedFd;

use imagepipe_os::descriptor::Kind;
use imagepipe_os::syncobj::{SyncobjDevice, Timeline};
use imagepipe_protocol::wire::SyncPoint;
use imagepipe_protocol::{Error, ErrorKind, MAX_FENCES};
use imagepipe_workers::janitor::Foreign;
use rustix::net::{AddressFamily, SocketType, sockopt};

/// The DRM node through which syncobjs are reached, or why there is none.
#[derive(Debug)]
pub struct Syncobjs(pub io::Result<SyncobjDevice>);

impl Syncobjs {
    pub fn import(&self, point: SyncPoint<'_>) -> Result<Timeline, Error> {
        let device = self.0.as_ref();
        let device = device.map_err(|why| ErrorKind::Unsupported.because(format!("no syncobj points here: {why}")))?;
        device.import(point.timeline).map_err(|error| {
            let found = Kind::of(point.timeline).describe();
            ErrorKind::InvalidFence.because(format!("a point's timeline must be a DRM syncobj, not {found} ({error})"))
        })
    }
}

/// A descriptor that a call offers as a fence.
#[derive(Clone, Copy, Debug)]
pub struct Offered<'fd> {
    pub fd: BorrowedFd<'fd>,
    pub kind: Kind,
}

impl Offered<'_> {
    pub(super) fn check(self, allowed: &[Kind], rule: &str) -> Result<(), Error> {
        let found = match self.kind {
            Kind::Socket if !is_end_of_stream_pair(self.fd) => "a socket of another sort",
            kind if allowed.contains(&kind) => return Ok(()),
            kind => kind.describe(),
        };
        Err(ErrorKind::InvalidFence.because(format!("{rule}, not {found}")))
    }

    pub(super) fn keep(self) -> Result<Foreign, Error> {
        Ok(Foreign::new(self.fd.try_clone_to_owned().map_err(no_room)?, self.kind))
    }
}

/// A socket whose peer has a name does not pass. It could be a pipe's own connection, and holding that would keep the
/// pipe open after its producer's death.
fn is_end_of_stream_pair(fd: BorrowedFd<'_>) -> bool {
    let unnamed = size_of::<libc::sa_family_t>() as u32;
    sockopt::socket_domain(fd) == Ok(AddressFamily::UNIX)
        && sockopt::socket_type(fd) == Ok(SocketType::STREAM)
        && matches!(rustix::net::getpeername(fd), Ok(Some(peer)) if peer.addr_len() == unnamed)
}

/// `sort` says which of a call's lists it is.
pub fn check_count(count: usize, sort: &str) -> Result<(), Error> {
    match count {
        ..=MAX_FENCES => Ok(()),
        _ => Err(ErrorKind::TooManyFences.because(format!("{count} {sort} fences; the most is {MAX_FENCES}"))),
    }
}

pub fn no_room(error: impl std::fmt::Display) -> Error {
    ErrorKind::LimitExceeded.because(format!("the compositor has no room for more descriptors: {error}"))
}
