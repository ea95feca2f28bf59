use crate::codec::{Dict, Reader, Value};
use crate::{Error, ErrorKind};

/// What the cursor looks like while a pipe's layer has the pointer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cursor {
    /// The compositor's own.
    #[default]
    Arrow,
    /// Nothing.
    Hidden,
    /// The pipe's own. It is not scaled with the layer.
    Picture {
        /// The width and height, each from 1 to [`Cursor::LONGEST_SIDE`].
        size: (u32, u32),
        /// The pixel that points.
        hotspot: (u32, u32),
        /// Premultiplied blue, green, red and alpha, row by row with no padding.
        pixels: Vec<u8>,
    },
}

impl Cursor {
    /// What cursor planes commonly take.
    pub const LONGEST_SIDE: u32 = 64;
}

#[doc(hidden)]
impl Cursor {
    pub fn check(&self) -> Result<(), Error> {
        let Self::Picture { size: (width, height), hotspot: (x, y), pixels } = self else { return Ok(()) };
        let longest = Self::LONGEST_SIDE;
        let problem = if ![width, height].iter().all(|side| (1..=longest).contains(side)) {
            format!("size must be from 1x1 to {longest}x{longest}, not {width}x{height}")
        } else if x >= width || y >= height {
            format!("hotspot ({x}, {y}) is outside the {width}x{height} picture")
        } else if pixels.len() != (width * height * 4) as usize {
            format!("a size of {width}x{height} takes {} bytes of pixels, not {}", width * height * 4, pixels.len())
        } else {
            return Ok(());
        };
        Err(ErrorKind::InvalidArgument.because(problem))
    }

    pub fn to_wire(&self) -> (&[u8], Dict<'static>) {
        match self {
            Self::Arrow => (&[], Dict::new()),
            Self::Hidden => (&[], Dict::from([("visible", false.into())])),
            Self::Picture { size, hotspot, pixels } => {
                (pixels, Dict::from([("size", size.to_variant()), ("hotspot", hotspot.to_variant())]))
            }
        }
    }

    pub fn from_wire((pixels, options): (&[u8], Dict<'_>)) -> Result<Self, Error> {
        let mut reader = Reader::new(&options);
        let (size, hotspot) = (reader.optional("size")?, reader.optional("hotspot")?.unwrap_or((0, 0)));
        let visible = reader.optional("visible")?.unwrap_or(true);
        reader.finish()?;
        let cursor = match size {
            _ if !visible => Self::Hidden,
            Some(size) => Self::Picture { size, hotspot, pixels: pixels.to_vec() },
            None if pixels.is_empty() => Self::Arrow,
            None => return Err(ErrorKind::InvalidArgument.because("size is required with pixels")),
        };
        cursor.check().map(|()| cursor)
    }
}
