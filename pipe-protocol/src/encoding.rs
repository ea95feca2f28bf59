//! The ways in which pixels are stored. The table in `format.rs` gives each format one of them.
//!
//! Whatever depends on a format asks its [`Encoding`], or matches on it with no wildcard. So a format that fits a
//! variant needs no more code, and the compiler lists what a new variant needs.

/// A family of formats that one kernel decodes. Words are little-endian, and chroma has half the width
/// of luma unless it says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    /// Three bytes of colour, then one that is alpha or unused.
    Rgb8888 { red_first: bool, alpha: bool },
    /// Three bytes of colour.
    Rgb888 { red_first: bool },
    /// A byte of red, and one of green.
    RedGreen88,
    /// A byte of red.
    Red8,
    /// From the low bits of a word up: 5 of blue, 6 of green and 5 of red.
    Rgb565,
    /// From the low bits of a double word up: 10 for each colour, and 2 that are alpha or unused.
    Rgb2101010 { red_first: bool, alpha: bool },
    /// Red, green, blue and alpha, each a 16-bit float.
    RgbaHalf,
    /// Two pixels in four bytes: Y, U, Y, V, or else U, Y, V, Y.
    Packed8 { luma_first: bool },
    /// A plane of luma bytes, and one of chroma pairs.
    SemiPlanar8 { u_first: bool, half_height: bool },
    /// A plane of luma, and a half-height one of U, V pairs, in words whose top 10 bits count.
    SemiPlanar10,
    /// A plane of luma bytes, and one for each chroma, at half the size both ways or else at full size.
    Planar8 { u_first: bool, subsampled: bool },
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
    Rgba16Float,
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
            Self::Rgba16Float => b"AB4H",
        })
    }
}

/// Where one component of a pixel lies in a block of its plane, with the block read as a little-endian number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field {
    pub plane: usize,
    /// The lowest bit, for the pixels of even columns and of odd ones.
    pub shifts: [u32; 2],
    /// 0 for a colour that the format lacks.
    pub bits: u32,
}

impl Field {
    const ABSENT: Self = Self::new(0, 0, 0);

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
            Self::Rgb888 { .. } => shapes![(3, 1, 1)],
            Self::Rgb565 | Self::RedGreen88 => shapes![(2, 1, 1)],
            Self::Red8 => shapes![(1, 1, 1)],
            Self::RgbaHalf => shapes![(8, 1, 1)],
            Self::Packed8 { .. } => shapes![(4, 2, 1)],
            Self::SemiPlanar8 { half_height: true, .. } => shapes![(1, 1, 1), (2, 2, 2)],
            Self::SemiPlanar8 { half_height: false, .. } => shapes![(1, 1, 1), (2, 2, 1)],
            Self::SemiPlanar10 => shapes![(2, 1, 1), (4, 2, 2)],
            Self::Planar8 { subsampled: true, .. } => shapes![(1, 1, 1), (1, 2, 2), (1, 2, 2)],
            Self::Planar8 { subsampled: false, .. } => shapes![(1, 1, 1), (1, 1, 1), (1, 1, 1)],
        }
    }

    /// The texel of each plane.
    pub fn texels(self) -> &'static [Texel] {
        match self {
            Self::Rgb8888 { red_first: true, .. } | Self::Packed8 { .. } => &[Texel::Rgba8],
            Self::Rgb8888 { red_first: false, .. } => &[Texel::Bgra8],
            Self::Rgb888 { .. } | Self::Red8 => &[Texel::R8],
            Self::RedGreen88 => &[Texel::Rg8],
            Self::Rgb565 => &[Texel::B5g6r5],
            Self::Rgb2101010 { red_first: true, .. } => &[Texel::Rgb10a2],
            Self::Rgb2101010 { red_first: false, .. } => &[Texel::Bgr10a2],
            Self::RgbaHalf => &[Texel::Rgba16Float],
            Self::SemiPlanar8 { .. } => &[Texel::R8, Texel::Rg8],
            Self::SemiPlanar10 => &[Texel::R16, Texel::Rg16],
            Self::Planar8 { .. } => &[Texel::R8; 3],
        }
    }

    /// How many texels across one block is. Few GPUs have a texel of three bytes.
    pub fn texels_in_a_block(self) -> u32 {
        if matches!(self, Self::Rgb888 { .. }) { 3 } else { 1 }
    }

    pub fn texel_bytes(self, plane: usize) -> u32 {
        self.planes()[plane].block_bytes / self.texels_in_a_block()
    }

    /// Whether a GPU takes the format as what it is, with a texel for each pixel.
    pub fn is_native(self) -> bool {
        !self.is_yuv() && self.texels_in_a_block() == 1
    }

    /// The texels across and down a plane of an image of this size.
    pub fn texture_size(self, plane: usize, (width, height): (u32, u32)) -> (u32, u32) {
        let shape = self.planes()[plane];
        (width.div_ceil(shape.block_width).saturating_mul(self.texels_in_a_block()), shape.rows(height))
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
            Self::Rgb8888 { red_first, .. } | Self::Rgb888 { red_first } => rgb(red_first, 8),
            Self::RedGreen88 => [field(0, 0, 8), field(0, 8, 8), Field::ABSENT],
            Self::Red8 => [field(0, 0, 8), Field::ABSENT, Field::ABSENT],
            Self::Rgb565 => [field(0, 11, 5), field(0, 5, 6), field(0, 0, 5)],
            Self::Rgb2101010 { red_first, .. } => rgb(red_first, 10),
            Self::RgbaHalf => rgb(true, 16),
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
            Self::Rgb2101010 { alpha, .. } => alpha.then_some(Field::new(0, 30, 2)),
            Self::RgbaHalf => Some(Field::new(0, 48, 16)),
            Self::Rgb888 { .. } | Self::RedGreen88 | Self::Red8 | Self::Rgb565 => None,
            Self::Packed8 { .. } | Self::SemiPlanar8 { .. } | Self::SemiPlanar10 | Self::Planar8 { .. } => None,
        }
    }

    pub fn is_yuv(self) -> bool {
        match self {
            Self::Rgb8888 { .. } | Self::Rgb888 { .. } | Self::RedGreen88 | Self::Red8 => false,
            Self::Rgb565 | Self::Rgb2101010 { .. } | Self::RgbaHalf => false,
            Self::Packed8 { .. } | Self::SemiPlanar8 { .. } | Self::SemiPlanar10 | Self::Planar8 { .. } => true,
        }
    }

    /// A plane's block in one colour: red, green and blue, or Y, U and V, on a scale of 8 bits. Its alpha is 0.
    pub fn solid_block(self, plane: usize, colour: [u8; 3]) -> Vec<u8> {
        let mut block = 0u64;
        for (field, value) in self.colours().into_iter().zip(colour).filter(|(field, _)| field.plane == plane) {
            let code = match self {
                // A float's top bits, with the exponent's bias moved from 127 to 15.
                Self::RgbaHalf => ((f32::from(value) / 255.0).to_bits() >> 13).saturating_sub(112 << 10),
                _ if self.is_yuv() => u32::from(value) << (field.bits - 8),
                _ => u32::from(value) * field.largest() / 255,
            };
            field.shifts.iter().for_each(|shift| block |= u64::from(code) << shift);
        }
        block.to_le_bytes()[..self.planes()[plane].block_bytes as usize].to_vec()
    }

    /// What the format can hold of a colour.
    pub fn held(self, rgb: [u8; 3]) -> [u8; 3] {
        std::array::from_fn(|index| if self.colours()[index] == Field::ABSENT { 0 } else { rgb[index] })
    }
}
