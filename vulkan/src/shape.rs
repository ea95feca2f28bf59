//! What an image is like, whatever memory it gets, and whether the driver can make one.

use std::sync::Arc;

use ash::vk::{self, ExternalMemoryFeatureFlags as Sharing, ExternalMemoryHandleTypeFlags as Handle, Format};
use imagepipe_protocol::encoding::Texel;
use imagepipe_protocol::{Modifier, Plane};

use crate::driver::Driver;
use crate::error::{Result, refuse};
use crate::owned::Owned;
use crate::tiling::is_plain;

/// Every image here is 2D, with one level, layer and sample.
pub const WHOLE: vk::ImageSubresourceRange = vk::ImageSubresourceRange {
    aspect_mask: vk::ImageAspectFlags::COLOR,
    base_mip_level: 0,
    level_count: 1,
    base_array_layer: 0,
    layer_count: 1,
};

pub fn texel_format(texel: Texel) -> Format {
    match texel {
        Texel::R8 => Format::R8_UNORM,
        Texel::Rg8 => Format::R8G8_UNORM,
        Texel::R16 => Format::R16_UNORM,
        Texel::Rg16 => Format::R16G16_UNORM,
        Texel::Rgba8 => Format::R8G8B8A8_UNORM,
        Texel::Bgra8 => Format::B8G8R8A8_UNORM,
        Texel::B5g6r5 => Format::R5G6B5_UNORM_PACK16,
        Texel::Rgb10a2 => Format::A2B10G10R10_UNORM_PACK32,
        Texel::Bgr10a2 => Format::A2R10G10B10_UNORM_PACK32,
        Texel::Rgba16Float => Format::R16G16B16A16_SFLOAT,
    }
}

/// A copy between this part of an image and tightly packed rows at `offset` in a buffer.
pub fn copy_region(offset: u64, part: vk::Rect2D) -> vk::BufferImageCopy {
    vk::BufferImageCopy::default()
        .buffer_offset(offset)
        .image_subresource(vk::ImageSubresourceLayers::default().aspect_mask(WHOLE.aspect_mask).layer_count(1))
        .image_offset(vk::Offset3D { x: part.offset.x, y: part.offset.y, z: 0 })
        .image_extent(part.extent.into())
}

/// How an image's texels are arranged, which goes with the kind of memory that it can lie over.
#[derive(Clone, Copy)]
pub enum Tiling<'a> {
    Private,
    Opaque,
    Host,
    /// With the plane, and then those that its modifier adds. With none, the driver picks the layout.
    DmaBuf(Modifier, &'a [Plane]),
}

impl Tiling<'_> {
    fn raw(self) -> (vk::ImageTiling, Handle, Sharing) {
        match self {
            Self::Private => (vk::ImageTiling::OPTIMAL, Handle::empty(), Sharing::empty()),
            Self::Opaque => (vk::ImageTiling::OPTIMAL, Handle::OPAQUE_FD, Sharing::IMPORTABLE | Sharing::EXPORTABLE),
            Self::Host => (vk::ImageTiling::LINEAR, Handle::HOST_ALLOCATION_EXT, Sharing::IMPORTABLE),
            Self::DmaBuf(..) => (vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT, Handle::DMA_BUF_EXT, Sharing::IMPORTABLE),
        }
    }
}

/// What an image is for.
#[derive(Clone, Copy)]
pub struct Purpose {
    pub usage: vk::ImageUsageFlags,
    /// What shared memory must allow besides, such as filtering.
    pub features: vk::FormatFeatureFlags,
}

impl Purpose {
    pub(crate) fn writes(self) -> bool {
        !(vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_SRC).contains(self.usage)
    }

