//! The ways in which pixels are stored. The table in `format.rs` gives each format one of them.
//!
//! Whatever depends on a format asks its [`Encoding`], or matches on it with no wildcard. So a format that fits a
//! variant needs no more code, and the compiler lists what a new variant needs.

/// A family of formats that one kernel decodes. Words are little-endian, and chroma has half the width of luma.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Three bytes of colour, then one that is alpha or unused.
    Rgb8888 { red_first: bool, alpha: bool },
    /// From the low bits of a word up: 5 of blue, 6 of green and 5 of red.
    Rgb565,
    /// From the low bits of a double word up: 10 for each colour, and 2 unused.
    Rgb2101010 { red_first: bool },
    /// Two pixels in four bytes: Y, U, Y, V, or else U, Y, V, Y.
    Packed8 { luma_first: bool },
    /// A plane of luma bytes, and one of chroma pairs.
    SemiPlanar8 { u_first: bool, half_height: bool },
    /// A plane of luma, and a half-height one of U, V pairs, in words whose top 10 bits count.
    SemiPlanar10,
    /// A plane of luma bytes, and one for each chroma.
    Planar8 { u_first: bool, half_height: bool },
}

/// How one plane stores pixels: as blocks of bytes that each cover a few of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlaneShape {
    /// The size of one block.
    pub block_bytes: u32,
    /// How many pixels across one block covers.
    pub block_width: u32,
    /// How many pixels down one block covers.
    pub block_height: u32,
}

impl PlaneShape {
    /// The bytes in one row, without padding, for an image this wide.
    pub fn row_bytes(self, width: u32) -> u64 {
        u64::from(width.div_ceil(self.block_width)) * u64::from(self.block_bytes)
    }

    /// The number of rows for an image this high.
    pub fn rows(self, height: u32) -> u32 {
        height.div_ceil(self.block_height)
    }
}

/// One of a plane's blocks as a GPU sees it. Channels are named from the lowest bits up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Texel {
    R8,
    Rg8,
    R16,
    Rg16,
    Rgba8,
    Bgra8,
    B5g6r5,
    Rgb10a2,
    Bgr10a2,
}

impl Texel {
    /// The DRM fourcc of an image of these.
    pub fn fourcc(self) -> u32 {
        u32::from_le_bytes(*match self {
            Self::R8 => b"R8  ",
            Self::Rg8 => b"GR88",
            Self::R16 => b"R16 ",
            Self::Rg16 => b"GR32",
            Self::Rgba8 => b"AB24",
            Self::Bgra8 => b"AR24",
            Self::B5g6r5 => b"RG16",
            Self::Rgb10a2 => b"AB30",
            Self::Bgr10a2 => b"AR30",
        })
    }
}

/// Where one component of a pixel lies in a block of its plane, with the block read as a little-endian number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub plane: usize,
    /// The lowest bit, for the pixels of even columns and of odd ones.
    pub shifts: [u32; 2],
    pub bits: u32,
}

impl Field {
    const fn new(plane: usize, shift: u32, bits: u32) -> Self {
        Self { plane, shifts: [shift; 2], bits }
    }

    pub fn largest(self) -> u32 {
        (1 << self.bits) - 1
    }
}

macro_rules! shapes {
    ($(($bytes:literal, $width:literal, $height:literal)),*) => {
        &[$(PlaneShape { block_bytes: $bytes, block_width: $width, block_height: $height }),*]
    };
}

impl Encoding {
    /// The planes, in memory order.
    pub fn planes(self) -> &'static [PlaneShape] {
        match self {
            Self::Rgb8888 { .. } | Self::Rgb2101010 { .. } => shapes![(4, 1, 1)],
            Self::Rgb565 => shapes![(2, 1, 1)],
            Self::Packed8 { .. } => shapes![(4, 2, 1)],
            Self::SemiPlanar8 { half_height: true, .. } => shapes![(1, 1, 1), (2, 2, 2)],
            Self::SemiPlanar8 { half_height: false, .. } => shapes![(1, 1, 1), (2, 2, 1)],
            Self::SemiPlanar10 => shapes![(2, 1, 1), (4, 2, 2)],
            Self::Planar8 { half_height: true, .. } => shapes![(1, 1, 1), (1, 2, 2), (1, 2, 2)],
            Self::Planar8 { half_height: false, .. } => shapes![(1, 1, 1), (1, 2, 1), (1, 2, 1)],
        }
    }

    /// The texel of each plane.
    pub fn texels(self) -> &'static [Texel] {
        match self {
            Self::Rgb8888 { red_first: true, .. } | Self::Packed8 { .. } => &[Texel::Rgba8],
            Self::Rgb8888 { red_first: false, .. } => &[Texel::Bgra8],
            Self::Rgb565 => &[Texel::B5g6r5],
            Self::Rgb2101010 { red_first: true } => &[Texel::Rgb10a2],
            Self::Rgb2101010 { red_first: false } => &[Texel::Bgr10a2],
            Self::SemiPlanar8 { .. } => &[Texel::R8, Texel::Rg8],
            Self::SemiPlanar10 => &[Texel::R16, Texel::Rg16],
            Self::Planar8 { .. } => &[Texel::R8; 3],
        }
    }

    /// Red, green and blue, or Y, U and V.
    pub fn colours(self) -> [Field; 3] {
        let field = Field::new;
        let rgb = |red_first: bool, bits: u32| {
            if red_first { [0, 1, 2] } else { [2, 1, 0] }.map(|place| field(0, place * bits, bits))
        };
        let yuv = |u_first: bool, [first, second]: [Field; 2]| {
            if u_first { [field(0, 0, 8), first, second] } else { [field(0, 0, 8), second, first] }
        };
        match self {
            Self::Rgb8888 { red_first, .. } => rgb(red_first, 8),
            Self::Rgb565 => [field(0, 11, 5), field(0, 5, 6), field(0, 0, 5)],
            Self::Rgb2101010 { red_first } => rgb(red_first, 10),
            Self::Packed8 { luma_first } => {
                let (luma, u) = if luma_first { (0, 8) } else { (8, 0) };
                [Field { plane: 0, shifts: [luma, luma + 16], bits: 8 }, field(0, u, 8), field(0, u + 16, 8)]
            }
            Self::SemiPlanar8 { u_first, .. } => yuv(u_first, [field(1, 0, 8), field(1, 8, 8)]),
            Self::SemiPlanar10 => [field(0, 6, 10), field(1, 6, 10), field(1, 22, 10)],
            Self::Planar8 { u_first, .. } => yuv(u_first, [field(1, 0, 8), field(2, 0, 8)]),
        }
    }

    pub fn alpha(self) -> Option<Field> {
        match self {
            Self::Rgb8888 { alpha, .. } => alpha.then_some(Field::new(0, 24, 8)),
            Self::Rgb565 | Self::Rgb2101010 { .. } => None,
            Self::Packed8 { .. } | Self::SemiPlanar8 { .. } | Self::SemiPlanar10 | Self::Planar8 { .. } => None,
        }
    }

    pub fn is_yuv(self) -> bool {
        match self {
            Self::Rgb8888 { .. } | Self::Rgb565 | Self::Rgb2101010 { .. } => false,
            Self::Packed8 { .. } | Self::SemiPlanar8 { .. } | Self::SemiPlanar10 | Self::Planar8 { .. } => true,
        }
    }
}
