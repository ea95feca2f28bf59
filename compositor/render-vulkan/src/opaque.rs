//! A texture over the opaque handle of a producer that has this very device and driver.

use std::os::fd::AsFd;
use std::rc::Rc;

use ash::vk;
use imagepipe_graphics::Image;
use imagepipe_protocol::wire::Recipe;
use imagepipe_vulkan::{OpaqueImage, Result, refuse};

use crate::device::Device;
use crate::formats::{SOURCE, texels};
use crate::texture::Texture;

pub fn import(device: &Rc<Device>, image: &Image, recipe: &Recipe) -> Result<Texture> {
    let layout = image.layout();
    // Its tiling may depend on its format, so it cannot be read as another.
    if texels(device, layout.encoding()) != layout.encoding().texels() {
        return refuse(format!("{} cannot filter an opaque image of {}", device.name, layout.pixel_format));
    }
    let (picture, count) = ((layout.pixel_format, (layout.width, layout.height)), device.count_import()?);
    let opaque = OpaqueImage::import(device, picture, (image.plane_memory(0).as_fd(), recipe), SOURCE.usage)?;
    Ok(Texture::imported(opaque.image, opaque.shape, vk::QUEUE_FAMILY_EXTERNAL, count))
}
