//! Shared images as Vulkan images, wgpu textures and OpenGL ES textures. Each module is a feature of the same name.
//!
//! All three work alike. Import a [`SharedImage`](crate::SharedImage) once, then wrap each use in `begin_access` and
//! `end`. Beginning opens an access scope and makes the GPU wait for other processes' work. Ending gives them a fence
//! for yours. A write that is dropped without `end` leaves the image uninitialized.
//!
//! An image is one texture for each plane of its format, and a texel is one of the plane's blocks: `NV12` is an R8
//! texture and a half-size RG8 one. Row 0 is the top.
//!
//! The drivers are loaded at run time, so building needs no system library.

#![allow(unsafe_code)]

#[cfg(feature = "gles")]
pub mod gles;
mod layout;
mod scope;
#[cfg(feature = "vulkan")]
pub mod vulkan;
#[cfg(feature = "wgpu")]
pub mod wgpu;

use crate::{Error, Result};

fn invalid<T>(why: impl Into<String>) -> Result<T> {
    Err(Error::InvalidInput(why.into()))
}

/// Gives a driver's error code the context that it lacks.
trait Doing<T> {
    fn doing(self, what: &str) -> Result<T>;
}

impl<T, E: std::fmt::Display> Doing<T> for Result<T, E> {
    fn doing(self, what: &str) -> Result<T> {
        self.map_err(|cause| Error::Io(std::io::Error::other(format!("the GPU driver cannot {what}: {cause}"))))
    }
}

/// Not `From`, which would put an unstable crate in the public API.
#[cfg(feature = "vulkan")]
fn from_vulkan(error: imagepipe_vulkan::Error) -> Error {
    match error {
        imagepipe_vulkan::Error::Refused(why) => Error::InvalidInput(why),
        failure => Error::Io(std::io::Error::other(failure.to_string())),
    }
}
