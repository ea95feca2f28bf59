//! Scales a row by taking the nearest pixel for each column.

use fearless_simd::prelude::*;

use crate::taps::Taps;
use crate::vector::{Lanes, Words, fill_with};

/// How many vectors of the image hold the taps of one vector of the destination.
const ONE_VECTOR: u8 = 1;
const TWO_VECTORS: u8 = 2;
const SCATTERED: u8 = 3;

/// `row` starts where the columns' span does.
pub fn pick<S: Lanes>(simd: S, row: &[u8], columns: &Taps, alpha: u32, out: &mut [u8]) {
    let kernel = match columns.axis.reach(S::PIXELS) / S::PIXELS as u64 {
        0 => kernel::<S, ONE_VECTOR>,
        1 => kernel::<S, TWO_VECTORS>,
        _ => kernel::<S, SCATTERED>,
    };
    kernel(simd, row, columns, alpha, out);
}

fn kernel<S: Lanes, const REACH: u8>(simd: S, row: &[u8], columns: &Taps, alpha: u32, out: &mut [u8]) {
    let (indices, first) = (columns.indices.as_slice(), columns.span().0 as u32);
    fill_with!(simd, out, |x| {
        let pixels = gather::<S, REACH>(simd, row, &indices[x..][..S::PIXELS], first);
        [(pixels.bitcast::<S::u32s>() | alpha).bitcast()]
    });
}

/// The pixels of `row` at `indices` less `first`, which rise or fall. Those past its end are zero.
#[inline(always)]
fn gather<S: Lanes, const REACH: u8>(simd: S, row: &[u8], indices: &[u32], first: u32) -> Words<S> {
    if REACH == SCATTERED {
        let mut pixels = S::u32s::splat(simd, 0);
        for (pixel, &index) in pixels.as_mut_slice().iter_mut().zip(indices) {
            let found = row.as_chunks::<4>().0.get((index - first) as usize);
            *pixel = found.map_or(0, |&bytes| u32::from_le_bytes(bytes));
        }
        return pixels.bitcast();
    }
    let lowest = indices[0].min(indices[S::PIXELS - 1]);
    let (offset, places) = ((lowest - first) as usize * 4, S::u32s::from_slice(simd, indices) - lowest);
    let near = simd.permute(simd.load_next(row, offset), places);
    if REACH == ONE_VECTOR {
        return near;
    }
    let far = simd.permute(simd.load(row, offset + S::BYTES), places);
    let is_near = places.bitcast::<S::i32s>().simd_lt(S::PIXELS as i32);
    is_near.select(near.bitcast::<S::u32s>(), far.bitcast()).bitcast()
}
