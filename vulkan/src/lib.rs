//! Lays Vulkan images and buffers over memory that others own, for both the imagepipe compositor and its SDK.
//!
//! This crate is their implementation detail, not a stable interface: use `imagepipe-sdk`.

mod driver;
mod error;
mod import;
mod memory;
mod owned;
mod shape;

pub use driver::{Driver, offered_extensions};
pub use error::{Doing, Error, Result, refuse};
pub use import::{PlaneBuffer, SharedPlane, dma_buf_layouts};
pub use memory::{Bound, Memory};
pub use owned::Owned;
pub use shape::{Purpose, Shape, Tiling, WHOLE, copy_region, texel_format};