    /// The modifiers with which a DMA-BUF can be used in place, each with how many planes it has.
    pub(crate) fn modifiers(self, driver: &Driver, format: Format) -> Vec<(Modifier, usize)> {
        if !driver.modifiers {
            return Vec::new();
        }
        let query = |list: &mut vk::DrmFormatModifierPropertiesListEXT<'_>| {
            let mut properties = vk::FormatProperties2::default().push_next(list);
            // SAFETY: the extension is enabled, and the list has the room that it says.
            unsafe { driver.instance.get_physical_device_format_properties2(driver.physical, format, &mut properties) }
        };
        let mut count = vk::DrmFormatModifierPropertiesListEXT::default();
        query(&mut count);
        let mut offered = vec![Default::default(); count.drm_format_modifier_count as usize];
        query(&mut vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut offered));
        offered
            .into_iter()
            .filter(|layout| layout.drm_format_modifier_tiling_features.contains(self.features))
            .map(|layout| (Modifier(layout.drm_format_modifier), layout.drm_format_modifier_plane_count as usize))
            .filter(|&(modifier, _)| is_plain(modifier) || !driver.quirks.compressed_images_stall)
            .filter(|&(modifier, _)| self.largest(driver, format, Tiling::DmaBuf(modifier, &[])).is_some())
            .collect()
    }

    /// `None` if there can be no such image. The extensions behind `tiling` must be enabled.
    fn largest(self, driver: &Driver, format: Format, tiling: Tiling<'_>) -> Option<((u32, u32), Sharing)> {
        let (raw_tiling, handle, needed) = tiling.raw();
        let mut memory = vk::PhysicalDeviceExternalImageFormatInfo::default().handle_type(handle);
        let mut layout = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default();
        let mut info = vk::PhysicalDeviceImageFormatInfo2::default().format(format).ty(vk::ImageType::TYPE_2D);
        info = info.tiling(raw_tiling).usage(self.usage).push_next(&mut memory);
        if let Tiling::DmaBuf(modifier, _) = tiling {
            layout.drm_format_modifier = modifier.0;
            info = info.push_next(&mut layout);
        }
        let mut external = vk::ExternalImageFormatProperties::default();
        let mut found = vk::ImageFormatProperties2::default().push_next(&mut external);
        // SAFETY: queries, whose structures belong to enabled extensions.
        let linear = unsafe {
            driver.instance.get_physical_device_image_format_properties2(driver.physical, &info, &mut found).ok()?;
            driver.instance.get_physical_device_format_properties(driver.physical, format).linear_tiling_features
        };
        let vk::Extent3D { mut width, mut height, .. } = found.image_format_properties.max_extent;
        if self.usage.contains(vk::ImageUsageFlags::COLOR_ATTACHMENT) {
            width = width.min(driver.limits.max_framebuffer_width);
            height = height.min(driver.limits.max_framebuffer_height);
        }
        let has_features = !matches!(tiling, Tiling::Host) || linear.contains(self.features);
        let sharing = external.external_memory_properties.external_memory_features;
        (has_features && sharing.contains(needed)).then_some(((width, height), sharing))
    }
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub format: Format,
    /// In texels.
    pub size: (u32, u32),
    pub purpose: Purpose,
}

impl Shape {
    /// An image with no memory yet.
    pub fn create(
        self,
        driver: &Arc<Driver>,
        tiling: Tiling<'_>,
    ) -> Result<(Owned<vk::Image>, vk::MemoryRequirements)> {
        let Self { format, size: (width, height), purpose: Purpose { usage, .. } } = self;
        match self.purpose.largest(driver, format, tiling) {
            None => return refuse(format!("{} cannot use {format:?} in such memory for {usage:?}", driver.name)),
            Some(((widest, tallest), _)) if width > widest || height > tallest => {
                return refuse(format!("{} has no such image larger than {widest}x{tallest}", driver.name));
            }
            Some(_) => {}
        }
        let (raw_tiling, handle, _) = tiling.raw();
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(handle);
        let mut info = vk::ImageCreateInfo::default().image_type(vk::ImageType::TYPE_2D).format(format).usage(usage);
        info = info.extent(vk::Extent3D { width, height, depth: 1 }).mip_levels(1).array_layers(1);
        info = info.samples(vk::SampleCountFlags::TYPE_1).tiling(raw_tiling).push_next(&mut external);
        let (layouts, mut explicit, only, mut choice): (Vec<_>, _, _, _);
        if let Tiling::DmaBuf(modifier, []) = tiling {
            only = [modifier.0];
            choice = vk::ImageDrmFormatModifierListCreateInfoEXT::default().drm_format_modifiers(&only);
            info = info.push_next(&mut choice);
        } else if let Tiling::DmaBuf(modifier, parts) = tiling {
            let layout = |part: &Plane| {
                vk::SubresourceLayout::default().offset(part.offset.into()).row_pitch(part.stride.into())
            };
            layouts = parts.iter().map(layout).collect();
            explicit = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default().plane_layouts(&layouts);
            explicit.drm_format_modifier = modifier.0;
            info = info.push_next(&mut explicit);
        }
        // SAFETY: the driver has said that it supports such an image.
        unsafe {
            let image = driver.own(driver.raw.create_image(&info, None), "make an image with that layout")?;
            let needs = driver.raw.get_image_memory_requirements(*image);
            Ok((image, needs))
        }
    }

    /// Whether an image over a DMA-BUF must have its memory to itself. That is avoided, since Intel's driver then makes
    /// every submission wait for whatever anyone is drawing into the buffer.
    pub(crate) fn needs_dedication(self, image: &Owned<vk::Image>, modifier: Modifier) -> bool {
        let (driver, mut dedicated) = (image.driver(), vk::MemoryDedicatedRequirements::default());
        let mut needs = vk::MemoryRequirements2::default().push_next(&mut dedicated);
        let info = vk::ImageMemoryRequirementsInfo2::default().image(**image);
        // SAFETY: a query of Vulkan 1.1.
        unsafe { driver.raw.get_image_memory_requirements2(&info, &mut needs) };
        let sharing = self.purpose.largest(driver, self.format, Tiling::DmaBuf(modifier, &[])).unwrap_or_default().1;
        // Some drivers learn of compression only from the image that the memory is dedicated to.
        dedicated.requires_dedicated_allocation == vk::TRUE
            || sharing.contains(Sharing::DEDICATED_ONLY)
            || !is_plain(modifier)
    }
}
