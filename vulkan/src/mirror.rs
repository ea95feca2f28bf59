//! The last way to a linear plane, which every driver allows: the CPU copies its rows to and from a buffer.

use std::os::fd::{AsFd, OwnedFd};

use ash::vk;
use imagepipe_os::dma_buf::{Access, CpuAccess};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::{MemoryKind, Modifier, Plane};

use crate::buffer::PlaneBuffer;
use crate::error::{Doing, Result, refuse};
use crate::import::SharedPlane;
use crate::memory::{Memory, check_size, map_for_writing};

pub struct Mirror {
    /// Its rows are tightly packed.
    pub buffer: PlaneBuffer,
    mapped: *mut u8,
    shared: Mapping,
    dma_buf: Option<OwnedFd>,
    plane: Plane,
    row_bytes: usize,
    rows: usize,
}

// SAFETY: `mapped` is plain memory that belongs to no thread, and no reference to it is ever made.
unsafe impl Send for Mirror {}
// SAFETY: as above.
unsafe impl Sync for Mirror {}

impl Mirror {
    pub fn new(of: &SharedPlane<'_>) -> Result<Self> {
        let (driver, (width, rows), texel_bytes) = (of.driver, of.shape.size, u64::from(of.texel_bytes));
        let row_bytes = u64::from(width) * texel_bytes;
        if of.modifier != Modifier::LINEAR {
            return refuse("only a linear image can be copied");
        }
        let shared = map_for_writing(of.fd, check_size(of.fd, of.end())?)?;
        let dma_buf = (of.kind == MemoryKind::DmaBuf).then(|| of.fd.try_clone_to_owned()).transpose();
        let (buffer, needs) = PlaneBuffer::create(driver, row_bytes * u64::from(rows), Default::default())?;
        let bound = Memory::allocate_mappable(driver, needs)?.bind_buffer(buffer)?;
        // SAFETY: the memory is host-visible and not yet mapped. Freeing it unmaps it.
        let mapped = unsafe { driver.raw.map_memory(*bound.memory.raw, 0, vk::WHOLE_SIZE, Default::default()) };
        Ok(Self {
            mapped: mapped.doing("map a buffer")?.cast(),
            buffer: PlaneBuffer { bound, offset: 0, stride: row_bytes, texel_bytes },
            shared,
            dma_buf: dma_buf.doing("duplicate a descriptor")?,
            plane: of.parts[0],
            row_bytes: row_bytes as usize,
            rows: rows as usize,
        })
    }

    /// Copies the shared memory into the buffer.
    pub fn fetch(&self) -> Result<()> {
        self.copy(Access::Read)
    }

    /// Copies the buffer into the shared memory.
    pub fn store(&self) -> Result<()> {
        self.copy(Access::ReadWrite)
    }

    fn copy(&self, access: Access) -> Result<()> {
        let bracket = self.dma_buf.as_ref().map(|fd| CpuAccess::begin(fd.as_fd(), access));
        let _bracket = bracket.transpose().doing("reach the DMA-BUF with the CPU")?;
        for row in 0..self.rows {
            // SAFETY: each mapping holds this row, as `new` has checked, and they are different memory.
            unsafe {
                let shared = self.shared.as_ptr().add(self.plane.offset as usize + row * self.plane.stride as usize);
                let own = self.mapped.add(row * self.row_bytes);
                let (from, to) = if access == Access::Read { (shared, own) } else { (own, shared) };
                to.copy_from_nonoverlapping(from, self.row_bytes);
            }
        }
        Ok(())
    }
}
