//! The cursor's picture, in a buffer of the one size that cursor planes take.

use std::io;
use std::rc::Rc;

use imagepipe_graphics::{Image, ImageKey, Layer, LayerId, Orientation, Rect, Size};
use imagepipe_protocol::AlphaFormat;
use tracing::debug;

use super::framebuffers::Framebuffer;
use crate::card::{Card, PlaneState};

struct Upload {
    of: (ImageKey, Orientation),
    /// `None` if it could not be made.
    buffer: Option<(Framebuffer, Size)>,
}

#[derive(Default)]
pub struct CursorBuffers {
    newest: Option<Upload>,
    /// It stays on the plane until the newest's frame is shown.
    previous: Option<Upload>,
}

impl CursorBuffers {
    /// What shows this layer, if it is the cursor at its own size. It may reach past the screen's edges, since some
    /// cursor planes cannot be cropped.
    pub fn state(&mut self, card: &Rc<dyn Card>, layer: &Layer) -> Option<PlaneState> {
        if layer.id != LayerId::CURSOR || layer.is_scaled() {
            return None;
        }
        let of = (layer.image.key(), layer.orientation);
        if self.newest.as_ref().is_none_or(|newest| newest.of != of) {
            let buffer = upload(card, layer).inspect_err(|error| debug!("the cursor cannot go on its plane: {error}"));
            self.previous = self.newest.replace(Upload { of, buffer: buffer.ok() });
        }
        let (framebuffer, size) = self.newest.as_ref()?.buffer.as_ref()?;
        Some(PlaneState {
            destination: Rect::new(layer.destination.left, layer.destination.top, *size),
            alpha_format: AlphaFormat::Premultiplied,
            ..PlaneState::full_screen(framebuffer.id, *size)
        })
    }

    /// Whether the plane may be on.
    pub fn were_used(&self) -> bool {
        self.newest.is_some()
    }
}

fn upload(card: &Rc<dyn Card>, layer: &Layer) -> io::Result<(Framebuffer, Size)> {
    let (buffer, id) = card.create_cursor()?;
    let (framebuffer, size) = (Framebuffer::new(card, id), layer.image.size());
    if !Rect::from_size(buffer.size()).contains(Rect::from_size(layer.destination.size())) {
        return Err(io::Error::other("it is larger than the plane"));
    }
    let offset = |image: &Image, x: i64, y: i64| y as usize * image.layout().planes[0].stride as usize + x as usize * 4;
    let (from, mut to) = (layer.image.read()?, buffer.write()?);
    for (x, y) in (0..size.height.into()).flat_map(|y| (0..size.width.into()).map(move |x| (x, y))) {
        let turned = layer.orientation.rect(Rect::new(x, y, Size::new(1, 1)), size);
        let pixel = &from.plane(0)[offset(&layer.image, x, y)..][..4];
        to.bytes()[offset(&buffer, turned.left, turned.top)..][..4].copy_from_slice(pixel);
    }
    Ok((framebuffer, buffer.size()))
}
