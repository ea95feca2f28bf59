use image::RgbaImage;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alpha {
    /// It is 255 everywhere.
    Opaque,
    Straight,
    Premultiplied,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gamut {
    Bt709,
    DisplayP3,
    Bt2020,
}

/// How to read values that are left for the compositor to tone-map.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hdr {
    pub gamut: Gamut,
    /// Otherwise it is PQ.
    pub is_hlg: bool,
}

/// An upright picture, ready to be copied into an image.
pub struct Bitmap {
    pub width: u32,
    pub height: u32,
    /// Blue, green, red and alpha, row by row from the top.
    pub bytes: Vec<u8>,
    pub alpha: Alpha,
    /// `None` for sRGB.
    pub hdr: Option<Hdr>,
}

impl Bitmap {
    pub(crate) fn new(picture: RgbaImage, hdr: Option<Hdr>) -> Self {
        let (width, height) = picture.dimensions();
        let (mut bytes, mut least_alpha) = (picture.into_raw(), u8::MAX);
        for pixel in bytes.as_chunks_mut::<4>().0 {
            pixel.swap(0, 2);
            least_alpha = least_alpha.min(pixel[3]);
        }
        Self { width, height, bytes, alpha: if least_alpha == u8::MAX { Alpha::Opaque } else { Alpha::Straight }, hdr }
    }

    pub fn rows(&self) -> impl Iterator<Item = &[u8]> {
        self.bytes.chunks_exact(4 * self.width as usize)
    }
}
