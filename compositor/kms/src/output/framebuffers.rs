//! KMS framebuffers, each removed when it is dropped.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use imagepipe_graphics::{Image, ImageKey};
use tracing::debug;

use crate::card::{Card, FramebufferId};
use crate::planes::scanout_format;

pub struct Framebuffer {
    card: Rc<dyn Card>,
    pub id: FramebufferId,
}

impl Framebuffer {
    pub fn new(card: &Rc<dyn Card>, id: FramebufferId) -> Self {
        Self { card: card.clone(), id }
    }
}

impl Drop for Framebuffer {
    fn drop(&mut self) {
        self.card.remove_framebuffer(self.id);
    }
}

/// Producers' images as framebuffers. Each is imported once, and a refusal is remembered too.
#[derive(Default)]
pub struct Framebuffers(HashMap<ImageKey, (Weak<Image>, Option<Framebuffer>)>);

impl Framebuffers {
    pub fn get(&mut self, card: &Rc<dyn Card>, image: &Arc<Image>) -> Option<FramebufferId> {
        let (_, framebuffer) = self.0.entry(image.key()).or_insert_with(|| {
            let added = card.add_framebuffer(image, scanout_format(image)).map(|id| Framebuffer::new(card, id));
            (Arc::downgrade(image), added.inspect_err(|error| debug!("an image cannot be scanned out: {error}")).ok())
        });
        framebuffer.as_ref().map(|framebuffer| framebuffer.id)
    }

    /// Lets go of the memory of images that are gone. One on a plane is not gone: its layer holds it.
    pub fn sweep(&mut self) {
        self.0.retain(|_, (image, _)| image.strong_count() > 0);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
