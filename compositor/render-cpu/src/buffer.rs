use crate::vector::WIDEST;

/// Scratch bytes that start on a cache line. They grow on demand and keep their contents until they do.
#[derive(Default)]
pub struct Buffer(Vec<u8>);

impl Buffer {
    /// At least `length` bytes and a vector more, so that the last of them can be loaded whole.
    #[inline]
    pub fn padded(&mut self, length: usize) -> &mut [u8] {
        if self.0.len() < length + 2 * WIDEST {
            self.0 = vec![0; length + 2 * WIDEST];
        }
        let start = self.start();
        &mut self.0[start..]
    }

    /// What [`Self::padded`] last gave.
    pub fn bytes(&self) -> &[u8] {
        &self.0[self.start()..]
    }

    #[inline]
    fn start(&self) -> usize {
        self.0.as_ptr().addr().wrapping_neg() % WIDEST
    }
}

/// Rows of four-byte pixels, to write to.
pub struct Rows<'a> {
    pub bytes: &'a mut [u8],
    pub stride: usize,
}

impl Rows<'_> {
    /// The same rows, starting this far right and down.
    pub fn at(&mut self, x: usize, y: usize) -> Rows<'_> {
        Rows { bytes: &mut self.bytes[y * self.stride + x * 4..], stride: self.stride }
    }

    #[inline]
    pub fn row(&mut self, y: usize, width: usize) -> &mut [u8] {
        &mut self.bytes[y * self.stride..][..width * 4]
    }
}

/// A stride for scratch rows. An odd number of cache lines spreads a column over all of the cache's sets.
pub fn scratch_stride(width: usize) -> usize {
    ((width * 4).div_ceil(WIDEST) | 1) * WIDEST
}
