//! The picture that the test shows: a grid of eight colours, in any format.

use anyhow::ensure;
use imagepipe_protocol::encoding::Encoding;
use imagepipe_sdk::{Capture, ColorSpace, Plane, SharedBytesMut};

const COLUMNS: u32 = 8;
const ROWS: u32 = 4;
/// A picture is compared at up to about this many points along each side.
const SAMPLES: u32 = 40;

/// Width and height.
pub type Size = (u32, u32);

/// Each `turn` moves the colours along, so that a stale picture shows.
#[derive(Clone, Copy)]
pub struct Pattern {
    pub encoding: Encoding,
    pub size: Size,
    pub turn: u32,
}

impl Pattern {
    /// Red, green and blue, each on or off.
    fn colour(self, x: u32, y: u32) -> [u8; 3] {
        let number = x * COLUMNS / self.size.0 + 3 * (y * ROWS / self.size.1) + self.turn;
        self.encoding.held([2, 4, 1].map(|bit| if number & bit == 0 { 255 } else { 0 }))
    }

    pub fn draw(self, planes: &[Plane], buffer: &SharedBytesMut) {
        let encoding = self.encoding;
        for (index, (shape, plane)) in encoding.planes().iter().zip(planes).enumerate() {
            let block = |column: u32, y: u32| {
                let rgb = self.colour(column * shape.block_width, y);
                encoding.solid_block(index, if encoding.is_yuv() { to_yuv(rgb) } else { rgb })
            };
            let (mut band, mut bytes) = (None, Vec::new());
            for row in 0..shape.rows(self.size.1) {
                let y = row * shape.block_height;
                if band.replace(y * ROWS / self.size.1) != band {
                    bytes = (0..self.size.0.div_ceil(shape.block_width)).flat_map(|column| block(column, y)).collect();
                }
                let start = plane.offset as usize + row as usize * plane.stride as usize;
                buffer[start..][..bytes.len()].copy_from_slice(&bytes);
            }
        }
    }

    /// Whether the capture has it in its top left corner, stretched to `shown` with the nearest filter.
    pub fn check(self, capture: &Capture, shown: Size) -> anyhow::Result<()> {
        let source =
            |at: u32, from: u32, to: u32| ((2 * u64::from(at) + 1) * u64::from(from) / (2 * u64::from(to))) as u32;
        compare(capture, shown, |x, y| self.colour(source(x, self.size.0, shown.0), source(y, self.size.1, shown.1)))
    }
}

/// Compares the top left corner of a capture, allowing for the rounding of YUV.
pub fn compare(capture: &Capture, (width, height): Size, expected: impl Fn(u32, u32) -> [u8; 3]) -> anyhow::Result<()> {
    let along = |length: u32| (0..length).step_by((length / SAMPLES).max(1) as usize);
    for y in along(height.min(capture.height())) {
        for x in along(width.min(capture.width())) {
            let (found, wanted) = (capture.pixel(x, y), expected(x, y));
            let is_near = found.iter().zip(wanted).all(|(found, wanted)| found.abs_diff(wanted) <= 3);
            ensure!(is_near, "the pixel at {x},{y} is {found:?}, not {wanted:?}");
        }
    }
    Ok(())
}

/// In the colour space that YUV images have by default.
fn to_yuv(rgb: [u8; 3]) -> [u8; 3] {
    let (of_red, of_blue) = ColorSpace::Rec709.luma_weights().expect("it is a YUV space");
    let [red, green, blue] = rgb.map(|value| f64::from(value) / 255.0);
    let luma = of_red * red + (1.0 - of_red - of_blue) * green + of_blue * blue;
    let chroma = |colour: f64, weight: f64| 128.0 + 112.0 * (colour - luma) / (1.0 - weight);
    [16.0 + 219.0 * luma, chroma(blue, of_blue), chroma(red, of_red)].map(|code| code.round() as u8)
}
