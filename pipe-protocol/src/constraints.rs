use crate::codec::{Dict, Reader, Value};
use crate::{ColorSpace, Error, Modifier, PixelFormat, Plane};

choice! {
    /// What a participant will do with the buffers.
    pub enum Usage: str {
        /// Map them and read. Implies linear.
        CpuRead = "cpu-read",
        /// Map them and write. Implies linear.
        CpuWrite = "cpu-write",
        /// Sample them or render into them with a GPU.
        Gpu = "gpu",
        /// Hand them to a camera, decoder or encoder.
        Video = "video",
        /// Have the display controller read them directly.
        Scanout = "scanout",
    }
}

choice! {
    /// What kind of descriptor a buffer is.
    pub enum MemoryKind: str {
        /// Ordinary shared memory, sealed against shrinking.
        Memfd = "memfd",
        /// Memory that devices can share.
        DmaBuf = "dma-buf",
    }
}

dictionary! {
    /// One participant's demands on a buffer collection. Whatever is left out is no opinion.
    pub struct Constraints, bad values are InvalidArgument {
        /// United over all participants.
        usage: into Vec<Usage>,
        /// The fewest buffers that will do.
        min_buffer_count: u32,
        /// The most buffers that will do.
        max_buffer_count: u32,
        /// How many buffers this participant holds at once.
        min_buffer_count_for_camping: u32,
        /// Spare buffers for this participant alone.
        min_buffer_count_for_dedicated_slack: u32,
        /// Spare buffers that all participants can share.
        min_buffer_count_for_shared_slack: u32,
        /// The smallest buffer that will do.
        min_size_bytes: u64,
        /// The kinds of memory that will do.
        memory: into Vec<MemoryKind>,
        /// The formats that will do, best first.
        image_formats: into Vec<ImageConstraints>,
    }
}

dictionary! {
    /// One acceptable pixel format, with the layouts that are acceptable for it.
    pub struct ImageConstraints, bad values are InvalidArgument {
        /// Required.
        pixel_format: PixelFormat,
        /// Best first. By default linear only.
        modifiers: into Vec<Modifier>,
        /// By default all that suit the format.
        color_spaces: into Vec<ColorSpace>,
        /// The width is at least this.
        min_coded_width: u32,
        /// The width is at most this.
        max_coded_width: u32,
        /// Images up to this width must fit.
        required_max_coded_width: u32,
        /// The width is a multiple of this.
        coded_width_divisor: u32,
        /// The height is at least this.
        min_coded_height: u32,
        /// The height is at most this.
        max_coded_height: u32,
        /// Images up to this height must fit.
        required_max_coded_height: u32,
        /// The height is a multiple of this.
        coded_height_divisor: u32,
        /// The stride is at least this.
        min_bytes_per_row: u32,
        /// The stride is at most this.
        max_bytes_per_row: u32,
        /// Strides up to this must fit.
        required_max_bytes_per_row: u32,
        /// The stride is a multiple of this.
        bytes_per_row_divisor: u32,
    }
}

impl ImageConstraints {
    /// This format, at any size.
    pub fn new(pixel_format: PixelFormat) -> Self {
        Self::default().pixel_format(pixel_format)
    }

    /// Sets the minimum width and height.
    #[must_use]
    pub fn min_size(self, width: u32, height: u32) -> Self {
        self.min_coded_width(width).min_coded_height(height)
    }
}

/// What a collection's participants agreed on.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The kind of each buffer.
    pub memory: MemoryKind,
    /// The size of each buffer.
    pub size_bytes: u64,
    /// `None` if no participant gave `image_formats`.
    pub image: Option<ImageSettings>,
}

/// The largest image that a negotiated buffer holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ImageSettings {
    /// The format that won.
    pub pixel_format: PixelFormat,
    /// The tiling.
    pub modifier: Modifier,
    /// The width in pixels.
    pub coded_width: u32,
    /// The height in pixels.
    pub coded_height: u32,
    /// The stride of the first plane.
    pub bytes_per_row: u32,
    /// Where each plane of an image of the full size lies.
    pub planes: Vec<Plane>,
    /// The colour spaces that everyone accepts.
    pub color_spaces: Vec<ColorSpace>,
}

#[doc(hidden)]
impl ImageSettings {
    pub fn new(
        pixel_format: PixelFormat,
        modifier: Modifier,
        (coded_width, coded_height): (u32, u32),
        planes: Vec<Plane>,
        color_spaces: Vec<ColorSpace>,
    ) -> Self {
        let bytes_per_row = planes.first().map_or(0, |plane| plane.stride);
        Self { pixel_format, modifier, coded_width, coded_height, bytes_per_row, planes, color_spaces }
    }
}

#[doc(hidden)]
impl Settings {
    pub fn new(memory: MemoryKind, size_bytes: u64, image: Option<ImageSettings>) -> Self {
        Self { memory, size_bytes, image }
    }

    pub fn to_dict(&self) -> Dict<'static> {
        let mut dict = Dict::from([("memory", self.memory.to_variant()), ("size_bytes", self.size_bytes.to_variant())]);
        if let Some(image) = &self.image {
            dict.extend([
                ("pixel_format", image.pixel_format.to_variant()),
                ("modifier", image.modifier.to_variant()),
                ("coded_width", image.coded_width.to_variant()),
                ("coded_height", image.coded_height.to_variant()),
                ("bytes_per_row", image.bytes_per_row.to_variant()),
                ("planes", image.planes.to_variant()),
                ("color_spaces", image.color_spaces.to_variant()),
            ]);
        }
        dict
    }

    /// Passes over keys and colour spaces that only a later compositor knows.
    pub fn from_dict(dict: &Dict<'_>) -> Result<Self, Error> {
        let mut reader = Reader::new(dict);
        let image = match reader.optional("pixel_format")? {
            None => None,
            Some(pixel_format) => Some(ImageSettings::new(
                pixel_format,
                reader.required("modifier")?,
                (reader.required("coded_width")?, reader.required("coded_height")?),
                reader.required("planes")?,
                reader.required::<Vec<String>>("color_spaces")?.iter().filter_map(|name| name.parse().ok()).collect(),
            )),
        };
        Ok(Self::new(reader.required("memory")?, reader.required("size_bytes")?, image))
    }
}
