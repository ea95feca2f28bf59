//! Adds 1 to a producer's eventfd without ever waiting.
//!
//! `write` blocks when the count is at its maximum, and both the count and `O_NONBLOCK` are the producer's to change
//! between any check and the write. The kernel's own way of signalling an eventfd never blocks, and one use of it is
//! within reach: announcing that an asynchronous read has finished. So this submits an empty read that names the
//! eventfd.

#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::sync::LazyLock;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

const IOCB_CMD_PREAD: u16 = 0;
const IOCB_FLAG_RESFD: u32 = 1;
const EVENTS: usize = 8;

/// `struct iocb`. The two fields whose order depends on the byte order are both 0.
#[repr(C)]
#[derive(Default)]
struct Request {
    data: u64,
    key_and_rw_flags: u64,
    opcode: u16,
    priority: i16,
    fd: u32,
    buffer: u64,
    length: u64,
    offset: i64,
    reserved: u64,
    flags: u32,
    result_fd: u32,
}

struct Context {
    id: libc::c_ulong,
    empty_file: OwnedFd,
}

static CONTEXT: LazyLock<Option<Context>> = LazyLock::new(|| {
    let empty_file = imagepipe_os::memfd::create("fence-signal", 0).ok()?;
    let mut id: libc::c_ulong = 0;
    // SAFETY: `io_setup` writes one `aio_context_t` through the pointer.
    let made = unsafe { libc::syscall(libc::SYS_io_setup, EVENTS, &raw mut id) } == 0;
    made.then_some(Context { id, empty_file })
});

/// Sets up at start what would otherwise be set up by the first release.
pub fn prepare_signalling() {
    if CONTEXT.is_none() {
        tracing::warn!(
            "io_setup is not available, so a producer that races on its release eventfd can stall the screen"
        );
    }
}

pub fn add_one(eventfd: BorrowedFd<'_>) {
    if CONTEXT.as_ref().is_some_and(|context| context.signal(eventfd)) {
        return;
    }
    // With no room, the count is far above 0: it is signalled already.
    let mut polled = [PollFd::new(&eventfd, PollFlags::OUT)];
    if poll(&mut polled, Some(&Timespec::default())).is_ok() && polled[0].revents().contains(PollFlags::OUT) {
        let _ = rustix::io::write(eventfd, &1u64.to_ne_bytes());
    }
}

impl Context {
    fn signal(&self, eventfd: BorrowedFd<'_>) -> bool {
        let mut request = Request {
            opcode: IOCB_CMD_PREAD,
            fd: self.empty_file.as_raw_fd() as u32,
            flags: IOCB_FLAG_RESFD,
            result_fd: eventfd.as_raw_fd() as u32,
            ..Request::default()
        };
        let requests = [&raw mut request];
        // SAFETY: the kernel is done with the request when `io_submit` returns, and a read of 0 bytes writes nowhere.
        let submit = || unsafe { libc::syscall(libc::SYS_io_submit, self.id, 1usize, requests.as_ptr()) } == 1;
        submit() || {
            self.clear_finished();
            submit()
        }
    }

    /// Results fill the context's ring until they are collected.
    fn clear_finished(&self) {
        const BATCH: usize = 128;
        let mut results = [[0u64; 4]; BATCH];
        let no_wait = libc::timespec { tv_sec: 0, tv_nsec: 0 };
        // SAFETY: `results` has room for `BATCH` of `struct io_event`, which is four 64-bit words.
        unsafe {
            libc::syscall(libc::SYS_io_getevents, self.id, 0usize, BATCH, results.as_mut_ptr(), &raw const no_wait)
        };
    }
}

#[cfg(test)]
mod tests {
    use std::os::fd::AsFd;

    use rustix::event::{EventfdFlags, eventfd};

    use super::*;

    fn take_count(fd: &OwnedFd) -> u64 {
        let mut count = [0; 8];
        rustix::io::read(fd, &mut count).unwrap();
        u64::from_ne_bytes(count)
    }

    #[test]
    fn the_kernel_adds_exactly_one_each_time_even_to_a_full_blocking_eventfd() {
        let context = CONTEXT.as_ref().expect("this kernel has io_setup");
        let fd = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
        assert!((0..5000).all(|_| context.signal(fd.as_fd())));
        assert_eq!(take_count(&fd), 5000);

        rustix::io::write(&fd, &(u64::MAX - 1).to_ne_bytes()).unwrap();
        assert!(context.signal(fd.as_fd()));
        assert!(take_count(&fd) >= u64::MAX - 1);
    }
}
