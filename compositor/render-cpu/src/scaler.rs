//! Gives the rows of a part of an image, scaled and flipped along the image's own axes.

use std::ops::Range;

use crate::buffer::{Buffer, Rows};
use crate::decode::Decoder;
use crate::linear::{Input, Mix, Stretcher};
use crate::nearest::pick;
use crate::taps::{Axis, Taps};
use crate::vector::{Lanes, WIDEST};

/// The most rows that are filtered together.
const GROUP: usize = 16;
/// The hardware's prefetcher follows a longer run of pixels than this.
const MOST_PREFETCHED: usize = 256;

#[derive(Default)]
pub struct Scaler {
    columns: Taps,
    rows: Taps,
    stretcher: Stretcher,
    decoded: [Buffer; 2 * GROUP],
}

impl Scaler {
    pub fn begin<S: Lanes>(&mut self, simd: S, columns: Axis, rows: Axis) {
        self.columns.set(columns);
        self.rows.set(rows);
        if columns.linear {
            self.stretcher.set(simd, &self.columns);
        }
    }

    /// Asks for the memory of those of these rows that the part has.
    pub fn prefetch<S: Lanes>(&self, simd: S, decoder: &Decoder<'_>, rows: Range<usize>) {
        let (x, count) = self.columns.span();
        for &row in self.rows.indices.iter().take(rows.end).skip(rows.start) {
            decoder.prefetch(simd, x, row as usize, count.min(MOST_PREFETCHED));
        }
    }

    /// How many rows to write at once, where fewer would do.
    pub fn rows_at_once(&self) -> usize {
        if self.columns.axis.linear { GROUP / 2 } else { 2 }
    }

    /// A row, if the image holds it just so.
    #[inline]
    pub fn in_place<'a>(&self, decoder: &Decoder<'a>, y: usize) -> Option<&'a [u8]> {
        let columns = self.columns.axis;
        let is_plain = columns.is_plain() && !columns.linear;
        is_plain.then(|| decoder.in_place(columns.start as usize, self.rows.indices[y] as usize))?
    }

    /// Writes some of the part's rows. `alpha` is set in every pixel of an opaque image.
    pub fn write<S: Lanes>(
        &mut self,
        simd: S,
        decoder: &Decoder<'_>,
        alpha: u32,
        rows: Range<usize>,
        mut out: Rows<'_>,
    ) {
        let (columns, taken) = (&self.columns, self.rows.indices[rows.clone()].iter().map(|&y| y as usize));
        if columns.axis.linear {
            // Rows that are shrunk share little, and each is one more stream from memory.
            let Axis { image_length, destination_length, .. } = self.rows.axis;
            let group = if image_length > destination_length { GROUP / 2 } else { GROUP };
            for first in rows.clone().step_by(group) {
                self.filter(simd, decoder, alpha, first..rows.end.min(first + group), out.at(0, first - rows.start));
            }
        } else if columns.axis.is_plain() {
            decoder.decode_rows(simd, columns.axis.start as usize, taken, columns.axis.count, out);
        } else {
            let (x, count) = columns.span();
            for (index, y) in taken.enumerate() {
                let row = image_row(simd, decoder, [x, y], count, &mut self.decoded[0]);
                pick(simd, row, columns, alpha, out.row(index, columns.axis.count));
            }
        }
    }

    /// At most a [`GROUP`] of rows.
    fn filter<S: Lanes>(&mut self, simd: S, decoder: &Decoder<'_>, alpha: u32, group: Range<usize>, out: Rows<'_>) {
        let ((x, count), mut spare) = (self.columns.span(), self.decoded.iter_mut());
        let mut read = |y| Input::New(image_row(simd, decoder, [x, y], count, spare.next().expect("two for each row")));
        let (mut mixes, mut held) = ([Mix::default(); GROUP], [None; 2]);
        for (step, mix) in mixes[..group.len()].iter_mut().enumerate() {
            // In the image's order, one row's lower input is the next one's upper.
            let index = if self.rows.axis.flip { group.len() - 1 - step } else { step };
            let (y, weight) = (self.rows.indices[group.start + index] as usize, self.rows.weights[group.start + index]);
            let upper = match held {
                [upper, _] if upper == Some(y) => Input::Kept,
                [_, lower] if lower == Some(y) => Input::Lower,
                _ => read(y),
            };
            held[0] = Some(y);
            let is_new = weight != 0 && held[1].replace(y + 1) != Some(y + 1);
            let lower = if is_new { read(y + 1) } else { Input::Kept };
            *mix = Mix { upper, lower, weight, offset: index * out.stride };
        }
        self.stretcher.draw(simd, &mixes[..group.len()], alpha, out.bytes);
    }
}

/// `count` pixels of an image's row, and at least a vector more of anything.
#[inline]
fn image_row<'a, S: Lanes>(
    simd: S,
    decoder: &Decoder<'a>,
    [x, y]: [usize; 2],
    count: usize,
    spare: &'a mut Buffer,
) -> &'a [u8] {
    decoder.in_place(x, y).filter(|row| row.len() >= count * 4 + WIDEST).unwrap_or_else(|| {
        let row = spare.padded(count * 4);
        decoder.decode(simd, x, y, &mut row[..count * 4]);
        row
    })
}
