//! Which layouts of a DMA-BUF the driver takes as a `GL_TEXTURE_2D`.

use std::ptr::null_mut;

use super::context::{Context, Driver};
use crate::gpu::invalid;
use crate::{Modifier, PixelFormat, Result};

/// The fourcc as which a plane of `format` is imported.
pub(super) fn plane_fourcc(format: PixelFormat, plane: usize) -> u32 {
    let read_as_another = format.encoding().filter(|encoding| !encoding.is_native());
    read_as_another.map_or(format.0, |encoding| encoding.texels()[plane].fourcc())
}

impl Context {
    /// The layouts that it can import, for [`SharedImageDescription::modifiers`](crate::SharedImageDescription::modifiers).
    /// Linear is last, and is left out if the driver takes it only as an external texture, as NVIDIA's is reported to.
    pub fn modifiers(&self, format: PixelFormat) -> Vec<Modifier> {
        // The tiling of an image need not be that of the other formats that it is read as.
        let is_native = format.encoding().is_none_or(|encoding| encoding.is_native());
        let listed = if is_native { self.listed(format.0) } else { Vec::new() };
        let tiled = listed.into_iter().map(|(modifier, _)| modifier).filter(|&modifier| modifier != Modifier::LINEAR);
        tiled.chain([Modifier::LINEAR]).filter(|&modifier| !self.is_external_only(format, modifier)).collect()
    }

    /// The driver would refuse it with no more than an error code.
    pub(super) fn refuse_external_only(&self, format: PixelFormat, modifier: Modifier) -> Result<()> {
        if !self.is_external_only(format, modifier) {
            return Ok(());
        }
        invalid(format!(
            "this driver takes {format} with modifier {modifier} only as an external texture, which cannot be drawn \
             into; create the image with `Context::modifiers`, and run the compositor with `--renderer vulkan`, since \
             its CPU renderer shows only linear images"
        ))
    }

    fn is_external_only(&self, format: PixelFormat, modifier: Modifier) -> bool {
        (0..format.planes().len()).any(|plane| self.listed(plane_fourcc(format, plane)).contains(&(modifier, true)))
    }

    /// Each modifier, and whether it is external-only.
    fn listed(&self, fourcc: u32) -> Vec<(Modifier, bool)> {
        let Driver { query_modifiers: Some(query), display, .. } = &*self.driver else { return Vec::new() };
        let (display, fourcc, mut count) = (display.as_ptr(), fourcc as i32, 0);
        // SAFETY: the display has the extension, and with no room the call only counts.
        unsafe { query(display, fourcc, 0, null_mut(), null_mut(), &mut count) };
        let (mut modifiers, mut external) = (vec![0; count.max(0) as usize], vec![0; count.max(0) as usize]);
        // SAFETY: both lists have that much room.
        let listed = count > 0
            && unsafe { query(display, fourcc, count, modifiers.as_mut_ptr(), external.as_mut_ptr(), &mut count) } != 0;
        let all = modifiers.into_iter().zip(external).take(if listed { count as usize } else { 0 });
        all.map(|(modifier, external)| (Modifier(modifier), external != 0)).collect()
    }
}
