//! How a buffer's bytes make a picture. The caps say most of it, and the buffer's metas overrule them.

use gst_allocators::{FdMemory, FdMemoryRef};
use gst_video::{VideoCropMeta, VideoFrameExt, VideoFrameRef, VideoInfo, VideoMeta};
use imagepipe_protocol::ImageLayout;
use imagepipe_sdk::{AlphaFormat, ImageFormat, Plane, Region, Rotation, Transform};

use crate::copies::Copies;
use crate::error::{Error, Result};
use crate::formats;

#[derive(Clone)]
pub struct Frame {
    pub buffer: gst::Buffer,
    pub info: VideoInfo,
    pub flip: Transform,
    pub rotation: Rotation,
    /// Whether its primaries and transfer function count.
    pub is_converted: bool,
}

/// A frame whose planes all lie behind descriptors.
pub struct InFiles<'a> {
    /// One for each plane.
    pub memories: Vec<&'a FdMemoryRef>,
    /// Its offsets count from the start of each plane's file.
    pub format: ImageFormat,
}

impl Frame {
    /// Offsets count from the start of the buffer, across all its memories.
    fn offsets_and_strides(&self) -> Vec<(usize, i32)> {
        let pairs = |offsets: &[usize], strides: &[i32]| offsets.iter().copied().zip(strides.to_vec()).collect();
        match self.buffer.meta::<VideoMeta>() {
            Some(meta) => pairs(meta.offset(), meta.stride()),
            None => pairs(self.info.offset(), self.info.stride()),
        }
    }

    /// All but the planes.
    fn format(&self) -> Result<ImageFormat> {
        let info = &self.info;
        let whole = (info.width(), info.height());
        let (width, height) = self.buffer.meta::<VideoMeta>().map_or(whole, |meta| (meta.width(), meta.height()));
        let crop = self.buffer.meta::<VideoCropMeta>().map(|meta| meta.rect()).filter(|crop| crop.2 > 0 && crop.3 > 0);
        let shown = crop.unwrap_or((0, 0, info.width(), info.height()));
        let aspect = (info.par().numer().max(1).unsigned_abs(), info.par().denom().max(1).unsigned_abs());
        let mut format = ImageFormat::new(width, height);
        if self.is_converted {
            (format.primaries, format.transfer) = formats::primaries_and_transfer(info);
        }
        Ok(format
            .transform(self.flip)
            .pixel_format(formats::pixel_format(info)?)
            .display_rect(Region::new(shown.0, shown.1, shown.2, shown.3))
            .pixel_aspect_ratio(aspect)
            .alpha_format(AlphaFormat::NonPremultiplied)
            .color_space(formats::color_space(info)))
    }

    /// `None` unless each plane runs from top to bottom within one memory that has a descriptor.
    pub fn in_files(&self) -> Option<InFiles<'_>> {
        let (mut memories, mut planes, mut ends) = (Vec::new(), Vec::new(), Vec::new());
        for (offset, stride) in self.offsets_and_strides() {
            if offset >= self.buffer.size() {
                return None;
            }
            let (indices, skip) = self.buffer.find_memory(offset..=offset)?;
            let memory = self.buffer.peek_memory(indices.start).downcast_memory_ref::<FdMemory>()?;
            planes.push(Plane { offset: (memory.offset() + skip).try_into().ok()?, stride: stride.try_into().ok()? });
            ends.push((memory.offset() + memory.size()) as u64);
            memories.push(memory);
        }
        let format = self.format().ok()?.planes(planes);
        ImageLayout::new(&format, None, &ends).is_ok().then_some(InFiles { memories, format })
    }

    /// Mapping takes a video meta at its word, so this is what keeps a copy within the buffer.
    fn check(&self) -> Result<()> {
        let format = self.format()?;
        let shapes = formats::pixel_format(&self.info)?.planes();
        let height = format.coded_height.unwrap_or(0);
        let lowest_first = |(index, (offset, stride)): (usize, (usize, i32))| {
            let rows_before = if stride < 0 { shapes.get(index)?.rows(height).saturating_sub(1) } else { 0 };
            let stride = stride.unsigned_abs();
            Some(Plane { offset: u32::try_from(offset).ok()?.checked_sub(rows_before.checked_mul(stride)?)?, stride })
        };
        let planes: Option<Vec<_>> = self.offsets_and_strides().into_iter().enumerate().map(lowest_first).collect();
        let planes = planes.ok_or_else(|| Error::Frame("its video meta puts a plane outside the buffer".into()))?;
        let layout = ImageLayout::new(&format.planes(planes), None, &[self.buffer.size() as u64]);
        layout.map(drop).map_err(|error| Error::Frame(error.message))
    }

    /// The same picture in memory that the compositor can read.
    pub fn copy(&self, copies: &mut Copies) -> Result<Self> {
        self.check()?;
        let from = VideoFrameRef::from_buffer_ref_readable(&self.buffer, &self.info)?;
        let mut buffer = copies.acquire(from.info())?;
        let writable = buffer.make_mut();
        from.copy(&mut VideoFrameRef::from_buffer_ref_writable(writable, from.info())?)?;
        if let Some(crop) = self.buffer.meta::<VideoCropMeta>() {
            VideoCropMeta::add(writable, crop.rect());
        }
        Ok(Self { buffer, ..self.clone() })
    }
}
