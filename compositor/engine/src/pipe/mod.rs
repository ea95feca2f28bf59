//! Pipes: each producer's images, its queue of presents, and its layer.
//!
//! A call becomes a present in `intake`, and waits in the `queue` until a refresh latches it or skips it. From there it
//! goes to the `retirement`, which signals its release fences. `table` holds all pipes, and knows which have work.
//! Nothing here waits, and every time that it acts on comes in as an argument.

mod entry;
mod footprint;
mod images;
mod intake;
mod queue;
mod retirement;
mod table;
#[cfg(test)]
mod tests;

pub use images::PipeImage;
pub use table::Pipes;
