//! Memory that is shared with the compositor, and access to it from the CPU.

// For the slices.
#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;

use imagepipe_os::descriptor::Kind;
use imagepipe_os::dma_buf::{Access, begin_cpu_access, end_cpu_access};
use imagepipe_os::mapping::Mapping;
use imagepipe_os::memfd;
use rustix::fs::SeekFrom;

use crate::loans::{FileId, Loan};
use crate::{Error, MemoryKind, Result, SharedBytes, SharedBytesMut};

/// A memfd or a DMA-BUF. It is mapped the first time that the CPU touches it.
///
/// Other processes share the bytes, so take turns with them through [`Fence`](crate::Fence)s.
///
/// ```
/// let mut buffer = imagepipe_sdk::Buffer::memfd(4096)?;
/// buffer.view_mut()?[..4].copy_from_slice(&[1, 2, 3, 4]);
/// assert_eq!(buffer.view()?[..5].to_vec(), [1, 2, 3, 4, 0]);
/// # Ok::<(), imagepipe_sdk::Error>(())
/// ```
#[derive(Debug)]
pub struct Buffer {
    fd: OwnedFd,
    memory: MemoryKind,
    size: u64,
    file: FileId,
    mapping: OnceLock<Mapping>,
}

impl Buffer {
    /// Zeroed memory of this process's own making, fit for [`import_collection`](crate::Connection::import_collection).
    pub fn memfd(size: u64) -> Result<Self> {
        Self::from_fd(memfd::create("imagepipe", size)?)
    }

    /// Takes a DMA-BUF, or a memfd, which it seals against shrinking.
    pub fn from_fd(fd: OwnedFd) -> Result<Self> {
        let (memory, size) = measure(fd.as_fd())?;
        if size == 0 {
            return Err(Error::InvalidInput("a buffer must have at least one byte".into()));
        }
        let status = rustix::fs::fstat(&fd).map_err(Error::os)?;
        Ok(Self { fd, memory, size, file: (status.st_dev, status.st_ino), mapping: OnceLock::new() })
    }

    /// What kind of descriptor it is.
    pub fn memory(&self) -> MemoryKind {
        self.memory
    }

    /// Its size in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The bytes, for reading. For a DMA-BUF this waits for its implicit fences and keeps caches in step.
    pub fn view(&self) -> Result<ReadView<'_>> {
        Ok(ReadView(self.open(Access::Read)?))
    }

    /// The bytes, for reading and writing. Drop the view before presenting: for a DMA-BUF that flushes the caches.
    pub fn view_mut(&mut self) -> Result<WriteView<'_>> {
        Ok(WriteView(self.open(Access::ReadWrite)?))
    }

    /// As [`view`](Self::view), but as a plain slice. It is refused while this process has the bytes open for writing.
    ///
    /// # Safety
    /// Nothing changes the buffer while the guard lives: no other process, device or descriptor.
    pub unsafe fn read_unchecked(&self) -> Result<ReadGuard<'_>> {
        let view = self.view()?;
        view.0.loan.allow_slices().map(|()| ReadGuard(view))
    }

    /// As [`view_mut`](Self::view_mut), but as a plain slice. It is refused while this process has the bytes open.
    ///
    /// # Safety
    /// Nothing else reads or changes the buffer while the guard lives: no other process, device or descriptor.
    pub unsafe fn write_unchecked(&mut self) -> Result<WriteGuard<'_>> {
        let view = self.view_mut()?;
        view.0.loan.allow_slices().map(|()| WriteGuard(view))
    }

    /// [`read_unchecked`](Self::read_unchecked), whose contract applies.
    #[deprecated = "unsound, since another process can change the slice; use `view`, or `read_unchecked`"]
    pub fn read(&self) -> Result<ReadGuard<'_>> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.read_unchecked() }
    }

    /// [`write_unchecked`](Self::write_unchecked), whose contract applies.
    #[deprecated = "unsound, since another process can change the slice; use `view_mut`, or `write_unchecked`"]
    pub fn write(&mut self) -> Result<WriteGuard<'_>> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.write_unchecked() }
    }

    fn open(&self, access: Access) -> Result<Open<'_>> {
        let loan = Loan::new([(self.file, 0..self.size)], access)?;
        Ok(Open { turn: Turn::begin(self, access)?, loan })
    }

    pub(crate) fn file(&self) -> FileId {
        self.file
    }

    /// Each success needs one [`end`](Self::end), and `cells` and `cells_mut` are for the time between.
    pub(crate) fn begin(&self, access: Access) -> Result<()> {
        if !self.map()?.is_writable() && access == Access::ReadWrite {
            let advice = "the buffer is read-only; to write to a negotiated one, ask for Usage::CpuWrite";
            return Err(Error::InvalidInput(advice.into()));
        }
        if self.memory == MemoryKind::DmaBuf {
            begin_cpu_access(&self.fd, access)?;
        }
        Ok(())
    }

    pub(crate) fn cells(&self) -> &SharedBytes {
        SharedBytes::of(self.mapping.get().expect("an access has begun"))
    }

    pub(crate) fn cells_mut(&self) -> &SharedBytesMut {
        self.mapping.get().and_then(SharedBytesMut::of).expect("a write has begun")
    }

    pub(crate) fn end(&self, access: Access) {
        if self.memory == MemoryKind::DmaBuf {
            let _ = end_cpu_access(&self.fd, access);
        }
    }

    fn map(&self) -> Result<&Mapping> {
        if let Some(mapping) = self.mapping.get() {
            return Ok(mapping);
        }
        let mapping = match Mapping::read_write(&self.fd, self.size) {
            Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => {
                Mapping::read_only(&self.fd, self.size)
            }
            result => result,
        }?;
        Ok(self.mapping.get_or_init(|| mapping))
    }
}

