//! Makes framebuffers of GEM handles and of DMA-BUFs.

use std::io;
use std::os::fd::AsFd;

use drm::buffer::{DrmFourcc, DrmModifier, Handle, PlanarBuffer};
use drm::control::{Device as _, FbCmd2Flags};
use drm_ffi::drm_mode_closefb;
use imagepipe_graphics::Image;
use imagepipe_protocol::{Modifier, PixelFormat};
use rustix::ioctl::{Opcode, Updater, ioctl, opcode};

use crate::card::FramebufferId;
use crate::node::{Node, during};

/// `modifier` is `None` for a device that cannot be told of any.
pub fn add(
    node: &Node,
    image: &Image,
    format: PixelFormat,
    modifier: Option<Modifier>,
    handles: [Option<Handle>; 4],
) -> io::Result<FramebufferId> {
    let format = DrmFourcc::try_from(format.0).map_err(io::Error::other)?;
    let flags = if modifier.is_some() { FbCmd2Flags::MODIFIERS } else { FbCmd2Flags::empty() };
    let added = node.add_planar_framebuffer(&Described { image, format, modifier, handles }, flags);
    Ok(FramebufferId(added.map_err(during("adding a framebuffer"))?.into()))
}

pub fn import(node: &Node, image: &Image, format: PixelFormat, has_modifiers: bool) -> io::Result<FramebufferId> {
    let modifier = image.layout().modifier;
    if modifier == Modifier::INVALID || (modifier != Modifier::LINEAR && !has_modifiers) {
        return Err(io::Error::other(format!("the display device cannot be told of the modifier {modifier}")));
    }
    let mut imported = Imported { node, handles: [None; 4] };
    for plane in 0..image.layout().planes.len() {
        let handle = node.prime_fd_to_buffer(image.plane_memory(plane).as_fd());
        imported.handles[plane] = Some(handle.map_err(during("importing a DMA-BUF"))?);
    }
    add(node, image, format, has_modifiers.then_some(modifier), imported.handles)
}

/// Needs Linux 6.8.
pub fn close(node: &Node, framebuffer: FramebufferId) -> io::Result<()> {
    const CLOSEFB: Opcode = opcode::read_write::<drm_mode_closefb>(b'd', 0xd0);
    let mut argument = drm_mode_closefb { fb_id: framebuffer.0, pad: 0 };
    // SAFETY: the argument is of the type that the ioctl takes.
    Ok(unsafe { ioctl(node, Updater::<CLOSEFB, _>::new(&mut argument)) }?)
}

/// An image's GEM handles, which a framebuffer does not need once it exists.
struct Imported<'a> {
    node: &'a Node,
    handles: [Option<Handle>; 4],
}

impl Drop for Imported<'_> {
    fn drop(&mut self) {
        for (index, handle) in self.handles.iter().enumerate() {
            // Planes in the same memory share a handle, and handles are not counted.
            if let Some(handle) = handle.filter(|_| !self.handles[..index].contains(handle)) {
                let _ = self.node.close_buffer(handle);
            }
        }
    }
}

struct Described<'a> {
    image: &'a Image,
    format: DrmFourcc,
    modifier: Option<Modifier>,
    handles: [Option<Handle>; 4],
}

impl PlanarBuffer for Described<'_> {
    fn size(&self) -> (u32, u32) {
        (self.image.size().width, self.image.size().height)
    }

    fn format(&self) -> DrmFourcc {
        self.format
    }

    fn modifier(&self) -> Option<DrmModifier> {
        self.modifier.map(|modifier| modifier.0.into())
    }

    fn pitches(&self) -> [u32; 4] {
        std::array::from_fn(|index| self.image.layout().planes.get(index).map_or(0, |plane| plane.stride))
    }

    fn handles(&self) -> [Option<Handle>; 4] {
        self.handles
    }

    fn offsets(&self) -> [u32; 4] {
        std::array::from_fn(|index| self.image.layout().planes.get(index).map_or(0, |plane| plane.offset))
    }
}
