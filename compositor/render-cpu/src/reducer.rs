//! Lends out the reduced copies of layers, and keeps them between frames.

use imagepipe_graphics::{Damage, Frame, ImageKey, Layer, Pixels, Rect, Reduction, Reductions};

use crate::decode::Decoder;
use crate::instructions::InstructionSet;
use crate::reduce::{Reduced, Scratch, Strip};
use crate::sample::Source;

/// The pixels that one call of [`Reducer::prepare`] reads.
const PIXELS_IN_A_SLICE: usize = 1 << 18;

/// A layer's copy, of which any part may be still unmade.
pub struct Taken {
    /// As it is drawn from the copy.
    layer: Layer,
    reduction: Reduction,
    copy: Reduced,
    /// A strip that was begun between frames.
    unfinished: Option<Scratch>,
}

impl Taken {
    /// What must be made before these parts of the frame are drawn.
    pub fn strips<'a>(&'a mut self, image: &'a Decoder<'a>, parts: impl Iterator<Item = Rect>) -> Vec<Strip<'a>> {
        self.copy.strips(image, parts.map(|part| self.reduction.sampled(&self.layer, part)))
    }
}

/// What a layer is sampled from: its copy, if it has one.
pub fn source_of<'a>(layer: &'a Layer, pixels: &'a Pixels<'_>, taken: Option<&'a Taken>) -> Source<'a> {
    match taken {
        Some(Taken { layer, copy, .. }) => Source::new(layer, copy.decoder(layer.image.is_opaque())),
        None => Source::new(layer, Decoder::new(layer.image.layout(), pixels, layer.source)),
    }
}

#[derive(Default)]
pub struct Reducer(Reductions<(Reduced, Option<Scratch>)>);

impl Reducer {
    /// For one of a frame's [`Reduction::views`]. `None` if the layer is drawn straight from its image.
    pub fn take(&mut self, layer: &Layer, view: Rect) -> Option<Box<Taken>> {
        let reduction = Reduction::of(layer, view)?;
        let (copy, unfinished) = match self.0.take(layer, reduction) {
            Some((current, true)) => current,
            Some(((mut copy, _), false)) => {
                copy.clear();
                (copy, None)
            }
            None => (Reduced::new(reduction), None),
        };
        Some(Box::new(Taken { layer: reduction.layer(layer), reduction, copy, unfinished }))
    }

    pub fn keep(&mut self, taken: Box<Taken>) {
        let Taken { layer, reduction, copy, unfinished } = *taken;
        let bytes = copy.bytes();
        self.0.keep(&layer, reduction, (copy, unfinished), bytes);
    }

    pub fn trim(&mut self) {
        self.0.trim();
    }

    pub fn forget(&mut self, image: ImageKey) {
        self.0.forget(image);
    }

    /// [`Renderer::prepare`](imagepipe_graphics::Renderer::prepare), for the layers that are `ours`.
    pub fn prepare(
        &mut self,
        instructions: InstructionSet,
        frame: &Frame,
        repaint: &Damage,
        ours: impl Fn(&Layer) -> bool,
    ) -> bool {
        // The copies of two views need not fit together.
        let is_repainted = |&view: &Rect| repaint.clip(&[view]).next().is_some();
        let Some(view) = Reduction::views(frame).into_iter().find(is_repainted) else { return true };
        let mut allowance = PIXELS_IN_A_SLICE;
        for layer in frame.layers.iter().filter(|layer| layer.reduced_size().is_some() && ours(layer)) {
            let parts = || repaint.clip(&layer.visible).filter_map(|rect| rect.intersection(view));
            let Some(pixels) = parts().next().and_then(|_| layer.image.read().ok()) else { continue };
            let Some(mut taken) = self.take(layer, view) else { continue };
            let mut scratch = taken.unfinished.take().unwrap_or_default();
            let image = Decoder::new(layer.image.layout(), &pixels, layer.source);
            for strip in taken.strips(&image, parts()) {
                if allowance > 0 {
                    strip.advance(instructions, &mut scratch, &mut allowance);
                }
            }
            taken.unfinished = scratch.is_unfinished().then_some(scratch);
            self.keep(taken);
            if allowance == 0 {
                break;
            }
        }
        self.trim();
        allowance > 0
    }
}
