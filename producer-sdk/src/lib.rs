#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![deny(unsafe_code)]

mod buffer;
mod capture;
mod connection;
mod error;
mod fence;
#[cfg(any(feature = "vulkan", feature = "gles"))]
pub mod gpu;
mod loans;
mod plane;
mod shared;
mod shared_bytes;
mod swapchain;
#[cfg(feature = "testing")]
pub mod testing;

pub use buffer::{Buffer, ReadGuard, ReadView, WriteGuard, WriteView};
pub use capture::Capture;
pub use connection::{Collection, Connection, Pending, RecordOptions, RecordedFrame, Rights};
pub use error::{Error, Result};
pub use fence::Fence;
pub use imagepipe_protocol::{
    AccessMode, AlphaFormat, CollectionId, ColorSpace, Constraints, Error as ProtocolError, ErrorKind, Feedback,
    Filter, ImageConstraints, ImageFormat, ImageId, ImageLayout, ImageSettings, LayerChanges, MAX_FENCES, Mailbox,
    MemoryKind, Modifier, PixelFormat, Plane, PlaneShape, PresentOptions, PresentationInfo, Refresh, Region, Rotation,
    Settings, SharedImageDescription, SharedImageProperties, SyncToken, Time, Timing, Token, Transform, Usage,
    WaitOutcome,
};
pub use plane::{PlaneMut, PlaneRef};
pub use shared::{AccessScope, ImageLock, Pixels, PixelsMut, SharedImage};
pub use shared_bytes::{SharedBytes, SharedBytesMut};
pub use swapchain::{Frame, Swapchain, SwapchainConfig};

/// The time on `CLOCK_MONOTONIC`. [`Connection::timing`] gives the compositor's, which may be virtual.
pub fn now() -> Time {
    imagepipe_os::now()
}

/// `None` if it is too far off to represent, as [`Duration::MAX`](std::time::Duration::MAX) is.
fn deadline_after(timeout: std::time::Duration) -> Option<std::time::Instant> {
    std::time::Instant::now().checked_add(timeout)
}
