//! The table of pixel formats.

use std::fmt;

use crate::encoding::{Encoding, PlaneShape};

/// A DRM fourcc. The constants are the formats that the compositor shows, in every kind of memory.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PixelFormat(pub u32);

macro_rules! formats {
    ($($(#[$doc:meta])* $name:ident = $fourcc:literal, $encoding:expr, $gstreamer:expr;)*) => {
        impl PixelFormat {
            $($(#[$doc])* pub const $name: Self = Self(u32::from_le_bytes(*$fourcc));)*

            /// Every format above.
            pub const ALL: &[Self] = &[$(Self::$name),*];

            fn row(self) -> Option<(Encoding, Option<&'static str>)> {
                use Encoding::*;
                match self {
                    $(Self::$name => Some(($encoding, $gstreamer)),)*
                    _ => None,
                }
            }
        }
    };
}

// Each row has the constant, its fourcc, how it stores pixels, and its name in GStreamer.
formats! {
    /// `AR24`: bytes B, G, R, A.
    ARGB8888 = b"AR24", Rgb8888 { red_first: false, alpha: true }, Some("BGRA");
    /// `XR24`: bytes B, G, R and one unused.
    XRGB8888 = b"XR24", Rgb8888 { red_first: false, alpha: false }, Some("BGRx");
    /// `AB24`: bytes R, G, B, A.
    ABGR8888 = b"AB24", Rgb8888 { red_first: true, alpha: true }, Some("RGBA");
    /// `XB24`: bytes R, G, B and one unused.
    XBGR8888 = b"XB24", Rgb8888 { red_first: true, alpha: false }, Some("RGBx");
    /// `RG16`: a little-endian 16-bit word with red in its top 5 bits, then 6 of green and 5 of blue.
    RGB565 = b"RG16", Rgb565, Some("RGB16");
    /// `XR30`: a little-endian 32-bit word with 2 unused bits on top, then 10 each of red, green and blue.
    XRGB2101010 = b"XR30", Rgb2101010 { red_first: false, alpha: false }, Some("BGR10A2_LE");
    /// `YUYV` (YUY2): bytes Y, U, Y, V for two pixels.
    YUYV = b"YUYV", Packed8 { luma_first: true }, Some("YUY2");
    /// `NV12`: a Y plane, then a half-size plane of U, V pairs.
    NV12 = b"NV12", SemiPlanar8 { u_first: true, half_height: true }, Some("NV12");
    /// `YV12`: a Y plane, then half-size V and U planes.
    YV12 = b"YV12", Planar8 { u_first: false, subsampled: true }, Some("YV12");
    /// `YU12`: a Y plane, then half-size U and V planes.
    I420 = b"YU12", Planar8 { u_first: true, subsampled: true }, Some("I420");
    /// `P010`: as `NV12`, in little-endian 16-bit words whose top 10 bits count.
    P010 = b"P010", SemiPlanar10, Some("P010_10LE");
    /// `R8`: one byte, shown as red.
    R8 = b"R8  ", Red8, None;
    /// `GR88`: bytes R, G.
    GR88 = b"GR88", RedGreen88, None;
    /// `RG24`: bytes B, G, R.
    RGB888 = b"RG24", Rgb888 { red_first: false }, Some("BGR");
    /// `BG24`: bytes R, G, B.
    BGR888 = b"BG24", Rgb888 { red_first: true }, Some("RGB");
    /// `AR30`: as `XR30`, with alpha in the top 2 bits.
    ARGB2101010 = b"AR30", Rgb2101010 { red_first: false, alpha: true }, None;
    /// `AB30`: as `XB30`, with alpha in the top 2 bits.
    ABGR2101010 = b"AB30", Rgb2101010 { red_first: true, alpha: true }, None;
    /// `XB30`: a little-endian 32-bit word with 2 unused bits on top, then 10 each of blue, green and red.
    XBGR2101010 = b"XB30", Rgb2101010 { red_first: true, alpha: false }, Some("RGB10A2_LE");
    /// `AB4H`: little-endian 16-bit floats R, G, B, A.
    ABGR16161616F = b"AB4H", RgbaHalf, None;
    /// `NV21`: a Y plane, then a half-size plane of V, U pairs.
    NV21 = b"NV21", SemiPlanar8 { u_first: false, half_height: true }, Some("NV21");
    /// `NV16`: a Y plane, then a half-width plane of U, V pairs.
    NV16 = b"NV16", SemiPlanar8 { u_first: true, half_height: false }, Some("NV16");
    /// `UYVY`: bytes U, Y, V, Y for two pixels.
    UYVY = b"UYVY", Packed8 { luma_first: false }, Some("UYVY");
    /// `YU24`: Y, U and V planes, all at full size.
    YUV444 = b"YU24", Planar8 { u_first: true, subsampled: false }, Some("Y444");
}

/// Where one plane lies in its buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Plane {
    /// Bytes from the start of the buffer to the first row.
    pub offset: u32,
    /// Bytes from one row to the next.
    pub stride: u32,
}

impl PixelFormat {
    /// `None` for an unknown format.
    #[doc(hidden)]
    pub fn encoding(self) -> Option<Encoding> {
        self.row().map(|(encoding, _)| encoding)
    }

    #[doc(hidden)]
    pub fn gstreamer_name(self) -> Option<&'static str> {
        self.row()?.1
    }

    /// The format that has the same colours in the same places and no alpha, or else itself.
    #[doc(hidden)]
    pub fn without_alpha(self) -> Self {
        let places = |format: Self| format.encoding().map(|encoding| (encoding.colours(), encoding.texels()));
        let is_twin = |other: &Self| self.has_alpha() && !other.has_alpha() && places(*other) == places(self);
        Self::ALL.iter().copied().find(is_twin).unwrap_or(self)
    }

    /// The planes, in memory order; none for an unknown format.
    pub fn planes(self) -> &'static [PlaneShape] {
        self.encoding().map_or(&[], Encoding::planes)
    }

    /// Whether it stores luma and chroma rather than red, green and blue.
    pub fn is_yuv(self) -> bool {
        self.encoding().is_some_and(Encoding::is_yuv)
    }

    /// Whether it has an alpha channel.
    pub fn has_alpha(self) -> bool {
        self.encoding().and_then(Encoding::alpha).is_some()
    }

    /// The smallest `bytes_per_row` that leaves room for every plane of an image this wide.
    pub fn min_bytes_per_row(self, width: u32) -> u64 {
        let planes = self.planes().iter().enumerate();
        planes.map(|(index, shape)| shape.row_bytes(width) * u64::from(self.stride_divisor(index))).max().unwrap_or(0)
    }

    /// Lays the planes one after another from `offset`, and returns them with the offset just past the last.
    /// `None` if a plane would start beyond what 32 bits can say.
    #[doc(hidden)]
    pub fn consecutive_planes(self, offset: u32, bytes_per_row: u32, height: u32) -> Option<(Vec<Plane>, u64)> {
        let mut end = u64::from(offset);
        let mut planes = Vec::new();
        for (index, shape) in self.planes().iter().enumerate() {
            let stride = bytes_per_row / self.stride_divisor(index);
            planes.push(Plane { offset: u32::try_from(end).ok()?, stride });
            end += u64::from(stride) * u64::from(shape.rows(height));
        }
        Some((planes, end))
    }

    /// Separate U and V planes of half the width have half the stride of Y.
    pub(crate) fn stride_divisor(self, plane: usize) -> u32 {
        let (first, shape) = (self.planes()[0], self.planes()[plane]);
        (first.block_bytes * shape.block_width / (shape.block_bytes * first.block_width)).max(1)
    }
}

impl fmt::Display for PixelFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = self.0.to_le_bytes();
        if bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b' ') {
            write!(f, "{}", bytes.escape_ascii())
        } else {
            write!(f, "{:#010x}", self.0)
        }
    }
}

impl fmt::Debug for PixelFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A DRM format modifier: how a buffer is tiled or compressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Modifier(pub u64);

impl Modifier {
    /// Plain rows, one after another.
    pub const LINEAR: Self = Self(0);
    /// The layout is whatever the driver chose. It is never taken to be linear.
    pub const INVALID: Self = Self(0x00ff_ffff_ffff_ffff);
}

impl fmt::Display for Modifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::LINEAR => f.write_str("linear"),
            Self::INVALID => f.write_str("implicit"),
            Self(code) => write!(f, "{code:#018x}"),
        }
    }
}
