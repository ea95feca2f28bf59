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

use crate::buffer::PlaneBuffer;
use crate::driver::Driver;
use crate::error::{Result, refuse};
use crate::memory::{Bound, Memory, check_size, identity};
use crate::owned::Owned;
use crate::shape::{Purpose, Shape, Tiling, texel_format};
use crate::tiling::reinterpretable;

/// Software drivers address a texture with signed 32-bit offsets, and allow themselves half of that range.
const LARGEST_PLANE: u64 = 1 << 30;
/// Drivers take longer strides than their hardware can hold: NVK ends the process at 2 MiB. No real image comes near.
const LONGEST_STRIDE: u32 = 1 << 18;
/// Software drivers draw in aligned blocks of 4×4 pixels, and do not check that they can.
const SOFTWARE_TARGET_ALIGNMENT: u32 = 16;

/// The modifiers with which DMA-BUFs of `format` are used in place as `texels`, each with how many planes it has.
pub fn dma_buf_layouts(
    driver: &Driver,
    format: PixelFormat,
    texels: &[Texel],
    purpose: Purpose,
) -> Vec<(Modifier, usize)> {
    let Some(encoding) = format.encoding() else { return Vec::new() };
    let mut planes: Vec<_> = texels.iter().map(|&texel| purpose.modifiers(driver, texel_format(texel))).collect();
    if encoding.texels_in_a_block() > 1 {
        // Tiles of bytes are not tiles of pixels.
        planes[0].retain(|&(modifier, _)| modifier == Modifier::LINEAR);
    }
    let is_read_as_another = !encoding.is_native() || encoding.texels() != texels;
    if is_read_as_another { reinterpretable(&planes) } else { planes.concat() }
}

