//! Linear scaling: an image's row is stretched, and then mixed into every row that it touches.
//!
//! A group of rows is drawn from top to bottom, one cache line wide at a time, so that the taps and the two stretched
//! rows stay in registers. A stretched pixel has a word for each channel, with seven bits of fraction, so it is rounded
//! to 8 bits only once.

use fearless_simd::prelude::*;

use crate::buffer::Buffer;
use crate::taps::{Axis, Taps};
use crate::vector::{Lanes, Signed, WIDEST, Words, vectorized};

/// The pixels in a cache line.
const LINE: usize = WIDEST / 4;
/// How many bytes ahead rows are prefetched. There are too many of them for the hardware to follow.
const AHEAD: usize = 256;

/// Where a row of the destination gets one of its two stretched rows.
#[derive(Clone, Copy, Default)]
pub enum Input<'a> {
    /// The row before had it in the same place, or it has no weight.
    #[default]
    Kept,
    /// It was the lower one of the row before.
    Lower,
    /// From the start of the taps' span, and with [`WIDEST`] bytes of anything after its end.
    New(&'a [u8]),
}

/// How one row of the destination is made.
#[derive(Clone, Copy, Default)]
pub struct Mix<'a> {
    pub upper: Input<'a>,
    pub lower: Input<'a>,
    /// The lower one's, out of 2¹⁵.
    pub weight: u16,
    /// Where the row starts in the output's bytes.
    pub offset: usize,
}

/// The taps along a row, in the form that the kernel loads. A step makes one vector of stretched pixels.
#[derive(Default)]
pub struct Stretcher {
    axis: Axis,
    /// Whether one vector of the image holds all that a step reads. It does down to half size.
    is_near: bool,
    /// Where in a row to load: for each step if it is near, or else for each pixel.
    offsets: Vec<u32>,
    /// Two vectors for each step: its [`Lanes::pair_places`], and its weights.
    steps: Buffer,
}

impl Stretcher {
    /// Costs nothing if the axis is the same as before.
    pub fn set<S: Lanes>(&mut self, simd: S, taps: &Taps) {
        if self.axis == taps.axis {
            return;
        }
        let (pixels, first) = (S::PIXELS / 2, taps.span().0 as u32);
        self.axis = taps.axis;
        self.is_near = taps.axis.reach(pixels) + 1 < S::PIXELS as u64;
        self.offsets.clear();
        let steps = self.steps.padded(taps.indices.len() * 16).chunks_exact_mut(2 * S::BYTES);
        let taps = taps.indices.chunks_exact(pixels).zip(taps.weights.chunks_exact(pixels));
        vectorized!(simd, {
            for (step, (indices, weights)) in steps.zip(taps) {
                let lowest = indices[0].min(indices[pixels - 1]);
                let loaded = if self.is_near { &[lowest] } else { indices };
                self.offsets.extend(loaded.iter().map(|index| (index - first) * 4));
                let pairs = S::u32s::from_fn(simd, |lane| indices[lane / 2] - lowest + lane as u32 % 2);
                simd.store(simd.pair_places(pairs), step, 0);
                simd.store(Words::<S>::from_fn(simd, |lane| (weights[lane / 4] * 2) ^ 0x8000), step, S::BYTES);
            }
        });
    }

