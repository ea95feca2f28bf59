//! Draws unscaled video that is turned on its side, by transposing its planes and then decoding them. A sample is a
//! quarter of a pixel's size, and chroma is shared, so that moves far less than transposing the result would.

use std::ops::Range;

use fearless_simd::prelude::*;

use crate::buffer::{Buffer, Rows};
use crate::decode::{Decoder, Plane};
use crate::taps::Axis;
use crate::vector::{Lanes, WIDEST, padded, vectorized};

/// The most of the image's rows that are transposed at once.
const MOST_ROWS: usize = 2048;
/// That of the transposed planes: an odd number of cache lines, with room to round the rows up.
const STRIDE: usize = MOST_ROWS + WIDEST;
/// The rows are read a cache line at a time, which the hardware cannot foresee.
const ROWS_AHEAD: usize = 32;

/// `columns` and `rows` are the image's own axes, and `decoder` [is transposable](Decoder::is_transposable).
pub fn write<S: Lanes>(
    simd: S,
    decoder: &Decoder<'_>,
    [columns, rows]: [Axis; 2],
    spare: &mut [Buffer; 3],
    mut out: Rows<'_>,
) {
    for done in (0..rows.count).step_by(MOST_ROWS) {
        let rows = Axis { start: rows.start + done as u32, count: MOST_ROWS.min(rows.count - done), ..rows };
        write_part(simd, decoder, [columns, rows], spare, out.at(done, 0));
    }
}

fn write_part<S: Lanes>(
    simd: S,
    decoder: &Decoder<'_>,
    [columns, rows]: [Axis; 2],
    spare: &mut [Buffer; 3],
    mut out: Rows<'_>,
) {
    let (left, top) = decoder.stored(columns.unflipped().start as usize, rows.unflipped().start as usize);
    let (right, bottom) = (left + columns.count, top + rows.count);
    // Whole pairs of rows and of columns are transposed, so that each keeps its chroma.
    let read = top / 2 * 2..bottom.next_multiple_of(2);
    let skipped = if rows.flip { read.end - bottom } else { top - read.start };
    for first in (left / 2 * 2..right).step_by(WIDEST) {
        let mut planes = [Plane::default(); 3];
        for (((plane, shape), spare), turned) in decoder.planes().zip(&mut *spare).zip(&mut planes) {
            let (side, bytes) = (shape.block_width as usize, spare.padded(WIDEST * STRIDE));
            let (byte, read) = (first / side * shape.block_bytes as usize, read.start / side..read.end / side);
            let kernel = if shape.block_bytes == 1 { transpose_plane::<S, 16> } else { transpose_plane::<S, 8> };
            kernel(simd, plane, byte, read, rows.flip, bytes);
            *turned = Plane { bytes, stride: STRIDE };
        }
        let (turned, start, end) = (decoder.with_planes(planes), first.max(left), right.min(first + WIDEST));
        let shown = start - first..end - first;
        match columns.flip {
            false => turned.decode_rows(simd, skipped, shown, rows.count, out.at(0, start - left)),
            true => turned.decode_rows(simd, skipped, shown.rev(), rows.count, out.at(0, right - end)),
        }
    }
}

/// A cache line's worth of each of `rows`, from `byte` on, where `N` samples take 16 bytes. What lies outside the plane
/// is zero.
fn transpose_plane<S: Lanes, const N: usize>(
    simd: S,
    plane: Plane<'_>,
    byte: usize,
    rows: Range<usize>,
    upwards: bool,
    out: &mut [u8],
) {
    vectorized!(simd, {
        let (Plane { bytes, stride }, out, mut lines) = (plane, out, [[0; WIDEST]; N]);
        let (first, step) = if upwards { (rows.end - 1, stride.wrapping_neg()) } else { (rows.start, stride) };
        let (mut offset, ahead) = (first * stride + byte, step.wrapping_mul(ROWS_AHEAD).wrapping_add(WIDEST - 1));
        for square in 0..rows.len().div_ceil(N) {
            for line in &mut lines {
                simd.prefetch(bytes, offset.wrapping_add(ahead));
                match bytes.get(offset..offset.wrapping_add(WIDEST)) {
                    Some(whole) => line.copy_from_slice(whole),
                    None => line.copy_from_slice(&padded(bytes.get(offset..).unwrap_or_default())[..WIDEST]),
                }
                offset = offset.wrapping_add(step);
            }
            transpose_lines(simd, &lines, &mut out[square * 16..][..(4 * N - 1) * STRIDE + 16]);
        }
    });
}

/// Writes 16 bytes to a row for each sample in a line.
#[inline(always)]
fn transpose_lines<S: Lanes, const N: usize>(simd: S, lines: &[[u8; WIDEST]; N], out: &mut [u8]) {
    for vector in 0..WIDEST / S::BYTES {
        let mut squares = [simd.black(); N];
        for (row, line) in squares.iter_mut().zip(lines) {
            *row = simd.load(line, vector * S::BYTES);
        }
        // Each round moves one bit of a sample's row into its column, and one the other way.
        for _ in 0..N.ilog2() {
            let before = squares;
            for row in 0..N / 2 {
                [squares[2 * row], squares[2 * row + 1]] = simd.zip_blocks(before[row], before[row + N / 2], N == 8);
            }
        }
        let blocks = S::BYTES / 16;
        let out = &mut out[vector * blocks * N * STRIDE..][..(blocks * N - 1) * STRIDE + 16];
        for (y, row) in squares.iter().enumerate() {
            for block in 0..blocks {
                out[(block * N + y) * STRIDE..][..16].copy_from_slice(&row.to_bytes().as_slice()[block * 16..][..16]);
            }
        }
    }
}
