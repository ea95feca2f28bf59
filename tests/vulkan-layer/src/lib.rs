//! Stands in for `libvulkan.so.1` and passes every call on to the real one, so that a test can make lavapipe fail, or
//! follow a GPU driver's [`Rules`], under an unmodified program. [`StandIn`] sets that up.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_void};
use std::mem::{transmute, transmute_copy};
use std::sync::{LazyLock, Mutex};

use ash::vk;

mod chain;
mod control;
mod images;
mod queries;
mod rules;

use control::{FOLDER, REAL_LIBRARY, RULES, note, note_barriers};
pub use control::{Fault, StandIn};
pub use rules::{DRIVERS, Rules, tiled_layout};

static REAL_FUNCTIONS: Mutex<BTreeMap<&CStr, unsafe extern "system" fn()>> = Mutex::new(BTreeMap::new());

/// Defines stand-ins, whose bodies call `real` to pass the call on, and `intercept`, which hands them out.
macro_rules! stand_ins {
    ($real:ident; $($symbol:literal fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {
        $(unsafe extern "system" fn $name($($argument: $type),*) -> $result {
            let function = REAL_FUNCTIONS.lock().expect("no panic")[$symbol];
            // SAFETY: this is the function's signature, and the stand-ins keep its arguments valid.
            let $real = |$($argument: $type),*| unsafe {
                transmute_copy::<_, unsafe extern "system" fn($($type),*) -> $result>(&function)($($argument),*)
            };
            #[allow(unused_unsafe)]
            // SAFETY: the caller's pointers are valid, as Vulkan requires.
            unsafe { $body }
        })*

        /// # Safety
        /// `name` must be a C string.
        unsafe fn intercept(name: *const c_char, real: vk::PFN_vkVoidFunction) -> vk::PFN_vkVoidFunction {
            let stand_ins = [$(($symbol, $name as *const ())),*];
            // SAFETY: as the caller promises.
            let found = stand_ins.into_iter().find(|(symbol, _)| *symbol == unsafe { CStr::from_ptr(name) });
            let Some((symbol, stand_in)) = found else { return real };
            REAL_FUNCTIONS.lock().expect("no panic").insert(symbol, real?);
            // SAFETY: Vulkan's callers cast it back to the signature that goes with the name.
            unsafe { transmute::<*const (), vk::PFN_vkVoidFunction>(stand_in) }
        }
    };
}

type Pointer = *mut c_void;

stand_ins! {
    real;

    c"vkGetDeviceProcAddr" fn device_function(device: vk::Device, name: *const c_char) -> vk::PFN_vkVoidFunction {
        intercept(name, real(device, name))
    }

    c"vkGetPhysicalDeviceProperties" fn properties(device: Pointer, out: *mut vk::PhysicalDeviceProperties) -> () {
        real(device, out);
        if Fault::Hardware.holds() || RULES.is_some() {
            (*out).device_type = vk::PhysicalDeviceType::INTEGRATED_GPU;
        }
    }

    c"vkGetPhysicalDeviceProperties2" fn more_properties(device: Pointer, out: *mut vk::PhysicalDeviceProperties2) -> () {
        real(device, out);
        if let (Some(rules), Some(driver)) = (*RULES, chain::find::<vk::PhysicalDeviceDriverProperties>((*out).p_next)) {
            (*driver).driver_id = rules.id;
        }
    }

    c"vkEnumerateDeviceExtensionProperties" fn extensions(
        device: Pointer, layer: Pointer, count: *mut u32, out: *mut vk::ExtensionProperties
    ) -> vk::Result {
        let result = real(device, layer, count, out);
        if let Some(rules) = RULES.filter(|_| !out.is_null()) {
            *count = queries::hide_extensions(rules, std::slice::from_raw_parts_mut(out, *count as usize));
        }
        result
    }

    c"vkGetPhysicalDeviceFormatProperties2" fn format(device: Pointer, format: i32, out: *mut vk::FormatProperties2) -> () {
        match (*RULES, chain::find((*out).p_next)) {
            (Some(rules), Some(list)) => queries::modifiers(rules, &mut *list, |out| real(device, format, out)),
            _ => real(device, format, out),
        }
    }

    c"vkGetPhysicalDeviceImageFormatProperties2" fn image_format(
        device: Pointer, info: *const vk::PhysicalDeviceImageFormatInfo2, out: Pointer
    ) -> vk::Result {
        match (*RULES, chain::find((*info).p_next)) {
            (Some(rules), Some(layout)) => queries::image_format(rules, &*info, &*layout, |info| real(device, info, out)),
            _ => real(device, info, out),
        }
    }

    c"vkCreateImage" fn create_image(
        device: Pointer, info: *const vk::ImageCreateInfo, host: Pointer, out: *mut vk::Image
    ) -> vk::Result {
        match RULES.filter(|_| (*info).tiling == vk::ImageTiling::DRM_FORMAT_MODIFIER_EXT) {
            Some(rules) => images::create(rules, &*info, |info| real(device, info, host, out).result().map(|()| *out)),
            None => real(device, info, host, out),
        }
    }

    c"vkDestroyImage" fn destroy_image(device: Pointer, image: vk::Image, host: Pointer) -> () {
        images::forget(image);
        real(device, image, host);
    }

    c"vkGetImageSubresourceLayout" fn layout(
        device: Pointer, image: vk::Image, part: Pointer, out: *mut vk::SubresourceLayout
    ) -> () {
        match images::find(image) {
            Some(made) => *out = made.claimed,
            None => real(device, image, part, out),
        }
    }

    c"vkGetImageMemoryRequirements" fn needs(device: Pointer, image: vk::Image, out: *mut vk::MemoryRequirements) -> () {
        real(device, image, out);
        // Unlike a GPU's driver, lavapipe leaves the offset out.
        (*out).size += images::find(image).map_or(0, |made| made.first_row);
    }

    c"vkGetImageMemoryRequirements2" fn more_needs(device: Pointer, info: Pointer, out: *mut vk::MemoryRequirements2) -> () {
        real(device, info, out);
        if let (Some(rules), Some(needs)) = (*RULES, chain::find::<vk::MemoryDedicatedRequirements>((*out).p_next)) {
            (*needs).requires_dedicated_allocation = rules.dedicates.into();
        }
    }

    c"vkQueueSubmit" fn submit(queue: vk::Queue, count: u32, work: Pointer, fence: vk::Fence) -> vk::Result {
        let lost = Fault::LostOnce.ends() || Fault::AlwaysLost.holds();
        if lost { vk::Result::ERROR_DEVICE_LOST } else { real(queue, count, work, fence) }
    }

    c"vkCmdPipelineBarrier" fn barrier(
        commands: Pointer, before: u32, after: u32, flags: u32,
        globals: u32, global: Pointer, buffers: u32, buffer: Pointer, images: u32, image: Pointer
    ) -> () {
        if images > 0 {
            note_barriers(std::slice::from_raw_parts(image.cast(), images as usize));
        }
        if !Fault::NoBarriers.holds() {
            real(commands, before, after, flags, globals, global, buffers, buffer, images, image);
        }
    }

    c"vkCmdDraw" fn draw(commands: Pointer, vertices: u32, instances: u32, vertex: u32, instance: u32) -> () {
        if !Fault::NoDraws.holds() {
            real(commands, vertices, instances, vertex, instance);
        }
    }

    c"vkGetMemoryHostPointerPropertiesEXT" fn host(device: Pointer, kind: u32, at: Pointer, out: Pointer) -> vk::Result {
        if Fault::NoHostMemory.holds() { vk::Result::ERROR_INVALID_EXTERNAL_HANDLE } else { real(device, kind, at, out) }
    }

    c"vkAllocateMemory" fn allocate(
        device: Pointer, info: *const vk::MemoryAllocateInfo, host: Pointer, out: Pointer
    ) -> vk::Result {
        note("allocate");
        if images::is_dedicated_import(&*info) {
            note("dedicate");
        }
        if Fault::OutOfMemory.holds() {
            vk::Result::ERROR_OUT_OF_DEVICE_MEMORY
        } else if RULES.is_some_and(|rules| images::refuses_import(rules, &*info)) {
            vk::Result::ERROR_INVALID_EXTERNAL_HANDLE
        } else if RULES.is_some() && images::is_dedicated_import(&*info) {
            // The image that lavapipe made is smaller than the driver's, so the memory cannot be dedicated to it.
            let import = chain::find::<vk::ImportMemoryFdInfoKHR>((*info).p_next).expect("an import");
            let mut import = vk::ImportMemoryFdInfoKHR { p_next: std::ptr::null(), ..*import };
            real(device, &vk::MemoryAllocateInfo { p_next: std::ptr::null(), ..*info }.push_next(&mut import), host, out)
        } else {
            real(device, info, host, out)
        }
    }

    c"vkCreateGraphicsPipelines" fn compile(
        device: Pointer, cache: vk::PipelineCache, count: u32, infos: Pointer, host: Pointer, out: Pointer
    ) -> vk::Result {
        note("compile");
        real(device, cache, count, infos, host, out)
    }
}

/// The library's one entry point.
///
/// # Safety
/// As Vulkan specifies.
#[unsafe(export_name = "vkGetInstanceProcAddr")]
pub unsafe extern "system" fn instance_function(instance: vk::Instance, name: *const c_char) -> vk::PFN_vkVoidFunction {
    static REAL: LazyLock<ash::Entry> = LazyLock::new(|| {
        // This library must stay loaded, or the next to ask for it by name would get the real one.
        // SAFETY: this only counts one more user of a library that is loaded.
        unsafe { libc::dlopen(c"libvulkan.so.1".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
        // SAFETY: it is the system's Vulkan library.
        unsafe { ash::Entry::load_from(FOLDER.join(REAL_LIBRARY)) }.expect("the real library")
    });
    // SAFETY: the arguments are the caller's own.
    unsafe { intercept(name, REAL.get_instance_proc_addr(instance, name)) }
}
