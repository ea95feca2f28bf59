//! Lays a texture over one plane of a DMA-BUF.

use std::num::NonZeroU32;
use std::os::fd::AsRawFd;

use khronos_egl::{self as egl, Attrib};

use super::context::{Context, Driver};
use super::modifiers::plane_fourcc;
use crate::gpu::{Doing, invalid};
use crate::{ImageLayout, MemoryKind, Modifier, Result, SharedImage};

const LINUX_DMA_BUF: egl::Enum = 0x3270;
const LINUX_DRM_FOURCC: Attrib = 0x3271;

/// For each plane: the descriptor, offset and pitch, and the modifier's low and high halves.
const PLANE_KEYS: [[Attrib; 5]; 4] = [
    [0x3272, 0x3273, 0x3274, 0x3443, 0x3444],
    [0x3275, 0x3276, 0x3277, 0x3445, 0x3446],
    [0x3278, 0x3279, 0x327a, 0x3447, 0x3448],
    [0x3440, 0x3441, 0x3442, 0x3449, 0x344a],
];

const TEXTURE_2D: u32 = 0x0de1;
const TEXTURE_BINDING_2D: u32 = 0x8069;
/// `MIN_FILTER` is `LINEAR`, and `WRAP_S` and `WRAP_T` are `CLAMP_TO_EDGE`. With the defaults it would sample as black.
const TEXTURE_PARAMETERS: [(u32, i32); 3] = [(0x2801, 0x2601), (0x2802, 0x812f), (0x2803, 0x812f)];

impl Context {
    fn attributes(&self, shared: &SharedImage, layout: &ImageLayout, index: usize) -> Result<Vec<Attrib>> {
        let (format, modifier) = (layout.pixel_format, layout.modifier);
        let (width, height) = layout.encoding().texture_size(index, (layout.width, layout.height));
        if shared.properties().memory != Some(MemoryKind::DmaBuf) {
            return invalid("OpenGL ES can only import a DMA-BUF, and the image is a memfd");
        }
        if format.is_yuv() && layout.planes.len() > format.planes().len() {
            return invalid(format!("{format} with modifier {modifier} cannot be split into textures"));
        }
        self.refuse_external_only(format, modifier)?;
        let has_modifiers = self.driver.query_modifiers.is_some();
        if !has_modifiers && !matches!(modifier, Modifier::LINEAR | Modifier::INVALID) {
            return invalid(format!("modifier {modifier} needs EGL_EXT_image_dma_buf_import_modifiers"));
        }
        // An RGB plane comes with those that its modifier adds.
        let parts = if format.is_yuv() { index..index + 1 } else { 0..layout.planes.len() };
        let fourcc = plane_fourcc(format, index);
        let mut list = vec![egl::WIDTH as _, width as _, egl::HEIGHT as _, height as _, LINUX_DRM_FOURCC, fourcc as _];
        let given = if has_modifiers && modifier != Modifier::INVALID { 5 } else { 3 };
        for (keys, index) in PLANE_KEYS.iter().zip(parts) {
            let (fd, part) = (&shared.descriptors()[index.min(shared.descriptors().len() - 1)], layout.planes[index]);
            let values =
                [fd.as_raw_fd() as u32, part.offset, part.stride, modifier.0 as u32, (modifier.0 >> 32) as u32];
            list.extend(keys.iter().zip(values).take(given).flat_map(|(&key, value)| [key, value as Attrib]));
        }
        list.push(egl::ATTRIB_NONE);
        Ok(list)
    }

    fn import_plane(&self, shared: &SharedImage, layout: &ImageLayout, index: usize) -> Result<NonZeroU32> {
        let Driver { egl, functions: gl, display, .. } = &*self.driver;
        let what = format!("import {} with modifier {}", layout.pixel_format, layout.modifier);
        let attributes = self.attributes(shared, layout, index)?;
        // SAFETY: a DMA-BUF takes no context or buffer. Ours is current, and each pointer is to one live value.
        unsafe {
            let (context, buffer) = (egl::Context::from_ptr(egl::NO_CONTEXT), std::ptr::null_mut());
            let image =
                egl.create_image(*display, context, LINUX_DMA_BUF, egl::ClientBuffer::from_ptr(buffer), &attributes);
            let image = image.doing(&what)?;
            // There is a flag for each kind of error, and a lost context may never run out of them.
            (0..8).take_while(|_| (gl.get_error)() != 0).for_each(drop);
            let (mut name, mut bound) = (0, 0);
            (gl.get_integer)(TEXTURE_BINDING_2D, &mut bound);
            (gl.gen_textures)(1, &mut name);
            (gl.bind_texture)(TEXTURE_2D, name);
            TEXTURE_PARAMETERS.iter().for_each(|&(key, value)| (gl.tex_parameter)(TEXTURE_2D, key, value));
            (gl.image_target_texture)(TEXTURE_2D, image.as_ptr());
            let error = (gl.get_error)();
            (gl.bind_texture)(TEXTURE_2D, bound as u32);
            // The texture keeps the memory.
            let _ = egl.destroy_image(*display, image);
            NonZeroU32::new(name).filter(|_| error == 0).ok_or_else(|| {
                (gl.delete_textures)(1, &name);
                format!("GL error {error:#x}")
            })
        }
        .doing(&what)
    }
}

#[derive(Debug)]
pub(super) struct Textures {
    pub(super) names: Vec<NonZeroU32>,
    pub(super) context: Context,
}

impl Textures {
    pub(super) fn import(context: &Context, shared: &SharedImage) -> Result<Self> {
        let Some(layout) = shared.layout() else {
            return invalid("the image is an opaque handle, which only Vulkan and wgpu can import");
        };
        let mut textures = Self { names: Vec::new(), context: context.clone() };
        for index in 0..layout.pixel_format.planes().len() {
            textures.names.push(context.import_plane(shared, layout, index)?);
        }
        Ok(textures)
    }
}

impl Drop for Textures {
    fn drop(&mut self) {
        // In another context these names would be other textures.
        if self.context.check_current().is_ok() {
            // SAFETY: the context is current, and the names are laid out as `GLuint`s.
            unsafe {
                (self.context.driver.functions.delete_textures)(self.names.len() as _, self.names.as_ptr().cast())
            };
        }
    }
}
