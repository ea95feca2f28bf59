//! From luma and chroma to pixels, in 16-bit lanes.
//!
//! Samples come in the top bits of a word, so that 8 and 10 bits share one path. Terms have six bits of fraction.

use fearless_simd::prelude::*;
use imagepipe_protocol::ColorSpace;

use crate::vector::{Lanes, Signed, Words, fill_with, store_all, vectorized};

#[derive(Clone, Copy, Debug, Default)]
pub struct Matrix {
    luma: u16,
    /// Takes black to zero, and rounds.
    bias: i16,
    blue_u: i16,
    green_u: i16,
    green_v: i16,
    red_v: i16,
}

impl Matrix {
    pub fn new(space: ColorSpace, bits: u32) -> Self {
        let Some((red, blue)) = space.luma_weights() else { return Self::default() };
        let whole = f64::from(0x10000 - (0x10000 >> bits)) / 256.0;
        let (black, luma_span, chroma_span) =
            if space.is_full_range() { (0.0, whole, whole) } else { (16.0, 219.0, 224.0) };
        let chroma = |weight: f64| (weight * 255.0 / chroma_span * 8192.0).round() as i16;
        let (blue_u, red_v, green) = (2.0 * (1.0 - blue), 2.0 * (1.0 - red), 1.0 - red - blue);
        Self {
            luma: (255.0 / luma_span * 16384.0).round() as u16,
            bias: 32 - (black * 255.0 / luma_span * 64.0).round() as i16,
            blue_u: chroma(blue_u),
            green_u: chroma(blue_u * blue / green),
            green_v: chroma(red_v * red / green),
            red_v: chroma(red_v),
        }
    }

    /// Each lane is two neighbouring pixels: their `luma` in turn, and the chroma that they share.
    #[inline(always)]
    fn convert<S: Lanes>(self, simd: S, luma: [Words<S>; 2], u: Words<S>, v: Words<S>) -> [Words<S>; 4] {
        simd.pack_pixels(self.channels(simd, luma, self.tints(simd, u, v)))
    }

    /// [`Self::convert`], for pixels that each have their own chroma.
    #[inline(always)]
    fn convert_unshared<S: Lanes>(self, simd: S, [luma, u, v]: [[Words<S>; 2]; 3]) -> [Words<S>; 4] {
        let even = self.channels(simd, luma, self.tints(simd, u[0], v[0]));
        let odd = self.channels(simd, luma, self.tints(simd, u[1], v[1]));
        simd.pack_pixels([[even[0][0], odd[0][1]], [even[1][0], odd[1][1]], [even[2][0], odd[2][1]]])
    }

    /// What chroma and the bias add to blue, green and red.
    #[inline(always)]
    fn tints<S: Lanes>(self, simd: S, u: Words<S>, v: Words<S>) -> [Signed<S>; 3] {
        let (u, v): (Signed<S>, Signed<S>) = ((u ^ 0x8000).bitcast(), (v ^ 0x8000).bitcast());
        let bias = Signed::<S>::splat(simd, self.bias);
        let green = bias - term(simd, u, self.green_u) - term(simd, v, self.green_v);
        [bias + term(simd, u, self.blue_u), green, bias + term(simd, v, self.red_v)]
    }

    #[inline(always)]
    fn channels<S: Lanes>(self, simd: S, [even, odd]: [Words<S>; 2], tints: [Signed<S>; 3]) -> [[Signed<S>; 2]; 3] {
        let factor = simd.words(self.luma);
        let luma = [simd.mul_high(even, factor).bitcast(), simd.mul_high(odd, factor).bitcast()];
        [channel::<S>(luma, tints[0]), channel::<S>(luma, tints[1]), channel::<S>(luma, tints[2])]
    }
}

#[inline(always)]
fn term<S: Lanes>(simd: S, chroma: Signed<S>, weight: i16) -> Signed<S> {
    simd.mul_round(chroma, Signed::<S>::splat(simd, weight))
}

#[inline(always)]
fn channel<S: Lanes>([even, odd]: [Signed<S>; 2], chroma: Signed<S>) -> [Signed<S>; 2] {
    [even.saturating_add(chroma) >> 6, odd.saturating_add(chroma) >> 6]
}

