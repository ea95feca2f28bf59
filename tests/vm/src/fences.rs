use std::fs::File;
use std::os::fd::{AsFd, FromRawFd, OwnedFd};

use imagepipe_sdk::Fence;
use rustix::ioctl::{Opcode, Setter, Updater, ioctl, opcode};

const CREATE_FENCE: Opcode = opcode::read_write::<CreateFence>(b'W', 0);
const INCREMENT: Opcode = opcode::write::<u32>(b'W', 1);

#[repr(C)]
struct CreateFence {
    value: u32,
    name: [u8; 32],
    fence: i32,
}

/// A sync_file that signals on command. Dropping this first signals it with an error status.
pub struct SwSync(File);

impl SwSync {
    pub fn new() -> (Self, Fence) {
        let timeline = File::options().read(true).write(true).open("/sys/kernel/debug/sync/sw_sync").unwrap();
        let mut request = CreateFence { value: 1, name: [0; 32], fence: -1 };
        // SAFETY: the argument has the layout of `sw_sync_create_fence_data`, and gets a descriptor that is ours.
        let fence = unsafe {
            ioctl(&timeline, Updater::<CREATE_FENCE, _>::new(&mut request)).unwrap();
            OwnedFd::from_raw_fd(request.fence)
        };
        (Self(timeline), Fence::from_fd(fence).unwrap())
    }

    pub fn signal(&self) {
        // SAFETY: the ioctl reads one u32.
        unsafe { ioctl(&self.0, Setter::<INCREMENT, u32>::new(1)) }.unwrap();
    }
}

/// Makes a sync_file one of a DMA-BUF's implicit fences, as a GPU driver does when it starts to write there.
pub fn attach_write_fence(dma_buf: impl AsFd, fence: &Fence) {
    imagepipe_os::dma_buf::attach_write(dma_buf, fence).unwrap();
}
