use std::any::Any;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use imagepipe_os::mapping::Mapping;
use imagepipe_os::memfd;
use imagepipe_protocol::MemoryKind;
use imagepipe_protocol::wire::Recipe;
use imagepipe_workers::janitor::{DropLater, SLOW_TO_FREE};

/// Equal for any two descriptors of the same memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MemoryIdentity(u64, u64);

/// A DMA-BUF, a memfd that cannot shrink, a buffer of a display device, or a Vulkan driver's opaque handle.
#[derive(Debug)]
pub struct Memory {
    mapping: OnceLock<Option<Mapping>>,
    fd: OwnedFd,
    /// The device and offset by which it is mapped, if not by `fd`.
    device: Option<(OwnedFd, u64)>,
    kind: MemoryKind,
    size: u64,
    identity: MemoryIdentity,
    recipe: Option<Box<Recipe>>,
    _owner: Option<Box<dyn Any + Send + Sync>>,
    /// Set on drop, and last, so that it outlasts the descriptor.
    last_reference: Option<DropLater<Option<Mapping>>>,
}

impl Memory {
    /// Takes a descriptor whose kind the caller knows. A memfd is sealed against shrinking first.
    pub fn new(fd: OwnedFd, kind: MemoryKind) -> io::Result<Self> {
        if kind == MemoryKind::Memfd {
            memfd::secure(&fd)?;
        }
        let status = rustix::fs::fstat(&fd)?;
        let size = match kind {
            MemoryKind::DmaBuf => rustix::fs::seek(&fd, rustix::fs::SeekFrom::End(0))?,
            _ => status.st_size as u64,
        };
        Ok(Self::unmapped(fd, kind, size, MemoryIdentity(status.st_dev, status.st_ino)))
    }

    fn unmapped(fd: OwnedFd, kind: MemoryKind, size: u64, identity: MemoryIdentity) -> Self {
        let mapping = OnceLock::new();
        Self { mapping, fd, device: None, kind, size, identity, recipe: None, _owner: None, last_reference: None }
    }

    /// A buffer that is mapped through its `device`, at `offset`. Without an `export` it is no DMA-BUF: it then counts
    /// as a memfd, and its descriptor is of no use.
    pub fn of_device(device: OwnedFd, offset: u64, size: u64, export: Option<OwnedFd>) -> io::Result<Self> {
        let mapping = OnceLock::from(Some(Mapping::of_device(&device, offset, size, false)?));
        let (kind, identity, fd) = match export {
            Some(fd) => {
                (MemoryKind::DmaBuf, rustix::fs::fstat(&fd).map(|it| MemoryIdentity(it.st_dev, it.st_ino))?, fd)
            }
            None => (MemoryKind::Memfd, MemoryIdentity(u64::MAX, offset), device.try_clone()?),
        };
        let mut memory = Self::unmapped(fd, kind, size, identity);
        (memory.mapping, memory.device) = (mapping, Some((device, offset)));
        Ok(memory)
    }

    /// It counts as a memfd that cannot be mapped, which keeps it from the CPU and from displays.
    pub fn opaque(fd: OwnedFd, recipe: Recipe) -> Self {
        // With some drivers every handle has the same inode.
        static MADE: AtomicU64 = AtomicU64::new(0);
        let identity = MemoryIdentity(u64::MAX - 1, MADE.fetch_add(1, Ordering::Relaxed));
        let mut memory = Self::unmapped(fd, MemoryKind::Memfd, recipe.size, identity);
        (memory.mapping, memory.recipe) = (OnceLock::from(None), Some(Box::new(recipe)));
        memory
    }

    /// A new, zeroed memfd.
    pub fn allocate(name: &str, size: u64) -> io::Result<Self> {
        Self::new(memfd::create(name, size)?, MemoryKind::Memfd)
    }

    /// Keeps `owner` until the memory is dropped: an account's charge, say, or the object that was exported.
    pub fn keeping(mut self, owner: impl Any + Send + Sync) -> Self {
        self._owner = Some(Box::new((self._owner.take(), owner)));
        self
    }

    pub fn kind(&self) -> MemoryKind {
        self.kind
    }

    /// How to import it, if it is an opaque handle.
    pub fn recipe(&self) -> Option<&Recipe> {
        self.recipe.as_deref()
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn identity(&self) -> MemoryIdentity {
        self.identity
    }

    /// A read-only mapping, made on first use; `None` if the memory cannot be mapped. To read a DMA-BUF through it,
    /// use [`Image::read`](crate::Image::read), which keeps the caches in step.
    pub fn mapping(&self) -> Option<&Mapping> {
        self.mapping.get_or_init(|| Mapping::read_only(&self.fd, self.size).ok()).as_ref()
    }

    /// A new mapping, for writing too.
    pub fn map_writable(&self) -> io::Result<Mapping> {
        match &self.device {
            Some((device, offset)) => Mapping::of_device(device, *offset, self.size, true),
            None => Mapping::read_write(&self.fd, self.size),
        }
    }

    /// Whether it is known to be cached, and on no display.
    pub fn is_ordinary(&self) -> bool {
        self.kind == MemoryKind::Memfd && self.device.is_none()
    }

    /// Whether its mappings are a device's: they need no bracket to keep caches in step, and no GPU can import them.
    pub fn is_mapped_by_device(&self) -> bool {
        self.device.is_some()
    }
}

impl Drop for Memory {
    /// A mapping keeps the pages, so that the janitor frees them and not whoever closes the descriptor.
    fn drop(&mut self) {
        if self.size >= SLOW_TO_FREE && self.device.is_none() && self.recipe.is_none() {
            let mapping = self.mapping.take().flatten().or_else(|| Mapping::read_only(&self.fd, 1).ok());
            self.last_reference = Some(DropLater::new(mapping));
        }
    }
}

impl AsFd for Memory {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
