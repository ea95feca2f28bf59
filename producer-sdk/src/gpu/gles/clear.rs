//! Fills textures with zeros, and leaves the caller's state as it was.

use super::textures::{TEXTURE_2D, Textures};
use crate::Result;
use crate::gpu::invalid;

const VERSION: u32 = 0x1f02;
const FRAMEBUFFER: u32 = 0x8d40;
const DRAW_FRAMEBUFFER: u32 = 0x8ca9;
const FRAMEBUFFER_BINDING: u32 = 0x8ca6;
const FRAMEBUFFER_COMPLETE: u32 = 0x8cd5;
const COLOR_ATTACHMENT0: u32 = 0x8ce0;
const COLOR_BUFFER_BIT: u32 = 0x4000;
const COLOR_CLEAR_VALUE: u32 = 0x0c22;
const COLOR_WRITEMASK: u32 = 0x0c23;
const SCISSOR_TEST: u32 = 0x0c11;
const RASTERIZER_DISCARD: u32 = 0x8c89;
const RGBA: u32 = 0x1908;
const UNSIGNED_BYTE: u32 = 0x1401;

impl Textures {
    /// Deletes them, and has the driver let go of their memory. It keeps what it last drew into until it draws elsewhere.
    pub(super) fn free(self) {
        let context = self.context.clone();
        let (gl, mut elsewhere) = (&context.driver.functions, Self::new(&context));
        if context.check_current().is_ok() {
            // SAFETY: the context is current, and no pixels are given.
            unsafe {
                let texel =
                    || (gl.tex_image)(TEXTURE_2D, 0, RGBA as i32, 1, 1, 0, RGBA, UNSIGNED_BYTE, std::ptr::null());
                let _ = elsewhere.add(texel).map(|()| elsewhere.clear());
                (gl.finish)();
            }
        }
    }

    /// # Safety
    /// The context is current.
    pub(super) unsafe fn clear(&self) -> Result<()> {
        let gl = &self.context.driver.functions;
        let (mut framebuffer, mut bound, mut mask, mut colour) = (0, 0, [0; 4], [0.0; 4]);
        // SAFETY: the caller's promise, and each pointer has room for its value.
        let is_cleared = unsafe {
            let (target, switches) = match gl.string(VERSION).starts_with("OpenGL ES 2") {
                true => (FRAMEBUFFER, &[SCISSOR_TEST][..]),
                false => (DRAW_FRAMEBUFFER, &[SCISSOR_TEST, RASTERIZER_DISCARD][..]),
            };
            let enabled: Vec<u32> = switches.iter().copied().filter(|&switch| (gl.is_enabled)(switch) != 0).collect();
            (gl.get_integer)(FRAMEBUFFER_BINDING, &mut bound);
            (gl.get_integer)(COLOR_WRITEMASK, mask.as_mut_ptr());
            (gl.get_float)(COLOR_CLEAR_VALUE, colour.as_mut_ptr());

            enabled.iter().for_each(|&switch| (gl.disable)(switch));
            (gl.color_mask)(1, 1, 1, 1);
            (gl.clear_color)(0.0, 0.0, 0.0, 0.0);
            (gl.gen_framebuffers)(1, &mut framebuffer);
            (gl.bind_framebuffer)(target, framebuffer);
            let is_cleared = self.names.iter().all(|name| {
                (gl.attach_texture)(target, COLOR_ATTACHMENT0, TEXTURE_2D, name.get(), 0);
                ((gl.framebuffer_status)(target) == FRAMEBUFFER_COMPLETE)
                    .then(|| (gl.clear)(COLOR_BUFFER_BIT))
                    .is_some()
            });

            (gl.bind_framebuffer)(target, bound as u32);
            (gl.delete_framebuffers)(1, &framebuffer);
            (gl.clear_color)(colour[0], colour[1], colour[2], colour[3]);
            (gl.color_mask)(mask[0] as u8, mask[1] as u8, mask[2] as u8, mask[3] as u8);
            enabled.iter().for_each(|&switch| (gl.enable)(switch));
            is_cleared
        };
        if is_cleared { Ok(()) } else { invalid("this driver cannot draw into the image's format, so cannot clear it") }
    }
}
