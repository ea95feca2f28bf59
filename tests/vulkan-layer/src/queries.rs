//! What the device says that it can do.

use ash::vk::{self, FormatFeatureFlags as Features};

use crate::rules::{HostMemory, Rules};

/// Moves the extensions that are left to the front, and counts them.
pub fn hide_extensions(rules: &Rules, all: &mut [vk::ExtensionProperties]) -> u32 {
    let is_hidden = |extension: &vk::ExtensionProperties| {
        rules.host_memory == HostMemory::Absent
            && extension.extension_name_as_c_str() == Ok(ash::ext::external_memory_host::NAME)
    };
    all.sort_by_key(is_hidden);
    all.iter().filter(|extension| !is_hidden(extension)).count() as u32
}

/// Lists the driver's modifiers for each format that lavapipe has as linear.
///
/// # Safety
/// `list` has the room that it says.
pub unsafe fn modifiers(
    rules: &Rules,
    list: &mut vk::DrmFormatModifierPropertiesListEXT<'_>,
    real: impl Fn(&mut vk::FormatProperties2<'_>),
) {
    let mut found = [vk::DrmFormatModifierPropertiesEXT::default()];
    let mut ask = vk::DrmFormatModifierPropertiesListEXT::default().drm_format_modifier_properties(&mut found);
    real(&mut vk::FormatProperties2::default().push_next(&mut ask));
    let ([mut linear], mut offered) = (found, Vec::new());
    if linear.drm_format_modifier_plane_count == 1 {
        offered.extend(rules.compressed.into_iter().chain(rules.tiled).map(|code| linear.drm_format_modifier(code)));
        if !rules.samples_linear {
            linear.drm_format_modifier_tiling_features &=
                !(Features::SAMPLED_IMAGE | Features::SAMPLED_IMAGE_FILTER_LINEAR);
        }
        offered.push(linear);
    }
    if !list.p_drm_format_modifier_properties.is_null() {
        offered.truncate(list.drm_format_modifier_count as usize);
        // SAFETY: the caller's promise.
        unsafe { list.p_drm_format_modifier_properties.copy_from(offered.as_ptr(), offered.len()) };
    }
    list.drm_format_modifier_count = offered.len() as u32;
}

/// Answers for a DMA-BUF with any of the driver's modifiers what lavapipe does for a linear one.
pub fn image_format(
    rules: &Rules,
    info: &vk::PhysicalDeviceImageFormatInfo2<'_>,
    layout: &vk::PhysicalDeviceImageDrmFormatModifierInfoEXT<'_>,
    real: impl Fn(&vk::PhysicalDeviceImageFormatInfo2<'_>) -> vk::Result,
) -> vk::Result {
    let is_supported = match layout.drm_format_modifier {
        0 => rules.samples_linear || !info.usage.contains(vk::ImageUsageFlags::SAMPLED),
        code => [rules.tiled, rules.compressed].contains(&Some(code)),
    };
    if !is_supported {
        return vk::Result::ERROR_FORMAT_NOT_SUPPORTED;
    }
    let mut linear = vk::PhysicalDeviceImageDrmFormatModifierInfoEXT::default();
    let mut memory = vk::PhysicalDeviceExternalImageFormatInfo::default()
        .handle_type(vk::ExternalMemoryHandleTypeFlags::DMA_BUF_EXT);
    let bare = vk::PhysicalDeviceImageFormatInfo2 { p_next: std::ptr::null(), ..*info };
    real(&bare.push_next(&mut linear).push_next(&mut memory))
}
