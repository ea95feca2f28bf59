//! Where a shared image is between accesses.

use ash::vk;
use imagepipe_protocol::VulkanState;

use crate::allowed::check_layout;
use crate::driver::Driver;

/// An image is released in this layout and to this queue family, and acquired likewise. The two halves of that transfer
/// must agree, and neither side knows what the other wants, so a change of layout is a barrier of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Resting {
    pub layout: vk::ImageLayout,
    pub family: u32,
}

impl Resting {
    pub fn general(family: u32) -> Self {
        Self { layout: vk::ImageLayout::GENERAL, family }
    }

    /// Where a writer left it, as far as this driver and an image of this `usage` can follow. An opaque image has the
    /// writer's usage. Any other is released in the arrangement that its modifier fixes, whatever the layout.
    pub fn after(write: VulkanState, driver: &Driver, usage: vk::ImageUsageFlags) -> Self {
        let layout = check_layout(vk::ImageLayout::from_raw(write.layout as i32), usage);
        let is_known = write.queue_family == driver.outside_family;
        Self {
            layout: layout.unwrap_or(vk::ImageLayout::GENERAL),
            family: if is_known { write.queue_family } else { vk::QUEUE_FAMILY_EXTERNAL },
        }
    }
}
