//! A logical device, and what it can import and export.

use std::any::Any;
use std::ffi::CStr;
use std::os::fd::{FromRawFd, OwnedFd};

use ash::vk::{self, ExternalSemaphoreHandleTypeFlags as SemaphoreHandle};
use ash::{ext, khr};

use crate::error::{Doing, Result};
use crate::quirks::Quirks;

const EXTENSIONS: [&CStr; 6] = [
    khr::external_memory_fd::NAME,
    ext::external_memory_dma_buf::NAME,
    ext::image_drm_format_modifier::NAME,
    ext::queue_family_foreign::NAME,
    ext::external_memory_host::NAME,
    khr::external_semaphore_fd::NAME,
];

/// The extensions of use here that the device has. Each is optional.
///
/// # Safety
/// `physical` belongs to `instance`.
pub unsafe fn offered_extensions(instance: &ash::Instance, physical: vk::PhysicalDevice) -> Result<Vec<&'static CStr>> {
    // SAFETY: the caller's promise.
    let is_offered = unsafe { offers(instance, physical) }?;
    Ok(EXTENSIONS.into_iter().filter(|name| is_offered(name)).collect())
}

unsafe fn offers(instance: &ash::Instance, physical: vk::PhysicalDevice) -> Result<impl Fn(&CStr) -> bool> {
    // SAFETY: the callers' promise.
    let offered = unsafe { instance.enumerate_device_extension_properties(physical) }.doing("list its extensions")?;
    Ok(move |name: &CStr| offered.iter().any(|extension| extension.extension_name_as_c_str() == Ok(name)))
}

pub struct Driver {
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub raw: ash::Device,
    pub memory_fd: khr::external_memory_fd::Device,
    pub semaphore_fd: khr::external_semaphore_fd::Device,
    pub(crate) memory_host: ext::external_memory_host::Device,
    pub name: String,
    pub limits: vk::PhysicalDeviceLimits,
    pub is_software: bool,
    pub quirks: Quirks,
    pub queue_family: u32,
    /// The queue family that stands for other processes, displays and the CPU.
    pub outside_family: u32,
    pub opaque_fd: bool,
    /// Whether it imports DMA-BUFs at all, if only as buffers.
    pub dma_buf: bool,
    pub(crate) modifiers: bool,
    pub host_memory: bool,
    pub sync_files: vk::ExternalSemaphoreFeatureFlags,
    memory_types: vk::PhysicalDeviceMemoryProperties,
    _owner: Box<dyn Any + Send + Sync>,
}

impl Driver {
    /// `owner` is dropped after all that was made from this, so it may destroy the device.
    ///
    /// # Safety
    /// `device` was made from `physical` and `instance`, for Vulkan 1.1 or later, with `extensions` and a queue of
    /// `queue_family`. They last as long as `owner`.
    pub unsafe fn new(
        instance: &ash::Instance,
        physical: vk::PhysicalDevice,
        device: &ash::Device,
        extensions: &[&CStr],
        queue_family: u32,
        owner: impl Any + Send + Sync,
    ) -> Self {
        let [opaque_fd, dma_buf, modifiers, foreign, host, semaphore_fd] =
            EXTENSIONS.map(|name| extensions.contains(&name));
        let mut host_limits = vk::PhysicalDeviceExternalMemoryHostPropertiesEXT::default();
        let mut identity = vk::PhysicalDeviceDriverProperties::default();
        let mut all = vk::PhysicalDeviceProperties2::default();
        // SAFETY: the caller's promise.
        if unsafe { offers(instance, physical) }.is_ok_and(|is_offered| is_offered(khr::driver_properties::NAME)) {
            all = all.push_next(&mut identity);
        }
        if host {
            all = all.push_next(&mut host_limits);
        }
        let sync_file = vk::PhysicalDeviceExternalSemaphoreInfo::default().handle_type(SemaphoreHandle::SYNC_FD);
        let mut semaphores = vk::ExternalSemaphoreProperties::default();
        // SAFETY: these are queries of Vulkan 1.1, and of extensions that the device has.
        let (properties, memory_types) = unsafe {
            instance.get_physical_device_properties2(physical, &mut all);
            instance.get_physical_device_external_semaphore_properties(physical, &sync_file, &mut semaphores);
            (
                instance.get_physical_device_properties(physical),
                instance.get_physical_device_memory_properties(physical),
            )
        };
        let page = rustix::param::page_size() as u64;
        Self {
            instance: instance.clone(),
            physical,
            raw: device.clone(),
            memory_fd: khr::external_memory_fd::Device::new(instance, device),
            semaphore_fd: khr::external_semaphore_fd::Device::new(instance, device),
            memory_host: ext::external_memory_host::Device::new(instance, device),
            name: properties.device_name_as_c_str().unwrap_or_default().to_string_lossy().into(),
            limits: properties.limits,
            is_software: properties.device_type == vk::PhysicalDeviceType::CPU,
            quirks: Quirks::of(identity.driver_id),
            queue_family,
            outside_family: if foreign { vk::QUEUE_FAMILY_FOREIGN_EXT } else { vk::QUEUE_FAMILY_EXTERNAL },
            opaque_fd,
            dma_buf: opaque_fd && dma_buf,
            modifiers: opaque_fd && dma_buf && modifiers,
            host_memory: host && page.is_multiple_of(host_limits.min_imported_host_pointer_alignment),
            sync_files: if semaphore_fd { semaphores.external_semaphore_features } else { Default::default() },
            memory_types,
            _owner: Box::new(owner),
        }
    }

    /// The first of the types in `allowed` that has `flags`.
    pub(crate) fn memory_type(&self, allowed: u32, flags: vk::MemoryPropertyFlags) -> Option<u32> {
        let mut types = (0..).zip(self.memory_types.memory_types_as_slice());
        types.find(|(index, kind)| allowed >> index & 1 == 1 && kind.property_flags.contains(flags)).map(|it| it.0)
    }

    /// `None` if the work has already finished. Either way the semaphore is reset.
    ///
    /// # Safety
    /// The semaphore was made for this export, and its signal has been submitted.
    pub unsafe fn export_sync_file(&self, semaphore: vk::Semaphore) -> Result<Option<OwnedFd>> {
        let info = vk::SemaphoreGetFdInfoKHR::default().semaphore(semaphore).handle_type(SemaphoreHandle::SYNC_FD);
        // SAFETY: the caller's promise. The descriptor is new, and nobody else owns it.
        unsafe {
            let fd = self.semaphore_fd.get_semaphore_fd(&info).doing("export a sync_file")?;
            Ok((fd != -1).then(|| OwnedFd::from_raw_fd(fd)))
        }
    }
}
