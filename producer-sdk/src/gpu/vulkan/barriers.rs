//! The commands that take a plane from other processes, and hand it back.

use ash::vk::{self, AccessFlags, ImageLayout, PipelineStageFlags as Stage};
use imagepipe_vulkan::{Resting, WHOLE};

use super::plane::{Plane, Staging};

const EVERY_ACCESS: AccessFlags =
    AccessFlags::from_raw(AccessFlags::MEMORY_READ.as_raw() | AccessFlags::MEMORY_WRITE.as_raw());
const NO_TRANSFER: [u32; 2] = [vk::QUEUE_FAMILY_IGNORED; 2];

impl Plane {
    pub(super) fn acquire(&self, commands: vk::CommandBuffer, initialized: bool, found: Resting, layout: ImageLayout) {
        let (device, image, general) = (&self.driver().raw, self.handle(), ImageLayout::GENERAL);
        let inwards = [found.family, self.driver().queue_family];
        if initialized && self.staging.is_none() {
            self.image_barrier(commands, [found.layout; 2], inwards);
            return self.change_layout(commands, found.layout, layout);
        }
        self.image_barrier(commands, [ImageLayout::UNDEFINED, general], NO_TRANSFER);
        self.buffer_barrier(commands, inwards);
        // SAFETY: the image allows transfers, and the buffer holds a plane of its size.
        unsafe {
            match self.staging.as_ref().map(Staging::buffer) {
                Some(buffer) if initialized => {
                    device.cmd_copy_buffer_to_image(
                        commands,
                        buffer.handle(),
                        image,
                        general,
                        &[buffer.region((0, 0), self.extent().into())],
                    );
                }
                _ => device.cmd_clear_color_image(commands, image, general, &vk::ClearColorValue::default(), &[WHOLE]),
            }
        }
        self.image_barrier(commands, [general, layout], NO_TRANSFER);
    }

    pub(super) fn release(&self, commands: vk::CommandBuffer, written: bool, layout: ImageLayout, left: Resting) {
        let (device, general) = (&self.driver().raw, ImageLayout::GENERAL);
        let outwards = [self.driver().queue_family, left.family];
        if let (Some(buffer), true) = (self.staging.as_ref().map(Staging::buffer), written) {
            self.image_barrier(commands, [layout, general], NO_TRANSFER);
            // SAFETY: as in `acquire`.
            unsafe {
                device.cmd_copy_image_to_buffer(
                    commands,
                    self.handle(),
                    general,
                    buffer.handle(),
                    &[buffer.region((0, 0), self.extent().into())],
                )
            };
        }
        // The next to read may be a CPU, which a semaphore alone does not make writes visible to.
        let host = vk::MemoryBarrier::default().src_access_mask(AccessFlags::MEMORY_WRITE);
        let host = [host.dst_access_mask(AccessFlags::HOST_READ)];
        let (from, to) = (Stage::ALL_COMMANDS, Stage::ALL_COMMANDS | Stage::HOST);
        // SAFETY: the command buffer is recording.
        unsafe { device.cmd_pipeline_barrier(commands, from, to, vk::DependencyFlags::empty(), &host, &[], &[]) };
        match self.staging {
            Some(_) => self.buffer_barrier(commands, outwards),
            None => {
                self.change_layout(commands, layout, left.layout);
                self.image_barrier(commands, [left.layout; 2], outwards);
            }
        }
    }

    fn change_layout(&self, commands: vk::CommandBuffer, old: ImageLayout, new: ImageLayout) {
        if old != new {
            self.image_barrier(commands, [old, new], NO_TRANSFER);
        }
    }

    fn image_barrier(&self, commands: vk::CommandBuffer, [old, new]: [ImageLayout; 2], [from, to]: [u32; 2]) {
        let barrier = vk::ImageMemoryBarrier::default().image(self.handle()).subresource_range(WHOLE);
        let barrier = barrier.src_access_mask(EVERY_ACCESS).old_layout(old).src_queue_family_index(from);
        self.barrier(
            commands,
            &[],
            &[barrier.dst_access_mask(EVERY_ACCESS).new_layout(new).dst_queue_family_index(to)],
        );
    }

    fn buffer_barrier(&self, commands: vk::CommandBuffer, families: [u32; 2]) {
        if let Some(Staging::Imported(buffer)) = &self.staging {
            self.barrier(commands, &[buffer.barrier(families)], &[]);
        }
    }

    fn barrier(
        &self,
        commands: vk::CommandBuffer,
        buffers: &[vk::BufferMemoryBarrier<'_>],
        images: &[vk::ImageMemoryBarrier<'_>],
    ) {
        let (all, flags) = (Stage::ALL_COMMANDS, vk::DependencyFlags::empty());
        // SAFETY: the command buffer is recording, and the barriers are on this plane's own handles.
        unsafe { self.driver().raw.cmd_pipeline_barrier(commands, all, all, flags, &[], buffers, images) };
    }
}
