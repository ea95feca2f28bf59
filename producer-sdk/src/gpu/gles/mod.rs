//! Shared images as OpenGL ES textures, through EGL's DMA-BUF import or over Vulkan's opaque handles.
//!
//! ```no_run
//! # use imagepipe_sdk::{AccessMode, SharedImage, gpu::gles::Context};
//! # fn draw(shared: SharedImage) -> imagepipe_sdk::Result<()> {
//! // SAFETY: this thread's EGL context outlives `context` and `image`.
//! let context = unsafe { Context::current() }?;
//! let mut image = context.import(shared)?;
//! // Attach `image.texture()` to a framebuffer, with any GL bindings.
//! let access = image.begin_access(AccessMode::Write)?;
//! // Draw.
//! access.end()?;
//! # Ok(()) }
//! ```
//!
//! The texture's first row is the top of the picture, so y = 0 in a framebuffer is the top too.

mod access;
mod clear;
mod context;
mod functions;
mod import;
mod modifiers;
mod opaque;
mod textures;

pub use self::access::{Access, Image};
pub use self::context::Context;