/// A buffer's kind and size. A memfd is sealed first, so that the size stays true.
pub(crate) fn measure(fd: BorrowedFd<'_>) -> Result<(MemoryKind, u64)> {
    match Kind::of(fd) {
        Kind::DmaBuf => Ok((MemoryKind::DmaBuf, rustix::fs::seek(fd, SeekFrom::End(0)).map_err(Error::os)?)),
        Kind::SharedMemory => {
            memfd::secure(fd).map_err(|error| {
                Error::InvalidInput(format!("cannot seal the memfd ({error}); make it with MFD_ALLOW_SEALING"))
            })?;
            Ok((MemoryKind::Memfd, rustix::fs::fstat(fd).map_err(Error::os)?.st_size as u64))
        }
        kind => Err(Error::InvalidInput(format!("{} is neither a memfd nor a DMA-BUF", kind.describe()))),
    }
}

impl AsFd for Buffer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl From<Buffer> for OwnedFd {
    fn from(buffer: Buffer) -> Self {
        buffer.fd
    }
}

/// The CPU's turn at a buffer, which ends when this is dropped.
pub(crate) struct Turn<'a> {
    pub buffer: &'a Buffer,
    access: Access,
}

impl<'a> Turn<'a> {
    pub fn begin(buffer: &'a Buffer, access: Access) -> Result<Self> {
        buffer.begin(access).map(|()| Self { buffer, access })
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.buffer.end(self.access);
    }
}

struct Open<'a> {
    turn: Turn<'a>,
    loan: Loan,
}

/// A [`Buffer`]'s bytes, while the CPU reads them.
pub struct ReadView<'a>(Open<'a>);

/// A [`Buffer`]'s bytes, while the CPU writes them.
pub struct WriteView<'a>(Open<'a>);

/// A [`ReadView`] as a plain slice.
pub struct ReadGuard<'a>(ReadView<'a>);

/// A [`WriteView`] as a plain slice.
pub struct WriteGuard<'a>(WriteView<'a>);

impl Deref for ReadView<'_> {
    type Target = SharedBytes;

    fn deref(&self) -> &SharedBytes {
        self.0.turn.buffer.cells()
    }
}

impl Deref for WriteView<'_> {
    type Target = SharedBytesMut;

    fn deref(&self) -> &SharedBytesMut {
        self.0.turn.buffer.cells_mut()
    }
}

impl Deref for ReadGuard<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the promise with which the guard was made.
        unsafe { self.0.as_slice() }
    }
}

impl Deref for WriteGuard<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: the promise with which the guard was made.
        unsafe { self.0.as_slice() }
    }
}

impl DerefMut for WriteGuard<'_> {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: the promise with which the guard was made, and `&mut self` rules out its other slices.
        unsafe { self.0.as_mut_slice() }
    }
}
