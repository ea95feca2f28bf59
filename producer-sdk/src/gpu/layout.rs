//! What every API asks of a shared image before importing it.

use imagepipe_protocol::wire::Recipe;

use super::invalid;
use crate::{Error, ImageFormat, PixelFormat, Result, SharedImage, Usage};

/// The format and the size in pixels.
pub(super) fn shape(format: &ImageFormat) -> Result<(PixelFormat, (u32, u32))> {
    match (format.pixel_format, format.coded_width, format.coded_height) {
        (Some(pixel_format), Some(width @ 1..), Some(height @ 1..)) => Ok((pixel_format, (width, height))),
        _ => invalid("the image needs a pixel_format, and a coded_width and coded_height from 1"),
    }
}

/// Of an opaque image.
pub(super) fn recipe(image: &SharedImage) -> Result<Recipe> {
    Recipe::parse(image.properties().opaque.as_deref().unwrap_or_default()).map_err(Error::InvalidInput)
}

pub(super) fn check_usage(image: &SharedImage) -> Result<()> {
    if image.descriptors().is_empty() {
        return invalid("the image was evicted before it was imported; lock it, and renew it");
    }
    if image.properties().usage.contains(&Usage::Gpu) {
        return Ok(());
    }
    invalid("a GPU can only use a shared image that was created with Usage::Gpu")
}
