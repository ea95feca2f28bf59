//! What an allocator is asked for, and what it makes.

use imagepipe_protocol::{Modifier, PixelFormat, Plane, Usage};

use crate::{Memory, Size};

/// What a collection's participants agreed that its buffers must be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllocationRequest {
    pub count: u32,
    pub usage: Vec<Usage>,
    /// The least size of each linear buffer. It holds the linear layout, if there is an image.
    pub size_bytes: u64,
    /// What the participants asked for in bytes, which is all that binds a tiled buffer.
    pub min_size_bytes: u64,
    pub image: Option<ImageRequest>,
    /// Whether memfds will do, should the allocator decline.
    pub allows_memfd: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ImageRequest {
    pub pixel_format: PixelFormat,
    pub size: Size,
    /// Any of these will do, best first. With CPU usage it is linear alone.
    pub modifiers: Vec<Modifier>,
    /// A linear layout that meets every constraint, for an allocator that is free to choose.
    pub linear_planes: Vec<Plane>,
    /// A linear stride that a driver chooses instead must be in this range,
    pub bytes_per_row: std::ops::RangeInclusive<u32>,
    /// and a multiple of this.
    pub bytes_per_row_divisor: u32,
}

/// Zeroed buffers that are all laid out alike, each in one descriptor that is open for writing.
#[derive(Debug)]
pub struct Allocation {
    pub buffers: Vec<Memory>,
    pub modifier: Modifier,
    /// Empty if no image was asked for.
    pub planes: Vec<Plane>,
}
