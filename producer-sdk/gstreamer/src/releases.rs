//! Keeps each buffer from upstream until the compositor has stopped reading it.
//!
//! This takes a thread: the streaming thread may be waiting in upstream's pool for the very buffer that is due back.
//! The same thread notices a lost compositor while no frames flow.

use std::convert::Infallible;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use imagepipe_sdk::{Connection, Error, Fence, Result};
use rustix::event::{PollFd, PollFlags, poll};

use crate::frame::Frame;
use crate::support::lock;

/// A closed pipe is released within a refresh or two, unless the compositor is stuck.
const LONGEST_WAIT_AFTER_CLOSING: Duration = Duration::from_secs(1);

struct Held {
    frame: Frame,
    /// One end of a socket pair, so that it also ends if the compositor dies.
    fence: Arc<Fence>,
}

impl Held {
    fn is_read(&self) -> bool {
        matches!(self.fence.is_signalled(), Ok(false))
    }
}

/// The oldest is first.
type List = Mutex<Vec<Held>>;

pub struct Releases {
    connection: Arc<Connection>,
    held: List,
    list_changed: Fence,
}

impl Releases {
    pub fn new(connection: Arc<Connection>) -> Result<Self> {
        Ok(Self { connection, held: List::default(), list_changed: Fence::new()? })
    }

    /// Lets buffers go as they are released, until the connection ends. Returns why it has.
    pub fn watch(&self) -> Error {
        let watch = || -> Result<Infallible> {
            let mut wake = self.list_changed.try_clone()?;
            loop {
                release_some(&self.connection, &self.held, &mut wake)?;
            }
        };
        let Err(error) = watch();
        error
    }

    /// Keeps the frame until the fence that this returns is signalled, or closed by all who have it.
    pub fn hold(&self, frame: Frame) -> Result<Fence> {
        let (fence, other_end) = Fence::pair()?;
        // If the thread is slow to be scheduled, upstream's pool must not grow meanwhile.
        drop_released(&self.held);
        lock(&self.held).push(Held { frame, fence: Arc::new(fence) });
        self.list_changed.signal()?;
        Ok(other_end)
    }

    pub fn newest(&self) -> Option<Frame> {
        lock(&self.held).iter().rfind(|held| held.is_read()).map(|held| held.frame.clone())
    }

    pub fn holds_any(&self, matches: impl Fn(&Frame) -> bool) -> bool {
        lock(&self.held).iter().any(|held| matches(&held.frame))
    }

    /// For a pipe that has closed. Returns once every buffer has been let go.
    pub fn release_all(&self) {
        let deadline = Instant::now() + LONGEST_WAIT_AFTER_CLOSING;
        let fences: Vec<_> = lock(&self.held).iter().map(|held| held.fence.clone()).collect();
        fences.iter().for_each(|fence| _ = fence.wait(deadline.saturating_duration_since(Instant::now())));
        let all = std::mem::take(&mut *lock(&self.held));
        drop(all);
    }
}

/// Sleeps until something happens, and drops the buffers that are released by then.
fn release_some(connection: &Connection, list: &List, list_changed: &mut Fence) -> Result<()> {
    list_changed.reset()?;
    let fences: Vec<_> = lock(list).iter().map(|held| held.fence.clone()).collect();
    let fds: Vec<_> =
        fences.iter().map(|fence| fence.as_fd()).chain([list_changed.as_fd(), connection.as_fd()]).collect();
    match poll(&mut fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect::<Vec<_>>(), None) {
        Ok(_) | Err(rustix::io::Errno::INTR) => {}
        Err(error) => return Err(Error::Io(error.into())),
    }
    drop_released(list);
    connection.dispatch()
}

fn drop_released(list: &List) {
    // Dropping a buffer runs upstream's code, so it happens outside the lock.
    let released: Vec<_> = lock(list).extract_if(.., |held| !held.is_read()).collect();
    drop(released);
}
