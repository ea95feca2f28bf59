//! From a picture's file to the pixels that `imagepipe show` presents.
//!
//! Files come from anywhere, so whatever is wrong with one is an error that says so, and never a panic.

#![forbid(unsafe_code)]

mod bitmap;
mod color;
mod fade;
mod guard;
mod jpeg;
mod picture;
mod resample;

pub use bitmap::{Alpha, Bitmap, Gamut, Hdr};
pub use fade::{Fade, Fit, Zone};
pub use picture::{Animation, Options, Picture};
