//! What the screen should show, worked out from the protocol's rules in floating point. It shares no arithmetic with
//! the compositor, not even that of plane layouts.

mod colour;
mod picture;
mod scene;

pub use picture::{Packing, Picture};
pub use scene::{Layer, Shown, assert_shows};
