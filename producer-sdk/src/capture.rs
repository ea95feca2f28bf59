//! Pictures of an output.

use std::os::fd::AsFd;

use imagepipe_os::mapping::Mapping;
use imagepipe_os::memfd;

use crate::{Buffer, Error, Result};

/// A picture of an output. It never changes.
#[derive(Debug)]
pub struct Capture {
    mapping: Mapping,
    width: u32,
    height: u32,
    stride: u32,
}

impl Capture {
    pub(crate) fn new(pixels: impl AsFd, width: u32, height: u32, stride: u32) -> Result<Self> {
        let buffer = Buffer::from_fd(pixels.as_fd().try_clone_to_owned()?)?;
        let length = u64::from(stride) * u64::from(height);
        if width == 0 || u64::from(stride) < u64::from(width) * 4 || !(1..=buffer.size()).contains(&length) {
            let size = buffer.size();
            return Err(Error::Malformed(format!("{size} bytes cannot hold {width}x{height} with stride {stride}")));
        }
        // Its rows are lent as slices, so it must be unable to change.
        if !memfd::is_frozen(&buffer) {
            return Err(Error::malformed("a picture came in memory that is not sealed against writing"));
        }
        Ok(Self { mapping: Mapping::read_only(&buffer, length)?, width, height, stride })
    }

    /// The width in pixels.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The height in pixels.
    pub fn height(&self) -> u32 {
        self.height
    }

    /// The rows from the top, without padding, as they are stored: blue, green, red, 255.
    pub fn bgra_rows(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        self.mapping.bytes().chunks_exact(self.stride as usize).map(|row| &row[..self.width as usize * 4])
    }

    /// One pixel's red, green and blue.
    ///
    /// # Panics
    ///
    /// If it is outside the picture.
    #[track_caller]
    pub fn pixel(&self, x: u32, y: u32) -> [u8; 3] {
        assert!(x < self.width && y < self.height, "({x}, {y}) is outside the {}x{} picture", self.width, self.height);
        let pixel = &self.mapping.bytes()[y as usize * self.stride as usize + x as usize * 4..];
        [pixel[2], pixel[1], pixel[0]]
    }

    /// A tightly packed copy as red, green, blue, which image encoders take.
    pub fn to_rgb(&self) -> Vec<u8> {
        let mut rgb = vec![[0; 3]; self.width as usize * self.height as usize];
        for (to, from) in rgb.chunks_exact_mut(self.width as usize).zip(self.bgra_rows()) {
            for (to, &[blue, green, red, _]) in to.iter_mut().zip(from.as_chunks().0) {
                *to = [red, green, blue];
            }
        }
        rgb.into_flattened()
    }
}
