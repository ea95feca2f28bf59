//! The results of locking and unlocking many images, and the numbers that tell an image's memory from its last.

use crate::codec::{Dict, Reader};
use crate::{Error, ErrorKind};

/// How many images one call locks or unlocks.
pub const MOST_LOCKS_AT_ONCE: usize = 256;

choice! {
    /// What `LockSharedImages` or `UnlockSharedImages` did with one image.
    pub enum LockOutcome: str {
        Intact = "intact",
        Empty = "empty",
        Unlocked = "unlocked",
        NotLocked = "not-locked",
        UnknownMailbox = "unknown-mailbox",
        NotDiscardable = "not-discardable",
        Unsupported = "unsupported",
    }
}

impl LockOutcome {
    /// Whether the image that was locked has contents, or why it was not locked.
    pub fn is_intact(self) -> Result<bool, Error> {
        Err(match self {
            Self::Intact | Self::Empty => return Ok(self == Self::Intact),
            Self::UnknownMailbox => {
                ErrorKind::UnknownMailbox.because("this connection does not hold such an image; import it first")
            }
            Self::NotDiscardable => {
                ErrorKind::InvalidArgument.because("the image is not discardable, and only its creator can make it so")
            }
            Self::Unsupported => ErrorKind::Unsupported.because(
                "a memfd of your own cannot be discardable, nor an opaque handle whose text does not give its size",
            ),
            Self::Unlocked | Self::NotLocked => ErrorKind::Failed.because(format!("the image is {self}")),
        })
    }
}

/// Counts the memories that an image has had. Only a DMA-BUF or an opaque handle is ever replaced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation(pub u64);

impl Generation {
    /// The image was evicted, and has no memory.
    pub const NONE: Self = Self(0);
    pub const FIRST: Self = Self(1);

    pub fn add_to(self, dict: &mut Dict<'_>) {
        dict.extend((self != Self::FIRST).then(|| ("generation", self.0.into())));
    }

    pub fn of(dict: &Dict<'_>) -> Result<Self, Error> {
        Ok(Reader::new(dict).optional("generation")?.map_or(Self::FIRST, Self))
    }
}
