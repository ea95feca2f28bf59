//! The `VkImage` of one plane, whatever memory it gets.
//!
//! A driver may not take the plane's layout: over host memory it picks the stride itself, and many GPUs cannot draw
//! there at all. Linear memory is then imported as a buffer, which the GPU copies to and from an image of its own.
//! Where that fails too, the CPU copies between the memory and the buffer.

use std::os::fd::AsFd;
use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle, Format};
use imagepipe_vulkan::{Bound, Driver, Memory, Mirror, PlaneBuffer, Purpose, Result, Shape, SharedPlane, Tiling};

use crate::{ImageLayout, MemoryKind, Modifier, SharedImage};

/// `usage`, and the transfers that clear an uninitialized image or copy one.
pub fn purpose(usage: vk::ImageUsageFlags) -> Purpose {
    let usage = usage | vk::ImageUsageFlags::TRANSFER_SRC | vk::ImageUsageFlags::TRANSFER_DST;
    Purpose { usage, features: vk::FormatFeatureFlags::empty() }
}

/// One plane of an [`Image`](super::Image): a 2D `VkImage` with one level, layer and sample.
pub struct Plane {
    pub(super) image: Bound<vk::Image>,
    pub(super) shape: Shape,
    /// The shared memory, if the image is not over it.
    pub(super) staging: Option<Staging>,
    /// Who owns the shared memory between accesses.
    pub(super) outside_family: u32,
}

pub enum Staging {
    Imported(PlaneBuffer),
    Mirrored(Mirror),
}

impl Staging {
    pub fn buffer(&self) -> &PlaneBuffer {
        match self {
            Self::Imported(buffer) | Self::Mirrored(Mirror { buffer, .. }) => buffer,
        }
    }
}

impl Plane {
    /// The image. Use it only inside an access, and do not destroy it.
    pub fn handle(&self) -> vk::Image {
        *self.image.handle
    }

    /// Its format. Where the pixel format has no alpha, the alpha channel holds anything.
    pub fn format(&self) -> Format {
        self.shape.format
    }

    /// Its size in texels.
    pub fn extent(&self) -> vk::Extent2D {
        vk::Extent2D { width: self.shape.size.0, height: self.shape.size.1 }
    }

    pub(super) fn mirror(&self) -> Option<&Mirror> {
        if let Some(Staging::Mirrored(mirror)) = &self.staging { Some(mirror) } else { None }
    }

    pub(super) fn driver(&self) -> &Driver {
        self.image.handle.driver()
    }
}

pub fn import(
    driver: &Arc<Driver>,
    shared: &SharedImage,
    layout: &ImageLayout,
    purpose: Purpose,
) -> Result<Vec<Plane>> {
    let kind = shared.properties().memory.unwrap_or(MemoryKind::Memfd);
    let memory: Vec<_> = shared.descriptors().iter().map(|fd| (fd.as_fd(), kind)).collect();
    let import = |plane: SharedPlane<'_>| {
        let (image, staging) = match plane.image() {
            Err(_) if layout.modifier == Modifier::LINEAR => {
                let (image, needs) = plane.shape.create(driver, Tiling::Private)?;
                let staging =
                    plane.buffer().map(Staging::Imported).or_else(|_| Mirror::new(&plane).map(Staging::Mirrored))?;
                (Memory::allocate(&image, needs, Handle::empty())?.0.bind_image(image, 0)?, Some(staging))
            }
            in_place => (in_place?, None),
        };
        Ok(Plane { image, shape: plane.shape, staging, outside_family: driver.outside_family })
    };
    SharedPlane::all(driver, layout, &memory, layout.encoding().texels(), purpose)?.into_iter().map(import).collect()
}
