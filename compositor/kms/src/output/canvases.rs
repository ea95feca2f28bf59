//! The two buffers that an output's composited layers are drawn into, and what each of them lacks.
//!
//! Two are enough because an output has one frame under way at a time: one is on screen while the other is drawn.

use std::io;
use std::rc::Rc;
use std::sync::{Arc, Weak};

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Orientation, Rect, RenderThread, Size, Way};
use imagepipe_protocol::{Filter, Modifier};

use super::framebuffers::Framebuffer;
use crate::card::{CanvasSource, Card, PlaneState};

struct Canvas {
    framebuffer: Framebuffer,
    image: Arc<Image>,
    /// Where it differs from the newest picture.
    stale: Damage,
}

pub struct Canvases {
    pub source: CanvasSource,
    /// The one with the newest picture is first.
    pair: [Canvas; 2],
    /// What the newest picture is of. `None` if it is not on screen.
    picture: Option<Picture>,
}

/// A render pass to run.
pub struct Pass {
    pub target: Arc<Image>,
    pub repaint: Damage,
    /// What differs from the primary plane's present picture.
    pub changed: Damage,
}

impl Canvases {
    pub fn new(card: &Rc<dyn Card>, render: &RenderThread, source: CanvasSource, size: Size) -> io::Result<Self> {
        let canvas = || {
            let (image, id) = card.create_canvas(&source, size)?;
            render.adopt(&image);
            io::Result::Ok(Canvas { framebuffer: Framebuffer::new(card, id), image, stale: Damage::default() })
        };
        Ok(Self { pair: [canvas()?, canvas()?], source, picture: None })
    }

    pub fn newest(&self) -> PlaneState {
        PlaneState::full_screen(self.pair[0].framebuffer.id, self.pair[0].image.size())
    }

    pub fn way(&self) -> Option<Way> {
        self.pair[0].image.way()
    }

    /// Their stride and modifier.
    pub fn layout(&self) -> (u32, Modifier) {
        let layout = self.pair[0].image.layout();
        (layout.planes[0].stride, layout.modifier)
    }

    /// Has dropping them leave the screen as it is.
    pub fn keep_on_screen(&mut self) {
        self.pair.iter_mut().for_each(|canvas| canvas.framebuffer.stays_on_screen = true);
    }

    /// The primary plane shows something else now, so frames' damage no longer applies.
    pub fn left_screen(&mut self) {
        self.picture = None;
    }

    /// The last pass never reached the screen, which still shows the other canvas.
    pub fn undo_pass(&mut self) {
        self.pair.swap(0, 1);
    }

    /// What must be drawn for [`Self::newest`] to show `frame`, which holds only the composited layers.
    /// `None` if it already does, as when all that changed is on overlays.
    pub fn pass_for(&mut self, frame: &Frame) -> Option<Pass> {
        let picture = Picture::of(frame);
        let changed = match &self.picture {
            // The renderer may by now be one that can draw what was left out.
            Some(before) if *before == picture && !frame.layers.iter().any(|layer| layer.image.is_left_out()) => {
                return None;
            }
            Some(before) => {
                // A layer that moves to or from a plane changes the canvas, though not the screen.
                let mut changed = frame.damage.clone();
                let moved = before.missing_from(&picture).chain(picture.missing_from(before));
                changed.extend(moved.filter_map(|rect| rect.intersection(Rect::from_size(frame.size))));
                changed
            }
            None => Damage::everything(frame.size),
        };
        self.picture = Some(picture);
        self.pair.swap(0, 1);
        self.pair.iter_mut().for_each(|canvas| canvas.stale.merge(&changed));
        Some(Pass { target: self.pair[0].image.clone(), repaint: std::mem::take(&mut self.pair[0].stale), changed })
    }
}

/// All that decides a canvas's pixels, without holding any producer's buffer.
#[derive(PartialEq)]
struct Picture {
    layers: Vec<DrawnLayer>,
    background: Vec<Rect>,
}

#[derive(PartialEq)]
struct DrawnLayer {
    id: LayerId,
    present: Present,
    bounds: Rect,
    look: (Rect, Rect, Orientation, f32, Filter),
    visible: Vec<Rect>,
}

struct Present(Weak<()>);

impl PartialEq for Present {
    fn eq(&self, other: &Self) -> bool {
        self.0.ptr_eq(&other.0)
    }
}

impl Picture {
    fn of(frame: &Frame) -> Self {
        let drawn = |layer: &Layer| DrawnLayer {
            id: layer.id,
            present: Present(layer.lease.watch()),
            bounds: layer.bounds(),
            look: (layer.source, layer.destination, layer.orientation, layer.opacity, layer.filter),
            visible: layer.visible.clone(),
        };
        Self { layers: frame.layers.iter().map(drawn).collect(), background: frame.background.clone() }
    }

    fn missing_from<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = Rect> + 'a {
        let missing = self.layers.iter().filter(|layer| other.layers.iter().all(|theirs| theirs.id != layer.id));
        missing.map(|layer| layer.bounds)
    }
}
