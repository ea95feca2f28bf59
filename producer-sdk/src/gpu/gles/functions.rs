//! The few functions of OpenGL ES and of EGL's extensions that sharing needs, found at run time.

use std::ffi::{CStr, c_char, c_void};

use khronos_egl::{self as egl};

use crate::Result;
use crate::gpu::Doing;

pub(super) type Egl = egl::DynamicInstance<egl::EGL1_5>;

/// `eglQueryDmaBufModifiersEXT`, which only a driver with modifiers has.
pub(super) type QueryModifiers = unsafe extern "system" fn(*mut c_void, i32, i32, *mut u64, *mut u32, *mut i32) -> u32;

pub(super) fn query_modifiers(egl: &Egl) -> Option<QueryModifiers> {
    let address = egl.get_proc_address("eglQueryDmaBufModifiersEXT")?;
    // SAFETY: that is the function's signature.
    Some(unsafe { std::mem::transmute::<extern "system" fn(), QueryModifiers>(address) })
}

macro_rules! functions {
    ($set:ident: $($field:ident = $name:literal($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub(super) struct $set {
            $(pub $field: unsafe extern "system" fn($($argument),*) $(-> $result)?,)*
        }

        impl $set {
            pub(super) fn load(egl: &Egl) -> Result<Self> {
                Ok(Self {$($field: {
                    let address = egl.get_proc_address($name).ok_or("it is missing").doing(concat!("find ", $name))?;
                    // SAFETY: that is the function's signature.
                    unsafe {
                        std::mem::transmute::<extern "system" fn(), unsafe extern "system" fn($($argument),*) $(-> $result)?>(address)
                    }
                },)*})
            }
        }
    };
}

functions! {
    Functions:
    gen_textures = "glGenTextures"(i32, *mut u32);
    delete_textures = "glDeleteTextures"(i32, *const u32);
    bind_texture = "glBindTexture"(u32, u32);
    tex_parameter = "glTexParameteri"(u32, u32, i32);
    image_target_texture = "glEGLImageTargetTexture2DOES"(u32, *mut c_void);
    get_integer = "glGetIntegerv"(u32, *mut i32);
    get_error = "glGetError"() -> u32;
    tex_image = "glTexImage2D"(u32, i32, i32, i32, i32, i32, u32, u32, *const c_void);
    get_string = "glGetString"(u32) -> *const c_char;
    get_float = "glGetFloatv"(u32, *mut f32);
    is_enabled = "glIsEnabled"(u32) -> u8;
    enable = "glEnable"(u32);
    disable = "glDisable"(u32);
    gen_framebuffers = "glGenFramebuffers"(i32, *mut u32);
    delete_framebuffers = "glDeleteFramebuffers"(i32, *const u32);
    bind_framebuffer = "glBindFramebuffer"(u32, u32);
    attach_texture = "glFramebufferTexture2D"(u32, u32, u32, u32, i32);
    framebuffer_status = "glCheckFramebufferStatus"(u32) -> u32;
    color_mask = "glColorMask"(u8, u8, u8, u8);
    clear_color = "glClearColor"(f32, f32, f32, f32);
    clear = "glClear"(u32);
    flush = "glFlush"();
    finish = "glFinish"();
    dup_native_fence = "eglDupNativeFenceFDANDROID"(*mut c_void, *mut c_void) -> i32;
}

functions! {
    MemoryFunctions:
    get_bytes = "glGetUnsignedBytevEXT"(u32, *mut u8);
    get_indexed_bytes = "glGetUnsignedBytei_vEXT"(u32, u32, *mut u8);
    create = "glCreateMemoryObjectsEXT"(i32, *mut u32);
    delete = "glDeleteMemoryObjectsEXT"(i32, *const u32);
    parameter = "glMemoryObjectParameterivEXT"(u32, u32, *const i32);
    import_fd = "glImportMemoryFdEXT"(u32, u64, u32, i32);
    tex_storage = "glTexStorageMem2DEXT"(u32, i32, u32, i32, i32, u32, u64);
}

impl Functions {
    /// # Safety
    /// A context is current.
    pub(super) unsafe fn string(&self, name: u32) -> String {
        // SAFETY: the caller's promise. The result is null or a C string.
        unsafe { (self.get_string)(name).as_ref().map(|text| CStr::from_ptr(text).to_string_lossy().into()) }
            .unwrap_or_default()
    }
}
