#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![deny(unsafe_code)]

mod buffer;
mod capture;
mod clock;
mod connection;
mod error;
mod fence;
#[cfg(any(feature = "vulkan", feature = "gles"))]
pub mod gpu;
mod group;
mod loans;
mod plane;
mod shared;
mod shared_bytes;
mod swapchain;
#[cfg(feature = "testing")]
pub mod testing;

pub use buffer::{Buffer, ReadGuard, ReadView, WriteGuard, WriteView};
pub use capture::Capture;
use clock::deadline_after;
pub use clock::now;
pub use connection::{Collection, Connection, Pending, RecordOptions, RecordedFrame, Rights};
pub use error::{Error, Result};
pub use fence::Fence;
pub use group::new_group;
pub use imagepipe_protocol::{
    AccessMode, AlphaFormat, CollectionId, ColorSpace, Constraints, Cursor, Error as ProtocolError, ErrorKind,
    Feedback, Filter, Group, ImageConstraints, ImageFormat, ImageId, ImageLayout, ImageSettings, Input, InputEvent,
    InputKind, LayerChanges, MAX_FENCES, Mailbox, MemoryKind, Modifier, PixelFormat, Plane, PlaneShape, PresentOptions,
    PresentationInfo, Primaries, Refresh, Region, Rotation, Scaling, Settings, SharedImageDescription,
    SharedImageProperties, SyncToken, Time, Timing, Token, Transfer, Transform, Usage, VulkanState, WaitOutcome,
};
pub use imagepipe_protocol::{Color, DeviceNode, OutputChanges, OutputDescription};
pub use plane::{PlaneMut, PlaneRef};
pub use shared::{AccessScope, Discardable, ImageLock, Locked, Pixels, PixelsMut, Renewable, SharedImage};
pub use shared_bytes::{SharedBytes, SharedBytesMut};
pub use swapchain::{Frame, Swapchain, SwapchainConfig};
