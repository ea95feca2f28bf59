//! Pictures in memory and in PNG files.

use std::io::{self, Cursor};
use std::path::Path;

use crate::files::{file_error, write_file};

/// No output is larger, so a file that claims to be is not given the memory.
const LONGEST_SIDE: u32 = 16_384;

/// An opaque picture with 8 bits each of red, green and blue: a capture, or what one is compared with.
#[derive(Clone, PartialEq, Eq)]
pub struct Picture {
    width: u32,
    height: u32,
    pixels: Vec<[u8; 3]>,
}

impl Picture {
    /// From rows of blue, green, red and one unused byte, as a capture has them.
    pub fn from_bgra_rows<'a>(width: u32, rows: impl ExactSizeIterator<Item = &'a [u8]>) -> Self {
        let (height, mut pixels) = (rows.len() as u32, Vec::with_capacity(width as usize * rows.len()));
        for row in rows {
            pixels.extend(row.as_chunks().0[..width as usize].iter().map(|&[blue, green, red, _]| [red, green, blue]));
        }
        Self { width, height, pixels }
    }

    /// Asks `pixel` for the red, green and blue at each column and row.
    pub fn from_fn(width: u32, height: u32, mut pixel: impl FnMut(u32, u32) -> [u8; 3]) -> Self {
        let places = (0..height).flat_map(|y| (0..width).map(move |x| (x, y)));
        Self { width, height, pixels: places.map(|(x, y)| pixel(x, y)).collect() }
    }

    /// Reads any kind of PNG. A 16-bit sample keeps its high byte, and what is transparent is put over black, as the
    /// compositor would show it. Gamma and colour profiles are ignored.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        std::fs::read(path).and_then(|bytes| Self::decode(&bytes)).map_err(|cause| file_error("read", path, &cause))
    }

    /// Writes a PNG.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        write_file(path.as_ref(), &self.to_png()?)
    }

    /// The width in pixels.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The height in pixels.
    pub fn height(&self) -> u32 {
        self.height
    }

    /// Red, green and blue for each pixel, row by row from the top.
    pub fn pixels(&self) -> &[[u8; 3]] {
        &self.pixels
    }

    pub(crate) fn get(&self, x: u32, y: u32) -> Option<[u8; 3]> {
        (x < self.width && y < self.height).then(|| self.pixels[y as usize * self.width as usize + x as usize])
    }

    pub fn to_png(&self) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder = png::Encoder::new(&mut bytes, self.width, self.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.set_compression(png::Compression::Fast);
        // Trying every filter on every row would cost more than the rest of a frame test.
        encoder.set_filter(png::Filter::Up);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(self.pixels.as_flattened())?;
        writer.finish()?;
        Ok(bytes)
    }

    fn decode(bytes: &[u8]) -> io::Result<Self> {
        let invalid = |cause: String| io::Error::new(io::ErrorKind::InvalidData, cause);
        if bytes.starts_with(b"version https://git-lfs") {
            return Err(invalid("it is a Git LFS pointer; run `git lfs pull`".into()));
        }
        if !bytes.starts_with(b"\x89PNG") {
            return Err(invalid("it is not a PNG".into()));
        }
        let damaged = |cause| invalid(format!("the PNG is damaged or cut off ({cause})"));
        let mut decoder = png::Decoder::new(Cursor::new(bytes));
        decoder.set_transformations(png::Transformations::normalize_to_color8());
        let mut reader = decoder.read_info().map_err(damaged)?;
        let (width, height) = reader.info().size();
        let Some(size) = reader.output_buffer_size().filter(|_| width.max(height) <= LONGEST_SIDE) else {
            return Err(invalid(format!("it is {width}x{height}, and no side may pass {LONGEST_SIDE}")));
        };
        let mut samples = vec![0; size];
        let frame = reader.next_frame(&mut samples).map_err(damaged)?;
        let samples = &samples[..frame.buffer_size()];
        let over_black = |value: u8, alpha: u8| ((u16::from(value) * u16::from(alpha) + 127) / 255) as u8;
        let pixels = match frame.color_type.samples() {
            1 => samples.iter().map(|&grey| [grey; 3]).collect(),
            2 => samples.as_chunks().0.iter().map(|&[grey, alpha]| [over_black(grey, alpha); 3]).collect(),
            3 => samples.as_chunks().0.to_vec(),
            _ => samples.as_chunks().0.iter().map(|&[r, g, b, a]| [r, g, b].map(|c| over_black(c, a))).collect(),
        };
        Ok(Self { width: frame.width, height: frame.height, pixels })
    }
}

impl std::fmt::Debug for Picture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Picture({}x{})", self.width, self.height)
    }
}
