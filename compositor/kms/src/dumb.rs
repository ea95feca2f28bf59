//! Dumb buffers: linear memory of the display device, which every driver can make, map and show.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use drm::buffer::{Buffer as _, DrmFourcc, Handle};
use drm::control::Device as _;
use drm::control::dumbbuffer::DumbBuffer;
use imagepipe_graphics::{Memory, Size};

use crate::node::{Node, during};

/// Holds a handle, with four bytes to a pixel.
pub struct Dumb {
    node: Arc<Node>,
    buffer: DumbBuffer,
}

impl Dumb {
    pub fn new(node: &Arc<Node>, Size { width, height }: Size) -> io::Result<Self> {
        let buffer = node.create_dumb_buffer((width, height), DrmFourcc::Xrgb8888, 32);
        Ok(Self { buffer: buffer.map_err(during("making a dumb buffer"))?, node: node.clone() })
    }

    pub fn handle(&self) -> Handle {
        self.buffer.handle()
    }

    pub fn stride(&self) -> u32 {
        self.buffer.pitch()
    }

    /// As a DMA-BUF. Not every driver can do that, and not every one that can is able to map the result.
    pub fn export(&self) -> io::Result<OwnedFd> {
        self.node.buffer_to_prime_fd(self.handle(), drm::CLOEXEC | drm::RDWR).map_err(during("exporting a dumb buffer"))
    }

    /// Memory that the CPU reaches through the device, and that a GPU can draw into if it could be exported.
    pub fn into_memory(self) -> io::Result<Memory> {
        let map = || {
            let offset = drm_ffi::mode::dumbbuffer::map(self.node.0.as_fd(), self.handle().into(), 0, 0)?.offset;
            let size = u64::from(self.stride()) * u64::from(self.buffer.size().1);
            Memory::of_device(self.node.0.try_clone()?, offset, size, self.export().ok())
        };
        Ok(map().map_err(during("mapping a dumb buffer"))?.keeping(self))
    }
}

impl Drop for Dumb {
    fn drop(&mut self) {
        let _ = self.node.destroy_dumb_buffer(self.buffer);
    }
}
