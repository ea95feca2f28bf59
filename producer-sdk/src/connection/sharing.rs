//! What a connection keeps for its shared images and sync tokens.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, OnceLock, PoisonError, Weak};

use imagepipe_os::lock_table::LockTable;

use crate::Mailbox;

/// What one connection's shared images have in common.
#[derive(Default)]
pub(crate) struct Sharing {
    pub locks: Locks,
    pub points: Points,
}

/// One connection's side of locking.
#[derive(Default)]
pub(crate) struct Locks {
    pub table: OnceLock<LockTable>,
    /// All of a connection's handles on one image share its slot, so they share this too.
    contents: Mutex<HashMap<Mailbox, Weak<Contents>>>,
}

impl Locks {
    pub fn contents_of(&self, mailbox: &Mailbox) -> Arc<Contents> {
        let mut all = self.contents.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() == all.capacity() {
            all.retain(|_, contents| contents.strong_count() > 0);
        }
        let contents = all.get(mailbox).and_then(Weak::upgrade).unwrap_or_default();
        all.insert(mailbox.clone(), Arc::downgrade(&contents));
        contents
    }
}

/// Bringing an evicted image back makes its word lockable before the image is written again. This keeps another thread
/// from taking that for the old contents.
#[derive(Default)]
pub(crate) struct Contents {
    pub known_intact: AtomicBool,
    /// The latest generation of its memory that has been heard of. A handle on an earlier one is stale.
    pub generation: AtomicU64,
    /// Held while the compositor is being asked.
    pub asking: Mutex<()>,
}

impl Contents {
    /// Called inside a write scope, which rules out eviction.
    pub fn written(&self, finished: bool) {
        let _asking = self.asking.lock();
        self.known_intact.store(finished, SeqCst);
    }
}

/// Counts a connection's tokens as the compositor does, so that no reply is needed to name one.
pub(crate) struct Points {
    /// Tells this connection's unverified tokens from another's.
    pub tag: u64,
    pub issued: Mutex<u64>,
}

impl Default for Points {
    fn default() -> Self {
        Self { tag: RandomState::new().hash_one(std::process::id()), issued: Mutex::new(0) }
    }
}
