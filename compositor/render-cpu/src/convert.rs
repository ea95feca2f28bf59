//! Decodes in floating point: images of half floats, and those of any format whose colours are not sRGB's.
//!
//! There are only tables and the operations that IEEE 754 rounds exactly, none of them fused. Each step is taken for a
//! run of pixels before the next, since vectors are slow at reading tables.

use fearless_simd::prelude::*;
use imagepipe_protocol::encoding::{Encoding, Field};
use imagepipe_protocol::{AlphaFormat, ImageLayout, PlaneShape, Primaries, Transfer};

use crate::curves::{Curve, FROM_HLG, FROM_PQ, FROM_SRGB, HLG_GAIN, STEPS, TO_SRGB, TONE_GAIN, WHITE_OF_PEAK};
use crate::vector::{Floats, Lanes, WIDEST, Words, fill, vectorized};

/// Red, green and blue.
type Colours<S> = [Floats<S>; 3];

const RUN: usize = 64;
/// One channel of a run of pixels.
type Run = [f32; RUN];

/// From linear light in other primaries to BT.709's. Both have its white, D65.
const FROM_DISPLAY_P3: [[f32; 3]; 3] =
    [[1.22494, -0.22494, 0.0], [-0.042057, 1.042057, 0.0], [-0.019638, -0.078636, 1.098274]];
const FROM_BT2020: [[f32; 3]; 3] =
    [[1.660491, -0.587641, -0.07285], [-0.12455, 1.1329, -0.00835], [-0.018151, -0.100579, 1.11873]];
const HLG_LUMINANCE: [f32; 3] = [0.2627, 0.678, 0.0593];

pub struct Converter {
    /// `None` for half floats. Alpha is last.
    components: Option<[Component; 4]>,
    yuv: Option<Yuv>,
    alpha: AlphaFormat,
    /// `None` for sRGB.
    gamut: Option<Gamut>,
}

impl Converter {
    pub fn new(layout: &ImageLayout) -> Self {
        let encoding = layout.encoding();
        let [first, second, third] = encoding.colours();
        let fields = [first, second, third, encoding.alpha().unwrap_or(first)];
        let component = |field: Field| Component::new(field, encoding.planes()[field.plane]);
        Self {
            components: (encoding != Encoding::RgbaHalf).then(|| fields.map(component)),
            yuv: Yuv::new(layout, first.bits),
            alpha: layout.alpha_format,
            gamut: layout.is_converted().then(|| Gamut::new(layout)),
        }
    }

    /// Fills `out` with premultiplied pixels. Each plane's row starts at a block.
    pub fn run<S: Lanes>(&self, simd: S, rows: [&[u8]; 3], out: &mut [u8]) {
        let is_premultiplied = self.alpha == AlphaFormat::Premultiplied;
        let is_done = self.alpha == AlphaFormat::Opaque || (is_premultiplied && self.gamut.is_none());
        let (mut colours, mut alphas) = ([[0.0; RUN]; 3], [0.0; RUN]);
        vectorized!(simd, {
            for (index, out) in out.chunks_mut(4 * RUN).enumerate() {
                for x in (0..RUN).step_by(S::PIXELS) {
                    let (mut read, alpha) = self.read(simd, rows, index * RUN + x);
                    if is_premultiplied && self.gamut.is_some() {
                        for colour in &mut read {
                            *colour = alpha.simd_gt(0.0).select(*colour / alpha, alpha);
                        }
                    }
                    put_colours::<S>(read, &mut colours, x);
                    put::<S>(alpha, &mut alphas, x);
                }
                if let Some(gamut) = &self.gamut {
                    gamut.to_srgb(simd, &mut colours);
                }
                fill(
                    simd,
                    out,
                    #[inline(always)]
                    |x| {
                        let ([red, green, blue], alpha) = (get_colours(simd, &colours, x), get(simd, &alphas, x));
                        let low = steps::<S>(blue, 255) | (steps::<S>(green, 255) << 8);
                        let pixels = (low | (steps::<S>(red, 255) << 16) | (steps::<S>(alpha, 255) << 24)).bitcast();
                        [if is_done { pixels } else { simd.premultiply(pixels) }]
                    },
                );
            }
        });
    }

