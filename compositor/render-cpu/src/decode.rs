//! From an image's rows, in any format, to premultiplied B, G, R, A.
//!
//! Loads may run past the pixels that are wanted, but never past the plane. What an image holds never becomes an index
//! or a length, so a producer that writes meanwhile can only tear its own picture.

use fearless_simd::prelude::*;
use imagepipe_graphics::{Pixels, Rect};
use imagepipe_protocol::encoding::Encoding;
use imagepipe_protocol::{AlphaFormat, ImageLayout, PlaneShape};

use crate::vector::{Lanes, Signed, WIDEST, Words, fill_with};
use crate::yuv::Matrix;

#[derive(Clone, Copy, Default)]
struct Plane<'a> {
    bytes: &'a [u8],
    stride: usize,
}

impl<'a> Plane<'a> {
    /// From a byte of a row to the end of the plane.
    #[inline(always)]
    fn from(self, byte: usize, row: usize) -> &'a [u8] {
        &self.bytes[row * self.stride + byte..]
    }
}

/// A part of an image. Positions count from its corner.
pub struct Decoder<'a> {
    planes: [Plane<'a>; 3],
    shapes: &'static [PlaneShape],
    encoding: Encoding,
    alpha: AlphaFormat,
    matrix: Matrix,
    left: usize,
    top: usize,
}

impl<'a> Decoder<'a> {
    pub fn new(layout: &ImageLayout, pixels: &'a Pixels<'_>, part: Rect) -> Self {
        let mut planes = [Plane::default(); 3];
        for (index, (plane, placed)) in planes.iter_mut().zip(&layout.planes).enumerate() {
            *plane = Plane { bytes: pixels.plane(index), stride: placed.stride as usize };
        }
        let encoding = layout.encoding();
        Self {
            planes,
            shapes: encoding.planes(),
            encoding,
            alpha: layout.alpha_format,
            matrix: Matrix::new(layout.color_space, encoding.colours()[0].bits),
            left: part.left as usize,
            top: part.top as usize,
        }
    }

    /// The image's own bytes from this pixel on, if they need no decoding. An opaque image's alpha may be anything.
    #[inline(always)]
    pub fn in_place(&self, x: usize, y: usize) -> Option<&'a [u8]> {
        let ready = matches!(self.encoding, Encoding::Rgb8888 { red_first: false, .. })
            && self.alpha != AlphaFormat::NonPremultiplied;
        ready.then(|| self.planes[0].from((self.left + x) * 4, self.top + y))
    }

    /// Asks for the memory of a short run of pixels.
    #[inline]
    pub fn prefetch<S: Lanes>(&self, simd: S, x: usize, y: usize, count: usize) {
        let (x, y) = (self.left + x, self.top + y);
        for (plane, shape) in self.planes.iter().zip(self.shapes) {
            // Blocks are one or two pixels wide and high.
            let byte = |x: usize| (x >> (shape.block_width - 1)) * shape.block_bytes as usize;
            let row = (y >> (shape.block_height - 1)) * plane.stride;
            for offset in (byte(x)..byte(x + count) + WIDEST - 1).step_by(WIDEST) {
                simd.prefetch(plane.bytes, row + offset);
            }
        }
    }

    /// Fills `out` with the pixels from this one on.
    pub fn decode<S: Lanes>(&self, simd: S, x: usize, y: usize, out: &mut [u8]) {
        let (x, y) = (self.left + x, self.top + y);
        // A kernel starts at the left of the two pixels that share their chroma.
        if x.is_multiple_of(2) || self.shapes.iter().all(|shape| shape.block_width == 1) {
            return self.run_kernel(simd, x, y, out);
        }
        let mut pair = [0; 8];
        self.run_kernel(simd, x - 1, y, &mut pair);
        out[..4].copy_from_slice(&pair[4..]);
        if out.len() > 4 {
            self.run_kernel(simd, x + 1, y, &mut out[4..]);
        }
    }

    /// An order of components is a constant of its kernel where choosing it would cost an instruction.
    fn run_kernel<S: Lanes>(&self, simd: S, x: usize, y: usize, out: &mut [u8]) {
        let ([first, second, third], matrix) = (self.planes, self.matrix);
        let chroma_row = |half_height: bool| y >> u8::from(half_height);
        match self.encoding {
            Encoding::Rgb8888 { red_first, alpha: _ } => {
                rgb_8888(simd, first.from(x * 4, y), red_first, self.alpha, out)
            }
            Encoding::Rgb565 => {
                let row = first.from(x * 2, y);
                fill_with!(simd, out, |x| from_565::<S>(simd.load_next(row, x * 2)));
            }
            Encoding::Rgb2101010 { red_first: true } => rgb_2101010::<S, true>(simd, first.from(x * 4, y), out),
            Encoding::Rgb2101010 { red_first: false } => rgb_2101010::<S, false>(simd, first.from(x * 4, y), out),
            Encoding::Packed8 { luma_first: true } => packed_8::<S, true>(simd, matrix, first.from(x * 2, y), out),
            Encoding::Packed8 { luma_first: false } => packed_8::<S, false>(simd, matrix, first.from(x * 2, y), out),
            Encoding::SemiPlanar8 { u_first, half_height } => {
                let kernel = if u_first { semi_planar_8::<S, true> } else { semi_planar_8::<S, false> };
                kernel(simd, matrix, [first.from(x, y), second.from(x, chroma_row(half_height))], out);
            }
            Encoding::SemiPlanar10 => {
                semi_planar_10(simd, matrix, [first.from(x * 2, y), second.from(x * 2, y / 2)], out);
            }
            Encoding::Planar8 { u_first, half_height } => {
                let chroma = if u_first { [second, third] } else { [third, second] };
                let [u, v] = chroma.map(|plane| plane.from(x / 2, chroma_row(half_height)));
                planar_8(simd, matrix, [first.from(x, y), u, v], out);
            }
        }
    }
}

