//! Memory for images: agreeing on what it must be, and making it or taking it in.

mod memory;
mod negotiate;
mod supplier;
#[cfg(test)]
mod tests;

pub use memory::{Backing, Buffers, Order, check_request, writes};
pub use negotiate::{Consumer, Layouts, negotiate, negotiate_if_quick, negotiate_while};
pub use supplier::{MakeDmaBufs, Supplier};