    /// The colours as they are encoded, and alpha from 0 to 1.
    #[inline(always)]
    fn read<S: Lanes>(&self, simd: S, rows: [&[u8]; 3], x: usize) -> (Colours<S>, Floats<S>) {
        let (solid, is_opaque) = (Floats::<S>::splat(simd, 1.0), self.alpha == AlphaFormat::Opaque);
        let Some([first, second, third, alpha]) = &self.components else {
            let left: S::u32s = simd.load_next(rows[0], x * 8).bitcast();
            let (red_green, blue_alpha) = left.deinterleave(simd.load(rows[0], x * 8 + S::BYTES).bitcast::<S::u32s>());
            let colours = [from_half(simd, red_green), from_half(simd, red_green >> 16), from_half(simd, blue_alpha)];
            return (colours, if is_opaque { solid } else { unit::<S>(from_half(simd, blue_alpha >> 16)) });
        };
        let codes = [first.codes(simd, rows, x), second.codes(simd, rows, x), third.codes(simd, rows, x)];
        let colours = match &self.yuv {
            Some(yuv) => yuv.to_rgb::<S>(codes),
            None => [codes[0] / first.largest, codes[1] / second.largest, codes[2] / third.largest],
        };
        (colours, if is_opaque { solid } else { alpha.codes(simd, rows, x) / alpha.largest })
    }
}

/// Picks one field of each pixel out of its plane.
struct Component {
    field: Field,
    shape: PlaneShape,
    /// For each pixel, the two bytes that the field lies in.
    order: [u8; WIDEST],
    largest: f32,
}

impl Component {
    fn new(field: Field, shape: PlaneShape) -> Self {
        let first = |pixel: usize| pixel as u32 / shape.block_width * shape.block_bytes + field.shifts[pixel % 2] / 8;
        let order = std::array::from_fn(|byte| (first(byte / 4) + byte as u32 % 2) as u8);
        Self { field, shape, order, largest: field.largest().max(1) as f32 }
    }

    #[inline(always)]
    fn codes<S: Lanes>(&self, simd: S, rows: [&[u8]; 3], x: usize) -> Floats<S> {
        // Blocks are one or two pixels wide.
        let offset = (x >> (self.shape.block_width - 1)) * self.shape.block_bytes as usize;
        let bytes: Words<S> =
            simd.load_next(rows[self.field.plane], offset).swizzle_dyn(simd.load(&self.order, 0).to_bytes());
        let codes = (bytes.bitcast::<S::u32s>() >> (self.field.shifts[0] % 8)) & self.field.largest();
        codes.bitcast::<S::i32s>().to_float()
    }
}

/// The low half of each lane. NaN is 0, and infinity the largest number.
#[inline(always)]
fn from_half<S: Lanes>(simd: S, lanes: S::u32s) -> Floats<S> {
    let magnitude: S::i32s = (lanes & 0x7fff).bitcast();
    let magnitude = magnitude.simd_gt(0x7c00).select(S::i32s::splat(simd, 0), magnitude.min(0x7bff));
    let exponent = (magnitude >> 10).max(1);
    let digits: Floats<S> = (magnitude - ((exponent - 1) << 10)).to_float();
    let scale = ((exponent + (127 - 25)) << 23).bitcast::<S::u32s>() | ((lanes & 0x8000) << 16);
    digits * scale.bitcast::<Floats<S>>()
}

struct Yuv {
    black: f32,
    grey: f32,
    luma: f32,
    red_v: f32,
    green_u: f32,
    green_v: f32,
    blue_u: f32,
}

impl Yuv {
    fn new(layout: &ImageLayout, bits: u32) -> Option<Self> {
        let (red, blue) = layout.color_space.luma_weights()?;
        let (unit, largest) = (f64::from(1 << (bits - 8)), f64::from((1 << bits) - 1));
        let (black, luma_span, chroma_span) = match layout.color_space.is_full_range() {
            true => (0.0, largest, largest),
            false => (16.0 * unit, 219.0 * unit, 224.0 * unit),
        };
        let (red_v, blue_u, green) =
            (2.0 * (1.0 - red) / chroma_span, 2.0 * (1.0 - blue) / chroma_span, 1.0 - red - blue);
        Some(Self {
            black: black as f32,
            grey: (128.0 * unit) as f32,
            luma: luma_span.recip() as f32,
            red_v: red_v as f32,
            green_u: (blue_u * blue / green) as f32,
            green_v: (red_v * red / green) as f32,
            blue_u: blue_u as f32,
        })
    }

    #[inline(always)]
    fn to_rgb<S: Lanes>(&self, [luma, u, v]: Colours<S>) -> Colours<S> {
        let (luma, u, v) = ((luma - self.black) * self.luma, u - self.grey, v - self.grey);
        let green = luma - u * self.green_u - v * self.green_v;
        [unit::<S>(luma + v * self.red_v), unit::<S>(green), unit::<S>(luma + u * self.blue_u)]
    }
}

/// The way from an image's `transfer` and `primaries` to sRGB's, with the steps that it does not take left out.
struct Gamut {
    to_light: Option<&'static Curve>,
    hlg_gain: Option<&'static Curve>,
    tone_gain: Option<&'static Curve>,
    primaries: Option<&'static [[f32; 3]; 3]>,
    to_signal: &'static Curve,
}

