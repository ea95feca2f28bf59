//! From an image's rows, in any format, to premultiplied B, G, R, A.
//!
//! Loads may run past the pixels that are wanted, but never past the plane. What an image holds never becomes a length,
//! or an index that is not masked, so a producer that writes meanwhile can only tear its own picture.

use fearless_simd::prelude::*;
use imagepipe_graphics::{Pixels, Rect};
use imagepipe_protocol::encoding::Encoding;
use imagepipe_protocol::{AlphaFormat, ImageLayout, PlaneShape};

use crate::buffer::Rows;
use crate::convert::Converter;
use crate::vector::{Lanes, Signed, WIDEST, Words, fill_with, vectorized};
use crate::yuv::{Matrix, packed_8, planar_8, planar_8_unshared, semi_planar_8, semi_planar_8_twice, semi_planar_10};

#[derive(Clone, Copy, Default)]
pub struct Plane<'a> {
    pub bytes: &'a [u8],
    pub stride: usize,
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
    /// For an image that is decoded in floating point.
    converter: Option<Box<Converter>>,
    /// Where the corner is in the planes, which may hold less than the part.
    left: isize,
    top: isize,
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
            converter: layout.needs_floats().then(|| Box::new(Converter::new(layout))),
            left: part.left as isize,
            top: part.top as isize,
        }
    }

    /// Pixels that are decoded already, of which `bytes` hold only `window`.
    pub fn of_window(bytes: &'a [u8], stride: usize, window: Rect, is_opaque: bool) -> Self {
        let encoding = Encoding::Rgb8888 { red_first: false, alpha: true };
        Self {
            planes: [Plane { bytes, stride }; 3],
            shapes: encoding.planes(),
            encoding,
            alpha: if is_opaque { AlphaFormat::Opaque } else { AlphaFormat::Premultiplied },
            matrix: Matrix::default(),
            converter: None,
            left: -window.left as isize,
            top: -window.top as isize,
        }
    }

    /// Whether it is video whose planes would still hold its format if they were transposed.
    pub fn is_transposable(&self) -> bool {
        matches!(self.encoding, Encoding::SemiPlanar8 { half_height: true, .. } | Encoding::Planar8 { .. })
            && self.converter.is_none()
    }

    pub fn planes(&self) -> impl Iterator<Item = (Plane<'a>, &'static PlaneShape)> {
        self.planes.into_iter().zip(self.shapes)
    }

    /// The whole of other planes, in the same [transposable](Self::is_transposable) format.
    pub fn with_planes<'b>(&self, planes: [Plane<'b>; 3]) -> Decoder<'b> {
        let Self { shapes, encoding, alpha, matrix, .. } = *self;
        Decoder { planes, shapes, encoding, alpha, matrix, converter: None, left: 0, top: 0 }
    }

    /// Where a pixel is in the planes.
    #[inline(always)]
    pub fn stored(&self, x: usize, y: usize) -> (usize, usize) {
        (x.wrapping_add_signed(self.left), y.wrapping_add_signed(self.top))
    }

    /// That of the bytes that [`Self::in_place`] gives.
    pub fn stride(&self) -> usize {
        self.planes[0].stride
    }

    /// The image's own bytes from this pixel on, if they need no decoding. An opaque image's alpha may be anything.
    #[inline(always)]
    pub fn in_place(&self, x: usize, y: usize) -> Option<&'a [u8]> {
        let ready = matches!(self.encoding, Encoding::Rgb8888 { red_first: false, .. })
            && self.alpha != AlphaFormat::NonPremultiplied
            && self.converter.is_none();
        let (x, y) = self.stored(x, y);
        ready.then(|| self.planes[0].from(x * 4, y))
    }

    /// Asks for the memory of a short run of pixels.
    #[inline]
    pub fn prefetch<S: Lanes>(&self, simd: S, x: usize, y: usize, count: usize) {
        let (x, y) = self.stored(x, y);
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
        let (x, y) = self.stored(x, y);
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

    /// Fills each row of `out` with `width` pixels of the row that `rows` names, from column `x` on.
    pub fn decode_rows<S: Lanes>(
        &self,
        simd: S,
        x: usize,
        rows: impl Iterator<Item = usize>,
        width: usize,
        mut out: Rows<'_>,
    ) {
        let mut rows = rows.enumerate();
        while let Some((index, y)) = rows.next() {
            let Some((_, next)) = rows.next() else { return self.decode(simd, x, y, out.row(index, width)) };
            let (upper, lower) = out.bytes[index * out.stride..].split_at_mut(out.stride);
            let mut both = [&mut upper[..width * 4], &mut lower[..width * 4]];
            let done = self.decode_sharing_chroma(simd, x, [y, next], &mut both);
            for (y, out) in [y, next].into_iter().zip(both).filter(|_| done < width) {
                self.decode(simd, x + done, y, &mut out[done * 4..]);
            }
        }
    }

    /// Begins two rows of the commonest video format, if they share their chroma. Gives the columns that are done.
    fn decode_sharing_chroma<S: Lanes>(&self, simd: S, x: usize, rows: [usize; 2], out: &mut [&mut [u8]; 2]) -> usize {
        let ([(x, upper), (_, lower)], [luma, chroma, _]) = (rows.map(|y| self.stored(x, y)), self.planes);
        let is_nv12 = self.encoding == Encoding::SemiPlanar8 { u_first: true, half_height: true };
        if !is_nv12 || self.converter.is_some() || !x.is_multiple_of(2) || upper / 2 != lower / 2 {
            return 0;
        }
        semi_planar_8_twice(
            simd,
            self.matrix,
            [luma.from(x, upper), luma.from(x, lower), chroma.from(x, upper / 2)],
            out,
        )
    }

    /// An order of components is a constant of its kernel where choosing it would cost an instruction.
    fn run_kernel<S: Lanes>(&self, simd: S, x: usize, y: usize, out: &mut [u8]) {
        if let Some(converter) = &self.converter {
            let mut rows = [&[][..]; 3];
            for ((row, plane), shape) in rows.iter_mut().zip(self.planes).zip(self.shapes) {
                let blocks = x / shape.block_width as usize;
                *row = plane.from(blocks * shape.block_bytes as usize, y / shape.block_height as usize);
            }
            return converter.run(simd, rows, out);
        }
        let ([first, second, third], matrix) = (self.planes, self.matrix);
        let chroma_row = |half_height: bool| y >> u8::from(half_height);
        match self.encoding {
            Encoding::Rgb8888 { red_first, alpha: _ } => {
                rgb_8888(simd, first.from(x * 4, y), red_first, self.alpha, out)
            }
            Encoding::Rgb888 { red_first: true } => bytes::<S, 3>(simd, first.from(x * 3, y), [2, 1, 0], out),
            Encoding::Rgb888 { red_first: false } => bytes::<S, 3>(simd, first.from(x * 3, y), [0, 1, 2], out),
            Encoding::RedGreen88 => bytes::<S, 2>(simd, first.from(x * 2, y), [0, 1, 0], out),
            Encoding::Red8 => bytes::<S, 1>(simd, first.from(x, y), [0; 3], out),
            Encoding::Rgb565 => {
                let row = first.from(x * 2, y);
                fill_with!(simd, out, |x| from_565::<S>(simd.load_next(row, x * 2)));
            }
            Encoding::Rgb2101010 { red_first, alpha: _ } => {
                let kernel = if red_first { rgb_2101010::<S, true> } else { rgb_2101010::<S, false> };
                kernel(simd, first.from(x * 4, y), self.alpha, out);
            }
            Encoding::RgbaHalf => unreachable!("it has a converter"),
            Encoding::Packed8 { luma_first: true } => packed_8::<S, true>(simd, matrix, first.from(x * 2, y), out),
            Encoding::Packed8 { luma_first: false } => packed_8::<S, false>(simd, matrix, first.from(x * 2, y), out),
            Encoding::SemiPlanar8 { u_first, half_height } => {
                let kernel = if u_first { semi_planar_8::<S, true> } else { semi_planar_8::<S, false> };
                kernel(simd, matrix, [first.from(x, y), second.from(x, chroma_row(half_height))], out);
            }
            Encoding::SemiPlanar10 => {
                semi_planar_10(simd, matrix, [first.from(x * 2, y), second.from(x * 2, y / 2)], out);
            }
            Encoding::Planar8 { u_first, subsampled } => {
                let chroma = if u_first { [second, third] } else { [third, second] };
                let [u, v] = chroma.map(|plane| plane.from(x >> u8::from(subsampled), chroma_row(subsampled)));
                let kernel = if subsampled { planar_8 } else { planar_8_unshared };
                kernel(simd, matrix, [first.from(x, y), u, v], out);
            }
        }
    }
}

