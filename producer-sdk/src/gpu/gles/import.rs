//! Lays a texture over one plane of a DMA-BUF.

use std::os::fd::AsRawFd;

use khronos_egl::{self as egl, Attrib};

use super::context::{Context, Driver};
use super::modifiers::plane_fourcc;
use super::textures::{TEXTURE_2D, Textures};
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

impl Context {
    fn attributes(&self, shared: &SharedImage, layout: &ImageLayout, index: usize) -> Result<Vec<Attrib>> {
        let (format, modifier) = (layout.pixel_format, layout.modifier);
        let (width, height) = layout.encoding().texture_size(index, (layout.width, layout.height));
        if shared.properties().memory != Some(MemoryKind::DmaBuf) {
            return invalid("OpenGL ES can import a DMA-BUF or an opaque image, and this one is a memfd");
        }
        if !self.driver.imports_dma_bufs {
            return invalid("this EGL driver cannot import DMA-BUFs: it lacks EGL_EXT_image_dma_buf_import");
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

    pub(super) fn import_dma_buf(&self, shared: &SharedImage, layout: &ImageLayout) -> Result<Textures> {
        let Driver { egl, functions: gl, display, .. } = &*self.driver;
        let what = format!("import {} with modifier {}", layout.pixel_format, layout.modifier);
        let mut textures = Textures::new(self);
        for index in 0..layout.pixel_format.planes().len() {
            let attributes = self.attributes(shared, layout, index)?;
            // SAFETY: a DMA-BUF takes no context or buffer, and ours is current.
            unsafe {
                let (context, buffer) = (egl::Context::from_ptr(egl::NO_CONTEXT), std::ptr::null_mut());
                let image = egl.create_image(
                    *display,
                    context,
                    LINUX_DMA_BUF,
                    egl::ClientBuffer::from_ptr(buffer),
                    &attributes,
                );
                let image = image.doing(&what)?;
                let added = textures.add(|| (gl.image_target_texture)(TEXTURE_2D, image.as_ptr()));
                // The texture keeps the memory.
                let _ = egl.destroy_image(*display, image);
                added.doing(&what)?;
            }
        }
        Ok(textures)
    }
}
