//! Taking an image from other processes, and handing it back.

use ash::vk;
use wgpu::TextureUses;

use crate::gpu::vulkan;
use crate::{AccessMode, Fence, Result, SharedImage};

/// The state that wgpu believes a texture to be in between accesses. For a mix of uses it picks the `GENERAL` layout.
pub(super) const AT_REST: TextureUses = TextureUses::COPY_SRC.union(TextureUses::RESOURCE);

/// A shared image on a wgpu device. Dropping it waits for the accesses that have ended to finish.
#[derive(Debug)]
pub struct Image {
    pub(super) textures: Vec<wgpu::Texture>,
    pub(super) image: vulkan::Image,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
}

impl Image {
    /// What it was imported from.
    pub fn shared(&self) -> &SharedImage {
        self.image.shared()
    }

    /// The first plane's texture, which for an RGB format is the only one.
    pub fn texture(&self) -> &wgpu::Texture {
        &self.textures[0]
    }

    /// Every plane's texture, in memory order.
    pub fn planes(&self) -> &[wgpu::Texture] {
        &self.textures
    }

    /// See [`vulkan::Image::is_zero_copy`].
    pub fn is_zero_copy(&self) -> bool {
        self.image.is_zero_copy()
    }

    /// Opens an access scope. Later work on the queue waits for other processes', and finds the image's contents, or
    /// if it was uninitialized, zeros. This waits as [`vulkan::Image::begin_access`] does.
    pub fn begin_access(&mut self, mode: AccessMode) -> Result<Access<'_>> {
        self.begin(|image| image.begin_access(mode, vk::ImageLayout::GENERAL))
    }

    /// See [`vulkan::Image::begin_access_cleared`].
    pub fn begin_access_cleared(&mut self, mode: AccessMode) -> Result<Access<'_>> {
        self.begin(|image| image.begin_access_cleared(mode, vk::ImageLayout::GENERAL))
    }

    fn begin(&mut self, inner: impl FnOnce(&mut vulkan::Image) -> Result<vulkan::Access<'_>>) -> Result<Access<'_>> {
        let inner = inner(&mut self.image)?;
        for texture in &self.textures {
            // SAFETY: the access has given it contents. After a pass that discarded them, wgpu would want to clear it.
            unsafe { texture.mark_externally_initialized() };
        }
        Ok(Access { in_use: InUse { textures: &self.textures, device: &self.device, queue: &self.queue }, inner })
    }
}

/// An open access scope on an [`Image`]. Dropping a write without [`end`](Self::end) leaves the image uninitialized.
#[derive(Debug)]
#[must_use = "dropping it ends the access"]
pub struct Access<'a> {
    /// First, so that it is dropped first.
    in_use: InUse<'a>,
    inner: vulkan::Access<'a>,
}

impl Access<'_> {
    /// The first plane's texture.
    pub fn texture(&self) -> &wgpu::Texture {
        &self.in_use.textures[0]
    }

    /// Every plane's texture.
    pub fn planes(&self) -> &[wgpu::Texture] {
        self.in_use.textures
    }

    /// Whether the image had contents when the access began.
    pub fn was_initialized(&self) -> bool {
        self.inner.was_initialized()
    }

    /// Closes the scope, without waiting for the GPU. Others will wait for all that the queue has been given so far,
    /// as does the fence that this returns.
    pub fn end(self) -> Result<Fence> {
        drop(self.in_use);
        self.inner.end()
    }
}

/// Puts the textures back at rest when it is dropped, from whatever layout wgpu has left them in.
#[derive(Debug)]
struct InUse<'a> {
    textures: &'a [wgpu::Texture],
    device: &'a wgpu::Device,
    queue: &'a wgpu::Queue,
}

impl Drop for InUse<'_> {
    fn drop(&mut self) {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let to_rest = |texture| wgpu::TextureTransition { texture, selector: None, state: AT_REST };
        encoder.transition_resources(std::iter::empty(), self.textures.iter().map(to_rest));
        self.queue.submit([encoder.finish()]);
    }
}
