//! Makes the reduced copy of an image, in strips of rows, and only where it is asked for.
//!
//! One kernel weighs whole rows. A strip is reduced down the image's columns with it, transposed, reduced with it again
//! and transposed back. So every load is a whole vector, whatever the ratio.

use std::ops::Range;

use imagepipe_graphics::{Rect, Reduction};

use crate::buffer::{Buffer, Rows, scratch_stride};
use crate::decode::Decoder;
use crate::instructions::{InstructionSet, Task};
use crate::transpose::{STRIP_ROWS, transpose};
use crate::vector::Lanes;
use crate::weigh::{Weighed, weigh};
use crate::weights::Weights;

/// The image's pixels that are read in one go. Decoded, they stay in the cache.
const PIXELS_IN_A_CHUNK: usize = 1 << 16;
/// The bytes in a column of a strip.
const COLUMN: usize = STRIP_ROWS * 4;

/// The window of a [`Reduction`], with premultiplied pixels.
pub struct Reduced {
    window: Rect,
    across: Weights,
    down: Weights,
    pixels: Buffer,
    stride: usize,
    /// For each strip, the columns that have been made, in whole squares.
    made: Vec<Range<usize>>,
}

impl Reduced {
    pub fn new(Reduction { source, size, window }: Reduction) -> Self {
        let across = Weights::new(source.width(), size.width, window.left..window.right);
        let down = Weights::new(source.height(), size.height, window.top..window.bottom);
        let (stride, made) = (scratch_stride(across.count()), vec![0..0; down.count().div_ceil(STRIP_ROWS)]);
        let mut pixels = Buffer::default();
        pixels.padded(made.len() * STRIP_ROWS * stride);
        Self { window, across, down, pixels, stride, made }
    }

    pub fn bytes(&self) -> u64 {
        (self.pixels.bytes().len() + self.across.bytes() + self.down.bytes()) as u64
    }

    /// For another image.
    pub fn clear(&mut self) {
        self.made.fill(0..0);
    }

    pub fn decoder(&self, is_opaque: bool) -> Decoder<'_> {
        Decoder::of_window(self.pixels.bytes(), self.stride, self.window, is_opaque)
    }

    /// What is still to be made of `wanted`, which lie in the window.
    pub fn strips<'a>(&'a mut self, image: &'a Decoder<'a>, wanted: impl Iterator<Item = Rect>) -> Vec<Strip<'a>> {
        let Self { window, across, down, pixels, stride, made } = self;
        let mut all = made.clone();
        for rect in wanted.map(|rect| rect.moved(-window.left, -window.top)) {
            let columns =
                rect.left as usize / STRIP_ROWS * STRIP_ROWS..(rect.right as usize).next_multiple_of(STRIP_ROWS);
            for all in &mut all[rect.top as usize / STRIP_ROWS..(rect.bottom as usize).div_ceil(STRIP_ROWS)] {
                *all =
                    if all.end == 0 { columns.clone() } else { all.start.min(columns.start)..all.end.max(columns.end) };
            }
        }
        let (across, down, stride) = (&*across, &*down, *stride);
        let strips = pixels.padded(0).chunks_mut(STRIP_ROWS * stride).zip(made).zip(all).enumerate();
        let unmade = strips.filter(|(_, ((_, made), all))| **made != *all).map(|(index, ((bytes, made), all))| {
            // If columns are missing on both sides, those between are made again.
            let start = if made.end > 0 && made.start == all.start { made.end } else { all.start };
            let end = if made.end == all.end { made.start } else { all.end.min(across.count()) };
            let rows = index * STRIP_ROWS..down.count().min((index + 1) * STRIP_ROWS);
            Strip { image, across, down, rows, columns: start..end, out: Rows { bytes, stride }, made, all }
        });
        unmade.collect()
    }
}

/// Some columns of a strip, which are to be made.
pub struct Strip<'a> {
    image: &'a Decoder<'a>,
    across: &'a Weights,
    down: &'a Weights,
    rows: Range<usize>,
    columns: Range<usize>,
    out: Rows<'a>,
    /// The first becomes the second when they are.
    made: &'a mut Range<usize>,
    all: Range<usize>,
}

/// One thread's scratch memory, and how far it has got with a strip.
#[derive(Default)]
pub struct Scratch {
    decoded: Buffer,
    rows: Buffer,
    /// The strip, reduced downwards and transposed.
    columns: Buffer,
    columns_done: usize,
    /// The rows and columns of a strip that was left unfinished.
    unfinished: Option<[Range<usize>; 2]>,
}

