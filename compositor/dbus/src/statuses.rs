//! Encodes answers to `Status` on a thread, since one about a thousand pipes takes several refreshes.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use imagepipe_engine::{Answer, Ticket};
use imagepipe_os::outgoing::Outgoing;
use imagepipe_protocol::Error;
use imagepipe_workers::Worker;
use rustix::event::{EventfdFlags, eventfd};

use crate::call::ReplyTo;
use crate::encode::encode;

type Encoded = (Ticket, Result<Outgoing, Error>);

/// Its descriptor has an edge whenever another is done.
pub struct Statuses {
    worker: Worker,
    done: (Sender<Encoded>, Receiver<Encoded>),
    wake: Arc<OwnedFd>,
}

impl Statuses {
    pub fn new() -> io::Result<Self> {
        let wake = Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?);
        Ok(Self { worker: Worker::polite("status"), done: crossbeam_channel::unbounded(), wake })
    }

    pub fn encode(&self, ticket: Ticket, to: ReplyTo, status: Answer) {
        let (done, wake) = (self.done.0.clone(), self.wake.clone());
        self.worker.run(move || {
            let _ = done.send((ticket, encode(&to, &status)));
            let _ = rustix::io::write(&wake, &1u64.to_ne_bytes());
        });
    }

    pub fn next(&self) -> Option<Encoded> {
        self.done.1.try_recv().ok()
    }
}

impl AsFd for Statuses {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.wake.as_fd()
    }
}
