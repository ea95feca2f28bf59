//! Memory for images: agreeing on what it must be, and making it or taking it in.

mod backing;
mod memory;
mod negotiate;
mod supplier;
#[cfg(test)]
mod tests;

pub use backing::Backing;
pub use memory::{Buffers, Order, check_request, writes};
pub use negotiate::{Consumer, Layouts, negotiate, negotiate_if_quick, negotiate_while};
pub use supplier::{MakeDmaBufs, Supplier};