impl Gamut {
    fn new(layout: &ImageLayout) -> Self {
        let (to_light, is_hdr): (Option<&'static Curve>, _) = match layout.transfer {
            Transfer::Linear => (None, false),
            Transfer::Pq => (Some(&FROM_PQ), true),
            Transfer::Hlg => (Some(&FROM_HLG), true),
            _ => (Some(&FROM_SRGB), false),
        };
        let primaries = match layout.primaries {
            Primaries::DisplayP3 => Some(&FROM_DISPLAY_P3),
            Primaries::Bt2020 => Some(&FROM_BT2020),
            _ => None,
        };
        let hlg_gain = (layout.transfer == Transfer::Hlg).then(|| &**HLG_GAIN);
        Self { to_light, hlg_gain, tone_gain: is_hdr.then(|| &**TONE_GAIN), primaries, to_signal: &TO_SRGB }
    }

    #[inline(always)]
    fn to_srgb<S: Lanes>(&self, simd: S, colours: &mut [Run; 3]) {
        let (vectors, mut gains) = ((0..RUN).step_by(S::PIXELS), [1.0; RUN]);
        if let Some(curve) = self.to_light {
            apply(simd, curve, colours.as_flattened_mut());
        }
        if let Some(curve) = self.hlg_gain {
            for x in vectors.clone() {
                put::<S>(weighed::<S>(get_colours(simd, colours, x), HLG_LUMINANCE).sqrt(), &mut gains, x);
            }
            apply(simd, curve, &mut gains);
            for x in vectors.clone() {
                put_colours::<S>(times::<S>(get_colours(simd, colours, x), get(simd, &gains, x)), colours, x);
            }
        }
        // One gain for all three keeps the hue.
        if let Some(curve) = self.tone_gain {
            for x in vectors.clone() {
                put::<S>(brightest::<S>(get_colours(simd, colours, x)) * WHITE_OF_PEAK, &mut gains, x);
            }
            apply(simd, curve, &mut gains);
        }
        for x in vectors {
            let (light, gain) = (get_colours(simd, colours, x), get(simd, &gains, x));
            let mut light = times::<S>(light, gain / (brightest::<S>(light) * gain).max(1.0));
            if let Some(&[red, green, blue]) = self.primaries {
                light = [weighed::<S>(light, red), weighed::<S>(light, green), weighed::<S>(light, blue)];
            }
            put_colours::<S>(light, colours, x);
        }
        apply(simd, self.to_signal, colours.as_flattened_mut());
    }
}

#[inline(always)]
fn apply<S: Lanes>(simd: S, curve: &Curve, values: &mut [f32]) {
    for x in (0..values.len()).step_by(S::PIXELS) {
        put::<S>(steps::<S>(get(simd, values, x), STEPS).bitcast(), values, x);
    }
    look_up(curve, values);
}

/// The bits of each value are an index. Inlined, this would be made of gathers, which are slower.
#[inline(never)]
fn look_up(curve: &Curve, values: &mut [f32]) {
    values.iter_mut().for_each(|value| *value = curve[value.to_bits() as usize % curve.len()]);
}

#[inline(always)]
fn get<S: Lanes>(simd: S, values: &[f32], x: usize) -> Floats<S> {
    Floats::<S>::from_slice(simd, &values[x..][..S::PIXELS])
}

#[inline(always)]
fn put<S: Lanes>(vector: Floats<S>, values: &mut [f32], x: usize) {
    vector.store_slice(&mut values[x..][..S::PIXELS]);
}

#[inline(always)]
fn get_colours<S: Lanes>(simd: S, [red, green, blue]: &[Run; 3], x: usize) -> Colours<S> {
    [get(simd, red, x), get(simd, green, x), get(simd, blue, x)]
}

#[inline(always)]
fn put_colours<S: Lanes>(vectors: Colours<S>, colours: &mut [Run; 3], x: usize) {
    for (vector, values) in vectors.into_iter().zip(colours) {
        put::<S>(vector, values, x);
    }
}

#[inline(always)]
fn brightest<S: Lanes>([red, green, blue]: Colours<S>) -> Floats<S> {
    red.max(green).max(blue)
}

/// The nearest of the steps from 0 to 1.
#[inline(always)]
fn steps<S: Lanes>(values: Floats<S>, count: usize) -> S::u32s {
    (unit::<S>(values) * count as f32 + 0.5).to_int::<S::i32s>().bitcast()
}

#[inline(always)]
fn unit<S: Lanes>(values: Floats<S>) -> Floats<S> {
    values.max(0.0).min(1.0)
}

#[inline(always)]
fn times<S: Lanes>([red, green, blue]: Colours<S>, gain: Floats<S>) -> Colours<S> {
    [red * gain, green * gain, blue * gain]
}

#[inline(always)]
fn weighed<S: Lanes>([red, green, blue]: Colours<S>, weights: [f32; 3]) -> Floats<S> {
    red * weights[0] + green * weights[1] + blue * weights[2]
}
