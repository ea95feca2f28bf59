//! Turns an [`ImageFormat`] into a layout that is known to fit its memory.

use std::ops::Range;

use crate::codec::list;
use crate::encoding::Encoding;
use crate::{
    AlphaFormat, ColorSpace, Error, ErrorKind, ImageFormat, ImageSettings, Modifier, PixelFormat, Plane, Primaries,
    Region, Transfer, Transform,
};

/// DRM allows no more, auxiliary planes of compressed layouts included.
pub const MAX_PLANES: usize = 4;

/// An [`ImageFormat`] with its defaults filled in and every value checked.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ImageLayout {
    /// One of [`PixelFormat::ALL`].
    pub pixel_format: PixelFormat,
    /// The tiling.
    pub modifier: Modifier,
    /// The stored width, at least 1.
    pub width: u32,
    /// The stored height, at least 1.
    pub height: u32,
    /// One for each plane of the format; a modifier other than linear may add more.
    pub planes: Vec<Plane>,
    /// The part to show: not empty, and inside the image.
    pub display_rect: Region,
    /// A pixel's width to its height; neither is 0.
    pub pixel_aspect_ratio: (u32, u32),
    /// Always opaque for a format without alpha.
    pub alpha_format: AlphaFormat,
    /// The flips.
    pub transform: Transform,
    /// One that suits the format.
    pub color_space: ColorSpace,
    /// What its colours are mixed from.
    pub primaries: Primaries,
    /// How its values stand for light.
    pub transfer: Transfer,
}

fn invalid(message: String) -> Error {
    ErrorKind::InvalidImage.because(message)
}

impl ImageLayout {
    /// Checks `format` against a buffer, given as the size of its one descriptor or of one for each plane.
    /// `collection` supplies the defaults, if the buffer was negotiated.
    #[doc(hidden)]
    pub fn new(format: &ImageFormat, collection: Option<&ImageSettings>, sizes: &[u64]) -> Result<Self, Error> {
        let side = |value: Option<u32>, key: &str| {
            value.filter(|&side| side > 0).ok_or_else(|| invalid(format!("{key} is required, and must be at least 1")))
        };
        let (width, height) = (side(format.coded_width, "coded_width")?, side(format.coded_height, "coded_height")?);
        let pixel_format = format
            .pixel_format
            .or(collection.map(|settings| settings.pixel_format))
            .ok_or_else(|| invalid("pixel_format is required, since the collection has none".into()))?;
        if pixel_format.planes().is_empty() {
            return Err(invalid(format!("pixel_format {pixel_format} is not one of {}", list(PixelFormat::ALL))));
        }
        let mut layout = Self {
            pixel_format,
            modifier: format.modifier.or(collection.map(|settings| settings.modifier)).unwrap_or(Modifier::LINEAR),
            width,
            height,
            planes: Vec::new(),
            display_rect: format.display_rect.unwrap_or(Region::new(0, 0, width, height)),
            pixel_aspect_ratio: format.pixel_aspect_ratio.unwrap_or((1, 1)),
            alpha_format: format.alpha_format.filter(|_| pixel_format.has_alpha()).unwrap_or(AlphaFormat::Opaque),
            transform: format.transform.unwrap_or(Transform::Normal),
            color_space: format.color_space.unwrap_or(ColorSpace::default_for(pixel_format)),
            primaries: format.primaries.unwrap_or(Primaries::Bt709),
            transfer: format.transfer.unwrap_or(Transfer::Srgb),
        };
        layout.planes = match &format.planes {
            Some(planes) => given_planes(format, planes)?,
            None => layout.default_planes(format, collection, sizes.len())?,
        };
        layout.check_appearance()?;
        layout.check_planes(sizes)?;
        Ok(layout)
    }

    /// The format that gives this layout with no defaults, except that sRGB's `primaries` and `transfer` go unsaid.
    #[doc(hidden)]
    pub fn to_format(&self) -> ImageFormat {
        let format = ImageFormat::new(self.width, self.height).pixel_format(self.pixel_format).modifier(self.modifier);
        let format = format.planes(self.planes.clone()).display_rect(self.display_rect);
        let format = format.pixel_aspect_ratio(self.pixel_aspect_ratio).alpha_format(self.alpha_format);
        let mut format = format.transform(self.transform).color_space(self.color_space);
        format.primaries = Some(self.primaries).filter(|&primaries| primaries != Primaries::Bt709);
        format.transfer = Some(self.transfer).filter(|&transfer| transfer != Transfer::Srgb);
        format
    }

    /// Whether its colours are other than sRGB's.
    #[doc(hidden)]
    pub fn is_converted(&self) -> bool {
        (self.primaries, self.transfer) != (Primaries::Bt709, Transfer::Srgb)
    }

    /// Whether it is decoded in floating point.
    #[doc(hidden)]
    pub fn needs_floats(&self) -> bool {
        self.is_converted() || self.encoding() == Encoding::RgbaHalf
    }

    #[doc(hidden)]
    pub fn encoding(&self) -> Encoding {
        self.pixel_format.encoding().expect("a layout's format is in the table")
    }

