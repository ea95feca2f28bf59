//! Lays an image or a buffer over one plane of a DMA-BUF or a memfd.
//!
//! Drivers trust what they are told about a layout, so whatever could make one reach past the memory is checked here.
//! An error says why the plane cannot be used in that way.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle};
use imagepipe_protocol::encoding::Texel;
use imagepipe_protocol::wire::list;
use imagepipe_protocol::{ImageLayout, MemoryKind, Modifier, PixelFormat, Plane};

use crate::driver::Driver;
use crate::error::{Result, refuse};
use crate::memory::{Bound, Memory, check_size, identity};
use crate::shape::{Purpose, Shape, Tiling, copy_region, texel_format};

/// Software drivers address a texture with signed 32-bit offsets, and allow themselves half of that range.
const LARGEST_SOFTWARE_PLANE: u64 = 1 << 30;
/// Software drivers draw in aligned blocks of 4×4 pixels, and do not check that they can.
const SOFTWARE_TARGET_ALIGNMENT: u32 = 16;

/// The modifiers with which DMA-BUFs of `format` are used in place as `texels`, each with how many planes it has.
pub fn dma_buf_layouts(
    driver: &Driver,
    format: PixelFormat,
    texels: &[Texel],
    purpose: Purpose,
) -> Vec<(Modifier, usize)> {
    let planes: Vec<_> = texels.iter().map(|&texel| purpose.modifiers(driver, texel_format(texel))).collect();
    // A compressed layout, which has planes of its own, depends on the true format. These are read as another.
    if format.encoding().is_some_and(|encoding| encoding.is_yuv() || encoding.texels() != texels) {
        let everywhere = |layout: &&(Modifier, usize)| layout.1 == 1 && planes.iter().all(|of| of.contains(layout));
        return planes[0].iter().filter(everywhere).map(|&(modifier, _)| (modifier, planes.len())).collect();
    }
    planes.concat()
}

/// One plane of a format, in memory that others own. One texel is one of its blocks.
pub struct SharedPlane<'a> {
    pub shape: Shape,
    driver: &'a Arc<Driver>,
    fd: BorrowedFd<'a>,
    kind: MemoryKind,
    modifier: Modifier,
    /// The plane, and then those that its modifier adds.
    parts: &'a [Plane],
    texel_bytes: u32,
}

