//! How each pixel format is seen as textures, and which layouts of them a device takes.

use ash::vk::{self, ComponentSwizzle as Swizzle, Format, FormatFeatureFlags as Features};
use imagepipe_graphics::Size;
use imagepipe_protocol::encoding::{Encoding, Field, Texel};
use imagepipe_protocol::{Modifier, PixelFormat};

use crate::device::Device;

/// What a texture is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Source,
    Target,
}

impl Role {
    pub fn usage(self) -> vk::ImageUsageFlags {
        match self {
            Self::Source => vk::ImageUsageFlags::SAMPLED,
            Self::Target => vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_SRC,
        }
    }

    fn features(self) -> Features {
        match self {
            Self::Source => Features::SAMPLED_IMAGE | Features::SAMPLED_IMAGE_FILTER_LINEAR,
            Self::Target => Features::COLOR_ATTACHMENT_BLEND | Features::TRANSFER_SRC,
        }
    }
}

pub const TARGET_FORMAT: Format = Format::B8G8R8A8_UNORM;

/// The format of each plane's texture. One texel is one of the plane's blocks.
pub fn plane_formats(format: PixelFormat) -> Vec<Format> {
    let vulkan = |texel: &Texel| match texel {
        Texel::R8 => Format::R8_UNORM,
        Texel::Rg8 => Format::R8G8_UNORM,
        Texel::R16 => Format::R16_UNORM,
        Texel::Rg16 => Format::R16G16_UNORM,
        Texel::Rgba8 => Format::R8G8B8A8_UNORM,
        Texel::Bgra8 => Format::B8G8R8A8_UNORM,
        Texel::B5g6r5 => Format::R5G6B5_UNORM_PACK16,
        Texel::Rgb10a2 | Texel::Bgr10a2 => Format::A2B10G10R10_UNORM_PACK32,
    };
    format.encoding().into_iter().flat_map(Encoding::texels).map(vulkan).collect()
}

/// Every device has 10 bits with red first, so blue first is read as that.
fn is_read_backwards(encoding: Encoding) -> bool {
    encoding.texels() == [Texel::Bgr10a2]
}

/// The plane and the swizzle behind each of the shaders' textures: RGBA alone, or luma, U and V. For those three,
/// red is the sample of an even column, and green that of an odd one.
pub fn channels(encoding: Encoding, opaque: bool) -> Vec<(usize, vk::ComponentMapping)> {
    let a = if opaque { Swizzle::ONE } else { Swizzle::A };
    let rgb = |r, g, b| vk::ComponentMapping { r, g, b, a };
    let [r, g, b] = [Swizzle::R, Swizzle::G, Swizzle::B];
    if !encoding.is_yuv() {
        return vec![(0, if is_read_backwards(encoding) { rgb(b, g, r) } else { rgb(r, g, b) })];
    }
    let component = |field: Field| {
        let channel = |shift: u32| [r, g, b, Swizzle::A][(shift / field.bits.next_multiple_of(8)) as usize];
        let [even, odd] = field.shifts.map(channel);
        (field.plane, rgb(even, odd, Swizzle::ZERO))
    };
    encoding.colours().map(component).into()
}

/// The modifiers with which DMA-BUFs of `format` are used in place, each with how many planes it has.
pub fn dma_buf_layouts(device: &Device, format: PixelFormat, role: Role) -> Vec<(Modifier, usize)> {
    let planes: Vec<_> = plane_formats(format).iter().map(|&plane| modifiers(device, plane, role)).collect();
    // A compressed layout, which has planes of its own, depends on the true format. These are read as another.
    if format.is_yuv() || format.encoding().is_some_and(is_read_backwards) {
        let everywhere = |layout: &&(Modifier, usize)| layout.1 == 1 && planes.iter().all(|of| of.contains(layout));
        return planes[0].iter().filter(everywhere).map(|&(modifier, _)| (modifier, planes.len())).collect();
    }
    planes.concat()
}

fn modifiers(device: &Device, format: Format, role: Role) -> Vec<(Modifier, usize)> {
    if !device.adapter.imports_dma_bufs {
        return Vec::new();
    }
    let query = |list: &mut vk::DrmFormatModifierPropertiesListEXT<'_>| {
        let mut properties = vk::FormatProperties2::default().push_next(list);
        // SAFETY: the device has the extension, and the list has room for as many as it says.
        unsafe {
            device.instance.raw.get_physical_device_format_properties2(device.adapter.raw, format, &mut properties)
        }
    };
    let mut count = vk::DrmFormatModifierPropertiesListEXT::default();
    query(&mut count);
    let mut offered = vec![Default::default(); count.drm_format_modifier_count as usize];
    query(&mut vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut offered));
    offered
        .into_iter()
        .filter(|layout| layout.drm_format_modifier_tiling_features.contains(role.features()))
        .map(|layout| (Modifier(layout.drm_format_modifier), layout.drm_format_modifier_plane_count as usize))
        .filter(|&(modifier, _)| largest_import(device, format, Some(modifier), role).is_some())
        .collect()
}

/// The largest texture that can lie over a DMA-BUF with `modifier`, or with `None` over host memory.
pub fn largest_import(device: &Device, format: Format, modifier: Option<Modifier>, role: Role) -> Option<Size> {
    let (instance, adapter) = (&device.instance.raw, &device.adapter);
    let mut handle = vk::PhysicalDeviceExternalImageFormatInfo::default();
    let mut layout = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default();
    let mut info = vk::PhysicalDeviceImageFormatInfo2::default().format(format).ty(vk::ImageType::TYPE_2D);
    if let Some(modifier) = modifier {
        handle.handle_type = vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT;
        layout.drm_format_modifier = modifier.0;
        info = info.tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT).push_next(&mut layout);
    } else {
        // SAFETY: a query of the instance's device.
        let features = unsafe { instance.get_physical_device_format_properties(adapter.raw, format) };
        if !features.linear_tiling_features.contains(role.features()) {
            return None;
        }
        handle.handle_type = vk::ExternalMemoryHandleTypeFlags::HOST_ALLOCATION_EXT;
        info = info.tiling(vk::ImageTiling::LINEAR);
    }
    let info = info.usage(role.usage()).push_next(&mut handle);
    let mut external = vk::ExternalImageFormatProperties::default();
    let mut properties = vk::ImageFormatProperties2::default().push_next(&mut external);
    // SAFETY: callers have checked that the device has the extensions behind this kind of memory.
    unsafe { instance.get_physical_device_image_format_properties2(adapter.raw, &info, &mut properties) }.ok()?;
    let vk::Extent3D { mut width, mut height, .. } = properties.image_format_properties.max_extent;
    if role == Role::Target {
        width = width.min(adapter.limits.max_framebuffer_width);
        height = height.min(adapter.limits.max_framebuffer_height);
    }
    let features = external.external_memory_properties.external_memory_features;
    features.contains(vk::ExternalMemoryFeatureFlags::IMPORTABLE).then_some(Size::new(width, height))
}
