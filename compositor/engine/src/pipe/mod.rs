//! Pipes: each producer's images, its queue of presents, and its layer.
//!
//! A call becomes a present in `intake`, and waits in the `queue` until a `latch` shows it or skips it, which it does to
//! whole `groups`. From there it goes to the `retirement`, which signals its release fences. `table` holds all pipes,
//! and knows which have work. `lingering` has what closed ones leave on screen.
//! Nothing here waits, and every time that it acts on comes in as an argument.

mod entry;
mod footprint;
mod groups;
mod images;
mod intake;
mod latch;
mod lingering;
mod queue;
mod retirement;
mod table;
#[cfg(test)]
mod tests;

pub use images::Added;
pub use table::Pipes;
