//! Images that several processes use in turn, named by mailboxes.
//!
//! An image lives for as long as any [`Holding`] does: its creator's, an import, an open scope or a pipe's. Its memory,
//! fences and limits are the ones that pipes use.

mod creation;
mod discard;
mod image;
mod locks;
mod member;
mod opaque;
mod pressure;
mod table;
mod unfinished;

pub use image::{Claim, Holding};
pub use opaque::Existing;
pub use table::SharedImages;
