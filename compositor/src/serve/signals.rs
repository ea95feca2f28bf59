//! The signals that the server acts on, as a descriptor to read.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};

pub struct Signals(OwnedFd);

impl Signals {
    /// They stay blocked for good, so that a second SIGTERM cannot spoil the exit status. Call it before any thread
    /// starts, since threads inherit the mask.
    pub fn block(signals: impl Iterator<Item = i32>) -> io::Result<Self> {
        // SAFETY: a zeroed `sigset_t` is a valid, empty set, and the calls use it only while they run.
        let fd = unsafe {
            let mut set = std::mem::zeroed();
            signals.for_each(|signal| _ = libc::sigaddset(&raw mut set, signal));
            libc::pthread_sigmask(libc::SIG_BLOCK, &raw const set, std::ptr::null_mut());
            libc::signalfd(-1, &raw const set, libc::SFD_CLOEXEC | libc::SFD_NONBLOCK)
        };
        match fd {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, and nobody else's.
            fd => Ok(Self(unsafe { OwnedFd::from_raw_fd(fd) })),
        }
    }

    /// One that has arrived.
    pub fn take(&self) -> Option<i32> {
        let mut record = [0; size_of::<libc::signalfd_siginfo>()];
        rustix::io::read(&self.0, &mut record).ok()?;
        // `ssi_signo` comes first.
        record.first_chunk().copied().map(i32::from_ne_bytes)
    }
}

impl AsFd for Signals {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
