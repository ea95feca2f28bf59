//! Keeps one process's drawing from costing the others their refreshes.
//!
//! When a frame would take too long and someone lighter is presenting, the heaviest processes are *slowed*. Their
//! layers leave the frames, and are drawn between frames into a few *flat* images that take their place. Their pipes
//! are latched again when that is done. Everyone else pays for those few images, and for nothing more.

mod flatten;
mod share;
mod slowed;

pub use flatten::{Flattener, Stack};
pub use slowed::Ration;
