//! The ioctls of `linux/dma-buf.h`.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use rustix::io::Errno;
use rustix::ioctl::{Opcode, Setter, Updater, ioctl, opcode};

const SYNC: Opcode = opcode::write::<u64>(b'b', 0);
const EXPORT_SYNC_FILE: Opcode = opcode::read_write::<SyncFileArgument>(b'b', 2);
const IMPORT_SYNC_FILE: Opcode = opcode::write::<SyncFileArgument>(b'b', 3);
const SYNC_END: u64 = 4;

#[repr(C)]
struct SyncFileArgument {
    flags: u32,
    fd: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read = 1,
    ReadWrite = 3,
}

/// Brackets CPU access to a mapped DMA-BUF, so that caches are kept in step with devices. It ends when dropped.
#[derive(Debug)]
pub struct CpuAccess<'fd> {
    fd: BorrowedFd<'fd>,
    access: Access,
}

impl<'fd> CpuAccess<'fd> {
    /// Waits for the buffer's implicit fences, as the kernel has it.
    pub fn begin(fd: BorrowedFd<'fd>, access: Access) -> io::Result<Self> {
        begin_cpu_access(fd, access)?;
        Ok(Self { fd, access })
    }
}

impl Drop for CpuAccess<'_> {
    fn drop(&mut self) {
        let _ = end_cpu_access(self.fd, self.access);
    }
}

pub fn begin_cpu_access(fd: impl AsFd, access: Access) -> io::Result<()> {
    sync(fd, access as u64)
}

pub fn end_cpu_access(fd: impl AsFd, access: Access) -> io::Result<()> {
    sync(fd, access as u64 | SYNC_END)
}

fn sync(fd: impl AsFd, flags: u64) -> io::Result<()> {
    loop {
        // SAFETY: DMA_BUF_IOCTL_SYNC reads one u64 of flags.
        match unsafe { ioctl(&fd, Setter::<SYNC, u64>::new(flags)) } {
            Err(Errno::INTR | Errno::AGAIN) => {}
            result => return Ok(result?),
        }
    }
}

/// A sync_file of the implicit fences that such an access would have to wait for now. Needs Linux 6.0.
pub fn export_sync_file(fd: impl AsFd, access: Access) -> io::Result<OwnedFd> {
    let mut argument = SyncFileArgument { flags: access as u32, fd: -1 };
    // SAFETY: the argument has the layout of `dma_buf_export_sync_file`.
    unsafe { ioctl(&fd, Updater::<EXPORT_SYNC_FILE, _>::new(&mut argument)) }?;
    // SAFETY: on success the kernel has put a new descriptor there, which nobody else owns.
    Ok(unsafe { OwnedFd::from_raw_fd(argument.fd) })
}

/// Makes a sync_file one of the buffer's implicit fences, as that of a write. Needs Linux 6.0.
pub fn attach_write(fd: impl AsFd, sync_file: impl AsFd) -> io::Result<()> {
    let argument = SyncFileArgument { flags: Access::ReadWrite as u32, fd: sync_file.as_fd().as_raw_fd() };
    // SAFETY: the argument has the layout of `dma_buf_import_sync_file`.
    Ok(unsafe { ioctl(&fd, Setter::<IMPORT_SYNC_FILE, _>::new(argument)) }?)
}
