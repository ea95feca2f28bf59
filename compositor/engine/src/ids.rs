//! The plain names of things, which every part may use.

use std::fmt;

use imagepipe_protocol::{Error, ErrorKind};

/// One connection, and so one pipe. Later connections have higher ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ClientId(pub u64);

impl ClientId {
    /// The one connection that speaks for many callers. It has no pipe, and no error closes it.
    pub const BUS: Self = Self(0);
}

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "pipe {}", self.0)
    }
}

/// The process at the other end. What must be shared fairly is shared among these, since connections cost nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Peer {
    pub uid: u32,
    /// 0 if it is in a pid namespace that the compositor cannot see into.
    pub pid: u32,
}

impl Peer {
    /// For what no client owns.
    pub const NOBODY: Self = Self { uid: u32::MAX, pid: 0 };
}

/// What a call is about, as far as that decides who may make it and what an error costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    /// A pipe's images and presents.
    Pipe,
    /// Seeing or steering other clients, through the interface or method named.
    Control(&'static str),
    Other,
}

/// Stands for a call until it is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    pub client: ClientId,
    pub number: u64,
    pub topic: Topic,
}

impl Ticket {
    pub(crate) fn closes_its_pipe_with(self, error: &Error) -> bool {
        self.client != ClientId::BUS && (self.topic == Topic::Pipe || error.kind == ErrorKind::LimitExceeded)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CollectionKey(pub u64);

/// A shared image. Later ones have higher keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SharedKey(pub u64);

/// A present that asked for feedback, by its pipe and the id that it gave.
pub type FeedbackId = (ClientId, u64);
