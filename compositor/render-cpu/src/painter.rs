//! Samples single layers for another renderer, which blends them itself.

use imagepipe_graphics::{Damage, Frame, ImageKey, Layer, Pixels, Rect};

use crate::buffer::Rows;
use crate::decode::Decoder;
use crate::instructions::{InstructionSet, Task};
use crate::reduce::Scratch;
use crate::reducer::{Reducer, source_of};
use crate::sample::{Sampler, Source};
use crate::vector::Lanes;

pub struct Painter {
    instructions: InstructionSet,
    reducer: Reducer,
    scratch: Scratch,
    sampler: Sampler,
}

impl Default for Painter {
    fn default() -> Self {
        let (reducer, scratch, sampler) = Default::default();
        Self { instructions: InstructionSet::best(), reducer, scratch, sampler }
    }
}

impl Painter {
    /// Rows of premultiplied blue, green, red and alpha, without the layer's opacity. `area` lies in the layer's bounds,
    /// and in `view`, which is one of the frame's [`views`](imagepipe_graphics::Reduction::views).
    pub fn paint(&mut self, layer: &Layer, pixels: &Pixels<'_>, view: Rect, area: Rect) -> Vec<[u8; 4]> {
        let mut taken = self.reducer.take(layer, view);
        if let Some(taken) = &mut taken {
            let image = Decoder::new(layer.image.layout(), pixels, layer.source);
            for strip in taken.strips(&image, [area].into_iter()) {
                strip.reduce(self.instructions, &mut self.scratch);
            }
        }
        let (source, mut out) = (source_of(layer, pixels, taken.as_deref()), vec![[0; 4]; area.area() as usize]);
        self.instructions.run(Paint { source, sampler: &mut self.sampler, area, out: out.as_flattened_mut() });
        taken.into_iter().for_each(|taken| self.reducer.keep(taken));
        out
    }

    /// Drops the reduced copies that are no longer worth keeping.
    pub fn trim(&mut self) {
        self.reducer.trim();
    }

    /// [`Renderer::prepare`](imagepipe_graphics::Renderer::prepare), for the layers that it will paint.
    pub fn prepare(&mut self, frame: &Frame, repaint: &Damage, will_paint: impl Fn(&Layer) -> bool) -> bool {
        self.reducer.prepare(self.instructions, frame, repaint, will_paint)
    }

    pub fn forget(&mut self, image: ImageKey) {
        self.reducer.forget(image);
    }
}

struct Paint<'a> {
    source: Source<'a>,
    sampler: &'a mut Sampler,
    area: Rect,
    out: &'a mut [u8],
}

impl Task for Paint<'_> {
    fn run<S: Lanes>(self, simd: S) {
        let Self { source, sampler, area, out } = self;
        sampler.write(simd, &source, area, Rows { bytes: out, stride: area.width() as usize * 4 });
    }
}
