//! Images in the GPU's own memory, shared as opaque descriptors.
//!
//! Such a descriptor says nothing of itself. An importer must have the same GPU and driver, and repeat the creator's
//! image and allocation exactly, so the creator writes those down as the shared image's `opaque` text.

use std::os::fd::{AsFd, FromRawFd, OwnedFd};
use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle};
use imagepipe_vulkan::{Driver, Memory, Owned, Shape, Tiling, texel_format};
use serde::{Deserialize, Serialize};

use super::allowed::check_usage;
use super::plane::{Plane, purpose};
use crate::gpu::{Doing, from_vulkan, invalid, layout};
use crate::{Connection, ImageFormat, Result, SharedImage, SharedImageDescription, Usage};

/// Names this format and its version. JSON follows.
const PREFIX: &str = "vulkan-opaque-fd/1 ";

/// The image is 2D and optimally tiled, with one level, layer and sample, no flags, and memory dedicated to it.
#[derive(Serialize, Deserialize)]
struct Recipe {
    device_name: String,
    #[serde(flatten)]
    identity: Identity,
    usage: u32,
    size: u64,
    memory_type: u32,
}

/// What two processes must have in common to share an opaque handle. The UUIDs should be enough, but software drivers
/// leave them blank.
#[derive(PartialEq, Serialize, Deserialize)]
struct Identity {
    device_uuid: [u8; vk::UUID_SIZE],
    driver_uuid: [u8; vk::UUID_SIZE],
    vendor: u32,
    driver_version: u32,
}

impl Identity {
    fn of(driver: &Driver) -> Self {
        let mut ids = vk::PhysicalDeviceIDProperties::default();
        let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut ids);
        // SAFETY: a query of Vulkan 1.1.
        unsafe { driver.instance.get_physical_device_properties2(driver.physical, &mut all) };
        let (vendor, driver_version) = (all.properties.vendor_id, all.properties.driver_version);
        Self { device_uuid: ids.device_uuid, driver_uuid: ids.driver_uuid, vendor, driver_version }
    }
}

fn bind(shape: Shape, image: Owned<vk::Image>, memory: Memory) -> Result<Plane> {
    let image = memory.bind_image(image, 0).map_err(from_vulkan)?;
    Ok(Plane { image, shape, staging: None, outside_family: vk::QUEUE_FAMILY_EXTERNAL })
}

fn make_image(
    driver: &Arc<Driver>,
    format: &ImageFormat,
    usage: vk::ImageUsageFlags,
) -> Result<(Shape, Owned<vk::Image>, vk::MemoryRequirements)> {
    if !driver.opaque_fd {
        let name = &driver.name;
        return invalid(format!(
            "an opaque image needs VK_KHR_external_memory_fd, which {name} lacks or has not enabled"
        ));
    }
    check_usage(usage)?;
    let (pixel_format, size) = layout::shape(format)?;
    let Some(encoding) = pixel_format.encoding().filter(|encoding| encoding.is_native()) else {
        return invalid(format!("an opaque image must be RGB, not {pixel_format}, and not of three bytes"));
    };
    let shape = Shape { format: texel_format(encoding.texels()[0]), size, purpose: purpose(usage) };
    let (image, needs) = shape.create(driver, Tiling::Opaque).map_err(from_vulkan)?;
    Ok((shape, image, needs))
}

pub fn create(
    driver: &Arc<Driver>,
    connection: &Connection,
    format: ImageFormat,
    usage: vk::ImageUsageFlags,
) -> Result<(SharedImage, Plane)> {
    let (shape, image, needs) = make_image(driver, &format, usage)?;
    let (memory, memory_type) = Memory::allocate(&image, needs, Handle::OPAQUE_FD).map_err(from_vulkan)?;
    let export = vk::MemoryGetFdInfoKHR::default().memory(*memory.raw).handle_type(Handle::OPAQUE_FD);
    // SAFETY: the memory was allocated for this export, which gives a descriptor that nobody else owns.
    let fd = unsafe { OwnedFd::from_raw_fd(driver.memory_fd.get_memory_fd(&export).doing("export memory")?) };
    let plane = bind(shape, image, memory)?;

    let (device_name, identity) = (driver.name.clone(), Identity::of(driver));
    let recipe = Recipe { device_name, identity, usage: usage.as_raw(), size: needs.size, memory_type };
    let text = PREFIX.to_owned() + &serde_json::to_string(&recipe).map_err(std::io::Error::from)?;
    let description = SharedImageDescription::new(format, [Usage::Gpu]).opaque(text).initialized(false);
    Ok((connection.create_shared_image_from(&description, &[fd.as_fd()])?, plane))
}

pub fn import(driver: &Arc<Driver>, shared: &SharedImage, usage: vk::ImageUsageFlags) -> Result<Plane> {
    let (text, identity) = (shared.properties().opaque.as_deref().unwrap_or_default(), Identity::of(driver));
    let recipe = text.strip_prefix(PREFIX).and_then(|json| serde_json::from_str::<Recipe>(json).ok());
    let (Some(recipe), [fd]) = (recipe, shared.descriptors()) else {
        return invalid(format!("the opaque image is not one that Device::create_opaque made; it says {text:?}"));
    };
    if recipe.identity != identity {
        let what = if recipe.identity.device_uuid == identity.device_uuid { "driver" } else { "device" };
        let (theirs, ours) = (&recipe.device_name, &driver.name);
        return invalid(format!("the opaque image is from another {what} ({theirs}; this is {ours}); share a DMA-BUF"));
    }
    let allowed = vk::ImageUsageFlags::from_raw(recipe.usage);
    if !allowed.contains(usage) {
        return invalid(format!("the opaque image was made for {allowed:?}, not {:?}", usage & !allowed));
    }
    let (shape, image, needs) = make_image(driver, &shared.properties().format, allowed)?;
    let type_suits = needs.memory_type_bits.checked_shr(recipe.memory_type).is_some_and(|bits| bits & 1 == 1);
    if needs.size != recipe.size || !type_suits {
        return invalid("the size or type of the opaque image's memory does not suit its format");
    }
    let owner = vk::MemoryDedicatedAllocateInfo::default().image(*image);
    let memory = Memory::import_fd(driver, (fd.as_fd(), Handle::OPAQUE_FD), (recipe.size, recipe.memory_type), owner);
    bind(shape, image, memory.map_err(from_vulkan)?)
}
