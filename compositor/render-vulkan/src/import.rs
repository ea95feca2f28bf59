//! Lays textures over memory that others own: a DMA-BUF by its descriptor, a memfd by its mapping.
//!
//! Drivers trust what they are told about a layout, so whatever could make one read past a producer's buffer is
//! checked here. An error says why the memory cannot be used in place.

use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::rc::Rc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle};
use imagepipe_graphics::{Image, Memory, RenderError, Size};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::{MemoryKind, Modifier, Plane};

use crate::device::{Device, Doing, Result, unusable};
use crate::formats::{self, Role};
use crate::owned::Owned;
use crate::texture::{Backing, Texture, image_info};

/// Each import may cost the process a mapping, and it may have only some 65,000.
const MOST_IMPORTS: u32 = 8192;
/// Software drivers address a texture with signed 32-bit offsets, and allow themselves half of that range.
const LARGEST_SOFTWARE_TEXTURE: u64 = 1 << 30;
/// Software drivers draw in aligned blocks of 4×4 pixels.
const SOFTWARE_TARGET_ALIGNMENT: u32 = 16;

pub struct Imported {
    memory: Owned<vk::DeviceMemory>,
    /// What `memory` lies over, if the image's own mapping would not do.
    _mapping: Option<Mapping>,
}

impl Drop for Imported {
    fn drop(&mut self) {
        self.memory.device().imports.update(|count| count - 1);
    }
}

/// A texture for each plane of the format. One may be wider than its plane, and so include the rows' padding.
pub fn textures(device: &Rc<Device>, image: &Image, role: Role) -> Result<Vec<Texture>> {
    let layout = image.layout();
    let (format, modifier) = (layout.pixel_format, layout.modifier);
    if modifier == Modifier::INVALID {
        return unusable("its modifier is implicit, so its layout is unknown; give an explicit one");
    }
    if !image.is_dma_buf() && modifier != Modifier::LINEAR {
        return unusable(format!("its modifier is {modifier}, and only a DMA-BUF can be other than linear"));
    }
    if image.memory().iter().any(|memory| memory.kind() == MemoryKind::DmaBuf) {
        check_modifier(device, image, role)?;
    }
    let planes = format.planes().iter().zip(formats::plane_formats(format)).enumerate();
    let textures = planes.map(|(index, (shape, format))| {
        let plane = PlaneImport {
            device,
            image,
            role,
            format,
            memory: image.plane_memory(index),
            layouts: if layout.pixel_format.is_yuv() { &layout.planes[index..=index] } else { &layout.planes },
            size: Size::new(layout.width.div_ceil(shape.block_width), shape.rows(layout.height)),
            texel_bytes: shape.block_bytes,
        };
        plane.check_alignment()?;
        if plane.memory.kind() == MemoryKind::DmaBuf { plane.over_dma_buf() } else { plane.over_mapping() }
    });
    textures.collect()
}

fn check_modifier(device: &Device, image: &Image, role: Role) -> Result<()> {
    let layout = image.layout();
    let (format, modifier, planes) = (layout.pixel_format, layout.modifier, layout.planes.len());
    let offered = formats::dma_buf_layouts(device, format, role);
    match offered.iter().find(|(offered, _)| *offered == modifier) {
        None => {
            let names: Vec<_> = offered.iter().map(|(modifier, _)| modifier.to_string()).collect();
            let allowed = if names.is_empty() { Modifier::LINEAR.to_string() } else { names.join(", ") };
            unusable(format!("{} cannot import {format} with modifier {modifier}; use {allowed}", device.adapter.name))
        }
        Some(&(_, count)) if count != planes => {
            unusable(format!("{format} with modifier {modifier} has {count} planes, not {planes}"))
        }
        _ if !format.is_yuv()
            && image.memory().iter().any(|other| other.identity() != image.memory()[0].identity()) =>
        {
            unusable(format!("the planes of {format} with modifier {modifier} must be in one DMA-BUF"))
        }
        _ => Ok(()),
    }
}

struct PlaneImport<'a> {
    device: &'a Rc<Device>,
    image: &'a Image,
    role: Role,
    format: vk::Format,
    memory: &'a Memory,
    /// The plane, and then those that its modifier adds.
    layouts: &'a [Plane],
    /// In texels.
    size: Size,
    texel_bytes: u32,
}