/// One plane of a format, in memory that others own.
pub struct SharedPlane<'a> {
    pub shape: Shape,
    pub(crate) driver: &'a Arc<Driver>,
    pub(crate) fd: BorrowedFd<'a>,
    pub(crate) kind: MemoryKind,
    pub(crate) modifier: Modifier,
    /// The plane, and then those that its modifier adds.
    pub(crate) parts: &'a [Plane],
    pub(crate) texel_bytes: u32,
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
        let planes = texels.iter().enumerate().map(|(index, &texel)| {
            let (fd, kind) = memory[index.min(memory.len() - 1)];
            let size = layout.encoding().texture_size(index, (layout.width, layout.height));
            let parts = if format.is_yuv() { &layout.planes[index..=index] } else { &layout.planes };
            let shape = Shape { format: texel_format(texel), size, purpose };
            let texel_bytes = layout.encoding().texel_bytes(index);
            Self { shape, driver, fd, kind, modifier, parts, texel_bytes }
        });
        Ok(planes.collect())
    }

    pub fn image(&self) -> Result<Bound<vk::Image>> {
        let (software, stride) = (self.driver.is_software, self.parts[0].stride);
        self.check(if software && self.shape.purpose.writes() { SOFTWARE_TARGET_ALIGNMENT } else { self.texel_bytes })?;
        if software && u64::from(stride) * u64::from(self.shape.size.1) > LARGEST_PLANE {
            return refuse(format!("the driver imports no plane of more than {LARGEST_PLANE} bytes"));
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
            MemoryKind::DmaBuf if !driver.dma_buf => lacks("a DMA-BUF needs VK_EXT_external_memory_dma_buf"),
            MemoryKind::Memfd if !driver.host_memory => lacks("a memfd needs VK_EXT_external_memory_host"),
            _ if stride > LONGEST_STRIDE => refuse(format!("its stride, {stride}, is more than {LONGEST_STRIDE}")),
            _ if (offset | stride) % alignment == 0 => Ok(()),
            _ => refuse(format!("the image's offset {offset} and stride {stride} must be multiples of {alignment}")),
        }
    }

    /// The offset just past the last texel, if the plane is linear.
    pub(crate) fn end(&self) -> u64 {
        u64::from(self.parts[0].offset) + self.linear_bytes()
    }

    fn linear_bytes(&self) -> u64 {
        let [width, height, stride] = [self.shape.size.0, self.shape.size.1, self.parts[0].stride].map(u64::from);
        stride * (height - 1) + width * u64::from(self.texel_bytes)
    }

    fn over_dma_buf(&self) -> Result<Bound<vk::Image>> {
        let Self { driver, shape, modifier, parts, .. } = *self;
        if !shape.purpose.modifiers(driver, shape.format).contains(&(modifier, parts.len())) {
            return refuse(format!("{} cannot use {modifier} {:?} in place", driver.name, shape.format));
        }
        if modifier != Modifier::LINEAR && driver.quirks.aborts_on_tiled_stride {
            let own = memory_plane(&shape.create(driver, Tiling::DmaBuf(modifier, &[]))?.0, 0).row_pitch;
            if own != u64::from(parts[0].stride) {
                let (name, width, stride) = (&driver.name, shape.size.0, parts[0].stride);
                return refuse(format!("on {name}, {width} texels of {modifier} have the stride {own}, not {stride}"));
            }
        }
        // A driver that ignores a plane's offset may yet bind an image there.
        self.lay_out(parts, 0).or_else(|error| match *parts {
            [Plane { offset: offset @ 1.., stride }] => {
                self.lay_out(&[Plane { offset: 0, stride }], offset.into()).map_err(|_| error)
            }
            _ => Err(error),
        })
    }

    /// An image with these `parts`, bound `at` an offset in the DMA-BUF.
    fn lay_out(&self, parts: &[Plane], at: u64) -> Result<Bound<vk::Image>> {
        let Self { driver, shape, modifier, fd, .. } = *self;
        let (image, needs) = shape.create(driver, Tiling::DmaBuf(modifier, parts))?;
        // Drivers should refuse a layout that they cannot use, but some take another and say nothing.
        for (index, &Plane { offset, stride }) in parts.iter().enumerate() {
            let chosen = memory_plane(&image, index);
            let least = if modifier == Modifier::LINEAR { self.linear_bytes() } else { 1 };
            if (chosen.offset, chosen.row_pitch) != (offset.into(), stride.into()) || chosen.size < least {
                return refuse(format!(
                    "{} turns offset {offset} and stride {stride} into {} and {}, with {} bytes",
                    driver.name, chosen.offset, chosen.row_pitch, chosen.size
                ));
            }
            check_size(fd, at + chosen.offset + chosen.size)?;
        }
        if driver.is_software {
            // It leaves the offset out of the size.
            check_size(fd, at + needs.size + u64::from(parts[0].offset))?;
        }
        let is_dedicated = shape.needs_dedication(&image, modifier);
        if at != 0 && (is_dedicated || !at.is_multiple_of(needs.alignment)) {
            return refuse(format!("{} cannot bind the image at offset {at}", driver.name));
        }
        let owner =
            vk::MemoryDedicatedAllocateInfo::default().image(if is_dedicated { *image } else { vk::Image::null() });
        Memory::import_dma_buf(driver, fd, needs.size(at + needs.size), owner)?.bind_image(image, at)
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
        let [offset, stride, texel_bytes] = [offset, stride, texel_bytes].map(u64::from);
        if self.end() > LARGEST_PLANE {
            return refuse(format!("no buffer of more than {LARGEST_PLANE} bytes is imported"));
        }
        let (buffer, needs) = PlaneBuffer::create(driver, self.end(), handle)?;
        let memory = match is_dma_buf {
            true => {
                Memory::import_dma_buf(driver, fd, needs, vk::MemoryDedicatedAllocateInfo::default().buffer(*buffer))?
            }
            false => Memory::import_mapping(driver, (fd, 0), needs, self.shape.purpose.writes())?.0,
        };
        Ok(PlaneBuffer { bound: memory.bind_buffer(buffer)?, offset, stride, texel_bytes })
    }
}

/// Where the driver has put one of the planes of an image with a modifier.
fn memory_plane(image: &Owned<vk::Image>, index: usize) -> vk::SubresourceLayout {
    let aspect = vk::ImageAspectFlags::from_raw(vk::ImageAspectFlags::MEMORY_PLANE_0_EXT.as_raw() << index);
    // SAFETY: the modifier has that many planes.
    unsafe {
        image.driver().raw.get_image_subresource_layout(**image, vk::ImageSubresource::default().aspect_mask(aspect))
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
            format!("the count of planes of {format} with modifier {modifier} is {count}, not {planes}")
        }
        _ if !format.is_yuv() && memory.iter().any(|&(other, _)| identity(other) != identity(memory[0].0)) => {
            format!("the planes of {format} with modifier {modifier} must be in one DMA-BUF")
        }
        _ => return Ok(()),
    })
}
