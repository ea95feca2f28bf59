//! The kernel of the `smooth` filter: a weighed sum of rows.

use fearless_simd::prelude::*;

use crate::vector::{Lanes, Signed, WIDEST, Words, fill_with};
use crate::weights::WEIGHT_BITS;

#[derive(Clone, Copy)]
pub struct Weighed<'a> {
    /// From the first row on.
    pub bytes: &'a [u8],
    pub stride: usize,
    /// How many bytes further on a later sum begins, whose memory is asked for meanwhile.
    pub ahead: usize,
    /// One for each two rows.
    pub weights: &'a [u32],
}

#[inline]
pub fn weigh<S: Lanes>(simd: S, rows: Weighed<'_>, out: &mut [u8]) {
    // Two vectors share the cost of finding a row, but `out` may be no longer than one of the widest.
    if S::BYTES == WIDEST {
        fill_with!(simd, out, |x| sum::<S, 1>(simd, rows, x * 4));
    } else {
        fill_with!(simd, out, |x| sum::<S, 2>(simd, rows, x * 4));
    }
}

#[inline(always)]
fn sum<S: Lanes, const N: usize>(simd: S, rows: Weighed<'_>, mut offset: usize) -> [Words<S>; N] {
    let Weighed { bytes, stride, ahead, weights } = rows;
    let mut sums = [[S::i32s::splat(simd, 1 << (WEIGHT_BITS - 1)); 4]; N];
    for &pair in weights {
        let pair: Signed<S> = S::u32s::splat(simd, pair).bitcast();
        simd.prefetch(bytes, offset + ahead);
        simd.prefetch(bytes, offset + stride + ahead);
        let (upper, lower) = (simd.load_at::<N>(bytes, offset), simd.load_at::<N>(bytes, offset + stride));
        for (index, sums) in sums.iter_mut().enumerate() {
            let (upper, lower): (S::u32s, S::u32s) = (upper[index].bitcast(), lower[index].bitcast());
            let blue_green: Words<S> = ((upper & 0xffff) | (lower << 16)).bitcast();
            let red_alpha: Words<S> = ((upper >> 16) | (lower & 0xffff_0000)).bitcast();
            sums[0] += (blue_green & 0xff).bitcast::<Signed<S>>().pairwise_dot_product(pair);
            sums[1] += (blue_green >> 8).bitcast::<Signed<S>>().pairwise_dot_product(pair);
            sums[2] += (red_alpha & 0xff).bitcast::<Signed<S>>().pairwise_dot_product(pair);
            sums[3] += (red_alpha >> 8).bitcast::<Signed<S>>().pairwise_dot_product(pair);
        }
        offset += 2 * stride;
    }
    let mut pixels = [simd.black(); N];
    for (pixels, [blue, green, red, alpha]) in pixels.iter_mut().zip(sums) {
        let (blue, green) = (blue >> WEIGHT_BITS, green >> WEIGHT_BITS);
        *pixels = (blue | (green << 8) | ((red >> WEIGHT_BITS) << 16) | ((alpha >> WEIGHT_BITS) << 24)).bitcast();
    }
    pixels
}
