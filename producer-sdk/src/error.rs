use std::io;

use crate::{ErrorKind, ProtocolError};

/// The result of anything in this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, classed by what the caller can do next.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No compositor answered. The text says what was tried.
    #[error("cannot reach the compositor: {0}")]
    Unreachable(String),
    /// The compositor refused this call. The connection carries on.
    #[error("the compositor refused the call: {0}")]
    Refused(ProtocolError),
    /// The compositor closed the pipe, for this reason. Every later call fails in the same way.
    #[error("the compositor closed the pipe: {0}")]
    Closed(ProtocolError),
    /// The connection ended with no reason given: the compositor died, or [`close`](crate::Connection::close) was
    /// called. Every later call fails in the same way.
    #[error("the connection to the compositor was lost")]
    Disconnected,
    /// The connection's [timeout](crate::Connection::set_timeout) passed. The call may still take effect.
    #[error("the compositor did not answer in time")]
    TimedOut,
    /// The fence can never signal: whoever had its other end is gone, or the GPU work behind it failed.
    #[error("the fence was abandoned, and can never signal")]
    FenceAbandoned,
    /// A wait for the screen reached its timeout. The text says what was wrong, and where any report is.
    #[error("{0}")]
    NotShown(String),
    /// The SDK cannot do that with these arguments. Nothing was sent.
    #[error("{0}")]
    InvalidInput(String),
    /// The peer sent something that the protocol does not allow.
    #[error("the compositor's message makes no sense: {0}")]
    Malformed(String),
    /// A system call failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// Which of the protocol's named errors this is, if the compositor gave one.
    pub fn kind(&self) -> Option<ErrorKind> {
        match self {
            Self::Refused(error) | Self::Closed(error) => Some(error.kind),
            _ => None,
        }
    }

    /// Whether the compositor has gone through no fault of this pipe, so that reconnecting makes sense.
    pub fn is_compositor_gone(&self) -> bool {
        matches!(self, Self::Disconnected) || self.kind() == Some(ErrorKind::ShuttingDown)
    }

    // Not `From`, which would put zbus in the public API.
    pub(crate) fn malformed(cause: impl std::fmt::Display) -> Self {
        Self::Malformed(cause.to_string())
    }

    pub(crate) fn os(cause: rustix::io::Errno) -> Self {
        Self::Io(cause.into())
    }
}
