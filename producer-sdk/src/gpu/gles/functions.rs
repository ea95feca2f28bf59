//! The few functions of OpenGL ES and of EGL's extensions that sharing needs, found at run time.

use std::ffi::c_void;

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
    ($($field:ident = $name:literal($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub(super) struct Functions {
            $(pub $field: unsafe extern "system" fn($($argument),*) $(-> $result)?,)*
        }

        impl Functions {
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
    gen_textures = "glGenTextures"(i32, *mut u32);
    delete_textures = "glDeleteTextures"(i32, *const u32);
    bind_texture = "glBindTexture"(u32, u32);
    tex_parameter = "glTexParameteri"(u32, u32, i32);
    image_target_texture = "glEGLImageTargetTexture2DOES"(u32, *mut c_void);
    get_integer = "glGetIntegerv"(u32, *mut i32);
    get_error = "glGetError"() -> u32;
    flush = "glFlush"();
    finish = "glFinish"();
    dup_native_fence = "eglDupNativeFenceFDANDROID"(*mut c_void, *mut c_void) -> i32;
}
