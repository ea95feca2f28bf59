//! Images over DMA-BUFs, and their memory. Each is a linear image of lavapipe's, laid where the driver would lay it.

use std::collections::BTreeMap;
use std::sync::Mutex;

use ash::prelude::VkResult;
use ash::vk::{self, Format};

use crate::chain;
use crate::rules::{HostMemory, OddStride, Rules, tiled_layout};

const BAD_LAYOUT: vk::Result = vk::Result::ERROR_INVALID_DRM_FORMAT_MODIFIER_PLANE_LAYOUT_EXT;

#[derive(Clone, Copy)]
pub struct Made {
    /// What the driver says of the layout.
    pub claimed: vk::SubresourceLayout,
    /// Where lavapipe reads and draws.
    pub first_row: u64,
    stride: u64,
}

static IMAGES: Mutex<BTreeMap<vk::Image, Made>> = Mutex::new(BTreeMap::new());

pub fn find(image: vk::Image) -> Option<Made> {
    IMAGES.lock().expect("no panic").get(&image).copied()
}

pub fn forget(image: vk::Image) {
    IMAGES.lock().expect("no panic").remove(&image);
}

/// # Safety
/// `info` is valid, and has a modifier.
pub unsafe fn create(
    rules: &Rules,
    info: &vk::ImageCreateInfo<'_>,
    real: impl Fn(&vk::ImageCreateInfo<'_>) -> VkResult<vk::Image>,
) -> vk::Result {
    // SAFETY: the caller's promise. Either structure lists at least one.
    let (modifier, asked) = unsafe {
        match chain::find::<vk::ImageDrmFormatModifierExplicitCreateInfoEXT>(info.p_next) {
            Some(explicit) => ((*explicit).drm_format_modifier, Some(*(*explicit).p_plane_layouts)),
            None => {
                let list = chain::find::<vk::ImageDrmFormatModifierListCreateInfoEXT>(info.p_next);
                (*(*list.expect("a modifier")).p_drm_format_modifiers, None)
            }
        }
    };
    let created = lay_out(rules, info, modifier, asked).and_then(|made| {
        let layouts = [vk::SubresourceLayout::default().offset(made.first_row).row_pitch(made.stride)];
        let mut linear = vk::ImageDrmFormatModifierExplicitCreateInfoEXT::default().plane_layouts(&layouts);
        let mut memory =
            vk::ExternalMemoryImageCreateInfo::default().handle_types(vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT);
        let bare = vk::ImageCreateInfo { p_next: std::ptr::null(), ..*info };
        let image = real(&bare.push_next(&mut linear).push_next(&mut memory))?;
        IMAGES.lock().expect("no panic").insert(image, made);
        Ok(())
    });
    created.err().unwrap_or(vk::Result::SUCCESS)
}

fn lay_out(
    rules: &Rules,
    info: &vk::ImageCreateInfo<'_>,
    modifier: u64,
    asked: Option<vk::SubresourceLayout>,
) -> VkResult<Made> {
    let texel_bytes = match info.format {
        Format::R8_UNORM => 1,
        Format::R8G8_UNORM | Format::R16_UNORM | Format::R5G6B5_UNORM_PACK16 => 2,
        _ => 4,
    };
    let (row_bytes, rows) = (u64::from(info.extent.width) * texel_bytes, u64::from(info.extent.height));
    let offset = asked.filter(|_| !rules.drops_offsets).map_or(0, |asked| asked.offset);
    let (header, stride) = match modifier {
        0 => (0, asked.map_or(row_bytes, |asked| asked.row_pitch).next_multiple_of(rules.alignment)),
        _ => tiled_layout(row_bytes, rows),
    };
    let claimed = vk::SubresourceLayout::default().offset(offset).row_pitch(stride).size(header + stride * rows);
    let made = Made { claimed, first_row: offset + header, stride };
    if asked.is_none_or(|asked| asked.row_pitch == stride) && offset.is_multiple_of(rules.alignment) {
        return Ok(made);
    }
    match rules.odd_stride {
        _ if modifier != 0 && rules.aborts => std::process::abort(),
        OddStride::RoundedUp if modifier == 0 => Ok(made),
        OddStride::NoLayout if modifier == 0 => Ok(Made { claimed: Default::default(), first_row: 0, stride }),
        _ => Err(BAD_LAYOUT),
    }
}

/// # Safety
/// `info` is valid.
pub unsafe fn is_dedicated_import(info: &vk::MemoryAllocateInfo<'_>) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let owner = chain::find::<vk::MemoryDedicatedAllocateInfo>(info.p_next);
        chain::find::<vk::ImportMemoryFdInfoKHR>(info.p_next).is_some()
            && owner.is_some_and(|owner| (*owner).image != vk::Image::null())
    }
}

/// # Safety
/// `info` is valid.
pub unsafe fn refuses_import(rules: &Rules, info: &vk::MemoryAllocateInfo<'_>) -> bool {
    // SAFETY: the caller's promise. Seeking only measures a DMA-BUF.
    unsafe {
        if chain::find::<vk::ImportMemoryHostPointerInfoEXT>(info.p_next).is_some() {
            return rules.host_memory != HostMemory::Imported;
        }
        chain::find::<vk::ImportMemoryFdInfoKHR>(info.p_next).is_some_and(|import| {
            (*import).handle_type == vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT
                && (libc::lseek((*import).fd, 0, libc::SEEK_END) as u64) < info.allocation_size + rules.reads_ahead
        })
    }
}
