//! The `opaque` text of a Vulkan driver's handle.
//!
//! Such a descriptor says nothing of itself. An importer must have the same GPU and driver, and repeat the creator's
//! image and allocation exactly, so the creator writes those down.

use serde::{Deserialize, Serialize};

/// Names this format and its version. JSON follows.
const PREFIX: &str = "vulkan-opaque-fd/1 ";

/// The image is 2D and optimally tiled, with one level, layer and sample, no flags, and memory dedicated to it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    pub device_name: String,
    pub device_uuid: [u8; 16],
    pub driver_uuid: [u8; 16],
    /// With `driver_version`, for the software drivers that leave their UUIDs blank.
    pub vendor: u32,
    pub driver_version: u32,
    /// A `VkImageUsageFlags`.
    pub usage: u32,
    pub size: u64,
    pub memory_type: u32,
}

impl Recipe {
    pub fn parse(text: &str) -> Result<Self, String> {
        let recipe = text.strip_prefix(PREFIX).and_then(|json| serde_json::from_str(json).ok());
        recipe.ok_or_else(|| format!("the opaque image is not a {PREFIX}handle; it says {text:?}"))
    }

    pub fn to_text(&self) -> String {
        format!("{PREFIX}{}", serde_json::json!(self))
    }

    /// Whether the driver with this `name` can import the handle.
    pub fn check_importer(&self, name: &str, same_device: bool, same_driver: bool) -> Result<(), String> {
        let (what, theirs) = (if same_device { "driver" } else { "device" }, &self.device_name);
        match same_device && same_driver {
            true => Ok(()),
            false => {
                Err(format!("the opaque image is from another {what} ({theirs}; this is {name}); share a DMA-BUF"))
            }
        }
    }
}