impl<'a> SharedPlane<'a> {
    /// `layout` fits `memory`, which is one descriptor or one for each plane, and cannot shrink.
    pub fn all(
        driver: &'a Arc<Driver>,
        layout: &'a ImageLayout,
        memory: &[(BorrowedFd<'a>, MemoryKind)],
        texels: &[Texel],
        purpose: Purpose,
    ) -> Result<Vec<Self>> {
        let (format, modifier) = (layout.pixel_format, layout.modifier);
        if modifier != Modifier::LINEAR {
            check_tiled(driver, layout, memory, &dma_buf_layouts(driver, format, texels, purpose))?;
        }
        let planes = format.planes().iter().zip(texels).enumerate().map(|(index, (blocks, &texel))| {
            let (fd, kind) = memory[index.min(memory.len() - 1)];
            let size = (layout.width.div_ceil(blocks.block_width), blocks.rows(layout.height));
            let parts = if format.is_yuv() { &layout.planes[index..=index] } else { &layout.planes };
            let shape = Shape { format: texel_format(texel), size, purpose };
            Self { shape, driver, fd, kind, modifier, parts, texel_bytes: blocks.block_bytes }
        });
        Ok(planes.collect())
    }

    pub fn image(&self) -> Result<Bound<vk::Image>> {
        let (software, stride) = (self.driver.is_software, self.parts[0].stride);
        self.check(if software && self.shape.purpose.writes() { SOFTWARE_TARGET_ALIGNMENT } else { self.texel_bytes })?;
        if software && u64::from(stride) * u64::from(self.shape.size.1) > LARGEST_SOFTWARE_PLANE {
            return refuse(format!("the driver imports no plane of more than {LARGEST_SOFTWARE_PLANE} bytes"));
        }
        if self.kind == MemoryKind::DmaBuf { self.over_dma_buf() } else { self.over_memfd() }
    }

    /// The same plane with its rows' padding, if that could help: over a memfd the driver picks the stride, and all
    /// that we can pick is a width that leads to ours.
    pub fn widened(&self) -> Option<Self> {
        let size = (self.parts[0].stride / self.texel_bytes, self.shape.size.1);
        let helps = self.kind != MemoryKind::DmaBuf && size != self.shape.size;
        helps.then_some(Self { shape: Shape { size, ..self.shape }, ..*self })
    }

    fn check(&self, alignment: u32) -> Result<()> {
        let (Plane { offset, stride }, driver) = (self.parts[0], self.driver);
        let lacks = |needs| refuse(format!("{needs}, which {} lacks or has not enabled", driver.name));
        match self.kind {
            MemoryKind::DmaBuf if !driver.dma_buf => lacks("a DMA-BUF needs VK_EXT_image_drm_format_modifier"),
            MemoryKind::Memfd if !driver.host_memory => lacks("a memfd needs VK_EXT_external_memory_host"),
            _ if (offset | stride) % alignment == 0 => Ok(()),
            _ => refuse(format!("the image's offset {offset} and stride {stride} must be multiples of {alignment}")),
        }
    }

    fn over_dma_buf(&self) -> Result<Bound<vk::Image>> {
        let Self { driver, shape, modifier, parts, fd, .. } = *self;
        if !shape.purpose.modifiers(driver, shape.format).contains(&(modifier, parts.len())) {
            return refuse(format!("{} cannot use {modifier} {:?} in place", driver.name, shape.format));
        }
        let (image, needs) = shape.create(driver, Tiling::DmaBuf(modifier, parts))?;
        if driver.is_software {
            // It leaves the offset out of the size.
            check_size(fd, needs.size + u64::from(parts[0].offset))?;
        }
        let owner = vk::MemoryDedicatedAllocateInfo::default().image(*image);
        Memory::import_dma_buf(driver, fd, needs, owner)?.bind_image(image, 0)
    }

    fn over_memfd(&self) -> Result<Bound<vk::Image>> {
        let (driver, Plane { offset, stride }) = (self.driver, self.parts[0]);
        let (image, needs) = self.shape.create(driver, Tiling::Host)?;
        let colour = vk::ImageSubresource::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        // SAFETY: the image has linear tiling.
        let chosen = unsafe { driver.raw.get_image_subresource_layout(*image, colour) };
        if (chosen.offset, chosen.row_pitch) != (0, stride.into()) || u64::from(offset) % needs.alignment != 0 {
            return refuse(format!("{} cannot use offset {offset} and stride {stride} in a memfd", driver.name));
        }
        let (memory, at) =
            Memory::import_mapping(driver, (self.fd, offset.into()), needs, self.shape.purpose.writes())?;
        memory.bind_image(image, at)
    }

    /// A linear plane as a buffer, which the GPU can copy from and to. It takes layouts that an image does not.
    pub fn buffer(&self) -> Result<PlaneBuffer> {
        let (&Self { driver, fd, texel_bytes, .. }, Plane { offset, stride }) = (self, self.parts[0]);
        if self.modifier != Modifier::LINEAR {
            return refuse("only a linear image can be copied");
        }
        self.check(texel_bytes)?;
        let is_dma_buf = self.kind == MemoryKind::DmaBuf;
        let handle = if is_dma_buf { Handle::DMA_BUF_EXT } else { Handle::HOST_ALLOCATION_EXT };
        let mut external = vk::ExternalMemoryBufferCreateInfo::default().handle_types(handle);
        let [offset, stride, texel_bytes] = [offset, stride, texel_bytes].map(u64::from);
        let end = offset + stride * u64::from(self.shape.size.1 - 1) + u64::from(self.shape.size.0) * texel_bytes;
        let usage = vk::BufferUsageFlags::TRANSFER_SRC | vk::BufferUsageFlags::TRANSFER_DST;
        let info = vk::BufferCreateInfo::default().size(end).usage(usage).push_next(&mut external);
        // SAFETY: the extension behind the handle is enabled.
        let (buffer, needs) = unsafe {
            let buffer = driver.own(driver.raw.create_buffer(&info, None), "make a buffer")?;
            let needs = driver.raw.get_buffer_memory_requirements(*buffer);
            (buffer, needs)
        };
        let memory = match is_dma_buf {
            true => {
                Memory::import_dma_buf(driver, fd, needs, vk::MemoryDedicatedAllocateInfo::default().buffer(*buffer))?
            }
            false => Memory::import_mapping(driver, (fd, 0), needs, self.shape.purpose.writes())?.0,
        };
        Ok(PlaneBuffer { bound: memory.bind_buffer(buffer)?, offset, stride, texel_bytes })
    }
}

fn check_tiled(
    driver: &Driver,
    layout: &ImageLayout,
    memory: &[(BorrowedFd<'_>, MemoryKind)],
    offered: &[(Modifier, usize)],
) -> Result<()> {
    let (format, modifier, planes) = (layout.pixel_format, layout.modifier, layout.planes.len());
    refuse(match offered.iter().find(|(offered, _)| *offered == modifier) {
        _ if modifier == Modifier::INVALID => {
            "its modifier is implicit, so its layout is unknown; give an explicit one".into()
        }
        _ if memory.iter().any(|&(_, kind)| kind != MemoryKind::DmaBuf) => {
            format!("its modifier is {modifier}, and only a DMA-BUF can be other than linear")
        }
        None => {
            let tiled = offered.iter().map(|layout| layout.0).filter(|&modifier| modifier != Modifier::LINEAR);
            let allowed = list(tiled.chain([Modifier::LINEAR]));
            format!("{} cannot import {format} with modifier {modifier}; use {allowed}", driver.name)
        }
        Some(&(_, count)) if count != planes => {
            format!("{format} with modifier {modifier} has {count} planes, not {planes}")
        }
        _ if !format.is_yuv() && memory.iter().any(|&(other, _)| identity(other) != identity(memory[0].0)) => {
            format!("the planes of {format} with modifier {modifier} must be in one DMA-BUF")
        }
        _ => return Ok(()),
    })
}

/// A buffer that holds the rows of a linear plane.
pub struct PlaneBuffer {
    bound: Bound<vk::Buffer>,
    offset: u64,
    stride: u64,
    texel_bytes: u64,
}

impl PlaneBuffer {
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
