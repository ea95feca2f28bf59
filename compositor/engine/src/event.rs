//! What other threads have finished.

use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{BackendEvent, Capture, EventSender, Image};
use imagepipe_protocol::{Error, ImageId, Mailbox, SharedImageDescription};

use crate::buffers::Buffers;
use crate::ids::{CollectionKey, SharedKey, Ticket};
use crate::outbox::Answer;

/// The images that layers have been drawn into, and how long that took the renderer.
pub type Flattened = Result<(Vec<Arc<Image>>, Duration), String>;

pub enum Event {
    Backend(BackendEvent),
    Allocated(CollectionKey, Result<Buffers, Error>),
    SharedAllocated(Ticket, Box<SharedImageDescription>, Result<Buffers, Error>),
    SharedRenewed(Ticket, Mailbox, Result<Buffers, Error>),
    Imported(Ticket, ImageId, Result<(), Error>),
    RendererReplaced,
    /// The memory of one evicted image has been emptied or let go.
    Evicted(SharedKey),
    MemoryPressure,
    /// An answer that only had to wait for a worker.
    Answered(Ticket, Answer),
    /// With the canvas that was drawn for it, if any.
    Captured(u64, Result<Capture, String>, Option<Arc<Image>>),
    Flattened(u64, Flattened),
    Cleaned(Option<(Ticket, Answer)>),
}

/// Delivers an event to `Engine::handle`, from any thread.
pub type Events = Arc<dyn Fn(Event) + Send + Sync>;

impl Event {
    /// What a back end is given to report through.
    pub fn from_backend(events: &Events) -> EventSender {
        let events = events.clone();
        Arc::new(move |event| events(Self::Backend(event)))
    }
}
