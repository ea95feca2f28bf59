//! Makes new shared memory cheap to fill. Taking, mapping and freeing a screenful in ordinary pages costs the kernel
//! several times what copying it does.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::ptr::null_mut;

use rustix::fs::{FallocateFlags, fallocate};
use rustix::mm::{MapFlags, ProtFlags, mmap, mmap_anonymous, munmap};

const HUGE_PAGE: usize = 2 << 20;
/// Since Linux 6.1. Unlike `MADV_HUGEPAGE`, it works on shared memory as distributions configure that.
const MADV_COLLAPSE: libc::c_int = 25;

/// Takes as much of a memfd as it can in huge pages, at once. Its size and bytes stay as they are.
///
/// The kernel may compact memory first, which is too long a wait to risk for every frame in real time.
pub fn prefer(memfd: impl AsFd, size: u64) {
    if let Ok(length @ HUGE_PAGE..) = usize::try_from(size).map(|size| size / HUGE_PAGE * HUGE_PAGE) {
        let _ = collapse(memfd.as_fd(), length);
    }
}

fn collapse(memfd: BorrowedFd<'_>, length: usize) -> io::Result<()> {
    // The kernel leaves out each stretch that has no page at all.
    for offset in (0..length as u64).step_by(HUGE_PAGE) {
        fallocate(memfd, FallocateFlags::KEEP_SIZE, offset, 1)?;
    }
    // SAFETY: the kernel picks the room, the aligned mapping replaces only a part of that, and nothing is read there.
    unsafe {
        let room = mmap_anonymous(null_mut(), length + HUGE_PAGE, ProtFlags::empty(), MapFlags::PRIVATE)?;
        let aligned = room.map_addr(|address| address.next_multiple_of(HUGE_PAGE));
        if mmap(aligned, length, ProtFlags::READ, MapFlags::SHARED | MapFlags::FIXED, memfd, 0).is_ok() {
            libc::madvise(aligned, length, MADV_COLLAPSE);
        }
        Ok(munmap(room, length + HUGE_PAGE)?)
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::os::unix::fs::FileExt;

    use super::*;
    use crate::mapping::Mapping;
    use crate::memfd;

    #[test]
    fn the_memory_keeps_its_size_and_bytes_and_can_still_be_frozen() {
        for size in [1, HUGE_PAGE - 1, HUGE_PAGE, 1920 * 1080 * 4] {
            let (file, mut expected) = (File::from(memfd::create("test", size as u64).unwrap()), vec![0; size]);
            for at in [0, size / 3, size - 1] {
                expected[at] = 7;
                file.write_all_at(&[7], at as u64).unwrap();
            }
            prefer(&file, size as u64);
            memfd::freeze(&file).unwrap();
            assert!(Mapping::read_only(&file, file.metadata().unwrap().len()).unwrap().bytes() == expected);
        }
    }
}
