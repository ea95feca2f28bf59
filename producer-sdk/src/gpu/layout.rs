//! What every API asks of a shared image before importing it.

use super::invalid;
#[cfg(feature = "vulkan")]
use crate::{ImageFormat, PixelFormat};
use crate::{Result, SharedImage, Usage};

/// The format and the size in pixels.
#[cfg(feature = "vulkan")]
pub(super) fn shape(format: &ImageFormat) -> Result<(PixelFormat, (u32, u32))> {
    match (format.pixel_format, format.coded_width, format.coded_height) {
        (Some(pixel_format), Some(width @ 1..), Some(height @ 1..)) => Ok((pixel_format, (width, height))),
        _ => invalid("the image needs a pixel_format, and a coded_width and coded_height from 1"),
    }
}

pub(super) fn check_usage(image: &SharedImage) -> Result<()> {
    if image.properties().usage.contains(&Usage::Gpu) {
        return Ok(());
    }
    invalid("a GPU can only use a shared image that was created with Usage::Gpu")
}
