//! Gives the rows of a layer, as they lie on the screen, in premultiplied B, G, R, A.
//!
//! Images are always read along their rows. A layer that is turned on its side is sampled as if it were not, and the
//! result transposed, unless it is video that `turned_video` can draw.

use std::ops::Range;

use imagepipe_graphics::{Layer, Orientation, Rect};
use imagepipe_protocol::Filter;

use crate::blend::{Coverage, Overlay, Patch};
use crate::buffer::{Buffer, Rows, scratch_stride};
use crate::decode::Decoder;
use crate::scaler::Scaler;
use crate::taps::Axis;
use crate::transpose::{STRIP_ROWS, transpose};
use crate::turned_video;
use crate::vector::Lanes;

/// A layer whose image is open for reading.
pub struct Source<'a> {
    layer: &'a Layer,
    decoder: Decoder<'a>,
    pub coverage: Coverage,
}

impl<'a> Source<'a> {
    /// `decoder` gives the layer's `source`.
    pub fn new(layer: &'a Layer, decoder: Decoder<'a>) -> Self {
        let coverage = Coverage::new(layer.opacity, layer.image.is_opaque());
        Self { layer, decoder, coverage }
    }

    pub fn is_transposed(&self) -> bool {
        self.layer.orientation.transpose
    }

    /// A part of the destination, if the image holds it just as it is to be blended.
    pub fn patch(&self, rect: Rect) -> Option<Patch<'a>> {
        if self.layer.is_scaled() || self.layer.orientation != Orientation::UPRIGHT {
            return None;
        }
        let Rect { left, top, .. } = self.layer.destination;
        let pixels = self.decoder.in_place((rect.left - left) as usize, (rect.top - top) as usize)?;
        Some(Patch { first_row: Overlay { pixels, coverage: self.coverage }, stride: self.decoder.stride() })
    }

    /// How a part of the destination runs along the image's rows, and down its columns.
    fn axes(&self, rect: Rect) -> [Axis; 2] {
        let Layer { destination, orientation, filter, source, .. } = *self.layer;
        let mut runs = [
            (destination.width(), rect.left - destination.left, rect.width()),
            (destination.height(), rect.top - destination.top, rect.height()),
        ];
        if orientation.transpose {
            runs.reverse();
        }
        let linear = filter != Filter::Nearest && self.layer.is_scaled();
        let axis = |(destination_length, start, count), image_length, flip| Axis {
            image_length,
            destination_length,
            flip,
            linear,
            start: start as u32,
            count: count as usize,
        };
        let size = source.size();
        [axis(runs[0], size.width, orientation.flip_x), axis(runs[1], size.height, orientation.flip_y)]
    }
}

/// Samples one part of one layer at a time, and keeps its scratch memory between them.
#[derive(Default)]
pub struct Sampler {
    scaler: Scaler,
    /// That of the part that was begun.
    size: [usize; 2],
    /// Some of its rows, or all if it is transposed.
    sampled: Buffer,
    held: Range<usize>,
    /// For transposing.
    strips: [Buffer; 3],
}

/// A transposed part takes a little of each of many rows, which the hardware cannot foresee.
const ROWS_AHEAD: usize = 4;

impl Sampler {
    /// Writes a part of the layer's destination, with its true alpha, and reads nothing of `out`.
    pub fn write<S: Lanes>(&mut self, simd: S, source: &Source<'_>, rect: Rect, mut out: Rows<'_>) {
        let ([columns, rows], Source { decoder, coverage, .. }) = (source.axes(rect), source);
        if !source.is_transposed() {
            self.scaler.begin(simd, columns, rows);
            return self.scaler.write(simd, decoder, coverage.alpha, 0..rows.count, out);
        }
        if decoder.is_transposable() && !source.layer.is_scaled() {
            return turned_video::write(simd, decoder, [columns, rows], &mut self.strips, out);
        }
        // Columns become rows, whose order costs nothing to reverse.
        self.scaler.begin(simd, columns.unflipped(), rows);
        let (stride, step) = (scratch_stride(columns.count), self.scaler.rows_at_once());
        let mut strip = Rows { bytes: self.strips[0].padded(STRIP_ROWS * stride), stride };
        for first in (0..rows.count).step_by(STRIP_ROWS) {
            let end = rows.count.min(first + STRIP_ROWS);
            for y in (first..end).step_by(step) {
                let ahead = y + step.max(ROWS_AHEAD);
                self.scaler.prefetch(simd, decoder, ahead..ahead + step);
                self.scaler.write(simd, decoder, coverage.alpha, y..end.min(y + step), strip.at(0, y - first));
            }
            transpose(simd, &strip, [columns.count, end - first], columns.flip, out.at(first, 0));
        }
    }

    /// Prepares a part of the layer's destination for [`Self::row`].
    pub fn begin<S: Lanes>(&mut self, simd: S, source: &Source<'_>, rect: Rect) {
        let [width, height] = [rect.width() as usize, rect.height() as usize];
        (self.size, self.held) = ([width, height], 0..0);
        if source.is_transposed() {
            let (mut sampled, stride) = (std::mem::take(&mut self.sampled), scratch_stride(width));
            self.write(simd, source, rect, Rows { bytes: sampled.padded(height * stride), stride });
            (self.sampled, self.held) = (sampled, 0..height);
        } else {
            let [columns, rows] = source.axes(rect);
            self.scaler.begin(simd, columns, rows);
        }
    }

    /// A row of the part that was begun. It may be longer than the part, and an opaque image's alpha may be anything.
    #[inline]
    pub fn row<'a, S: Lanes>(&'a mut self, simd: S, source: &Source<'a>, y: usize) -> &'a [u8] {
        let ([width, height], Source { decoder, coverage, .. }) = (self.size, source);
        let stride = scratch_stride(width);
        if !self.held.contains(&y) {
            if let Some(row) = self.scaler.in_place(decoder, y) {
                return row;
            }
            self.held = y..height.min(y + self.scaler.rows_at_once());
            let out = Rows { bytes: self.sampled.padded(self.held.len() * stride), stride };
            self.scaler.write(simd, decoder, coverage.alpha, self.held.clone(), out);
        }
        &self.sampled.bytes()[(y - self.held.start) * stride..]
    }
}
