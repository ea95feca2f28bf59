use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle};

use crate::driver::Driver;
use crate::error::{Result, refuse};
use crate::memory::Bound;
use crate::owned::Owned;
use crate::shape::copy_region;

/// A buffer that holds the rows of a linear plane.
pub struct PlaneBuffer {
    pub(crate) bound: Bound<vk::Buffer>,
    pub(crate) offset: u64,
    pub(crate) stride: u64,
    pub(crate) texel_bytes: u64,
}

impl PlaneBuffer {
    /// A buffer with no memory yet. The extension behind `handle`, if there is one, must be enabled.
    pub(crate) fn create(
        driver: &Arc<Driver>,
        size: u64,
        handle: Handle,
    ) -> Result<(Owned<vk::Buffer>, vk::MemoryRequirements)> {
        let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
        if !handle.is_empty() {
            let info = vk::PhysicalDeviceExternalBufferInfo::default().usage(usage).handle_type(handle);
            let mut found = vk::ExternalBufferProperties::default();
            // SAFETY: a query of Vulkan 1.1.
            unsafe {
                driver.instance.get_physical_device_external_buffer_properties(driver.physical, &info, &mut found)
            };
            let sharing = found.external_memory_properties.external_memory_features;
            if !sharing.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE) {
                return refuse(format!("{} cannot import such memory as a buffer", driver.name));
            }
        }
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(handle);
        let info = vk::BufferCreateInfo::default().size(size).usage(usage).push_next(&mut external);
        // SAFETY: the driver has said that it supports such a buffer.
        unsafe {
            let buffer = driver.own(driver.raw.create_buffer(&info, None), "make a buffer")?;
            let needs = driver.raw.get_buffer_memory_requirements(*buffer);
            Ok((buffer, needs))
        }
    }

    pub fn handle(&self) -> vk::Buffer {
        *self.bound.handle
    }

    /// A copy between `part` of an image and the texels of the plane from `(x, y)` on.
    pub fn region(&self, (x, y): (u64, u64), part: vk::Rect2D) -> vk::BufferImageCopy {
        let region = copy_region(self.offset + y * self.stride + x * self.texel_bytes, part);
        region.buffer_row_length((self.stride / self.texel_bytes) as u32)
    }

    /// Passes it from one queue family to another.
    pub fn barrier(&self, [from, to]: [u32; 2]) -> vk::BufferMemoryBarrier<'static> {
        let every_access = vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE;
        let barrier = vk::BufferMemoryBarrier::default().buffer(self.handle()).size(vk::WHOLE_SIZE);
        let barrier = barrier.src_access_mask(every_access).src_queue_family_index(from);
        barrier.dst_access_mask(every_access).dst_queue_family_index(to)
    }
}
