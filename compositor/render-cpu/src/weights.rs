//! How much each of an image's pixels counts in each reduced one, along one axis.
//!
//! The filter is the Hermite cubic, which reaches one reduced pixel to each side. It has no negative part, so it cannot
//! ring, and it lets little through at the frequencies that a box or a triangle turns into bands.

use std::ops::Range;

pub const WEIGHT_BITS: u32 = 14;

/// The pixels that make up one reduced pixel.
struct Run {
    pixels: Range<usize>,
    pairs: Range<usize>,
}

pub struct Weights {
    runs: Vec<Run>,
    /// Two weights in each, the earlier pixel's in the low half. A run's add up to 2 to the [`WEIGHT_BITS`].
    pairs: Vec<u32>,
}

impl Weights {
    /// For these of the pixels that `length` are reduced to.
    pub fn new(length: u32, reduced: u32, wanted: Range<i64>) -> Self {
        let (mut all, length, reduced) =
            (Self { runs: Vec::new(), pairs: Vec::new() }, i128::from(length), i128::from(reduced));
        for pixel in wanted.map(i128::from) {
            let first_pair = all.pairs.len();
            let (start, end) = if length == reduced {
                all.pairs.push(1 << WEIGHT_BITS);
                (pixel, pixel + 1)
            } else {
                let start = ((2 * pixel - 1) * length / (2 * reduced)).max(0);
                let end = (((2 * pixel + 3) * length + 2 * reduced - 1) / (2 * reduced)).min(length);
                let area = |edge: i128| {
                    integral((((2 * edge * reduced - (2 * pixel + 1) * length) << 15).div_euclid(length)) as i64)
                };
                let (before, whole) = (area(start), area(end) - area(start));
                // Rounding the running sum leaves no error in the whole.
                let sum =
                    |edge: i128| ((((area(edge.min(end)) - before) << (WEIGHT_BITS + 1)) + whole) / (2 * whole)) as u32;
                let mut so_far = 0;
                for edge in (start..end).step_by(2) {
                    let (middle, after) = (sum(edge + 1), sum(edge + 2));
                    all.pairs.push((middle - so_far) | ((after - middle) << 16));
                    so_far = after;
                }
                (start, end)
            };
            all.runs.push(Run { pixels: start as usize..end as usize, pairs: first_pair..all.pairs.len() });
        }
        all
    }

    /// How many pixels were wanted. They are counted from the first of those.
    pub fn count(&self) -> usize {
        self.runs.len()
    }

    /// The first of the image's pixels in a reduced one, and the weights from there.
    pub fn of(&self, pixel: usize) -> (usize, &[u32]) {
        let run = &self.runs[pixel];
        (run.pixels.start, &self.pairs[run.pairs.clone()])
    }

    /// The image's pixels in these reduced ones.
    pub fn span(&self, pixels: &Range<usize>) -> Range<usize> {
        self.runs[pixels.start].pixels.start..self.runs[pixels.end - 1].pixels.end
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.runs) + size_of_val(&*self.pairs)
    }
}

/// The filter's area from its middle to `t` out of 2¹⁶, out of 2⁴¹: `t − t³ + t³ |t| / 2`.
fn integral(t: i64) -> i64 {
    let t = i128::from(t.clamp(-1 << 16, 1 << 16));
    (((t << 49) - ((t * t * t) << 17) + t * t * t * t.abs()) >> 24) as i64
}