impl Scratch {
    pub fn is_unfinished(&self) -> bool {
        self.unfinished.is_some()
    }
}

impl Strip<'_> {
    pub fn pixels_read(&self) -> u64 {
        self.across.span(&self.columns).len() as u64 * self.down.span(&self.rows).len() as u64
    }

    pub fn reduce(self, instructions: InstructionSet, scratch: &mut Scratch) {
        self.advance(instructions, scratch, &mut { usize::MAX });
    }

    /// Reads about as many pixels as `allowance`, and takes them off it. With the same `scratch`, and no other image's
    /// strip between, the next call goes on from there.
    pub fn advance(self, instructions: InstructionSet, scratch: &mut Scratch, allowance: &mut usize) {
        instructions.run(Advance { strip: self, scratch, allowance });
    }

    /// Reduces `chunk` of the image's columns downwards, and adds them to the transposed strip.
    fn reduce_down<S: Lanes>(&self, simd: S, chunk: Range<usize>, scratch: &mut Scratch) {
        let (read, width, stride) = (self.down.span(&self.rows), chunk.len(), scratch_stride(chunk.len()));
        let (pixels, pixels_stride) = match self.image.in_place(chunk.start, read.start) {
            Some(pixels) => (pixels, self.image.stride()),
            None => {
                let mut decoded = Rows { bytes: scratch.decoded.padded(read.len() * stride), stride };
                read.clone().for_each(|y| self.image.decode(simd, chunk.start, y, decoded.row(y - read.start, width)));
                (&*decoded.bytes, stride)
            }
        };
        let mut rows = Rows { bytes: scratch.rows.padded(STRIP_ROWS * stride), stride };
        for y in self.rows.clone() {
            let (first, weights) = self.down.of(y);
            let out = rows.row(y - self.rows.start, width);
            let next = self.down.of((y + 1).min(self.down.count() - 1)).0;
            let bytes = &pixels[(first - read.start) * pixels_stride..];
            weigh(simd, Weighed { bytes, stride: pixels_stride, ahead: (next - first) * pixels_stride, weights }, out);
        }
        let bytes = &mut scratch.columns.padded(0)[scratch.columns_done * COLUMN..];
        transpose(simd, &rows, [width, STRIP_ROWS], false, Rows { bytes, stride: COLUMN });
        scratch.columns_done += width;
    }

    fn reduce_across<S: Lanes>(&mut self, simd: S, scratch: &mut Scratch) {
        let (read, columns) = (self.across.span(&self.columns), scratch.columns.bytes());
        let mut square = Rows { bytes: scratch.rows.padded(STRIP_ROWS * COLUMN), stride: COLUMN };
        for left in self.columns.clone().step_by(STRIP_ROWS) {
            for x in left..self.columns.end.min(left + STRIP_ROWS) {
                let (first, weights) = self.across.of(x);
                let bytes = &columns[(first - read.start) * COLUMN..];
                let rows = Weighed { bytes, stride: COLUMN, ahead: STRIP_ROWS * COLUMN, weights };
                weigh(simd, rows, square.row(x - left, STRIP_ROWS));
            }
            transpose(simd, &square, [STRIP_ROWS; 2], false, self.out.at(left, 0));
        }
    }
}

struct Advance<'a, 'b> {
    strip: Strip<'a>,
    scratch: &'b mut Scratch,
    allowance: &'b mut usize,
}

impl Task for Advance<'_, '_> {
    fn run<S: Lanes>(self, simd: S) {
        let Self { mut strip, scratch, allowance } = self;
        let (read, height) = (strip.across.span(&strip.columns), strip.down.span(&strip.rows).len());
        let place = Some([strip.rows.clone(), strip.columns.clone()]);
        if scratch.unfinished.take() != place {
            scratch.columns.padded(read.len().next_multiple_of(STRIP_ROWS) * COLUMN);
            scratch.columns_done = 0;
        }
        let width = (PIXELS_IN_A_CHUNK / height).max(1).next_multiple_of(STRIP_ROWS);
        for left in read.clone().skip(scratch.columns_done).step_by(width) {
            if *allowance == 0 {
                scratch.unfinished = place;
                return;
            }
            let chunk = left..read.end.min(left + width);
            *allowance = allowance.saturating_sub(chunk.len() * height);
            strip.reduce_down(simd, chunk, scratch);
        }
        strip.reduce_across(simd, scratch);
        *strip.made = strip.all;
    }
}
