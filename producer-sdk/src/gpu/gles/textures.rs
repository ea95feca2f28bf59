//! An image's textures, whatever memory they get.

use std::num::NonZeroU32;

use super::context::{Context, Driver};

pub(super) const TEXTURE_2D: u32 = 0x0de1;
const TEXTURE_BINDING_2D: u32 = 0x8069;
/// `MIN_FILTER` is `LINEAR`, and `WRAP_S` and `WRAP_T` are `CLAMP_TO_EDGE`. With the defaults it would sample as black.
const TEXTURE_PARAMETERS: [(u32, i32); 3] = [(0x2801, 0x2601), (0x2802, 0x812f), (0x2803, 0x812f)];

#[derive(Debug)]
pub(super) struct Textures {
    pub names: Vec<NonZeroU32>,
    /// The memory object of an opaque image.
    pub memory: Option<u32>,
    pub context: Context,
}

impl Textures {
    pub fn new(context: &Context) -> Self {
        Self { names: Vec::new(), memory: None, context: context.clone() }
    }

    /// Adds a texture, which is bound while `give_memory` runs.
    ///
    /// # Safety
    /// The context is current.
    pub unsafe fn add(&mut self, give_memory: impl FnOnce()) -> Result<(), String> {
        let (gl, mut name, mut bound) = (&self.context.driver.functions, 0, 0);
        // SAFETY: the caller's promise, and each pointer is to one live value.
        let error = unsafe {
            // There is a flag for each kind of error, and a lost context may never run out of them.
            (0..8).take_while(|_| (gl.get_error)() != 0).for_each(drop);
            (gl.get_integer)(TEXTURE_BINDING_2D, &mut bound);
            (gl.gen_textures)(1, &mut name);
            (gl.bind_texture)(TEXTURE_2D, name);
            TEXTURE_PARAMETERS.iter().for_each(|&(key, value)| (gl.tex_parameter)(TEXTURE_2D, key, value));
            give_memory();
            (gl.bind_texture)(TEXTURE_2D, bound as u32);
            (gl.get_error)()
        };
        self.names.extend(NonZeroU32::new(name));
        if error == 0 && name != 0 { Ok(()) } else { Err(format!("GL error {error:#x}")) }
    }
}

impl Drop for Textures {
    fn drop(&mut self) {
        // In another context these names would be other textures.
        if self.context.check_current().is_err() {
            return;
        }
        let Driver { functions: gl, memory: memory_functions, .. } = &*self.context.driver;
        // SAFETY: the context is current, and the names are laid out as `GLuint`s.
        unsafe {
            (gl.delete_textures)(self.names.len() as _, self.names.as_ptr().cast());
            if let Some((memory, functions)) = self.memory.zip(memory_functions.as_ref()) {
                // Older llvmpipe unmaps it at once, whatever is still to be drawn.
                (gl.finish)();
                (functions.delete)(1, &memory);
            }
        }
    }
}
