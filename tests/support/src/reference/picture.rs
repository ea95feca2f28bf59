use imagepipe_sdk::{AlphaFormat, ColorSpace, ImageFormat, PixelFormat, Plane, Primaries, Region, Transfer, Transform};

use super::colour::to_srgb;

/// How planes are laid out in their buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Packing {
    /// Padded and aligned as drivers like it.
    Aligned,
    /// With no byte to spare.
    Tight,
    /// At odd offsets, with odd strides, and with no padding after the last row.
    Odd,
}

/// An image's bytes, and how they are to be read.
#[derive(Clone)]
pub struct Picture {
    pub format: PixelFormat,
    pub width: u32,
    pub height: u32,
    pub planes: Vec<Plane>,
    pub bytes: Vec<u8>,
    pub crop: Region,
    pub alpha: AlphaFormat,
    pub transform: Transform,
    pub color_space: ColorSpace,
    pub primaries: Primaries,
    pub transfer: Transfer,
    pub pixel_aspect_ratio: (u32, u32),
}

impl Picture {
    /// Random in every bit, padding included, so that reading any wrong byte shows. The size is the seed.
    pub fn noise(format: PixelFormat, width: u32, height: u32, packing: Packing) -> Self {
        let (mut planes, mut end) = (Vec::new(), 0u32);
        for shape in format.planes() {
            let (row_bytes, rows) = (shape.row_bytes(width) as u32, shape.rows(height));
            let plane = match packing {
                Packing::Aligned => {
                    Plane { offset: end.next_multiple_of(4096), stride: row_bytes.next_multiple_of(256) }
                }
                Packing::Tight => Plane { offset: end, stride: row_bytes },
                Packing::Odd => Plane { offset: (end + 2) | 1, stride: (row_bytes + 2) | 1 },
            };
            end = plane.offset
                + match packing {
                    Packing::Aligned => plane.stride * rows.next_multiple_of(4),
                    _ => plane.stride * (rows - 1) + row_bytes,
                };
            planes.push(plane);
        }
        let mut bytes = vec![0; end as usize];
        fastrand::Rng::with_seed(u64::from(width) << 32 | u64::from(height)).fill(&mut bytes);
        Self {
            format,
            width,
            height,
            planes,
            bytes,
            crop: Region::new(0, 0, width, height),
            alpha: AlphaFormat::Opaque,
            transform: Transform::Normal,
            color_space: if format.is_yuv() { ColorSpace::Rec709 } else { ColorSpace::Srgb },
            primaries: Primaries::Bt709,
            transfer: Transfer::Srgb,
            pixel_aspect_ratio: (1, 1),
        }
    }

    /// Opaque `XR24` noise.
    pub fn rgb(width: u32, height: u32) -> Self {
        Self::noise(PixelFormat::XRGB8888, width, height, Packing::Aligned)
    }

    /// For a format with alpha. Premultiplied colours of 8 bits are brought down to no more than their alpha.
    pub fn with_alpha(mut self, alpha: AlphaFormat) -> Self {
        let has_bytes = matches!(self.format, PixelFormat::ARGB8888 | PixelFormat::ABGR8888);
        for (x, y) in self.pixels(Region::new(0, 0, self.width, self.height)).filter(|_| has_bytes) {
            if let (AlphaFormat::Premultiplied, [colours @ .., alpha]) = (alpha, self.block(0, x, y, 4)) {
                colours.iter_mut().for_each(|colour| *colour = (u32::from(*colour) * u32::from(*alpha) / 255) as u8);
            }
        }
        Self { alpha, ..self }
    }

    /// Each column and row of `region`.
    pub fn pixels(&self, region: Region) -> impl Iterator<Item = (u32, u32)> + use<> {
        (region.y..region.y + region.height).flat_map(move |y| (region.x..region.x + region.width).map(move |x| (x, y)))
    }