impl PlaneImport<'_> {
    fn check_alignment(&self) -> Result<()> {
        let software_target = self.role == Role::Target && !self.device.adapter.is_hardware();
        let alignment = if software_target { SOFTWARE_TARGET_ALIGNMENT } else { self.texel_bytes };
        let Plane { offset, stride } = self.layouts[0];
        if offset % alignment != 0 || stride % alignment != 0 {
            return unusable(format!("its offset {offset} and stride {stride} must be multiples of {alignment}"));
        }
        Ok(())
    }

    fn over_dma_buf(&self) -> Result<Texture> {
        let (device, modifier) = (self.device, self.image.layout().modifier);
        let layouts = self
            .layouts
            .iter()
            .map(|plane| vk::SubresourceLayout::default().offset(plane.offset.into()).row_pitch(plane.stride.into()));
        let layouts: Vec<_> = layouts.collect();
        let mut explicit = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default()
            .drm_format_modifier(modifier.0)
            .plane_layouts(&layouts);
        let (image, requirements) = self.create_image(self.size, Some(&mut explicit))?;
        // A GPU's driver counts the plane's offset in the size, and a software one may not.
        let uncounted = if device.adapter.is_hardware() { 0 } else { layouts[0].offset };
        self.require_bytes(requirements.size + uncounted, self.memory.size())?;

        // A software driver maps the buffer for writing whatever it is for, and crashes if that fails.
        if !device.adapter.is_hardware() && Mapping::read_write(self.memory, self.memory.size()).is_err() {
            return unusable("the driver cannot import a DMA-BUF that is read-only or cannot be mapped");
        }

        let fd = self.memory.as_fd().try_clone_to_owned();
        let fd = fd.or_else(|error| unusable(format!("cannot duplicate its descriptor: {error}")))?;
        let mut properties = vk::MemoryFdPropertiesKHR::default();
        // SAFETY: the descriptor is a DMA-BUF.
        unsafe { device.memory_fd.get_memory_fd_properties(Handle::DMA_BUF_EXT, fd.as_raw_fd(), &mut properties) }
            .doing("use the DMA-BUF")?;
        let mut import = vk::ImportMemoryFdInfoKHR::default().handle_type(Handle::DMA_BUF_EXT).fd(fd.as_raw_fd());
        let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(*image);
        let info = vk::MemoryAllocateInfo::default().allocation_size(requirements.size);
        let info = info.push_next(&mut import).push_next(&mut dedicated);
        let memory = self.import(info, requirements.memory_type_bits & properties.memory_type_bits, None)?;
        // A successful import takes the descriptor.
        let _ = fd.into_raw_fd();
        self.bind(image, self.size, memory, 0)
    }

    fn over_mapping(&self) -> Result<Texture> {
        let (device, Plane { offset, stride }) = (self.device, self.layouts[0]);
        let page = rustix::param::page_size() as u64;
        if !device.adapter.host_alignment.is_some_and(|alignment| page.is_multiple_of(alignment)) {
            return unusable("the driver cannot import host memory");
        }
        // The driver picks a linear image's stride, so all that we can pick is a width that leads to ours.
        let mut size = self.size;
        let mut made = self.create_image(size, None)?;
        if !self.has_stride(&made.0) {
            size.width = stride / self.texel_bytes;
            made = self.create_image(size, None)?;
        }
        let (image, requirements) = made;
        let (start, within) = (u64::from(offset) / page * page, u64::from(offset) % page);
        if !self.has_stride(&image) || !within.is_multiple_of(requirements.alignment) {
            return unusable(format!("the driver cannot use offset {offset} and stride {stride}"));
        }
        let length = (within + requirements.size).next_multiple_of(page);
        self.require_bytes(start + length, self.memory.size().next_multiple_of(page))?;

        let (address, mapping) = self.map().or_else(|error| unusable(format!("cannot map it: {error}")))?;
        let (pointer, handle) = (address.wrapping_add(start as usize).cast(), Handle::HOST_ALLOCATION_EXT);
        let mut properties = vk::MemoryHostPointerPropertiesEXT::default();
        let query = device.memory_host.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the pointer is to a mapped page.
        unsafe { query(device.raw.handle(), handle, pointer, &mut properties) }.result().doing("use the mapping")?;
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default().handle_type(handle).host_pointer(pointer);
        let info = vk::MemoryAllocateInfo::default().allocation_size(length).push_next(&mut import);
        let memory = self.import(info, requirements.memory_type_bits & properties.memory_type_bits, mapping)?;
        self.bind(image, size, memory, within)
    }

    /// An address that stays valid until the image is forgotten, or else as long as the mapping returned with it.
    fn map(&self) -> std::io::Result<(*mut u8, Option<Mapping>)> {
        if self.memory.is_mapped_by_device() && self.device.adapter.is_hardware() {
            return Err(std::io::Error::other("a GPU cannot pin another device's pages"));
        }
        if self.role == Role::Target {
            return Ok((self.image.write()?.mapping().as_ptr(), None));
        }
        if self.device.adapter.is_hardware() {
            // Kernel drivers pin pages for writing even to read them, and some find out only when drawing, at the
            // cost of the device. Memory that cannot be mapped so is copied.
            let mapping = Mapping::read_write(self.memory, self.memory.size())?;
            return Ok((mapping.as_ptr(), Some(mapping)));
        }
        Ok((self.memory.mapping().ok_or(std::io::ErrorKind::Unsupported)?.as_ptr(), None))
    }

    fn create_image(
        &self,
        size: Size,
        explicit: Option<&mut vk::ImageDrmFormatModifierExplicitCreateInfoEXT<'_>>,
    ) -> Result<(Owned<vk::Image>, vk::MemoryRequirements)> {
        let device = self.device;
        let modifier = explicit.as_ref().map(|explicit| Modifier(explicit.drm_format_modifier));
        let Size { width, height } = formats::largest_import(device, self.format, modifier, self.role)
            .ok_or_else(|| RenderError::Unusable("the driver cannot import its format from such memory".into()))?;
        if size.width > width || size.height > height {
            return unusable(format!("the device imports nothing larger than {width}x{height}"));
        }
        let bytes = u64::from(self.layouts[0].stride) * u64::from(size.height);
        if !device.adapter.is_hardware() && bytes > LARGEST_SOFTWARE_TEXTURE {
            return unusable(format!("the driver imports no plane of more than {LARGEST_SOFTWARE_TEXTURE} bytes"));
        }
        let mut external = vk::ExternalMemoryImageCreateInfo::default().handle_types(Handle::HOST_ALLOCATION_EXT);
        let mut info = image_info(self.format, size, self.role.usage()).tiling(vk::ImageTiling::LINEAR);
        if let Some(explicit) = explicit {
            external.handle_types = Handle::DMA_BUF_EXT;
            info = info.tiling(vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT).push_next(explicit);
        }
        // SAFETY: the driver has said that it supports this format, tiling, usage and size.
        unsafe {
            let image = device.raw.create_image(&info.push_next(&mut external), None);
            let image = device.own(image, "make an image with that layout")?;
            let requirements = device.raw.get_image_memory_requirements(*image);
            Ok((image, requirements))
        }
    }

    fn has_stride(&self, linear: &vk::Image) -> bool {
        let colour = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        // SAFETY: the image has linear tiling.
        let layout = unsafe { self.device.raw.get_image_subresource_layout(*linear, colour) };
        layout.offset == 0 && layout.row_pitch == u64::from(self.layouts[0].stride)
    }

    fn require_bytes(&self, needed: u64, available: u64) -> Result<()> {
        if needed > available {
            return unusable(format!("the driver needs {needed} bytes for it, and it has {}", self.memory.size()));
        }
        Ok(())
    }

    fn import(&self, info: vk::MemoryAllocateInfo<'_>, types: u32, mapping: Option<Mapping>) -> Result<Imported> {
        let device = self.device;
        // The other half is left for copies.
        let most = MOST_IMPORTS.min(device.adapter.limits.max_memory_allocation_count / 2);
        if device.imports.get() >= most {
            return unusable(format!("{most} planes are imported already, which is the most"));
        }
        if types == 0 {
            return unusable("the device has no memory type for it");
        }
        // SAFETY: the memory is as large as `info` says and outlives the import, and the type suits it.
        let memory = unsafe { device.raw.allocate_memory(&info.memory_type_index(types.trailing_zeros()), None) };
        let memory = device.own(memory, "import its memory")?;
        device.imports.update(|count| count + 1);
        Ok(Imported { memory, _mapping: mapping })
    }

    fn bind(&self, image: Owned<vk::Image>, size: Size, imported: Imported, offset: u64) -> Result<Texture> {
        // SAFETY: the memory's type, alignment and size were checked against the image's requirements.
        unsafe { self.device.raw.bind_image_memory(*image, *imported.memory, offset) }.doing("bind its memory")?;
        Ok(Texture { image, format: self.format, size, backing: Backing::Imported { _memory: imported } })
    }
}