    /// Draws a group of rows, and sets `alpha` in every pixel.
    pub fn draw<S: Lanes>(&self, simd: S, rows: &[Mix<'_>], alpha: u32, out: &mut [u8]) {
        match self.is_near {
            true => vectorized!(simd, self.draw_lines::<S, true>(simd, rows, alpha, out)),
            false => vectorized!(simd, self.draw_lines::<S, false>(simd, rows, alpha, out)),
        }
    }

    #[inline(always)]
    fn draw_lines<S: Lanes, const NEAR: bool>(&self, simd: S, rows: &[Mix<'_>], alpha: u32, out: &mut [u8]) {
        let (width, loads) = (self.axis.count * 4, Line::<S, NEAR>::LOADS);
        let ahead = if self.axis.flip { AHEAD.wrapping_neg() } else { AHEAD };
        let lines = self.offsets.chunks_exact(loads).zip(self.steps.bytes().chunks_exact(LINE * 16));
        for (index, (offsets, steps)) in lines.enumerate() {
            let (line, left) = (Line::<S, NEAR>::new(simd, offsets, steps, ahead), index * WIDEST);
            let [mut upper, mut lower] = [[simd.black(); LINE / 2]; 2];
            for row in rows {
                match row.upper {
                    Input::Kept => {}
                    Input::Lower => upper = lower,
                    Input::New(pixels) => upper = line.stretch(pixels),
                }
                if let Input::New(pixels) = row.lower {
                    lower = line.stretch(pixels);
                }
                let (mut mixed, weight) = ([0; WIDEST], simd.words(row.weight).bitcast());
                for vector in 0..LINE / S::PIXELS {
                    let first = between(simd, upper[2 * vector], lower[2 * vector], weight);
                    let second = between(simd, upper[2 * vector + 1], lower[2 * vector + 1], weight);
                    let pixels = first.relaxed_narrow(second).bitcast::<S::u32s>() | alpha;
                    simd.store(pixels.bitcast(), &mut mixed, vector * S::BYTES);
                }
                let start = row.offset + left;
                simd.prefetch_far(out, start + AHEAD);
                match width - left {
                    WIDEST.. => out[start..start + WIDEST].copy_from_slice(&mixed),
                    rest => copy_start(mixed, &mut out[start..start + rest]),
                }
            }
        }
    }
}

#[cold]
#[inline(never)]
fn copy_start(line: [u8; WIDEST], out: &mut [u8]) {
    out.copy_from_slice(&line[..out.len()]);
}

/// A [`Stretcher`]'s taps for one cache line of the destination.
struct Line<'a, S: Lanes, const NEAR: bool> {
    simd: S,
    offsets: [usize; LINE],
    /// No load goes past this.
    end: usize,
    steps: &'a [u8],
    ahead: usize,
}

impl<'a, S: Lanes, const NEAR: bool> Line<'a, S, NEAR> {
    const STEPS: usize = 2 * LINE / S::PIXELS;
    const LOADS: usize = if NEAR { Self::STEPS } else { LINE };
    const LOADED_BYTES: usize = if NEAR { S::BYTES } else { 8 };

    #[inline(always)]
    fn new(simd: S, offsets: &[u32], steps: &'a [u8], ahead: usize) -> Self {
        let mut line = Self { simd, offsets: [0; LINE], end: Self::LOADED_BYTES, steps, ahead };
        for (copy, &offset) in line.offsets.iter_mut().zip(offsets) {
            *copy = offset as usize;
            line.end = line.end.max(copy.saturating_add(Self::LOADED_BYTES));
        }
        line
    }

    #[inline(always)]
    fn load<'b>(&self, row: &'b [u8], index: usize) -> &'b [u8] {
        // The compiler makes this check once for a row, and could not do so with one for each offset.
        let (row, offset) = (&row[..self.end], self.offsets[index]);
        // SAFETY: `new` put `end` at least this far beyond every offset.
        unsafe { row.get_unchecked(offset..offset + Self::LOADED_BYTES) }
    }

    /// A vector for each step. The narrowest vectors fill the array.
    #[inline(always)]
    fn stretch(&self, row: &[u8]) -> [Words<S>; LINE / 2] {
        let (simd, mut stretched) = (self.simd, [self.simd.black(); LINE / 2]);
        for index in (0..Self::LOADS).step_by(Self::LOADS / if NEAR { 2 } else { 4 }) {
            simd.prefetch(row, self.offsets[index].wrapping_add(self.ahead));
        }
        for (step, stretched) in stretched[..Self::STEPS].iter_mut().enumerate() {
            let [places, weights] = simd.load_all(&self.steps[step * 2 * S::BYTES..]);
            let pairs = if NEAR {
                simd.pair_up(simd.load(self.load(row, step), 0), places)
            } else {
                let mut neighbours = S::u64s::splat(simd, 0);
                for (index, both) in neighbours.as_mut_slice().iter_mut().enumerate() {
                    *both = u64::from_le_bytes(self.load(row, step * S::PIXELS / 2 + index).as_chunks().0[0]);
                }
                simd.pair_neighbours(neighbours.bitcast())
            };
            // From the middle of the two, with a weight that is doubled and counted from there, nothing overflows.
            let [middle, half_difference] = simd.sum_and_difference(pairs);
            *stretched = (middle + simd.mul_round(half_difference, weights.bitcast())).bitcast();
        }
        stretched
    }
}

/// Rounded to 8 bits.
#[inline(always)]
fn between<S: Lanes>(simd: S, from: Words<S>, to: Words<S>, weight: Signed<S>) -> Words<S> {
    let mixed = from.bitcast::<Signed<S>>() + simd.mul_round((to - from).bitcast(), weight);
    simd.mul_round(mixed, Signed::<S>::splat(simd, 1 << 8)).bitcast()
}