fn rgb_8888<S: Lanes>(simd: S, row: &[u8], red_first: bool, alpha: AlphaFormat, out: &mut [u8]) {
    let order = if red_first { [2, 1, 0, 3] } else { [0, 1, 2, 3] };
    if alpha == AlphaFormat::NonPremultiplied {
        return fill_with!(simd, out, |x| [simd.premultiply(simd.shuffle(simd.load_next(row, x * 4), order))]);
    }
    let alpha = if alpha == AlphaFormat::Opaque { 0xff00_0000 } else { 0 };
    // With so little to do, prefetching only gets in the hardware's way.
    vectorized!(simd, {
        let (alpha, order, row) = (S::u32s::splat(simd, alpha).bitcast::<Words<S>>(), order, &row[..out.len()]);
        let (mut from, mut to) = (row.chunks_exact(S::BYTES), out.chunks_exact_mut(S::BYTES));
        for (from, to) in (&mut from).zip(&mut to) {
            simd.store(simd.shuffle(simd.load(from, 0), order) | alpha, to, 0);
        }
        if !from.remainder().is_empty() {
            simd.store(simd.shuffle(simd.load(from.remainder(), 0), order) | alpha, to.into_remainder(), 0);
        }
    });
}

/// Pixels of `N` bytes, with blue, green and red at these places. With fewer than three, blue and then green are 0.
fn bytes<S: Lanes, const N: usize>(simd: S, row: &[u8], places: [u8; 3], out: &mut [u8]) {
    let order: [u8; WIDEST] = std::array::from_fn(|byte| (byte / 4 * N) as u8 + places[byte % 4 % 3]);
    let kept = u32::MAX << (8 * (3 - N));
    fill_with!(simd, out, |x| {
        let pixels = simd.load_next(row, x * N).swizzle_dyn(simd.load(&order, 0).to_bytes());
        [(pixels.bitcast::<S::u32s>() & kept).bitcast::<Words<S>>() | simd.black()]
    });
}

fn rgb_2101010<S: Lanes, const RED_FIRST: bool>(simd: S, row: &[u8], alpha: AlphaFormat, out: &mut [u8]) {
    fill_with!(simd, out, |x| {
        let stored = simd.load_next(row, x * 4);
        let colours = from_2101010(simd, stored);
        let colours = if RED_FIRST { simd.shuffle(colours, [2, 1, 0, 3]) } else { colours };
        if alpha == AlphaFormat::Opaque {
            return [colours | simd.black()];
        }
        let pixels = colours | (((stored >> 14) * 0x5500) & simd.black());
        [if alpha == AlphaFormat::Premultiplied { pixels } else { simd.premultiply(pixels) }]
    });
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
    (blue_red | (green << 8)).bitcast()
}
