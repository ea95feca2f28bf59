//! Lays a texture over an opaque handle from the same GPU's Vulkan driver.

use std::os::fd::IntoRawFd;

use imagepipe_protocol::encoding::Texel;
use imagepipe_protocol::wire::Recipe;

use super::context::{Context, Driver};
use super::functions::{Functions, MemoryFunctions};
use super::textures::{TEXTURE_2D, Textures};
use crate::gpu::{Doing, invalid, layout};
use crate::{Error, Result, SharedImage};

const RENDERER: u32 = 0x1f01;
const DEDICATED_MEMORY_OBJECT: u32 = 0x9581;
const HANDLE_TYPE_OPAQUE_FD: u32 = 0x9586;
const NUM_DEVICE_UUIDS: u32 = 0x9596;
const DEVICE_UUID: u32 = 0x9597;
const DRIVER_UUID: u32 = 0x9598;

/// The one that stores a texel as the Vulkan format does.
fn internal_format(texel: Texel) -> Option<u32> {
    match texel {
        Texel::R8 => Some(0x8229),
        Texel::Rg8 => Some(0x822b),
        Texel::Rgba8 => Some(0x8058),
        Texel::Bgra8 => Some(0x93a1),
        Texel::B5g6r5 => Some(0x8d62),
        Texel::Rgb10a2 => Some(0x8059),
        Texel::Rgba16Float => Some(0x881a),
        Texel::R16 | Texel::Rg16 | Texel::Bgr10a2 => None,
    }
}

impl Context {
    /// # Safety
    /// As for [`import_unchecked`](Self::import_unchecked), and the context is current.
    pub(super) unsafe fn import_opaque(&self, shared: &SharedImage) -> Result<Textures> {
        let Driver { functions: gl, memory: Some(memory), .. } = &*self.driver else {
            return invalid("an opaque image needs GL_EXT_memory_object_fd, which this driver lacks; share a DMA-BUF");
        };
        let (recipe, (format, (width, height))) =
            (layout::recipe(shared)?, layout::shape(&shared.properties().format)?);
        // SAFETY: the context is current.
        unsafe { check_maker(gl, memory, &recipe) }?;
        let rgb = format.encoding().filter(|encoding| encoding.is_native());
        let Some(internal) = rgb.and_then(|encoding| internal_format(encoding.texels()[0])) else {
            return invalid(format!("OpenGL ES has no format for an opaque image of {format}; use AB24 or XB24"));
        };
        let (fd, mut textures, mut object) = (shared.descriptors()[0].try_clone()?, Textures::new(self), 0);
        // SAFETY: the caller's promises. Importing takes the descriptor, and optimal tiling is the default.
        let added = unsafe {
            textures.add(|| {
                (memory.create)(1, &mut object);
                (memory.parameter)(object, DEDICATED_MEMORY_OBJECT, &1);
                (memory.import_fd)(object, recipe.size, HANDLE_TYPE_OPAQUE_FD, fd.into_raw_fd());
                (memory.tex_storage)(TEXTURE_2D, 1, internal, width as i32, height as i32, object, 0);
            })
        };
        textures.memory = Some(object);
        let advice = if internal_format(Texel::Rgba8) == Some(internal) { "" } else { "; try AB24 or XB24" };
        added.map_err(|error| error + advice).doing(&format!("import an opaque image of {format}"))?;
        Ok(textures)
    }
}

/// # Safety
/// The context is current.
unsafe fn check_maker(gl: &Functions, memory: &MemoryFunctions, recipe: &Recipe) -> Result<()> {
    let (mut devices, mut uuid) = (0, [0; 16]);
    // SAFETY: the caller's promise, and a UUID has that many bytes.
    unsafe {
        (gl.get_integer)(NUM_DEVICE_UUIDS, &mut devices);
        let same_device = (0..devices as u32).any(|index| {
            (memory.get_indexed_bytes)(DEVICE_UUID, index, uuid.as_mut_ptr());
            uuid == recipe.device_uuid
        });
        (memory.get_bytes)(DRIVER_UUID, uuid.as_mut_ptr());
        recipe
            .check_importer(&gl.string(RENDERER), same_device, uuid == recipe.driver_uuid)
            .map_err(Error::InvalidInput)
    }
}
