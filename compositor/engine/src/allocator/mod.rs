//! Buffer collections: tokens gather the participants, their constraints are negotiated, and memory is ordered.

mod collection;
mod table;

pub use table::Allocator;
