use crate::{Modifier, PixelFormat, Plane, Region};

choice! {
    /// What an image's alpha channel means.
    pub enum AlphaFormat: u32 {
        /// Alpha is ignored.
        Opaque = 0,
        /// The colours have been multiplied by alpha.
        Premultiplied = 1,
        /// The colours have not been multiplied by alpha.
        NonPremultiplied = 2,
    }
}

choice! {
    /// How an image is mirrored when it is shown.
    pub enum Transform: u32 {
        /// Not at all.
        Normal = 0,
        /// Left and right change places.
        FlipHorizontal = 1,
        /// Top and bottom change places.
        FlipVertical = 2,
        /// Both flips.
        FlipBoth = 3,
    }
}

choice! {
    /// How stored values become red, green and blue. RGB formats take `Srgb`, and YUV formats any of the others.
    pub enum ColorSpace: str {
        /// RGB, shown as stored.
        Srgb = "srgb",
        /// The BT.601 matrix, limited range.
        Rec601 = "rec601",
        /// The BT.601 matrix, full range.
        Rec601Full = "rec601-full",
        /// The BT.709 matrix, limited range.
        Rec709 = "rec709",
        /// The BT.709 matrix, full range.
        Rec709Full = "rec709-full",
        /// The BT.2020 matrix, limited range.
        Rec2020 = "rec2020",
        /// The BT.2020 matrix, full range.
        Rec2020Full = "rec2020-full",
    }
}

impl ColorSpace {
    /// The colour space of an image that names none.
    #[doc(hidden)]
    pub fn default_for(format: PixelFormat) -> Self {
        if format.is_yuv() { Self::Rec709 } else { Self::Srgb }
    }

    /// Whether an image of this format can be in this colour space.
    #[doc(hidden)]
    pub fn suits(self, format: PixelFormat) -> bool {
        (self != Self::Srgb) == format.is_yuv()
    }

    /// Whether values span all codes, rather than 16 to 235 (240 for chroma) in 8 bits.
    pub fn is_full_range(self) -> bool {
        !matches!(self, Self::Rec601 | Self::Rec709 | Self::Rec2020)
    }

    /// The weights of red and blue in luma, Kr and Kb; `None` for RGB.
    pub fn luma_weights(self) -> Option<(f64, f64)> {
        match self {
            Self::Srgb => None,
            Self::Rec601 | Self::Rec601Full => Some((0.299, 0.114)),
            Self::Rec709 | Self::Rec709Full => Some((0.2126, 0.0722)),
            Self::Rec2020 | Self::Rec2020Full => Some((0.2627, 0.0593)),
        }
    }
}

choice! {
    /// Which red, green and blue an image's colours are mixed from.
    pub enum Primaries: str {
        /// Those of sRGB and of HD video.
        Bt709 = "bt709",
        /// Those of Display P3.
        DisplayP3 = "display-p3",
        /// Those of UHD and HDR video.
        Bt2020 = "bt2020",
    }
}

choice! {
    /// How an image's red, green and blue values stand for light.
    pub enum Transfer: str {
        /// As in sRGB.
        Srgb = "srgb",
        /// In proportion, with reference white at 1.
        Linear = "linear",
        /// BT.2100's perceptual quantizer.
        Pq = "pq",
        /// BT.2100's hybrid log-gamma.
        Hlg = "hlg",
    }
}

dictionary! {
    /// How to read a buffer as an image: the last argument of `AddImage`.
    pub struct ImageFormat, bad values are InvalidImage {
        /// The stored width in pixels. Required.
        coded_width: u32,
        /// The stored height in pixels. Required.
        coded_height: u32,
        /// By default the collection's; required for an imported one.
        pixel_format: PixelFormat,
        /// By default the collection's, else linear.
        modifier: Modifier,
        /// By default the collection's, else tightly packed.
        bytes_per_row: u32,
        /// Where the first plane starts. By default 0.
        offset: u32,
        /// By default the planes follow one another. Required for a subsampled format with an odd size.
        planes: into Vec<Plane>,
        /// The part to show. By default all of it.
        display_rect: Region,
        /// A pixel's width to its height. By default 1 to 1.
        pixel_aspect_ratio: (u32, u32),
        /// By default opaque.
        alpha_format: AlphaFormat,
        /// By default normal.
        transform: Transform,
        /// By default `Srgb` for RGB and `Rec709` for YUV.
        color_space: ColorSpace,
        /// By default `Bt709`. Others are converted to that.
        primaries: Primaries,
        /// By default `Srgb`. Others are converted to that, and HDR is tone-mapped.
        transfer: Transfer,
    }
}

impl ImageFormat {
    /// An image of this size, with every default.
    pub fn new(width: u32, height: u32) -> Self {
        Self::default().coded_width(width).coded_height(height)
    }
}
