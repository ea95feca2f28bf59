//! The messages that reach the KMS thread.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use imagepipe_graphics::{EventSender, Frame, RenderError, RenderThread, ScreenChange};
use imagepipe_protocol::Time;
use rustix::event::{EventfdFlags, eventfd};

/// Tells an output from an earlier one on the same connector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutputId(pub u64);

/// A render pass that has been submitted.
pub struct Drawn {
    pub output: OutputId,
    /// If the GPU is still at work: its sync_file, and the layers that it reads until then.
    pub result: Result<Option<(Arc<OwnedFd>, Frame)>, RenderError>,
}

pub enum Message {
    Start(RenderThread, EventSender),
    Submit { output: String, frame: Frame, at: Time },
    Configure(String, ScreenChange),
    Drawn(Drawn),
    Stop,
}

/// Sends to the thread from any other, without blocking.
#[derive(Clone)]
pub struct Mailbox {
    messages: Sender<Message>,
    /// An eventfd that counts the messages.
    pub bell: Arc<OwnedFd>,
}

impl Mailbox {
    pub fn new() -> io::Result<(Self, Receiver<Message>)> {
        let (messages, inbox) = crossbeam_channel::unbounded();
        Ok((Self { messages, bell: Arc::new(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?) }, inbox))
    }

    pub fn send(&self, message: Message) {
        if self.messages.send(message).is_ok() {
            let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
        }
    }
}
