//! Gives the rows of a layer, as they lie on the screen, in premultiplied B, G, R, A.
//!
//! Images are always read along their rows. A layer that is turned on its side is sampled as if it were not, and the
//! result transposed.

use imagepipe_graphics::{Layer, Orientation, Rect};
use imagepipe_protocol::Filter;

use crate::blend::{Coverage, Overlay, Patch};
use crate::buffer::{Buffer, Rows, scratch_stride};
use crate::decode::Decoder;
use crate::scale;
use crate::taps::{Axis, Taps};
use crate::transpose::{STRIP_ROWS, transpose};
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
    /// One row, or the whole part if it is transposed.
    sampled: Buffer,
    strip: Buffer,
}

/// A transposed part takes a little of each of many rows, which the hardware cannot foresee.
const ROWS_AHEAD: usize = 6;
/// It does follow a run of more pixels than this.
pub const MOST_PREFETCHED: usize = 128;

impl Sampler {
    /// `rect` is inside the layer's destination.
    pub fn begin<S: Lanes>(&mut self, simd: S, source: &Source<'_>, rect: Rect) {
        let [columns, rows] = source.axes(rect);
        self.scaler.begin(columns, rows);
        if !source.is_transposed() {
            return;
        }
        let (strip_stride, stride) = (scratch_stride(columns.count), scratch_stride(rows.count));
        let mut strip = Rows { bytes: self.strip.padded(STRIP_ROWS * strip_stride), stride: strip_stride };
        let mut turned =
            Rows { bytes: self.sampled.padded(columns.count.next_multiple_of(STRIP_ROWS) * stride), stride };
        for first in (0..rows.count).step_by(STRIP_ROWS) {
            for y in first..rows.count.min(first + STRIP_ROWS) {
                self.scaler.prefetch(simd, source, y + ROWS_AHEAD);
                self.scaler.write_row(simd, source, y, strip.row(y - first, columns.count));
            }
            transpose(simd, &strip, columns.count, turned.at(first, 0));
        }
    }

    /// A row of the part that was begun. It may be longer than the part, and an opaque image's alpha may be anything.
    #[inline]
    pub fn row<'a, S: Lanes>(&'a mut self, simd: S, source: &Source<'a>, y: usize) -> &'a [u8] {
        let Scaler { columns, rows, .. } = &self.scaler;
        if source.is_transposed() {
            return &self.sampled.padded(0)[y * scratch_stride(rows.axis.count)..];
        }
        if columns.axis.is_plain()
            && !columns.axis.linear
            && let Some(row) = source.decoder.in_place(columns.axis.start as usize, rows.indices[y] as usize)
        {
            return row;
        }
        let length = columns.axis.count * 4;
        let row = self.sampled.padded(length);
        self.scaler.write_row(simd, source, y, &mut row[..length]);
        row
    }

    /// Writes a row of a part that is not transposed, with its true alpha, and reads nothing of `out`.
    pub fn write_row<S: Lanes>(&mut self, simd: S, source: &Source<'_>, y: usize, out: &mut [u8]) {
        self.scaler.write_row(simd, source, y, out);
    }
}

/// Samples along the image's own axes.
#[derive(Default)]
struct Scaler {
    columns: Taps,
    rows: Taps,
    decoded: Buffer,
    /// The latest even row and the latest odd one, each with its number.
    stretched: [(Option<usize>, Buffer); 2],
}

impl Scaler {
    fn begin(&mut self, columns: Axis, rows: Axis) {
        self.columns.set(columns);
        self.rows.set(rows);
        self.stretched.iter_mut().for_each(|(number, _)| *number = None);
    }

    #[inline]
    fn prefetch<S: Lanes>(&self, simd: S, source: &Source<'_>, y: usize) {
        if let Some(&row) = self.rows.indices.get(y) {
            let (x, count) = self.columns.span();
            source.decoder.prefetch(simd, x, row as usize, count.min(MOST_PREFETCHED));
        }
    }

    #[inline]
    fn write_row<S: Lanes>(&mut self, simd: S, source: &Source<'_>, y: usize, out: &mut [u8]) {
        let Self { columns, rows, decoded, stretched } = self;
        let (upper, weight, alpha) = (rows.indices[y] as usize, rows.weights[y] as i16, source.coverage.alpha);
        if columns.axis.linear {
            let lower = upper + usize::from(weight != 0);
            for y in [upper, lower] {
                let (number, buffer) = &mut stretched[y % 2];
                if number.replace(y) != Some(y) {
                    let row = image_row(simd, &source.decoder, columns, y, decoded);
                    scale::stretch(simd, row, columns, buffer.padded(scale::stretched_length(columns)));
                }
            }
            let both = stretched.each_mut().map(|(_, buffer)| &*buffer.padded(0));
            scale::mix(simd, [both[upper % 2], both[lower % 2]], weight, alpha, out);
        } else if columns.axis.is_plain() {
            source.decoder.decode(simd, columns.axis.start as usize, upper, out);
        } else {
            scale::pick(simd, image_row(simd, &source.decoder, columns, upper, decoded), columns, alpha, out);
        }
    }
}

/// The pixels of an image's row that `columns` span.
#[inline]
fn image_row<'a, S: Lanes>(
    simd: S,
    decoder: &Decoder<'a>,
    columns: &Taps,
    y: usize,
    scratch: &'a mut Buffer,
) -> &'a [u8] {
    let (x, count) = columns.span();
    decoder.in_place(x, y).unwrap_or_else(|| {
        let row = scratch.padded(count * 4);
        decoder.decode(simd, x, y, &mut row[..count * 4]);
        row
    })
}