    /// The `length` bytes at a column and row of a plane that is made of blocks of that length.
    pub fn block(&mut self, plane: usize, x: u32, y: u32, length: u32) -> &mut [u8] {
        let start = self.position(plane, x, y, length);
        &mut self.bytes[start..][..length as usize]
    }

    fn position(&self, plane: usize, x: u32, y: u32, length: u32) -> usize {
        (self.planes[plane].offset + y * self.planes[plane].stride + x * length) as usize
    }

    pub fn image_format(&self) -> ImageFormat {
        ImageFormat::new(self.width, self.height)
            .pixel_format(self.format)
            .planes(self.planes.clone())
            .display_rect(self.crop)
            .alpha_format(self.alpha)
            .transform(self.transform)
            .color_space(self.color_space)
            .primaries(self.primaries)
            .transfer(self.transfer)
            .pixel_aspect_ratio(self.pixel_aspect_ratio)
    }

    /// Premultiplied red, green, blue and alpha, from 0 to 1. This asks nothing of the table of formats, so that it
    /// can catch a wrong row there.
    pub fn decode(&self, x: u32, y: u32) -> [f64; 4] {
        let word = |plane, x, y, length: u32| {
            let bytes = &self.bytes[self.position(plane, x, y, length)..][..length as usize];
            bytes.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte))
        };
        let bits = |word: u32, lowest: u32, count: u32| f64::from(word >> lowest & ((1 << count) - 1));
        let packed = |length, fields: [(u32, u32); 4]| {
            fields.map(|(lowest, count)| bits(word(0, x, y, length), lowest, count) / f64::from((1 << count) - 1))
        };
        let chroma = |plane, length, lowest, count| bits(word(plane, x / 2, y / 2, length), lowest, count);
        let luma = || f64::from(word(0, x, y, 1));
        let [red, green, blue, alpha] = match self.format {
            PixelFormat::ARGB8888 | PixelFormat::XRGB8888 => packed(4, [(16, 8), (8, 8), (0, 8), (24, 8)]),
            PixelFormat::ABGR8888 | PixelFormat::XBGR8888 => packed(4, [(0, 8), (8, 8), (16, 8), (24, 8)]),
            PixelFormat::RGB565 => packed(2, [(11, 5), (5, 6), (0, 5), (0, 1)]),
            PixelFormat::XRGB2101010 | PixelFormat::ARGB2101010 => packed(4, [(20, 10), (10, 10), (0, 10), (30, 2)]),
            PixelFormat::XBGR2101010 | PixelFormat::ABGR2101010 => packed(4, [(0, 10), (10, 10), (20, 10), (30, 2)]),
            PixelFormat::RGB888 => packed(3, [(16, 8), (8, 8), (0, 8), (0, 1)]),
            PixelFormat::BGR888 => packed(3, [(0, 8), (8, 8), (16, 8), (0, 1)]),
            PixelFormat::R8 => [luma() / 255.0, 0.0, 0.0, 1.0],
            PixelFormat::GR88 => [bits(word(0, x, y, 2), 0, 8) / 255.0, bits(word(0, x, y, 2), 8, 8) / 255.0, 0.0, 1.0],
            PixelFormat::ABGR16161616F => [0, 1, 2, 3].map(|channel| half(word(0, 4 * x + channel, y, 2))),
            PixelFormat::UYVY => {
                self.yuv([8 + x % 2 * 16, 0, 16].map(|lowest| bits(word(0, x / 2, y, 4), lowest, 8)), 8)
            }
            PixelFormat::NV21 => self.yuv([luma(), chroma(1, 2, 8, 8), chroma(1, 2, 0, 8)], 8),
            PixelFormat::NV16 => {
                self.yuv([luma(), bits(word(1, x / 2, y, 2), 0, 8), bits(word(1, x / 2, y, 2), 8, 8)], 8)
            }
            PixelFormat::YUV444 => self.yuv([0, 1, 2].map(|plane| f64::from(word(plane, x, y, 1))), 8),
            PixelFormat::YUYV => self.yuv([x % 2 * 16, 8, 24].map(|lowest| bits(word(0, x / 2, y, 4), lowest, 8)), 8),
            PixelFormat::NV12 => self.yuv([luma(), chroma(1, 2, 0, 8), chroma(1, 2, 8, 8)], 8),
            PixelFormat::YV12 => self.yuv([luma(), chroma(2, 1, 0, 8), chroma(1, 1, 0, 8)], 8),
            PixelFormat::I420 => self.yuv([luma(), chroma(1, 1, 0, 8), chroma(2, 1, 0, 8)], 8),
            PixelFormat::P010 => {
                self.yuv([bits(word(0, x, y, 2), 6, 10), chroma(1, 4, 6, 10), chroma(1, 4, 22, 10)], 10)
            }
            format => panic!("the model does not know {format}"),
        };
        let kind = if self.format.has_alpha() { self.alpha } else { AlphaFormat::Opaque };
        let alpha = if kind == AlphaFormat::Opaque { 1.0 } else { alpha.clamp(0.0, 1.0) };
        let [red, green, blue] = match (self.primaries, self.transfer, kind == AlphaFormat::Premultiplied) {
            (Primaries::Bt709, Transfer::Srgb, true) => [red, green, blue].map(|value| value.clamp(0.0, 1.0)),
            (Primaries::Bt709, Transfer::Srgb, false) => [red, green, blue].map(|value| value.clamp(0.0, 1.0) * alpha),
            (primaries, transfer, is_premultiplied) => {
                let straight =
                    [red, green, blue].map(|value| if is_premultiplied { value / alpha.max(1e-9) } else { value });
                to_srgb(straight, primaries, transfer).map(|value| value * alpha)
            }
        };
        [red, green, blue, alpha]
    }

    /// The equations of ITU-R BT.601, BT.709 and BT.2020, solved for red, green and blue.
    fn yuv(&self, [y, u, v]: [f64; 3], depth: i32) -> [f64; 4] {
        let name = self.color_space.to_string();
        let (kr, kb) = match name.trim_end_matches("-full") {
            "rec601" => (0.299, 0.114),
            "rec709" => (0.2126, 0.0722),
            "rec2020" => (0.2627, 0.0593),
            other => panic!("the model does not know {other}"),
        };
        let (codes, step) = (2f64.powi(depth), 2f64.powi(depth - 8));
        let (luma, [cb, cr]) = match name.ends_with("-full") {
            true => (y / (codes - 1.0), [u, v].map(|code| (code - codes / 2.0) / (codes - 1.0))),
            false => ((y / step - 16.0) / 219.0, [u, v].map(|code| (code / step - 128.0) / 224.0)),
        };
        let (red, blue) = (luma + 2.0 * (1.0 - kr) * cr, luma + 2.0 * (1.0 - kb) * cb);
        let green = (luma - kr * red - kb * blue) / (1.0 - kr - kb);
        [red, green, blue, 1.0].map(|value| value.clamp(0.0, 1.0))
    }
}

/// NaN is 0, and infinity the largest number.
fn half(bits: u32) -> f64 {
    let (sign, fraction) = (if bits >> 15 == 1 { -1.0 } else { 1.0 }, f64::from(bits & 1023) / 1024.0);
    sign * match bits >> 10 & 31 {
        0 => fraction * 2f64.powi(-14),
        31 if fraction == 0.0 => 65504.0,
        31 => 0.0,
        exponent => (1.0 + fraction) * 2f64.powi(exponent as i32 - 15),
    }
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { format, width, height, planes, crop, alpha, transform, color_space, primaries, transfer, .. } = self;
        write!(
            f,
            "{width}x{height} {format} {color_space} {primaries} {transfer} {alpha:?} {transform:?} {crop:?} {planes:?}"
        )
    }
}
