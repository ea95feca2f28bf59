//! Drops things off the event loop. Closing a client's descriptor can wait for as long as the client likes (a
//! lingering socket, a FUSE file, or either one queued inside a Unix socket), and freeing gigabytes takes a while.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use imagepipe_os::descriptor::Kind;

use crate::worker::Worker;

const STUCK_AFTER: Duration = Duration::from_millis(100);
const MOST_THREADS: usize = 32;
/// Freeing memory of this size takes several times as long as closing its descriptor.
pub const SLOW_TO_FREE: u64 = 64 << 10;

type Rubbish = Box<dyn Send>;

static QUEUE: LazyLock<(Sender<Rubbish>, Receiver<Rubbish>)> = LazyLock::new(crossbeam_channel::unbounded);
/// For each thread, when it began on what it is dropping now.
static BUSY_SINCE: Mutex<Vec<Option<Instant>>> = Mutex::new(Vec::new());

static CLOSER: Worker = Worker::new("closer");

/// Drops something that never waits for a client, after all that came here before it.
pub fn free(rubbish: impl Send + 'static) {
    CLOSER.run(move || drop(rubbish));
}

/// Runs `then` once everything that was given to [`free`] so far has gone.
pub fn after_freeing(then: impl FnOnce() + Send + 'static) {
    CLOSER.run(then);
}

/// Drops something that may take any time.
pub fn dispose(rubbish: impl Send + 'static) {
    let _ = QUEUE.0.send(Box::new(rubbish));
    let mut threads = BUSY_SINCE.lock().unwrap_or_else(PoisonError::into_inner);
    let all_stuck = threads.iter().all(|since| since.is_some_and(|since| since.elapsed() > STUCK_AFTER));
    let index = threads.len();
    if all_stuck
        && index < MOST_THREADS
        && std::thread::Builder::new().name("janitor".into()).spawn(move || work(index)).is_ok()
    {
        threads.push(None);
    }
}

fn work(index: usize) {
    let set_busy = |since| BUSY_SINCE.lock().unwrap_or_else(PoisonError::into_inner)[index] = since;
    for rubbish in &QUEUE.1 {
        set_busy(Some(Instant::now()));
        drop(rubbish);
        set_busy(None);
    }
}

/// Whether closing it neither waits for a client nor can free much memory.
pub fn closes_promptly(fd: impl AsFd, kind: Kind) -> bool {
    match kind {
        Kind::EventFd | Kind::SyncFile | Kind::Syncobj | Kind::Pipe => true,
        Kind::SharedMemory | Kind::DmaBuf => {
            rustix::fs::fstat(fd).is_ok_and(|status| (status.st_blocks as u64) * 512 < SLOW_TO_FREE)
        }
        Kind::Socket | Kind::Other => false,
    }
}

/// Closes a descriptor that came from a client.
pub fn close(fd: OwnedFd) {
    let kind = Kind::of(&fd);
    drop(Foreign::new(fd, kind));
}

/// A client's descriptor, which is closed by the janitor if that could wait.
#[derive(Debug)]
pub struct Foreign {
    fd: Option<OwnedFd>,
    kind: Kind,
}

impl Foreign {
    pub fn new(fd: OwnedFd, kind: Kind) -> Self {
        Self { fd: Some(fd), kind }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }
}

impl AsFd for Foreign {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_ref().expect("taken only on drop").as_fd()
    }
}

impl Drop for Foreign {
    fn drop(&mut self) {
        if !closes_promptly(self.as_fd(), self.kind) {
            dispose(self.fd.take());
        }
    }
}

/// Hands its contents to the janitor when dropped.
#[derive(Debug)]
pub struct DropLater<T: Send + 'static>(Option<T>);

impl<T: Send + 'static> DropLater<T> {
    pub fn new(contents: T) -> Self {
        Self(Some(contents))
    }
}

impl<T: Send + 'static> Drop for DropLater<T> {
    fn drop(&mut self) {
        dispose(self.0.take());
    }
}
