//! Images in the GPU's own memory, shared as opaque descriptors.

use std::os::fd::AsFd;
use std::sync::Arc;

use ash::vk;
use imagepipe_vulkan::{Driver, OpaqueImage};

use super::plane::Plane;
use crate::gpu::{from_vulkan, layout};
use crate::{Connection, ErrorKind, ImageFormat, Result, SharedImage, SharedImageDescription, Usage};

fn plane(OpaqueImage { image, shape }: OpaqueImage) -> Plane {
    Plane { image, shape, staging: None, outside_family: vk::QUEUE_FAMILY_EXTERNAL }
}

pub fn create(
    driver: &Arc<Driver>,
    connection: &Connection,
    format: ImageFormat,
    usage: vk::ImageUsageFlags,
) -> Result<(SharedImage, Plane)> {
    // The compositor samples it.
    let usage = usage | vk::ImageUsageFlags::SAMPLED;
    let (image, fd, recipe) = OpaqueImage::allocate(driver, layout::shape(&format)?, usage).map_err(from_vulkan)?;
    let description = SharedImageDescription::new(format, [Usage::Gpu]).opaque(recipe.to_text()).initialized(false);
    Ok((connection.create_shared_image_from(&description, &[fd])?, plane(image)))
}

pub fn import(driver: &Arc<Driver>, shared: &SharedImage, usage: vk::ImageUsageFlags) -> Result<Plane> {
    let (picture, handle) = (layout::shape(&shared.properties().format)?, shared.descriptors()[0].as_fd());
    OpaqueImage::import(driver, picture, (handle, &layout::recipe(shared)?), usage).map(plane).map_err(from_vulkan)
}

/// The compositor cannot make opaque memory, so the first holder to need it does.
pub fn renew(driver: &Arc<Driver>, shared: &SharedImage) -> Result<SharedImage> {
    match shared.renew() {
        Err(error) if error.kind() == Some(ErrorKind::Discarded) => {
            let (picture, recipe) = (layout::shape(&shared.properties().format)?, layout::recipe(shared)?);
            shared.renew_from(&[OpaqueImage::allocate_again(driver, picture, &recipe).map_err(from_vulkan)?])
        }
        renewed => renewed,
    }
}
