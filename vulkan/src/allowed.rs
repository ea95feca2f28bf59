//! The usage and layouts that safe code or another process may ask for: those that are valid for a colour image on any device. Others need
//! extensions or features that may not be enabled, and Vulkan itself checks nothing.

use ash::vk::{ImageLayout as Layout, ImageUsageFlags as Use};

use crate::error::{Result, refuse};

pub fn check_usage(usage: Use) -> Result<()> {
    let transfers = Use::TRANSFER_SRC | Use::TRANSFER_DST;
    let known = transfers | Use::SAMPLED | Use::STORAGE | Use::COLOR_ATTACHMENT | Use::INPUT_ATTACHMENT;
    if !known.contains(usage) {
        return refuse(format!("a shared image's usage must be some of {known:?}, not {:?}", usage & !known));
    }
    Ok(())
}

/// Returns the layout's name in Vulkan 1.0, which needs no feature.
pub fn check_layout(layout: Layout, usage: Use) -> Result<Layout> {
    let (layout, one_of) = match layout {
        Layout::GENERAL | Layout::TRANSFER_SRC_OPTIMAL | Layout::TRANSFER_DST_OPTIMAL => return Ok(layout),
        Layout::COLOR_ATTACHMENT_OPTIMAL | Layout::ATTACHMENT_OPTIMAL => {
            (Layout::COLOR_ATTACHMENT_OPTIMAL, Use::COLOR_ATTACHMENT)
        }
        Layout::SHADER_READ_ONLY_OPTIMAL | Layout::READ_ONLY_OPTIMAL => {
            (Layout::SHADER_READ_ONLY_OPTIMAL, Use::SAMPLED | Use::INPUT_ATTACHMENT)
        }
        _ => return refuse(format!("an image cannot be accessed in the layout {layout:?}")),
    };
    if !usage.intersects(one_of) {
        return refuse(format!("the layout {layout:?} needs an image that was imported for {one_of:?}"));
    }
    Ok(layout)
}
