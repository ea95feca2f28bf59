//! From luma and chroma to pixels, in 16-bit lanes.
//!
//! Samples come in the top bits of a word, so that 8 and 10 bits share one path. Terms have six bits of fraction.

use fearless_simd::prelude::*;
use imagepipe_protocol::ColorSpace;

use crate::vector::{Lanes, Signed, Words};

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
    pub fn convert<S: Lanes>(self, simd: S, luma: [Words<S>; 2], u: Words<S>, v: Words<S>) -> [Words<S>; 4] {
        simd.pack_pixels(self.channels(simd, luma, u, v))
    }

    /// [`Self::convert`], for pixels that each have their own chroma.
    #[inline(always)]
    pub fn convert_unshared<S: Lanes>(self, simd: S, [luma, u, v]: [[Words<S>; 2]; 3]) -> [Words<S>; 4] {
        let even = self.channels(simd, luma, u[0], v[0]);
        let odd = self.channels(simd, luma, u[1], v[1]);
        simd.pack_pixels([[even[0][0], odd[0][1]], [even[1][0], odd[1][1]], [even[2][0], odd[2][1]]])
    }

    #[inline(always)]
    fn channels<S: Lanes>(self, simd: S, luma: [Words<S>; 2], u: Words<S>, v: Words<S>) -> [[Signed<S>; 2]; 3] {
        let (u, v): (Signed<S>, Signed<S>) = ((u ^ 0x8000).bitcast(), (v ^ 0x8000).bitcast());
        let luma = [self.brightness(simd, luma[0]), self.brightness(simd, luma[1])];
        let green = -(term(simd, u, self.green_u) + term(simd, v, self.green_v));
        [
            channel::<S>(luma, term(simd, u, self.blue_u)),
            channel::<S>(luma, green),
            channel::<S>(luma, term(simd, v, self.red_v)),
        ]
    }

    #[inline(always)]
    fn brightness<S: Lanes>(self, simd: S, luma: Words<S>) -> Signed<S> {
        simd.mul_high(luma, simd.words(self.luma)).bitcast::<Signed<S>>() + self.bias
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
