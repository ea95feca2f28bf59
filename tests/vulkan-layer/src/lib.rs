//! Stands in for `libvulkan.so.1` and passes every call on to the real one, so that a test can make the driver
//! misbehave under an unmodified compositor.
//!
//! It is steered through the folder `$FAULTY_VULKAN`: a [`Fault`] holds while the file of its name is there.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_void};
use std::io::Write;
use std::mem::{transmute, transmute_copy};
use std::path::{Path, PathBuf};
use std::sync::{LazyLock, Mutex};

use ash::vk;

pub const FOLDER_VARIABLE: &str = "FAULTY_VULKAN";
/// In the folder: a link to the real library.
pub const REAL_LIBRARY: &str = "real.so";
/// In the folder: a line for each allocation of memory and each compilation of pipelines.
pub const COSTLY_CALLS: &str = "costly-calls";

#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// The next submission loses the device, and ends the fault.
    LostOnce,
    /// Every submission loses the device.
    AlwaysLost,
    /// Pipeline barriers are dropped.
    NoBarriers,
    /// Mappings cannot be imported, as on AMD's GPUs.
    NoHostMemory,
    /// No memory can be allocated or imported.
    OutOfMemory,
    /// The device claims to be a GPU.
    Hardware,
}

impl Fault {
    pub fn file(self, folder: &Path) -> PathBuf {
        folder.join(format!("{self:?}"))
    }

    fn holds(self) -> bool {
        self.file(&FOLDER).exists()
    }
}

static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| std::env::var_os(FOLDER_VARIABLE).expect("a folder").into());
static REAL_FUNCTIONS: Mutex<BTreeMap<&CStr, unsafe extern "system" fn()>> = Mutex::new(BTreeMap::new());

fn note(call: &str) {
    let file = std::fs::File::options().create(true).append(true).open(FOLDER.join(COSTLY_CALLS));
    writeln!(file.expect("a log"), "{call}").expect("a log");
}

/// Defines stand-ins, whose bodies call `real()` to pass the call on, and `intercept`, which hands them out.
macro_rules! stand_ins {
    ($real:ident; $($symbol:literal fn $name:ident($($argument:ident: $type:ty),*) -> $result:ty $body:block)*) => {
        $(unsafe extern "system" fn $name($($argument: $type),*) -> $result {
            let function = REAL_FUNCTIONS.lock().expect("no panic")[$symbol];
            // SAFETY: this is the function's signature, and the arguments are the caller's own.
            let $real = || unsafe {
                transmute_copy::<_, unsafe extern "system" fn($($type),*) -> $result>(&function)($($argument),*)
            };
            $body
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
        // SAFETY: Vulkan requires a C string.
        unsafe { intercept(name, real()) }
    }

    c"vkGetPhysicalDeviceProperties" fn properties(device: Pointer, out: *mut vk::PhysicalDeviceProperties) -> () {
        real();
        if Fault::Hardware.holds() {
            // SAFETY: the driver has just filled it in.
            unsafe { (*out).device_type = vk::PhysicalDeviceType::INTEGRATED_GPU };
        }
    }

    c"vkQueueSubmit" fn submit(queue: vk::Queue, count: u32, work: Pointer, fence: vk::Fence) -> vk::Result {
        let lost = std::fs::remove_file(Fault::LostOnce.file(&FOLDER)).is_ok() || Fault::AlwaysLost.holds();
        if lost { vk::Result::ERROR_DEVICE_LOST } else { real() }
    }

    c"vkCmdPipelineBarrier" fn barrier(
        commands: Pointer, before: u32, after: u32, flags: u32,
        globals: u32, global: Pointer, buffers: u32, buffer: Pointer, images: u32, image: Pointer
    ) -> () {
        if !Fault::NoBarriers.holds() {
            real();
        }
    }

    c"vkGetMemoryHostPointerPropertiesEXT" fn host(device: Pointer, kind: u32, at: Pointer, out: Pointer) -> vk::Result {
        if Fault::NoHostMemory.holds() { vk::Result::ERROR_INVALID_EXTERNAL_HANDLE } else { real() }
    }

    c"vkAllocateMemory" fn allocate(device: Pointer, info: Pointer, host: Pointer, out: Pointer) -> vk::Result {
        note("allocate");
        if Fault::OutOfMemory.holds() { vk::Result::ERROR_OUT_OF_DEVICE_MEMORY } else { real() }
    }

    c"vkCreateGraphicsPipelines" fn compile(
        device: Pointer, cache: vk::PipelineCache, count: u32, infos: Pointer, host: Pointer, out: Pointer
    ) -> vk::Result {
        note("compile");
        real()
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
