//! A cache's entry: an image that follows its memory through evictions.

use std::fmt;
use std::ops::{Deref, DerefMut};

use imagepipe_os::lock_table::Slot;

use super::{ImageLock, SharedImage};
use crate::{Connection, MemoryKind, Result};

/// What a [`Discardable`] can hold: a [`SharedImage`], or the `Image` of any module in `gpu`.
pub trait Renewable: Renew {}

impl<T: Renew> Renewable for T {}

/// How to make it again. It is not exported, which seals [`Renewable`].
pub trait Renew: Sized {
    /// All that it was made with but the memory.
    type Importer;

    fn parts(&self) -> (&SharedImage, Self::Importer);

    /// `shared` has no memory yet.
    fn renew(shared: &SharedImage, importer: &Self::Importer) -> Result<Self>;

    /// Lets go of the memory now.
    fn free(self) {}
}

impl Renew for SharedImage {
    type Importer = ();

    fn parts(&self) -> (&SharedImage, ()) {
        (self, ())
    }

    fn renew(shared: &SharedImage, (): &()) -> Result<Self> {
        shared.renew()
    }
}

/// An image that the compositor may evict while it is not locked. Locking gives it new memory if it needs that, and
/// imports the memory as the first was.
///
/// ```no_run
/// # use imagepipe_sdk::*;
/// # fn redraw(image: &mut SharedImage) {}
/// # fn cache(image: SharedImage) -> Result<()> {
/// let mut entry = Discardable::new(image)?;
/// let mut image = entry.lock()?;
/// if !image.is_intact() {
///     redraw(&mut image);
/// }
/// # Ok(()) }
/// ```
pub struct Discardable<T: Renewable> {
    image: Option<T>,
    /// It has no memory.
    shared: SharedImage,
    importer: T::Importer,
}

impl<T: Renewable> Discardable<T> {
    /// Takes charge of `image`. Keep no other handle on its [`SharedImage`], since that would keep evicted memory alive.
    pub fn new(image: T) -> Result<Self> {
        let (shared, importer) = image.parts();
        Ok(Self { shared: shared.without_memory()?, importer, image: Some(image) })
    }

    /// Locks it, with no call to the compositor unless it has been evicted or has no contents. The creator's first lock
    /// makes the image discardable.
    pub fn lock(&mut self) -> Result<Locked<'_, T>> {
        let lock = self.shared.try_lock().map_or_else(|| self.shared.lock(), Ok)?;
        self.enter(lock)
    }

    /// Locks many of `connection`'s images, as [`Connection::lock_shared_images`] does. Each that needs new memory then
    /// takes a round trip of its own.
    pub fn lock_all<'a>(
        connection: &Connection,
        entries: impl IntoIterator<Item = &'a mut Self>,
    ) -> Result<Vec<Result<Locked<'a, T>>>> {
        let entries: Vec<_> = entries.into_iter().collect();
        let locks = connection.lock_shared_images(entries.iter().map(|entry| &entry.shared))?;
        Ok(entries.into_iter().zip(locks).map(|(entry, lock)| entry.enter(lock?)).collect())
    }

    /// If it has been evicted since its last lock, lets go of the memory and returns `true`. This makes no call.
    ///
    /// A GPU's memory is freed only when all its holders have let go, so call this on a cache's entries whenever
    /// [`Connection::wait_for_eviction`] says so.
    pub fn release_if_evicted(&mut self) -> bool {
        self.shared.0.hold.slot().is_some_and(Slot::is_revoked) && self.release()
    }

    fn release(&mut self) -> bool {
        self.image.take().map(T::free).is_some()
    }

    fn enter(&mut self, lock: ImageLock) -> Result<Locked<'_, T>> {
        // A memfd stays the image's, but a GPU's driver may have kept the evicted pages.
        if lock.is_stale() || (lock.was_asked && self.shared.properties().memory == Some(MemoryKind::Memfd)) {
            self.release();
        }
        let is_new = self.image.is_none();
        let image = match &mut self.image {
            Some(image) => image,
            none => {
                let image = T::renew(&self.shared, &self.importer)?;
                self.shared = image.parts().0.without_memory()?;
                none.insert(image)
            }
        };
        Ok(Locked { image, lock, is_new })
    }
}

impl<T: Renewable> fmt::Debug for Discardable<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Discardable").field("shared", &self.shared).finish_non_exhaustive()
    }
}

/// A [`Discardable`]'s image, which is not evicted until this is dropped.
#[derive(Debug)]
#[must_use = "dropping it lets the image be evicted"]
pub struct Locked<'a, T> {
    image: &'a mut T,
    lock: ImageLock,
    is_new: bool,
}

impl<T> Locked<'_, T> {
    /// Whether the image had contents when it was locked. If not, it must be written before it is read.
    pub fn is_intact(&self) -> bool {
        self.lock.is_intact()
    }

    /// Whether this lock imported it again. If so its handles have changed, so make your views, bind groups and
    /// framebuffers again.
    pub fn is_new(&self) -> bool {
        self.is_new
    }
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.image
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        self.image
    }
}
