//! Locks on discardable images, which the compositor may evict while nobody has one.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use imagepipe_os::lock_table::{LockTable, Slot};
use imagepipe_protocol::wire::{Generation, LockOutcome, MOST_LOCKS_AT_ONCE, SHARED_IMAGES};

use super::SharedImage;
use super::hold::Hold;
use crate::connection::{Link, parse};
use crate::{Connection, Error, MemoryKind, Result};

/// Keeps a discardable [`SharedImage`] from being evicted, until it is dropped or the connection ends. It is no access
/// scope: any number of holders can have locks at once.
#[derive(Debug)]
#[must_use = "dropping a lock lets the image be evicted"]
pub struct ImageLock {
    hold: Arc<Hold>,
    intact: bool,
    stale: bool,
    /// Whether it took a call, so that there may have been an eviction since the last.
    pub(super) was_asked: bool,
}

impl ImageLock {
    /// Whether the image had contents when it was locked. If not, it must be written before it is read.
    pub fn is_intact(&self) -> bool {
        self.intact
    }

    /// Whether the handle's memory is no longer the image's, so that it must be [renewed](SharedImage::renew). That
    /// never happens to a memfd. The image can be intact all the same, if another holder has written it since.
    pub fn is_stale(&self) -> bool {
        self.stale
    }
}

impl Drop for ImageLock {
    fn drop(&mut self) {
        self.hold.slot().into_iter().for_each(Slot::unlock);
    }
}

impl SharedImage {
    /// Locks it by one compare-and-swap, with no call to the compositor whatever the outcome.
    ///
    /// A lock means that the contents have not been evicted. `None` means that only [`lock`](Self::lock) can tell: the
    /// image may have been evicted or never written, or this handle has not called that yet.
    pub fn try_lock(&self) -> Option<ImageLock> {
        let (hold, contents) = (&self.0.hold, &self.0.hold.contents);
        let lock = || ImageLock { hold: hold.clone(), intact: true, stale: false, was_asked: false };
        let lock = hold.slot()?.try_lock().then(lock)?;
        (contents.known_intact.load(SeqCst) && contents.generation.load(SeqCst) == self.0.generation.0).then_some(lock)
    }

    /// Locks it by a round trip. An evicted memfd comes back without contents, and any other memory
    /// [is stale](ImageLock::is_stale). [`Discardable`](super::Discardable) sees to both.
    ///
    /// The creator's first call makes the image discardable. That is refused for a memfd of your own.
    pub fn lock(&self) -> Result<ImageLock> {
        ask(self.link(), &[self])?.remove(0)
    }

    fn granted(&self, outcome: LockOutcome, slot: u32, generation: Generation) -> Result<ImageLock> {
        let (hold, intact) = (&self.0.hold, outcome.is_intact().map_err(Error::Refused)?);
        hold.slot.get_or_init(|| slot);
        hold.slot().ok_or_else(|| Error::malformed(format!("the lock table has no slot {slot}")))?;
        hold.contents.generation.fetch_max(generation.0, SeqCst);
        hold.contents.known_intact.store(intact, SeqCst);
        let stale = generation == Generation::NONE || generation != self.0.generation;
        Ok(ImageLock { hold: hold.clone(), intact, stale, was_asked: true })
    }
}

/// The table, and then each image's outcome, slot and generation.
type Reply = (zbus::OwnedFd, Vec<String>, Vec<u32>, Vec<u64>);

fn call(link: &Arc<Link>, images: &[&SharedImage]) -> Result<Reply> {
    let mailboxes: Vec<&str> = images.iter().map(|image| image.mailbox().as_str()).collect();
    if !matches!(images, [image] if image.properties().memory == Some(MemoryKind::Memfd)) {
        return link.request(SHARED_IMAGES, "LockSharedImages", &(mailboxes,), |body| parse(body))?.wait();
    }
    // Every version of the compositor has this call.
    let reply = link.request(SHARED_IMAGES, "LockSharedImage", &(mailboxes[0],), |body| parse(body))?;
    let (table, slot, intact): (_, u32, bool) = reply.wait()?;
    let outcome = if intact { LockOutcome::Intact } else { LockOutcome::Empty };
    Ok((table, vec![outcome.to_string()], vec![slot], vec![Generation::FIRST.0]))
}

/// Locks the images by one round trip, with a result for each.
fn ask(link: &Arc<Link>, images: &[&SharedImage]) -> Result<Vec<Result<ImageLock>>> {
    // Each once, and in the same order on every thread.
    let mut contents: Vec<_> = images.iter().map(|image| &image.0.hold.contents).collect();
    contents.sort_by_key(|contents| Arc::as_ptr(contents));
    contents.dedup_by_key(|contents| Arc::as_ptr(contents));
    let _asking: Vec<_> = contents.iter().map(|contents| contents.asking.lock()).collect();
    contents.iter().for_each(|contents| contents.known_intact.store(false, SeqCst));

    let (table, outcomes, slots, generations) = match call(link, images) {
        Err(refusal @ Error::Refused(_)) if images.len() == 1 => return Ok(vec![Err(refusal)]),
        reply => reply?,
    };
    if [outcomes.len(), slots.len(), generations.len()] != [images.len(); 3] {
        return Err(Error::malformed("there is not one result for each image that was locked"));
    }
    if link.sharing.locks.table.get().is_none() {
        let _ = link.sharing.locks.table.set(LockTable::open(table)?);
    }
    let lock = |(index, image): (usize, &&SharedImage)| {
        image.granted(outcomes[index].parse().map_err(Error::malformed)?, slots[index], Generation(generations[index]))
    };
    Ok(images.iter().enumerate().map(lock).collect())
}

/// `org.imagepipe.SharedImages1`: locking many images.
impl Connection {
    /// Locks each of this connection's `images`, with a result for each. Those that [`SharedImage::try_lock`] cannot lock
    /// share one round trip for every 256. Dropping the locks unlocks them, with none.
    pub fn lock_shared_images<'a>(
        &self,
        images: impl IntoIterator<Item = &'a SharedImage>,
    ) -> Result<Vec<Result<ImageLock>>> {
        let mut slow = Vec::new();
        let quick = images.into_iter().map(|image| {
            if !Arc::ptr_eq(image.link(), &self.link) {
                return Some(Err(Error::InvalidInput("the image is another connection's; import it first".into())));
            }
            let lock = image.try_lock();
            slow.extend(lock.is_none().then_some(image));
            lock.map(Ok)
        });
        let quick: Vec<_> = quick.collect();
        let asked = slow.chunks(MOST_LOCKS_AT_ONCE).map(|images| ask(&self.link, images));
        let mut asked = asked.collect::<Result<Vec<_>>>()?.into_iter().flatten();
        Ok(quick.into_iter().filter_map(|lock| lock.or_else(|| asked.next())).collect())
    }
}
