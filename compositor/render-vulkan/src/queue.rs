//! The one command buffer, and the staging buffer through which pixels are copied to and from the device.
//!
//! The staging buffer has a fixed size. A copy that does not fit goes in bands of rows, with a wait between them.

use std::os::fd::OwnedFd;
use std::rc::Rc;

use ash::prelude::VkResult;
use ash::vk;
use gpu_allocator::MemoryLocation;
use imagepipe_graphics::{Rect, Size};
use imagepipe_vulkan::{Doing, Error, Owned, PlaneBuffer, Result, copy_region};

use crate::device::{Block, Device};
use crate::texture::{Texture, rect_2d, split};

const STAGING_BYTES: usize = 16 << 20;
/// Suits every texel size, and is the optimal alignment of common devices.
const STAGING_ALIGNMENT: usize = 256;

pub struct Queue {
    device: Rc<Device>,
    raw: vk::Queue,
    pool: Owned<vk::CommandPool>,
    commands: vk::CommandBuffer,
    finished: Owned<vk::Fence>,
    /// Signalled for export as a sync_file, if the device can.
    exported: Option<Owned<vk::Semaphore>>,
    in_flight: bool,
    staging: Option<(Owned<vk::Buffer>, Block)>,
    staged_bytes: usize,
}

/// After any failure of the queue, what it has and has not done is unknown.
fn or_lost<T>(result: VkResult<T>, action: &str) -> Result<T> {
    result.doing(action).map_err(lost)
}

fn lost(error: Error) -> Error {
    Error::Lost(error.to_string())
}

impl Queue {
    pub fn new(device: &Rc<Device>) -> Result<Self> {
        let pool_info = vk::CommandPoolCreateInfo::default().queue_family_index(device.queue_family);
        let mut export =
            vk::ExportSemaphoreCreateInfo::default().handle_types(vk::ExternalSemaphoreHandleTypeFlags::SYNC_FD);
        let semaphore_info = vk::SemaphoreCreateInfo::default().push_next(&mut export);
        let exports = device.sync_files.contains(vk::ExternalSemaphoreFeatureFlags::EXPORTABLE);
        // SAFETY: the device has a queue of this family, and the semaphore is made only if it can be exported.
        unsafe {
            let pool = device.own(device.raw.create_command_pool(&pool_info, None), "make a command pool")?;
            let one = vk::CommandBufferAllocateInfo::default().command_pool(*pool).command_buffer_count(1);
            let semaphore = || device.own(device.raw.create_semaphore(&semaphore_info, None), "make a semaphore");
            Ok(Self {
                device: device.clone(),
                raw: device.raw.get_device_queue(device.queue_family, 0),
                commands: device.raw.allocate_command_buffers(&one).doing("make a command buffer")?[0],
                pool,
                finished: device.own(device.raw.create_fence(&Default::default(), None), "make a fence")?,
                exported: exports.then(semaphore).transpose()?,
                in_flight: false,
                staging: None,
                staged_bytes: 0,
            })
        }
    }

    /// Must have succeeded once before any upload or download.
    pub fn prepare_staging(&mut self) -> Result<()> {
        if self.staging.is_some() {
            return Ok(());
        }
        let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
        let (device, info) = (&self.device, vk::BufferCreateInfo::default().size(STAGING_BYTES as u64).usage(usage));
        // SAFETY: the memory meets the buffer's requirements.
        unsafe {
            let buffer = device.own(device.raw.create_buffer(&info, None), "make the staging buffer")?;
            let requirements = device.raw.get_buffer_memory_requirements(*buffer);
            let block = device.allocate(requirements, MemoryLocation::GpuToCpu, true)?;
            let bound = device.raw.bind_buffer_memory(*buffer, block.allocation.memory(), block.allocation.offset());
            bound.doing("bind the staging buffer")?;
            self.staging = Some((buffer, block));
        }
        Ok(())
    }

    /// Afterwards the device uses nothing.
    pub fn wait(&mut self) -> Result<()> {
        if std::mem::take(&mut self.in_flight) {
            let (raw, fence) = (&self.device.raw, [*self.finished]);
            // SAFETY: the fence was submitted. A hung GPU is reset by the kernel, which ends the wait.
            let waited = unsafe { raw.wait_for_fences(&fence, true, u64::MAX).and_then(|()| raw.reset_fences(&fence)) };
            or_lost(waited, "finish drawing")?;
        }
        Ok(())
    }

