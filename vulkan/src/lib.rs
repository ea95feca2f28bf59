//! Lays Vulkan images and buffers over memory that others own, for both the imagepipe compositor and its SDK.
//!
//! There are three ways to a [`SharedPlane`], to be tried in order: an image over it, a buffer over it that the GPU
//! copies, and a copy by the CPU.
//!
//! This crate is their implementation detail, not a stable interface: use `imagepipe-sdk`.

mod allowed;
mod buffer;
mod driver;
mod error;
mod import;
mod memory;
mod mirror;
mod opaque;
mod owned;
mod quirks;
mod resting;
mod shape;
mod tiling;

pub use allowed::{check_layout, check_usage};
pub use buffer::PlaneBuffer;
pub use driver::{Driver, offered_extensions};
pub use error::{Doing, Error, Result, refuse};
pub use import::{SharedPlane, dma_buf_layouts};
pub use memory::{Bound, Memory};
pub use mirror::Mirror;
pub use opaque::OpaqueImage;
pub use owned::Owned;
pub use quirks::Quirks;
pub use resting::Resting;
pub use shape::{Purpose, Shape, Tiling, WHOLE, copy_region, texel_format};
