//! The boundary between the compositor's protocol state and its pixels.
//!
//! The event loop turns pipes into a plain [`Frame`] and gives it to a [`Backend`]. The back end has a [`Renderer`]
//! draw it on the [`RenderThread`], shows the result, and answers with [`BackendEvent`]s. Neither knows of D-Bus,
//! pipes or release fences: they only hold each [`Layer`] for as long as they read its image.

#![forbid(unsafe_code)]

mod allocation;
mod backend;
mod capture;
mod damage;
mod diagnosis;
mod frame;
mod geometry;
mod image;
mod input;
mod memory;
mod mode;
mod quirks;
mod recovery;
mod reduction;
mod reductions;
mod render_thread;
mod renderer;
mod way;

pub use allocation::{Allocation, AllocationRequest, ImageRequest};
pub use backend::{Backend, BackendEvent, Drive, EventSender, OutputInfo, Placement, ScreenChange, Shown};
pub use capture::Capture;
pub use damage::Damage;
pub use diagnosis::{Diagnosis, Finding};
pub use frame::{Frame, Layer, LayerId, Lease};
pub use geometry::{Orientation, Point, Rect, Size};
pub use image::{Image, ImageKey, Pixels, PixelsMut};
pub use input::{DeviceAction, DeviceEvent};
pub use memory::{Memory, MemoryIdentity};
pub use mode::Mode;
pub use quirks::Quirks;
pub use recovery::RendererFactory;
pub use reduction::Reduction;
pub use reductions::Reductions;
pub use render_thread::RenderThread;
pub use renderer::{RenderError, Renderer, RendererInfo};
pub use way::Way;
