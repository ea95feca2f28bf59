//! Images in the GPU's own memory and tiling, shared as opaque descriptors with a [`Recipe`].

use std::os::fd::{BorrowedFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle, ImageUsageFlags as Use};
use imagepipe_protocol::PixelFormat;
use imagepipe_protocol::wire::Recipe;

use crate::allowed::check_usage;
use crate::driver::Driver;
use crate::error::{Doing, Error, Result, refuse};
use crate::memory::{Bound, Memory};
use crate::owned::Owned;
use crate::shape::{Purpose, Shape, Tiling, texel_format};

/// A pixel format and a size in pixels.
pub type Picture = (PixelFormat, (u32, u32));

pub struct OpaqueImage {
    pub image: Bound<vk::Image>,
    pub shape: Shape,
}

impl OpaqueImage {
    /// With its descriptor, and what importers need to know.
    pub fn allocate(driver: &Arc<Driver>, picture: Picture, usage: Use) -> Result<(Self, OwnedFd, Recipe)> {
        let (shape, image, needs) = unbound(driver, picture, usage)?;
        let (memory, memory_type) = Memory::allocate(&image, needs, Handle::OPAQUE_FD)?;
        let export = vk::MemoryGetFdInfoKHR::default().memory(*memory.raw).handle_type(Handle::OPAQUE_FD);
        // SAFETY: the memory was allocated for this export, which gives a descriptor that nobody else owns.
        let fd = unsafe { OwnedFd::from_raw_fd(driver.memory_fd.get_memory_fd(&export).doing("export memory")?) };
        let recipe = Recipe { usage: usage.as_raw(), size: needs.size, memory_type, ..identity(driver) };
        Ok((Self { image: memory.bind_image(image, 0)?, shape }, fd, recipe))
    }

    /// The image gets the recipe's usage, which must include `wanted`. Nothing can check that `fd` is what `recipe` says.
    pub fn import(
        driver: &Arc<Driver>,
        picture: Picture,
        (fd, recipe): (BorrowedFd<'_>, &Recipe),
        wanted: Use,
    ) -> Result<Self> {
        check_maker(driver, recipe)?;
        let usage = Use::from_raw(recipe.usage);
        if !usage.contains(wanted) {
            return refuse(format!("the opaque image was made for {usage:?}, not {:?}", wanted & !usage));
        }
        let (shape, image, needs) = unbound(driver, picture, usage)?;
        let type_suits = needs.memory_type_bits.checked_shr(recipe.memory_type).is_some_and(|bits| bits & 1 == 1);
        if needs.size != recipe.size || !type_suits {
            return refuse("the size or type of the opaque image's memory does not suit its format");
        }
        let owner = vk::MemoryDedicatedAllocateInfo::default().image(*image);
        let memory = Memory::import_fd(driver, (fd, Handle::OPAQUE_FD), (recipe.size, recipe.memory_type), owner)?;
        Ok(Self { image: memory.bind_image(image, 0)?, shape })
    }

    /// A descriptor of new memory, to take the place of what `recipe` was written for.
    pub fn allocate_again(driver: &Arc<Driver>, picture: Picture, recipe: &Recipe) -> Result<OwnedFd> {
        check_maker(driver, recipe)?;
        let (_, fd, new) = Self::allocate(driver, picture, Use::from_raw(recipe.usage))?;
        if (new.size, new.memory_type) != (recipe.size, recipe.memory_type) {
            return refuse("the opaque image's memory was of another size or type than this driver picks");
        }
        Ok(fd)
    }
}

fn check_maker(driver: &Driver, recipe: &Recipe) -> Result<()> {
    let (ours, version) = (identity(driver), |of: &Recipe| (of.driver_uuid, of.vendor, of.driver_version));
    let (same_device, same_driver) = (ours.device_uuid == recipe.device_uuid, version(&ours) == version(recipe));
    recipe.check_importer(&driver.name, same_device, same_driver).map_err(Error::Refused)
}

/// The driver's part of a recipe.
fn identity(driver: &Driver) -> Recipe {
    let mut ids = vk::PhysicalDeviceIDProperties::default();
    let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut ids);
    // SAFETY: a query of Vulkan 1.1.
    unsafe { driver.instance.get_physical_device_properties2(driver.physical, &mut all) };
    let (vendor, driver_version) = (all.properties.vendor_id, all.properties.driver_version);
    let (device_name, device_uuid, driver_uuid) = (driver.name.clone(), ids.device_uuid, ids.driver_uuid);
    Recipe { device_name, device_uuid, driver_uuid, vendor, driver_version, usage: 0, size: 0, memory_type: 0 }
}

fn unbound(
    driver: &Arc<Driver>,
    (format, size): Picture,
    usage: Use,
) -> Result<(Shape, Owned<vk::Image>, vk::MemoryRequirements)> {
    if !driver.opaque_fd {
        let name = &driver.name;
        return refuse(format!(
            "an opaque image needs VK_KHR_external_memory_fd, which {name} lacks or has not enabled"
        ));
    }
    check_usage(usage)?;
    let Some(encoding) = format.encoding().filter(|encoding| encoding.is_native()) else {
        return refuse(format!("an opaque image must be RGB, not {format}, and not of three bytes"));
    };
    let purpose = Purpose { usage, features: Default::default() };
    let shape = Shape { format: texel_format(encoding.texels()[0]), size, purpose };
    let (image, needs) = shape.create(driver, Tiling::Opaque)?;
    Ok((shape, image, needs))
}