pub fn packed_8<S: Lanes, const LUMA_FIRST: bool>(simd: S, matrix: Matrix, row: &[u8], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let [even, odd] = load_pairs(simd, row, x * 2);
        let ([even, u], [odd, v]) = (ordered_bytes::<S, LUMA_FIRST>(even), ordered_bytes::<S, LUMA_FIRST>(odd));
        matrix.convert(simd, [even, odd], u, v)
    });
}

pub fn semi_planar_8<S: Lanes, const U_FIRST: bool>(
    simd: S,
    matrix: Matrix,
    [luma, chroma]: [&[u8]; 2],
    out: &mut [u8],
) {
    fill_with!(simd, out, |x| {
        let [u, v] = ordered_bytes::<S, U_FIRST>(simd.load_next(chroma, x));
        matrix.convert(simd, split_bytes::<S>(simd.load_next(luma, x)), u, v)
    });
}

/// [`semi_planar_8`] with U first, for two rows that share their chroma. It does only whole blocks, and gives their width.
pub fn semi_planar_8_twice<S: Lanes>(simd: S, matrix: Matrix, planes: [&[u8]; 3], out: &mut [&mut [u8]; 2]) -> usize {
    let width = out[0].len() / (4 * S::BYTES) * S::BYTES;
    vectorized!(simd, {
        let (matrix, [upper, lower, chroma], [first, second]) = (matrix, planes.map(|row| &row[..width]), out);
        let luma = upper.chunks_exact(S::BYTES).zip(lower.chunks_exact(S::BYTES));
        let out = first.chunks_exact_mut(4 * S::BYTES).zip(second.chunks_exact_mut(4 * S::BYTES));
        for ((chroma, (upper, lower)), (first, second)) in chroma.chunks_exact(S::BYTES).zip(luma).zip(out) {
            let [u, v] = split_bytes::<S>(simd.load_next(chroma, 0));
            let tints = matrix.tints(simd, u, v);
            let upper = matrix.channels(simd, split_bytes::<S>(simd.load_next(upper, 0)), tints);
            store_all(simd, simd.pack_pixels(upper), first);
            let lower = matrix.channels(simd, split_bytes::<S>(simd.load_next(lower, 0)), tints);
            store_all(simd, simd.pack_pixels(lower), second);
        }
    });
    width
}

pub fn semi_planar_10<S: Lanes>(simd: S, matrix: Matrix, [luma, chroma]: [&[u8]; 2], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let ([even, odd], [u, v]) = (load_pairs(simd, luma, x * 2), load_pairs(simd, chroma, x * 2));
        matrix.convert(simd, [even & 0xffc0, odd & 0xffc0], u & 0xffc0, v & 0xffc0)
    });
}

pub fn planar_8<S: Lanes>(simd: S, matrix: Matrix, [luma, u, v]: [&[u8]; 3], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let (u, v) = (simd.load_next(u, x / 2).to_bytes().widen().0, simd.load_next(v, x / 2).to_bytes().widen().0);
        matrix.convert(simd, split_bytes::<S>(simd.load_next(luma, x)), u << 8, v << 8)
    });
}

pub fn planar_8_unshared<S: Lanes>(simd: S, matrix: Matrix, [luma, u, v]: [&[u8]; 3], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let (luma, u, v) = (simd.load_next(luma, x), simd.load_next(u, x), simd.load_next(v, x));
        matrix.convert_unshared(simd, [split_bytes::<S>(luma), split_bytes::<S>(u), split_bytes::<S>(v)])
    });
}

/// [`split_bytes`], or the same two the other way round.
#[inline(always)]
fn ordered_bytes<S: Lanes, const EVEN_FIRST: bool>(bytes: Words<S>) -> [Words<S>; 2] {
    let [even, odd] = split_bytes::<S>(bytes);
    if EVEN_FIRST { [even, odd] } else { [odd, even] }
}

/// The even bytes and the odd ones, each at the top of a word.
#[inline(always)]
fn split_bytes<S: Lanes>(bytes: Words<S>) -> [Words<S>; 2] {
    [bytes << 8, bytes & 0xff00]
}

/// The even words and the odd ones of two vectors.
#[inline(always)]
fn load_pairs<S: Lanes>(simd: S, bytes: &[u8], offset: usize) -> [Words<S>; 2] {
    simd.load_next(bytes, offset).deinterleave(simd.load_next(bytes, offset + S::BYTES)).into()
}