    /// The bytes from a linear plane's first pixel to its last. `None` past the format's planes.
    pub fn plane_bytes(&self, index: usize) -> Option<Range<u64>> {
        let (shape, plane) = (self.pixel_format.planes().get(index)?, self.planes.get(index)?);
        let last_row = u64::from(plane.stride) * u64::from(shape.rows(self.height).saturating_sub(1));
        let start = u64::from(plane.offset);
        Some(start..start.saturating_add(last_row).saturating_add(shape.row_bytes(self.width)))
    }

    fn default_planes(
        &self,
        format: &ImageFormat,
        collection: Option<&ImageSettings>,
        descriptors: usize,
    ) -> Result<Vec<Plane>, Error> {
        let Self { pixel_format, width, height, .. } = *self;
        let untouched = format.bytes_per_row.is_none() && format.offset.is_none();
        // Only the driver knows where a tiled buffer's planes are.
        if let Some(settings) = collection
            && self.modifier != Modifier::LINEAR
            && (settings.pixel_format, settings.modifier) == (pixel_format, self.modifier)
            && untouched
        {
            return Ok(settings.planes.clone());
        }
        if pixel_format.planes().iter().any(|shape| width % shape.block_width != 0 || height % shape.block_height != 0)
        {
            return Err(invalid(format!(
                "{pixel_format} is subsampled, so the odd size {width}x{height} needs planes"
            )));
        }
        let too_large = || invalid(format!("the planes of a {width}x{height} image lie beyond 4 GiB"));
        let bytes_per_row = match format.bytes_per_row.or(collection.map(|settings| settings.bytes_per_row)) {
            Some(bytes) => bytes,
            None => u32::try_from(pixel_format.min_bytes_per_row(width)).map_err(|_| too_large())?,
        };
        let offset = format.offset.unwrap_or(0);
        let (mut planes, _) = pixel_format.consecutive_planes(offset, bytes_per_row, height).ok_or_else(too_large)?;
        if descriptors > 1 {
            planes[1..].iter_mut().for_each(|plane| plane.offset = 0);
        }
        Ok(planes)
    }

    fn check_appearance(&self) -> Result<(), Error> {
        let Self { pixel_format, color_space, .. } = *self;
        let Region { x, y, width, height } = self.display_rect;
        let fits = |start: u32, length, limit| length > 0 && start.checked_add(length).is_some_and(|end| end <= limit);
        if !fits(x, width, self.width) || !fits(y, height, self.height) {
            return Err(invalid(format!(
                "display_rect ({x}, {y}, {width}, {height}) must be non-empty and inside the {}x{} image",
                self.width, self.height
            )));
        }
        if self.pixel_aspect_ratio.0 == 0 || self.pixel_aspect_ratio.1 == 0 {
            return Err(invalid("both parts of pixel_aspect_ratio must be at least 1".into()));
        }
        if !color_space.suits(pixel_format) {
            let allowed = list(ColorSpace::ALL.iter().filter(|space| space.suits(pixel_format)));
            return Err(invalid(format!("color_space {color_space} does not suit {pixel_format}; use {allowed}")));
        }
        Ok(())
    }

    fn check_planes(&self, sizes: &[u64]) -> Result<(), Error> {
        let (pixel_format, shapes, count) = (self.pixel_format, self.pixel_format.planes(), self.planes.len());
        let most = if self.modifier == Modifier::LINEAR { shapes.len() } else { MAX_PLANES };
        if !(shapes.len()..=most).contains(&count) {
            return Err(invalid(format!("the length of planes is {count}, but {pixel_format} has {}", shapes.len())));
        }
        if sizes.len() != 1 && sizes.len() != count {
            return Err(invalid(format!(
                "the buffer has {} descriptors; it needs one, or one for each plane, and the image has {count}",
                sizes.len()
            )));
        }
        for (index, plane) in self.planes.iter().enumerate() {
            let row_bytes = shapes.get(index).map_or(0, |shape| shape.row_bytes(self.width));
            if u64::from(plane.stride) < row_bytes {
                return Err(invalid(format!(
                    "plane {index} has {} bytes_per_row, but {} pixels of {pixel_format} need at least {row_bytes}",
                    plane.stride, self.width
                )));
            }
            let size = sizes[index.min(sizes.len() - 1)];
            let end = self.plane_bytes(index).map_or(u64::from(plane.offset) + 1, |bytes| bytes.end);
            if end > size {
                return Err(invalid(format!("plane {index} ends at byte {end}, but its buffer has only {size}")));
            }
        }
        Ok(())
    }
}

fn given_planes(format: &ImageFormat, planes: &[Plane]) -> Result<Vec<Plane>, Error> {
    if let Some(first) = planes.first()
        && (format.offset.is_some_and(|offset| offset != 0 && offset != first.offset)
            || format.bytes_per_row.is_some_and(|bytes| bytes != first.stride))
    {
        return Err(invalid("offset or bytes_per_row contradicts the first of planes; give only planes".into()));
    }
    Ok(planes.to_vec())
}
