use std::os::fd::OwnedFd;

use imagepipe_protocol::{Modifier, PixelFormat};

use crate::{Damage, Frame, Image, ImageKey};

/// Classed by what the caller should do.
#[derive(Debug, thiserror::Error)]
pub enum RenderError {
    /// This image cannot be drawn from, or this target drawn into. Others may work.
    #[error("{0}")]
    Unusable(String),
    /// The renderer is of no more use. [`RenderThread`](crate::RenderThread) replaces it.
    #[error("the device was lost: {0}")]
    Lost(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RendererInfo {
    /// `vulkan` or `cpu`.
    pub name: &'static str,
    /// The device and driver, or the instruction set.
    pub device: String,
    /// Whether a GPU does the work.
    pub hardware: bool,
    /// The DMA-BUF layouts that it samples directly. Every linear, mappable image works besides.
    pub sampled_formats: Vec<(PixelFormat, Modifier)>,
    /// The modifiers of the `XR24` DMA-BUFs that it draws into directly. Every linear, mappable target works besides.
    pub target_modifiers: Vec<Modifier>,
    /// Whether it implements [`Renderer::draw`] with CPU writes, for which dumb buffers suit best.
    pub draws_with_cpu: bool,
}

/// Draws [`Frame`]s, by the rules given there.
pub trait Renderer {
    fn info(&self) -> RendererInfo;

    /// Makes an image ready to draw from, so that no frame pays for that. It may fail only for an image that is not
    /// [`Image::is_cpu_readable`]. An image's memory and mappings stay valid until [`Self::forget`], and a renderer
    /// must not keep the `Arc<Image>`.
    fn import(&mut self, image: &Image) -> Result<(), RenderError>;

    /// Frees whatever was made for an image or a target.
    fn forget(&mut self, image: ImageKey);

    /// Draws the `repaint` part of `frame` into `target`, an `XR24` image of the frame's size, and leaves its other
    /// pixels as they are. Images and targets not seen before are imported first. A layer whose image cannot be used
    /// is left out, with a warning, and fails nothing. This and `import` tell each image [the way](Image::note_way)
    /// that it took.
    ///
    /// With no sync_file returned, drawing has finished. With one, the target is complete and the layers are no longer
    /// read once it signals; only a DMA-BUF target gets one.
    fn draw(&mut self, frame: &Frame, target: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError>;

    /// Does a fraction of a millisecond of the reducing that drawing `repaint` would begin with, since one pixel may be
    /// made of a whole image. Returns whether none was left to do.
    fn prepare(&mut self, _frame: &Frame, _repaint: &Damage) -> bool {
        true
    }
}