    /// Starts recording, once the last submission has finished.
    pub fn begin(&mut self) -> Result<()> {
        self.wait()?;
        self.staged_bytes = 0;
        let once = vk::CommandBufferBeginInfo::default().flags(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
        // SAFETY: the command buffer is not in flight.
        let begun = unsafe {
            let reset = self.device.raw.reset_command_pool(*self.pool, vk::CommandPoolResetFlags::empty());
            reset.and_then(|()| self.device.raw.begin_command_buffer(self.commands, &once))
        };
        or_lost(begun, "record commands")
    }

    /// The command buffer, which is recording between `begin` and `finish` or `submit`.
    pub fn commands(&self) -> vk::CommandBuffer {
        self.commands
    }

    /// Orders all that came before ahead of all that follows, the CPU's reads included. A frame needs only two or three.
    pub fn barrier(&self, images: &[vk::ImageMemoryBarrier<'_>]) {
        self.barrier_with(&[], images);
    }

    /// Gets textures ready for use in `GENERAL`, wherever their producers left them.
    pub fn acquire(&self, textures: &[&Texture]) {
        self.barrier(&textures.iter().map(|texture| texture.acquire()).collect::<Vec<_>>());
        self.change_layouts(textures, 0);
    }

    /// Leaves imported textures as they were found.
    pub fn release(&self, textures: &[&Texture]) {
        self.change_layouts(textures, 1);
        self.barrier(&textures.iter().filter_map(|texture| texture.release()).collect::<Vec<_>>());
    }

    fn change_layouts(&self, textures: &[&Texture], step: usize) {
        let changes: Vec<_> = textures.iter().filter_map(|texture| Some(texture.transitions()?[step])).collect();
        if !changes.is_empty() {
            self.barrier(&changes);
        }
    }

    fn barrier_with(&self, buffers: &[vk::BufferMemoryBarrier<'_>], images: &[vk::ImageMemoryBarrier<'_>]) {
        let (stages, writes) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::AccessFlags::MEMORY_WRITE);
        let later = writes | vk::AccessFlags::MEMORY_READ | vk::AccessFlags::HOST_READ;
        let memory = [vk::MemoryBarrier::default().src_access_mask(writes).dst_access_mask(later)];
        let (later_stages, flags) = (stages | vk::PipelineStageFlags::HOST, vk::DependencyFlags::empty());
        // SAFETY: the command buffer is recording, outside a render pass.
        unsafe {
            self.device.raw.cmd_pipeline_barrier(self.commands, stages, later_stages, flags, &memory, buffers, images)
        }
    }

    /// Runs what was recorded, and waits for it.
    pub fn finish(&mut self) -> Result<()> {
        self.send(&[])?;
        self.wait()
    }

    /// Runs what was recorded. It has finished unless a sync_file is returned.
    pub fn submit(&mut self) -> Result<Option<OwnedFd>> {
        let Some(&semaphore) = self.exported.as_deref() else { return self.finish().map(|()| None) };
        self.send(&[semaphore])?;
        // SAFETY: the semaphore's signal is pending.
        let sync_file = unsafe { self.device.export_sync_file(semaphore) }.map_err(lost)?;
        if sync_file.is_none() { self.wait().map(|()| None) } else { Ok(sync_file) }
    }

    fn send(&mut self, signal: &[vk::Semaphore]) -> Result<()> {
        let (raw, commands) = (&self.device.raw, [self.commands]);
        let submission = [vk::SubmitInfo::default().command_buffers(&commands).signal_semaphores(signal)];
        // SAFETY: the command buffer is recording, the fence is reset, and only this thread uses the queue.
        let sent = unsafe {
            raw.end_command_buffer(self.commands).and_then(|()| raw.queue_submit(self.raw, &submission, *self.finished))
        };
        self.in_flight = sent.is_ok();
        or_lost(sent, "submit a frame")
    }

    /// Records the filling of a private texture with `part` of a plane.
    pub fn copy_in(&self, buffer: &PlaneBuffer, part: Rect, texture: &Texture) {
        let copy = [buffer.region((part.left as u64, part.top as u64), rect_2d(Rect::from_size(part.size())))];
        let (raw, layout) = (&self.device.raw, vk::ImageLayout::GENERAL);
        // SAFETY: the command buffer is recording, and the part lies inside the plane and fits the texture.
        self.borrowing(buffer, || unsafe {
            raw.cmd_copy_buffer_to_image(self.commands, buffer.handle(), *texture.image, layout, &copy)
        });
    }

    /// Records the copying of `rects` of a texture, which holds `window` of a plane, into that plane.
    pub fn copy_out(&self, texture: &Texture, window: Rect, rects: &[Rect], buffer: &PlaneBuffer) {
        let copy = |&rect: &Rect| {
            buffer.region(((window.left + rect.left) as u64, (window.top + rect.top) as u64), rect_2d(rect))
        };
        let (raw, layout, copies) =
            (&self.device.raw, vk::ImageLayout::GENERAL, Vec::from_iter(rects.iter().map(copy)));
        // SAFETY: the command buffer is recording, and each rectangle lies inside both the texture and the plane.
        self.borrowing(buffer, || unsafe {
            raw.cmd_copy_image_to_buffer(self.commands, *texture.image, layout, buffer.handle(), &copies)
        });
    }

    fn borrowing(&self, buffer: &PlaneBuffer, record: impl FnOnce()) {
        let (outside, ours) = (self.device.outside_family, self.device.queue_family);
        self.barrier_with(&[buffer.barrier([outside, ours])], &[]);
        record();
        self.barrier_with(&[buffer.barrier([ours, outside])], &[]);
    }

    /// Records the filling of `size` of a private texture from rows that start `stride` bytes apart in `pixels`.
    pub fn upload(
        &mut self,
        texture: &Texture,
        size: Size,
        texel_bytes: usize,
        pixels: &[u8],
        stride: usize,
    ) -> Result<()> {
        let row_bytes = size.width as usize * texel_bytes;
        for band in bands(Rect::from_size(size), row_bytes) {
            let start = loop {
                match self.reserve(band, row_bytes) {
                    Some(start) => break start,
                    None => self.finish().and_then(|()| self.begin())?,
                }
            };
            let (buffer, staged) = self.staging();
            let rows = pixels[band.top as usize * stride..].chunks(stride).take(band.height() as usize);
            for (to, from) in staged[start..].chunks_exact_mut(row_bytes).zip(rows) {
                to.copy_from_slice(&from[..row_bytes]);
            }
            let (layout, copy) = (vk::ImageLayout::GENERAL, [copy_of(band, start)]);
            // SAFETY: the command buffer is recording, and the band lies inside both the buffer and the texture.
            unsafe { self.device.raw.cmd_copy_buffer_to_image(self.commands, buffer, *texture.image, layout, &copy) };
        }
        Ok(())
    }

    /// Runs what was recorded, and gives each row of `rects` of a target to `take`, with the place of its first pixel.
    /// Recording then goes on.
    pub fn download(&mut self, texture: &Texture, rects: &[Rect], mut take: impl FnMut(i64, i64, &[u8])) -> Result<()> {
        let row_bytes = |rect: Rect| rect.width() as usize * 4;
        let mut bands = rects.iter().flat_map(|&rect| bands(rect, row_bytes(rect))).peekable();
        while bands.peek().is_some() {
            // The barrier lets these copies overwrite what uploads have read.
            self.barrier(&[]);
            self.staged_bytes = 0;
            let mut batch = Vec::new();
            while let Some((band, start)) =
                bands.peek().and_then(|&band| Some((band, self.reserve(band, row_bytes(band))?)))
            {
                batch.push((band, start));
                bands.next();
            }
            let copies: Vec<_> = batch.iter().map(|&(band, start)| copy_of(band, start)).collect();
            let (buffer, layout) = (self.staging().0, vk::ImageLayout::GENERAL);
            // SAFETY: the command buffer is recording, and each band lies inside both the texture and the buffer.
            unsafe { self.device.raw.cmd_copy_image_to_buffer(self.commands, *texture.image, layout, buffer, &copies) };
            self.barrier(&[]);
            self.finish()?;
            for (band, start) in batch {
                let rows = self.staging().1[start..].chunks_exact(row_bytes(band));
                (band.top..band.bottom).zip(rows).for_each(|(y, row)| take(band.left, y, row));
            }
            self.begin()?;
        }
        Ok(())
    }

    /// Where in the staging buffer `band` goes, if there is room.
    fn reserve(&mut self, band: Rect, row_bytes: usize) -> Option<usize> {
        let start = self.staged_bytes.next_multiple_of(STAGING_ALIGNMENT);
        self.staged_bytes = Some(start + row_bytes * band.height() as usize).filter(|&end| end <= STAGING_BYTES)?;
        Some(start)
    }

    fn staging(&mut self) -> (vk::Buffer, &mut [u8]) {
        let (buffer, block) = self.staging.as_mut().expect("staging was prepared");
        (**buffer, block.allocation.mapped_slice_mut().expect("staging memory is mapped"))
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        let _ = self.wait();
    }
}

fn bands(rect: Rect, row_bytes: usize) -> impl Iterator<Item = Rect> {
    split(rect, Size::new(rect.width(), (STAGING_BYTES / row_bytes) as u32))
}

fn copy_of(band: Rect, staged_at: usize) -> vk::BufferImageCopy {
    copy_region(staged_at as u64, rect_2d(band))
}
