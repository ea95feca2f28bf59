use fearless_simd::prelude::*;

use crate::buffer::Rows;
use crate::vector::{Lanes, vectorized};

/// The rows that are transposed together: a cache line of the result.
pub const STRIP_ROWS: usize = 16;

/// Turns the columns of a strip into rows, in squares as wide as a vector.
pub fn transpose<S: Lanes>(simd: S, strip: &Rows<'_>, columns: usize, out: Rows<'_>) {
    vectorized!(simd, {
        for x in (0..columns).step_by(S::PIXELS) {
            for y in (0..STRIP_ROWS).step_by(S::PIXELS) {
                let mut square = [S::u32s::splat(simd, 0); STRIP_ROWS];
                for (row, pixels) in square[..S::PIXELS].iter_mut().enumerate() {
                    *pixels = simd.load(&strip.bytes[(y + row) * strip.stride + x * 4..][..S::BYTES], 0).bitcast();
                }
                // Each round moves one bit of a pixel's row into its column, and one the other way.
                for _ in 0..S::PIXELS.ilog2() {
                    let before = square;
                    for row in 0..S::PIXELS / 2 {
                        (square[2 * row], square[2 * row + 1]) = before[row].interleave(before[row + S::PIXELS / 2]);
                    }
                }
                for (row, pixels) in square[..S::PIXELS].iter().enumerate() {
                    pixels.to_bytes().store_slice(&mut out.bytes[(x + row) * out.stride + y * 4..][..S::BYTES]);
                }
            }
        }
    });
}
