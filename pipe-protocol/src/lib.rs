//! The vocabulary that the imagepipe compositor and its producers share: ids, pixel formats and their layout
//! arithmetic, buffer constraints, layer settings and errors. It does no I/O.
//!
//! Producers normally get these types through `imagepipe-sdk`. What this documentation does not show is for the
//! compositor and the SDK alone, and may change.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

#[macro_use]
mod codec;

mod constraints;
mod cursor;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod encoding;
mod error;
mod format;
mod ids;
mod image;
mod input;
mod layer;
mod layout;
mod output;
mod present;
mod region;
mod shared;
mod sync_token;
mod time;
mod timing;
mod vulkan_state;
#[doc(hidden)]
pub mod wire;

pub use constraints::{Constraints, ImageConstraints, ImageSettings, MemoryKind, Settings, Usage};
pub use cursor::Cursor;
pub use encoding::PlaneShape;
pub use error::{Error, ErrorKind};
pub use format::{Modifier, PixelFormat, Plane};
pub use ids::{CollectionId, ImageId, Token};
pub use image::{AlphaFormat, ColorSpace, ImageFormat, Primaries, Transfer, Transform};
pub use input::{Input, InputEvent};
pub use layer::{Filter, InputKind, LayerChanges, Rotation, Scaling};
pub use layout::ImageLayout;
pub use output::{Color, DeviceNode, OutputChanges, OutputDescription};
pub use present::{Feedback, Group, MAX_FENCES, PresentOptions, PresentationInfo};
pub use region::Region;
pub use shared::{AccessMode, Mailbox, SharedImageDescription, SharedImageProperties};
pub use sync_token::{SyncToken, WaitOutcome};
pub use time::Time;
pub use timing::{Refresh, Timing};
pub use vulkan_state::VulkanState;
