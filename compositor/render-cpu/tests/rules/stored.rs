//! Reads what an image stores, one pixel at a time, and finds the pixel's place in it.

use imagepipe_graphics::{Layer, Pixels, Size};
use imagepipe_protocol::ImageLayout;
use imagepipe_protocol::encoding::Encoding;

pub enum Stored {
    /// Blue, green and red, each with its largest value, and alpha.
    Rgb([(i64, i64); 3], i64),
    /// Blue, green, red and alpha, all finite.
    Floats([f32; 4]),
    /// Y, U and V, and their bits.
    Yuv([i64; 3], u32),
}

/// `x` and `y` count from the corner of the `display_rect`.
pub fn stored(layout: &ImageLayout, pixels: &Pixels<'_>, x: i64, y: i64) -> Stored {
    let (x, y) = (x as usize + layout.display_rect.x as usize, y as usize + layout.display_rect.y as usize);
    let byte = |plane: usize, offset: usize, y: usize| {
        i64::from(pixels.plane(plane)[y * layout.planes[plane].stride as usize + offset])
    };
    let word = |plane, offset, y| byte(plane, offset, y) | byte(plane, offset + 1, y) << 8;
    let bytes = |order: [usize; 3]| Stored::Rgb(order.map(|at| (byte(0, x * 4 + at, y), 255)), byte(0, x * 4 + 3, y));
    let fields = |value: i64, fields: [(i64, i64); 3]| {
        Stored::Rgb(fields.map(|(shift, most)| (value >> shift & most, most)), (value >> 30) * 85)
    };
    let opaque = |values: [i64; 3]| Stored::Rgb(values.map(|value| (value, 255)), 255);
    let (pair, row) = (x / 2, |half_height: bool| if half_height { y / 2 } else { y });
    let chroma = |u_first: bool| if u_first { [0, 1] } else { [1, 0] };
    match layout.encoding() {
        Encoding::Rgb8888 { red_first, alpha: _ } => bytes(if red_first { [2, 1, 0] } else { [0, 1, 2] }),
        Encoding::Rgb888 { red_first } => {
            opaque(if red_first { [2, 1, 0] } else { [0, 1, 2] }.map(|at| byte(0, x * 3 + at, y)))
        }
        Encoding::RedGreen88 => opaque([0, byte(0, x * 2 + 1, y), byte(0, x * 2, y)]),
        Encoding::Red8 => opaque([0, 0, byte(0, x, y)]),
        Encoding::RgbaHalf => Stored::Floats([4, 2, 0, 6].map(|at| half(word(0, x * 8 + at, y)))),
        Encoding::Rgb565 => fields(word(0, x * 2, y), [(0, 31), (5, 63), (11, 31)]),
        Encoding::Rgb2101010 { red_first, alpha: _ } => {
            let shifts = if red_first { [20, 10, 0] } else { [0, 10, 20] };
            fields(word(0, x * 4, y) | word(0, x * 4 + 2, y) << 16, shifts.map(|shift| (shift, 1023)))
        }
        Encoding::Packed8 { luma_first } => {
            let (luma, u) = if luma_first { (x * 2, pair * 4 + 1) } else { (x * 2 + 1, pair * 4) };
            Stored::Yuv([luma, u, u + 2].map(|at| byte(0, at, y)), 8)
        }
        Encoding::SemiPlanar8 { u_first, half_height } => {
            let [u, v] = chroma(u_first).map(|place| byte(1, pair * 2 + place, row(half_height)));
            Stored::Yuv([byte(0, x, y), u, v], 8)
        }
        Encoding::SemiPlanar10 => {
            Stored::Yuv([word(0, x * 2, y), word(1, pair * 4, y / 2), word(1, pair * 4 + 2, y / 2)].map(|v| v >> 6), 10)
        }
        Encoding::Planar8 { u_first, subsampled } => {
            let [u, v] =
                chroma(u_first).map(|place| byte(1 + place, if subsampled { pair } else { x }, row(subsampled)));
            Stored::Yuv([byte(0, x, y), u, v], 8)
        }
    }
}

fn half(bits: i64) -> f32 {
    let magnitude = match (bits >> 10 & 31, (bits & 1023) as f32) {
        (31, fraction) => {
            if fraction == 0.0 {
                65504.0
            } else {
                0.0
            }
        }
        (0, fraction) => fraction / (1 << 24) as f32,
        (exponent, fraction) => (1024.0 + fraction) * (1 << exponent) as f32 / (1 << 25) as f32,
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}

/// A position along one axis of an image of `length` pixels: `numerator / denominator`.
#[derive(Clone, Copy)]
pub struct Position {
    pub numerator: i128,
    pub denominator: i128,
    pub length: i64,
}

impl Position {
    pub fn nearest(self) -> i64 {
        (self.numerator / self.denominator) as i64
    }
}

/// Where the centre of a pixel of the screen lies in an image of `size`, if the layer covers it.
pub fn locate(layer: &Layer, size: Size, x: i64, y: i64) -> Option<[Position; 2]> {
    let rect = layer.destination;
    if !(rect.left..rect.right).contains(&x) || !(rect.top..rect.bottom).contains(&y) {
        return None;
    }
    let (mut across, mut down) = ((x - rect.left, rect.right - rect.left), (y - rect.top, rect.bottom - rect.top));
    if layer.orientation.transpose {
        std::mem::swap(&mut across, &mut down);
    }
    let position = |(index, count): (i64, i64), flip, length: u32| Position {
        numerator: i128::from(2 * if flip { count - 1 - index } else { index } + 1) * i128::from(length),
        denominator: i128::from(2 * count),
        length: length.into(),
    };
    Some([
        position(across, layer.orientation.flip_x, size.width),
        position(down, layer.orientation.flip_y, size.height),
    ])
}
