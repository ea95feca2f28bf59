//! The words in shared memory with which one connection locks discardable images.
//!
//! Each slot is 16 bytes: a 64-bit state, then the `CLOCK_MONOTONIC` time of the last unlock. The state is 0 when the
//! image must be asked for again, 1 when it is unlocked, and one more for each lock. The client locks and the
//! compositor evicts by a compare-and-swap on it, so exactly one of them wins a race.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use imagepipe_protocol::Time;

use crate::mapping::Mapping;
use crate::memfd;

const REVOKED: u64 = 0;
const UNLOCKED: u64 = 1;

#[derive(Debug)]
#[repr(C)]
pub struct Slot {
    state: AtomicU64,
    unlocked_at: AtomicU64,
}

#[derive(Debug)]
pub struct LockTable {
    mapping: Mapping,
    slots: usize,
}

impl LockTable {
    /// A new table, and the descriptor to share it by.
    pub fn create(slots: u32) -> io::Result<(Self, OwnedFd)> {
        let fd = memfd::create("imagepipe-locks", u64::from(slots) * size_of::<Slot>() as u64)?;
        memfd::forbid_more_seals(&fd)?;
        Ok((Self::open(&fd)?, fd))
    }

    pub fn open(fd: impl AsFd) -> io::Result<Self> {
        memfd::secure(&fd)?;
        let size = rustix::fs::fstat(&fd)?.st_size as u64;
        Ok(Self { mapping: Mapping::read_write(fd, size)?, slots: size as usize / size_of::<Slot>() })
    }

    pub fn slot(&self, index: u32) -> Option<&Slot> {
        // SAFETY: the mapping is writable, page-aligned, cannot shrink and holds this many slots. Any bytes are a
        // valid slot, and they are reached only through its atomics.
        let slots = unsafe { std::slice::from_raw_parts(self.mapping.as_ptr().cast::<Slot>(), self.slots) };
        slots.get(index as usize)
    }
}

/// The client's side.
impl Slot {
    /// Fails if the compositor got there first.
    pub fn try_lock(&self) -> bool {
        self.state.fetch_update(AcqRel, Acquire, |state| state.checked_add(1).filter(|_| state != REVOKED)).is_ok()
    }

    pub fn is_revoked(&self) -> bool {
        self.state.load(Acquire) == REVOKED
    }

    pub fn unlock(&self) {
        self.unlocked_at.store(crate::now().as_nanos(), Relaxed);
        let _ = self.state.fetch_update(AcqRel, Relaxed, |state| (state > UNLOCKED).then(|| state - 1));
    }
}

/// The compositor's side. The client can write anything at any time, so nothing here loops or relies on a value.
impl Slot {
    /// Adds a lock on the client's behalf.
    pub fn grant(&self) {
        let _ = self.state.compare_exchange(REVOKED, UNLOCKED, AcqRel, Relaxed);
        self.state.fetch_add(1, AcqRel);
    }

    /// Takes a lock off on the client's behalf, and says whether there was one.
    pub fn release(&self) -> bool {
        let is_locked = self.is_locked();
        if is_locked {
            self.unlocked_at.store(crate::now().as_nanos(), Relaxed);
            self.state.fetch_sub(1, AcqRel);
        }
        is_locked
    }

    pub fn is_locked(&self) -> bool {
        self.state.load(Acquire) > UNLOCKED
    }

    /// Makes every later `try_lock` fail, unless the slot is locked.
    pub fn try_revoke(&self) -> bool {
        matches!(self.state.compare_exchange(UNLOCKED, REVOKED, AcqRel, Acquire), Ok(_) | Err(REVOKED))
    }

    pub fn unlocked_at(&self) -> Time {
        Time::from_nanos(self.unlocked_at.load(Relaxed))
    }

    /// For a slot that changes hands.
    pub fn clear(&self) {
        self.unlocked_at.store(0, Relaxed);
        self.state.store(REVOKED, Release);
    }
}
