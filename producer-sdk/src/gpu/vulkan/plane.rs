//! The `VkImage` of one plane, whatever memory it gets.

use std::sync::Arc;

use ash::vk::{self, Format};
use imagepipe_protocol::encoding::Texel;

use super::driver::{Driver, Tiling};
use super::memory::Memory;
use super::owned::Owned;
use crate::gpu::{Doing, invalid};
use crate::{PixelFormat, Result};

/// For clearing an uninitialized image, and for copying.
pub const OWN_USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::from_raw(
    vk::ImageUsageFlags::TRANSFER_SRC.as_raw() | vk::ImageUsageFlags::TRANSFER_DST.as_raw(),
);

/// The format of each plane's image.
pub fn formats(format: PixelFormat) -> Result<Vec<Format>> {
    let Some(encoding) = format.encoding() else { return invalid(format!("{format} has no Vulkan format")) };
    let vulkan = |texel: &Texel| match texel {
        Texel::R8 => Format::R8_UNORM,
        Texel::Rg8 => Format::R8G8_UNORM,
        Texel::R16 => Format::R16_UNORM,
        Texel::Rg16 => Format::R16G16_UNORM,
        Texel::Rgba8 => Format::R8G8B8A8_UNORM,
        Texel::Bgra8 => Format::B8G8R8A8_UNORM,
        Texel::B5g6r5 => Format::R5G6B5_UNORM_PACK16,
        Texel::Rgb10a2 => Format::A2B10G10R10_UNORM_PACK32,
        Texel::Bgr10a2 => Format::A2R10G10B10_UNORM_PACK32,
    };
    Ok(encoding.texels().iter().map(vulkan).collect())
}

/// One plane of an [`Image`](super::Image): a 2D `VkImage` with one level, layer and sample.
pub struct Plane {
    pub(super) image: Owned<vk::Image>,
    pub(super) shape: Shape,
    /// The shared memory, if the image is not over it, and where the plane lies in it.
    pub(super) staging: Option<(Owned<vk::Buffer>, vk::BufferImageCopy)>,
    /// Who owns the shared memory between accesses.
    pub(super) outside_family: u32,
    /// Last, so that it outlives what is bound to it.
    pub(super) _memory: Vec<Memory>,
}

impl Plane {
    /// The image. Use it only inside an access, and do not destroy it.
    pub fn handle(&self) -> vk::Image {
        self.image.raw
    }

    /// Its format. Where the pixel format has no alpha, the alpha channel holds anything.
    pub fn format(&self) -> Format {
        self.shape.format
    }

    /// Its size in texels.
    pub fn extent(&self) -> vk::Extent2D {
        vk::Extent2D { width: self.shape.size.0, height: self.shape.size.1 }
    }
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub format: Format,
    pub size: (u32, u32),
    pub usage: vk::ImageUsageFlags,
}

impl Shape {
    /// An image with no memory yet. `parts` is for a DMA-BUF.
    pub fn create(
        self,
        driver: &Arc<Driver>,
        tiling: Tiling,
        parts: &[vk::SubresourceLayout],
    ) -> Result<(Owned<vk::Image>, vk::MemoryRequirements)> {
        let Self { format, size: (width, height), usage } = self;
        match driver.largest_image(format, usage, tiling) {
            None => return invalid(format!("{} cannot use {format:?} in such memory for {usage:?}", driver.name)),
            Some((widest, tallest)) if width > widest || height > tallest => {
                return invalid(format!("{} has no image larger than {widest}x{tallest}", driver.name));
            }
            Some(_) => {}
        }
        let (raw_tiling, handle) = tiling.raw();
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(handle);
        let mut explicit = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default().plane_layouts(parts);
        let mut info = vk::ImageCreateInfo::default().image_type(vk::ImageType::TYPE_2D).format(format).usage(usage);
        info = info.extent(vk::Extent3D { width, height, depth: 1 }).mip_levels(1).array_layers(1);
        info = info.samples(vk::SampleCountFlags::TYPE_1).tiling(raw_tiling).push_next(&mut external);
        if let Tiling::DmaBuf(modifier) = tiling {
            explicit.drm_format_modifier = modifier.0;
            info = info.push_next(&mut explicit);
        }
        // SAFETY: the driver has said that it supports such an image.
        unsafe {
            let image = driver.own(driver.device.create_image(&info, None), "make an image with that layout")?;
            let needs = driver.device.get_image_memory_requirements(image.raw);
            Ok((image, needs))
        }
    }

    /// `memory` must meet the image's requirements from `offset` on.
    pub fn bind(self, image: Owned<vk::Image>, memory: Memory, offset: u64) -> Result<Plane> {
        // SAFETY: the callers have checked the memory's type, alignment and size.
        unsafe { image.driver.device.bind_image_memory(image.raw, memory.raw.raw, offset) }.doing("bind memory")?;
        Ok(Plane {
            image,
            shape: self,
            staging: None,
            outside_family: vk::QUEUE_FAMILY_EXTERNAL,
            _memory: vec![memory],
        })
    }
}
