//! A shared mapping of a memfd or DMA-BUF.
//!
//! Other processes can write the bytes at any moment. That can tear a picture, but no more: the bytes are only ever
//! pixels, never lengths or addresses. That holds for the compositor's own code, so the SDK must not hand these slices
//! to its callers. The descriptor must be unable to shrink (see [`crate::memfd`]).

use std::io;
use std::os::fd::AsFd;
use std::ptr::{self, NonNull};

use rustix::io::Errno;
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

#[derive(Debug)]
pub struct Mapping {
    start: NonNull<u8>,
    length: usize,
    writable: bool,
}

// SAFETY: the mapping is plain memory that belongs to no thread.
unsafe impl Send for Mapping {}
// SAFETY: shared references only read, or hand out a raw pointer.
unsafe impl Sync for Mapping {}

impl Mapping {
    pub fn read_only(fd: impl AsFd, length: u64) -> io::Result<Self> {
        match Self::new(&fd, length, ProtFlags::READ, MapFlags::SHARED) {
            // Before Linux 6.7 a write-sealed memfd cannot be mapped shared. It cannot change either.
            Err(Errno::PERM) => Ok(Self::new(&fd, length, ProtFlags::READ, MapFlags::PRIVATE)?),
            result => Ok(result?),
        }
    }

    pub fn read_write(fd: impl AsFd, length: u64) -> io::Result<Self> {
        Ok(Self::new(fd, length, ProtFlags::READ | ProtFlags::WRITE, MapFlags::SHARED)?)
    }

    /// One of a device's buffers, which it tells apart by `offset`.
    pub fn of_device(device: impl AsFd, offset: u64, length: u64, writable: bool) -> io::Result<Self> {
        let protection = if writable { ProtFlags::READ | ProtFlags::WRITE } else { ProtFlags::READ };
        Ok(Self::at(device, offset, length, protection, MapFlags::SHARED)?)
    }

    fn new(fd: impl AsFd, length: u64, protection: ProtFlags, flags: MapFlags) -> Result<Self, Errno> {
        Self::at(fd, 0, length, protection, flags)
    }

    fn at(fd: impl AsFd, offset: u64, length: u64, protection: ProtFlags, flags: MapFlags) -> Result<Self, Errno> {
        let length = usize::try_from(length).map_err(|_| Errno::NOMEM)?;
        // SAFETY: the kernel picks the address, so nothing that exists is replaced.
        let start = unsafe { mmap(ptr::null_mut(), length, protection, flags, fd, offset) }?;
        let start = NonNull::new(start.cast()).ok_or(Errno::NOMEM)?;
        Ok(Self { start, length, writable: protection.contains(ProtFlags::WRITE) })
    }

    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the range is mapped and readable until `self` is dropped.
        unsafe { std::slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }

    /// `None` for a read-only mapping.
    pub fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        // SAFETY: the range is mapped and writable, and `&mut self` excludes other slices of it.
        self.writable.then(|| unsafe { std::slice::from_raw_parts_mut(self.start.as_ptr(), self.length) })
    }

    pub fn length(&self) -> usize {
        self.length
    }

    pub fn is_writable(&self) -> bool {
        self.writable
    }

    /// The page-aligned start. The mapping extends to the end of its last page.
    pub fn as_ptr(&self) -> *mut u8 {
        self.start.as_ptr()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that `mmap` returned, and no slice of it outlives `self`.
        let _ = unsafe { munmap(self.start.as_ptr().cast(), self.length) };
    }
}
