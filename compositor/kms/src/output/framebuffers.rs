//! KMS framebuffers, each removed when it is dropped.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use imagepipe_graphics::{Image, ImageKey, Memory};
use tracing::debug;

use crate::card::{Card, FramebufferId};
use crate::planes::scanout_format;

/// Exporters of ordinary memory, whose newest pixels may be only in the CPU's cache. No test commit tells of that.
const CACHED: [&str; 4] = ["udmabuf", "system", "videobuf2_vmalloc", "videobuf2_dma_sg"];

pub struct Framebuffer {
    card: Rc<dyn Card>,
    pub id: FramebufferId,
    pub stays_on_screen: bool,
}

impl Framebuffer {
    pub fn new(card: &Rc<dyn Card>, id: FramebufferId) -> Self {
        Self { card: card.clone(), id, stays_on_screen: false }
    }

    fn import(card: &Rc<dyn Card>, image: &Image) -> Result<Self, &'static str> {
        let is_cached = |memory: &Arc<Memory>| card.exporter(memory).is_some_and(|name| CACHED.contains(&&*name));
        if !card.driver().cached_scanout && image.memory().iter().any(is_cached) {
            return Err("cpu-cached-memory");
        }
        let added = card.add_framebuffer(image, scanout_format(image));
        let added = added.inspect_err(|error| debug!("an image cannot be scanned out: {error}"));
        Ok(Self::new(card, added.or(Err("import-failed"))?))
    }
}

impl Drop for Framebuffer {
    fn drop(&mut self) {
        if self.stays_on_screen { self.card.close_framebuffer(self.id) } else { self.card.remove_framebuffer(self.id) }
    }
}

/// Producers' images as framebuffers. Each is imported once, and a refusal is remembered too.
#[derive(Default)]
pub struct Framebuffers(HashMap<ImageKey, (Weak<Image>, Result<Framebuffer, &'static str>)>);

impl Framebuffers {
    pub fn get(&mut self, card: &Rc<dyn Card>, image: &Arc<Image>) -> Result<FramebufferId, &'static str> {
        let import = || (Arc::downgrade(image), Framebuffer::import(card, image));
        let (_, framebuffer) = self.0.entry(image.key()).or_insert_with(import);
        framebuffer.as_ref().map(|framebuffer| framebuffer.id).map_err(|reason| *reason)
    }

    /// Lets go of the memory of images that are gone. One on a plane is not gone: its layer holds it.
    pub fn sweep(&mut self) {
        self.0.retain(|_, (image, _)| image.strong_count() > 0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