fn rgb_8888<S: Lanes>(simd: S, row: &[u8], red_first: bool, alpha: AlphaFormat, out: &mut [u8]) {
    let order = if red_first { [2, 1, 0, 3] } else { [0, 1, 2, 3] };
    if alpha == AlphaFormat::NonPremultiplied {
        return fill_with!(simd, out, |x| [premultiply(simd, simd.shuffle(simd.load_next(row, x * 4), order))]);
    }
    let alpha = if alpha == AlphaFormat::Opaque { 0xff00_0000 } else { 0 };
    fill_with!(simd, out, |x| {
        [simd.shuffle(simd.load_next(row, x * 4), order) | S::u32s::splat(simd, alpha).bitcast::<Words<S>>()]
    });
}

fn rgb_2101010<S: Lanes, const RED_FIRST: bool>(simd: S, row: &[u8], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let pixels = from_2101010(simd, simd.load_next(row, x * 4));
        [if RED_FIRST { simd.shuffle(pixels, [2, 1, 0, 3]) } else { pixels }]
    });
}

fn packed_8<S: Lanes, const LUMA_FIRST: bool>(simd: S, matrix: Matrix, row: &[u8], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let [even, odd] = load_pairs(simd, row, x * 2);
        let ([even, u], [odd, v]) = (ordered_bytes::<S, LUMA_FIRST>(even), ordered_bytes::<S, LUMA_FIRST>(odd));
        matrix.convert(simd, [even, odd], u, v)
    });
}

fn semi_planar_8<S: Lanes, const U_FIRST: bool>(simd: S, matrix: Matrix, [luma, chroma]: [&[u8]; 2], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let [u, v] = ordered_bytes::<S, U_FIRST>(simd.load_next(chroma, x));
        matrix.convert(simd, split_bytes::<S>(simd.load_next(luma, x)), u, v)
    });
}

fn semi_planar_10<S: Lanes>(simd: S, matrix: Matrix, [luma, chroma]: [&[u8]; 2], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let ([even, odd], [u, v]) = (load_pairs(simd, luma, x * 2), load_pairs(simd, chroma, x * 2));
        matrix.convert(simd, [even & 0xffc0, odd & 0xffc0], u & 0xffc0, v & 0xffc0)
    });
}

fn planar_8<S: Lanes>(simd: S, matrix: Matrix, [luma, u, v]: [&[u8]; 3], out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let (u, v) = (simd.load_next(u, x / 2).to_bytes().widen().0, simd.load_next(v, x / 2).to_bytes().widen().0);
        matrix.convert(simd, split_bytes::<S>(simd.load_next(luma, x)), u << 8, v << 8)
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

#[inline(always)]
fn premultiply<S: Lanes>(simd: S, pixels: Words<S>) -> Words<S> {
    let alpha = simd.shuffle(pixels, [3; 4]) >> 8;
    simd.mul_255(pixels & 0xff, alpha) | (simd.mul_255((pixels | simd.black()) >> 8, alpha) << 8)
}

/// The factors round 5 and 6 bits to the nearest of 8.
#[inline(always)]
fn from_565<S: Lanes>(words: Words<S>) -> [Words<S>; 2] {
    let blue = ((words & 31) * 527 + 23) >> 6;
    let green = (((words >> 5) & 63) * 259 + 33) >> 6;
    let red = ((words >> 11) * 527 + 23) >> 6;
    (blue | (green << 8)).interleave(red | 0xff00).into()
}

#[inline(always)]
fn from_2101010<S: Lanes>(simd: S, pixels: Words<S>) -> Words<S> {
    let (pixels, factor) = (pixels.bitcast::<S::u32s>(), Signed::<S>::splat(simd, 8168)); // 255 / 1023 × 2¹⁵
    let blue_red = simd.mul_round(((pixels & 0x3ff) | ((pixels >> 4) & 0x03ff_0000)).bitcast(), factor);
    let green = simd.mul_round(((pixels >> 10) & 0x3ff).bitcast(), factor);
    (blue_red | (green << 8)).bitcast::<Words<S>>() | simd.black()
}
