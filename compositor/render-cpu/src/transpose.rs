//! Turns the columns of a strip of rows into rows.

use crate::buffer::Rows;
use crate::vector::{Lanes, WIDEST, vectorized};

/// The rows that are transposed together: a cache line of the result.
pub const STRIP_ROWS: usize = 16;
/// The columns that are.
const GROUP: usize = 4;
/// The result is written down its rows, so the lines of a later strip are fetched while this one is.
const STRIPS_AHEAD: usize = 2;

/// Writes a row of `height` pixels for each of `width` columns: from the top, or `upwards` from the bottom. The strip's
/// memory has all its rows and whole groups, however few count.
pub fn transpose<S: Lanes>(simd: S, strip: &Rows<'_>, [width, height]: [usize; 2], upwards: bool, out: Rows<'_>) {
    vectorized!(simd, {
        let (bytes, stride, out) = (&*strip.bytes, strip.stride, out);
        if height == STRIP_ROWS {
            transpose_groups(simd, bytes, stride, [width, STRIP_ROWS], upwards, out);
        } else {
            transpose_groups(simd, bytes, stride, [width, height], upwards, out);
        }
    });
}

/// Inlined twice, so that the usual height is a constant.
#[inline(always)]
fn transpose_groups<S: Lanes>(
    simd: S,
    strip: &[u8],
    stride: usize,
    [width, height]: [usize; 2],
    upwards: bool,
    out: Rows<'_>,
) {
    let groups = width.div_ceil(GROUP);
    let rows: [&[[u8; GROUP * 4]]; STRIP_ROWS] = std::array::from_fn(|y| &strip[y * stride..].as_chunks().0[..groups]);
    let (mut offset, step) =
        if upwards { ((width - 1) * out.stride, out.stride.wrapping_neg()) } else { (0, out.stride) };
    for group in 0..groups {
        let mut blocks = [[0; GROUP * 4]; STRIP_ROWS];
        for (block, row) in blocks.iter_mut().zip(rows) {
            *block = row[..groups][group];
        }
        let mut columns = [[simd.black(); GROUP]; STRIP_ROWS / GROUP];
        for (columns, blocks) in columns.iter_mut().zip(blocks.chunks_exact(S::PIXELS)) {
            *columns = simd.columns(blocks);
        }
        // Each line is finished before the next is begun, as write-combined memory needs.
        for x in 0..GROUP {
            if group * GROUP + x < width {
                let row = &mut out.bytes[offset..offset + height * 4];
                simd.prefetch_far(row, STRIPS_AHEAD * WIDEST);
                for (index, columns) in columns[..STRIP_ROWS / S::PIXELS].iter().enumerate() {
                    simd.store(columns[x], row, index * S::BYTES);
                }
                offset = offset.wrapping_add(step);
            }
        }
    }
}
