//! The Vulkan loader, with the validation layer if the environment asks for it.

use std::ffi::{CStr, c_void};
use std::sync::atomic::{AtomicBool, Ordering};

use ash::ext::{debug_utils, validation_features};
use ash::vk;
use tracing::{debug, error};

const VALIDATION_VARIABLE: &str = "IMAGEPIPE_VULKAN_VALIDATION";
const VALIDATION_LAYER: &CStr = c"VK_LAYER_KHRONOS_validation";

/// Whether the driver leaves `VkDrmFormatModifierPropertiesList2EXT` empty, as lavapipe 25.0 does. The layer reads
/// only that list, and so objects to every view of a DMA-BUF, to blending into one and to copying from one. Those
/// complaints are then no errors of ours: the import has checked the features in the older list.
static LAYER_SEES_NO_MODIFIERS: AtomicBool = AtomicBool::new(false);
const NO_BLEND_FEATURE: &CStr = c"VUID-vkCmdDraw-blendEnable-04727";
const NO_FORMAT_FEATURES: [&CStr; 2] =
    [c"VUID-VkImageViewCreateInfo-None-02273", c"VUID-vkCmdCopyImageToBuffer-srcImage-01998"];

pub struct Instance {
    pub raw: ash::Instance,
    messenger: Option<(debug_utils::Instance, vk::DebugUtilsMessengerEXT)>,
    /// Keeps the library loaded.
    _entry: ash::Entry,
}

impl Instance {
    pub fn new() -> Result<Self, String> {
        // SAFETY: loading the system's Vulkan library runs only its initialisers.
        let entry = unsafe { ash::Entry::load() }
            .map_err(|error| format!("cannot load Vulkan ({error}); install its loader, libvulkan1"))?;
        let validating = std::env::var_os(VALIDATION_VARIABLE).is_some_and(|value| value == "1");

        let application =
            vk::ApplicationInfo::default().application_name(c"imagepipe").api_version(vk::API_VERSION_1_1);
        let (layers, extensions) =
            ([VALIDATION_LAYER.as_ptr()], [debug_utils::NAME.as_ptr(), validation_features::NAME.as_ptr()]);
        let mut features = vk::ValidationFeaturesEXT::default()
            .enabled_validation_features(&[vk::ValidationFeatureEnableEXT::SYNCHRONIZATION_VALIDATION]);
        let mut info = vk::InstanceCreateInfo::default().application_info(&application);
        if validating {
            info = info.enabled_layer_names(&layers).enabled_extension_names(&extensions).push_next(&mut features);
        }
        // SAFETY: everything that `info` points to outlives the call.
        let raw = unsafe { entry.create_instance(&info, None) }.map_err(|error| match error {
            vk::Result::ERROR_LAYER_NOT_PRESENT => {
                format!("{VALIDATION_VARIABLE} is set, but the layer is missing; install vulkan-validationlayers")
            }
            vk::Result::ERROR_INCOMPATIBLE_DRIVER => "no Vulkan driver works; install mesa-vulkan-drivers".into(),
            error => format!("cannot start Vulkan: {error}"),
        })?;

        let mut instance = Self { raw, messenger: None, _entry: entry.clone() };
        if validating {
            let utils = debug_utils::Instance::new(&entry, &instance.raw);
            let info = vk::DebugUtilsMessengerCreateInfoEXT::default()
                .message_severity(vk::DebugUtilsMessageSeverityFlagsEXT::ERROR)
                .message_type(vk::DebugUtilsMessageTypeFlagsEXT::VALIDATION)
                .pfn_user_callback(Some(log_validation_error));
            // SAFETY: the extension was enabled above.
            let messenger = unsafe { utils.create_debug_utils_messenger(&info, None) }
                .map_err(|error| format!("cannot listen to the validation layer: {error}"))?;
            instance.messenger = Some((utils, messenger));
        }
        Ok(instance)
    }

    /// Call it with the device in use, if that imports DMA-BUFs.
    pub fn look_for_false_alarms(&self, device: vk::PhysicalDevice) {
        if self.messenger.is_none() {
            return;
        }
        let mut list = vk::DrmFormatModifierPropertiesList2EXT::default();
        let mut properties = vk::FormatProperties2::default().push_next(&mut list);
        let format = vk::Format::B8G8R8A8_UNORM;
        // SAFETY: a query of one of the instance's devices, which passes over a structure that it does not know.
        unsafe { self.raw.get_physical_device_format_properties2(device, format, &mut properties) };
        LAYER_SEES_NO_MODIFIERS.store(list.drm_format_modifier_count == 0, Ordering::Relaxed);
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: a device owns its instance, so nothing made from this one is left.
        unsafe {
            if let Some((utils, messenger)) = &self.messenger {
                utils.destroy_debug_utils_messenger(*messenger, None);
            }
            self.raw.destroy_instance(None);
        }
    }
}

unsafe extern "system" fn log_validation_error(
    _: vk::DebugUtilsMessageSeverityFlagsEXT,
    _: vk::DebugUtilsMessageTypeFlagsEXT,
    data: *const vk::DebugUtilsMessengerCallbackDataEXT<'_>,
    _: *mut c_void,
) -> vk::Bool32 {
    // SAFETY: the layer passes data that is valid for the length of the call.
    let (rule, message) = unsafe { ((*data).message_id_name_as_c_str(), (*data).message_as_c_str()) };
    let message = message.unwrap_or_default().to_string_lossy();
    let about_modifiers = rule == Some(NO_BLEND_FEATURE)
        || (NO_FORMAT_FEATURES.map(Some).contains(&rule) && message.contains("DRM_FORMAT_MODIFIER"));
    if about_modifiers && LAYER_SEES_NO_MODIFIERS.load(Ordering::Relaxed) {
        debug!("the driver hides its modifiers' features from the validation layer");
    } else {
        error!("Vulkan validation: {message}");
    }
    vk::FALSE
}
