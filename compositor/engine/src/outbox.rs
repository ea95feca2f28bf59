//! What the compositor has to tell its clients, in terms that know nothing of D-Bus.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::Capture;
use imagepipe_protocol::wire::{Generation, LockOutcome};
use imagepipe_protocol::{
    Error, Feedback, InputEvent, Mailbox, OutputDescription, PresentationInfo, SharedImageProperties, SyncToken, Time,
    Timing, Token, VulkanState, WaitOutcome,
};

use crate::buffers::{Backing, Buffers};
use crate::ids::{ClientId, FeedbackId, Ticket};
use crate::status::Status;

#[derive(Debug)]
pub enum Answer {
    Done,
    Presented(PresentationInfo),
    Timing(Timing),
    Outputs(Arc<[OutputDescription]>),
    Token(Token),
    /// With a `part`, only those of the buffers, and how many there are in all.
    Allocated {
        buffers: Arc<Buffers>,
        writable: bool,
        part: Option<Range<usize>>,
    },
    Captured(Arc<Capture>),
    Recorded {
        capture: Arc<Capture>,
        time: Time,
        interval: Duration,
        dropped: u64,
    },
    Stepped(Time),
    Status(Box<Status>),
    Created(Box<SharedHandle>),
    Imported(Box<SharedHandle>),
    /// The `fences` are to be waited for before touching the image.
    AccessBegun {
        scope: u64,
        fences: Vec<OwnedFd>,
        initialized: bool,
        generation: Generation,
        vulkan: Option<VulkanState>,
    },
    SyncToken(SyncToken),
    SyncTokens(Vec<SyncToken>),
    Waited(WaitOutcome),
    Locked {
        table: Arc<OwnedFd>,
        slot: u32,
        intact: bool,
    },
    LockedMany {
        table: Arc<OwnedFd>,
        locks: Vec<Lock>,
    },
    Unlocked(Vec<LockOutcome>),
    Trimmed(u64),
}

impl Answer {
    /// Whether it keeps alive memory whose descriptors its reply carries.
    pub fn holds_memory(&self) -> bool {
        matches!(
            self,
            Self::Allocated { .. } | Self::Captured(_) | Self::Recorded { .. } | Self::Created(_) | Self::Imported(_)
        )
    }
}

/// What a client needs in order to use a shared image.
#[derive(Debug)]
pub struct SharedHandle {
    pub mailbox: Mailbox,
    pub properties: SharedImageProperties,
    pub backing: Arc<Backing>,
    pub generation: Generation,
    pub writable: bool,
}

/// One image's part of a call that locks.
#[derive(Debug)]
pub struct Lock {
    pub outcome: LockOutcome,
    pub slot: u32,
    pub generation: Generation,
}

#[derive(Debug)]
pub enum Notice {
    Answer(Ticket, Result<Answer, Error>),
    Feedback(ClientId, Feedback),
    Input(ClientId, InputEvent),
    OutputsChanged(ClientId),
    /// The client has memory that is no longer this image's.
    Evicted(ClientId, Mailbox),
    /// Every call that is still unanswered gets this error. Then the pipe closes, by `Engine::disconnect`.
    Close(ClientId, Error),
}

impl Notice {
    pub fn client(&self) -> ClientId {
        match self {
            Self::Answer(ticket, _) => ticket.client,
            Self::Feedback(client, _) | Self::Input(client, _) | Self::Close(client, _) => *client,
            Self::OutputsChanged(client) | Self::Evicted(client, _) => *client,
        }
    }

    /// An error becomes [`Self::Close`] if the call or the error is of that sort.
    pub fn answer(ticket: Ticket, answer: Result<Answer, Error>) -> Self {
        match answer {
            Err(error) if ticket.closes_its_pipe_with(&error) => Self::Close(ticket.client, error),
            answer => Self::Answer(ticket, answer),
        }
    }
}

/// Notices in the order in which they must be sent. Every part has a clone, and all clones are one box.
#[derive(Clone, Debug, Default)]
pub struct Outbox(Rc<RefCell<Queues>>);

#[derive(Debug, Default)]
struct Queues {
    now: VecDeque<Notice>,
    at_display_time: BTreeMap<Time, Vec<Notice>>,
}

impl Outbox {
    pub fn push(&self, notice: Notice) {
        self.0.borrow_mut().now.push_back(notice);
    }

    pub fn answer(&self, ticket: Ticket, answer: Result<Answer, Error>) {
        self.push(Notice::answer(ticket, answer));
    }

    pub fn not_shown(&self, (client, id): FeedbackId) {
        self.push(Notice::Feedback(client, Feedback::new(id, None, false)));
    }

    /// A frame is drawn before its display time, but nobody may see it or hear that it was shown until then.
    pub fn push_at(&self, display: Time, notice: Notice) {
        self.0.borrow_mut().at_display_time.entry(display).or_default().push(notice);
    }

    /// Lets out the notices whose display time has come, and returns the next one's.
    pub fn release(&self, now: Time) -> Option<Time> {
        let queues = &mut *self.0.borrow_mut();
        while let Some(due) = queues.at_display_time.first_entry().filter(|first| *first.key() <= now) {
            queues.now.extend(due.remove());
        }
        queues.at_display_time.keys().next().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.borrow().now.is_empty()
    }

    pub fn pop(&self) -> Option<Notice> {
        self.0.borrow_mut().now.pop_front()
    }
}
