//! Discardable images, which the compositor may empty while nobody has them locked.

use std::sync::atomic::Ordering::SeqCst;

use imagepipe_os::lock_table::{LockTable, Slot};
use imagepipe_protocol::wire::SHARED_IMAGES;
use zbus::message::Body;

use super::SharedImage;
use crate::connection::parse;
use crate::{Connection, Error, Result};

/// Keeps a discardable [`SharedImage`] from being evicted, until it is dropped or the connection ends. It is no access
/// scope: any number of holders can have locks at once.
#[derive(Debug)]
#[must_use = "dropping a lock lets the image be evicted"]
pub struct ImageLock {
    image: SharedImage,
    intact: bool,
}

impl ImageLock {
    /// Whether the image had contents when it was locked. If not, it must be written before it is read.
    pub fn is_intact(&self) -> bool {
        self.intact
    }
}

impl Drop for ImageLock {
    fn drop(&mut self) {
        self.image.slot().into_iter().for_each(Slot::unlock);
    }
}

impl SharedImage {
    /// Locks it by one compare-and-swap, with no call to the compositor whatever the outcome.
    ///
    /// A lock means that the contents have not been evicted. `None` means that only [`lock`](Self::lock) can tell: the
    /// image may have been evicted or never written, or this handle has not called that yet.
    pub fn try_lock(&self) -> Option<ImageLock> {
        let lock = self.slot()?.try_lock().then(|| ImageLock { image: self.clone(), intact: true })?;
        self.0.contents.known_intact.load(SeqCst).then_some(lock)
    }

    /// Locks it by a round trip, and brings it back, without contents, if it was evicted.
    ///
    /// The creator's first call makes the image discardable. That needs a memfd which the compositor allocated.
    pub fn lock(&self) -> Result<ImageLock> {
        let (link, contents) = (self.link(), &self.0.contents);
        let _asking = contents.asking.lock();
        contents.known_intact.store(false, SeqCst);
        let reply = link.request(SHARED_IMAGES, "LockSharedImage", &(self.mailbox().as_str(),), |body| parse(body))?;
        let (table, slot, intact): (zbus::OwnedFd, u32, bool) = reply.wait()?;
        if link.sharing.locks.table.get().is_none() {
            let _ = link.sharing.locks.table.set(LockTable::open(table)?);
        }
        self.0.slot.get_or_init(|| slot);
        self.slot().ok_or_else(|| Error::malformed(format!("the lock table has no slot {slot}")))?;
        contents.known_intact.store(intact, SeqCst);
        Ok(ImageLock { image: self.clone(), intact })
    }

    fn slot(&self) -> Option<&Slot> {
        self.link().sharing.locks.table.get()?.slot(*self.0.slot.get()?)
    }
}

/// `org.imagepipe.SharedImages1`: eviction on request.
impl Connection {
    /// Evicts everyone's unlocked discardable images, least recently used first, until at most `keep_bytes` remain.
    /// Returns how many bytes went back to the kernel. A restricted connection is refused.
    pub fn trim(&self, keep_bytes: u64) -> Result<u64> {
        self.request(SHARED_IMAGES, "Trim", &(keep_bytes,), |body: &Body| parse(body))?.wait()
    }
}
