//! Shared memory that cannot shrink, so that touching a mapping of it never raises SIGBUS.

use std::io;
use std::os::fd::{AsFd, OwnedFd};

use rustix::fs::{
    FallocateFlags, MemfdFlags, Mode, SealFlags, fallocate, fchmod, fcntl_add_seals, fcntl_get_seals, ftruncate,
    memfd_create,
};

/// Zeroed memory of a fixed size.
pub fn create(name: &str, size: u64) -> io::Result<OwnedFd> {
    let fd = memfd_create(name, MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
    ftruncate(&fd, size)?;
    fcntl_add_seals(&fd, SealFlags::SHRINK | SealFlags::GROW)?;
    // Otherwise anyone with a read-only descriptor could reopen it for writing through /proc.
    fchmod(&fd, Mode::RUSR)?;
    Ok(fd)
}

/// Stops the holders from adding seals, with which one could keep the others from writing.
pub fn forbid_more_seals(fd: impl AsFd) -> io::Result<()> {
    Ok(fcntl_add_seals(fd, SealFlags::SEAL)?)
}

/// Makes the contents final. No writable mapping may exist.
pub fn freeze(fd: impl AsFd) -> io::Result<()> {
    Ok(fcntl_add_seals(fd, SealFlags::WRITE | SealFlags::SEAL)?)
}

/// Whether nobody can change the contents or take them away.
pub fn is_frozen(fd: impl AsFd) -> bool {
    fcntl_get_seals(fd).is_ok_and(|seals| seals.contains(SealFlags::WRITE | SealFlags::SHRINK))
}

/// Gives the pages back to the kernel, whoever has them mapped. They read as zeros afterwards.
pub fn discard(fd: impl AsFd, size: u64) -> io::Result<()> {
    Ok(fallocate(fd, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, size)?)
}

/// Makes a memfd from elsewhere safe to map.
pub fn secure(fd: impl AsFd) -> io::Result<()> {
    const HUGETLBFS_MAGIC: u64 = 0x9584_58f6;
    if crate::descriptor::file_system(&fd) == Some(HUGETLBFS_MAGIC) {
        // Reading a hole in it raises SIGBUS when no huge page is free.
        return Err(io::Error::other("it is made of huge pages"));
    }
    if !fcntl_get_seals(&fd)?.contains(SealFlags::SHRINK) {
        fcntl_add_seals(&fd, SealFlags::SHRINK)?;
    }
    Ok(())
}
