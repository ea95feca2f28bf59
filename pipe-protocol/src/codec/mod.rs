//! How values go into a D-Bus dictionary and come out of one. The protocol's types are built on this.

#![allow(missing_docs)]

#[macro_use]
mod macros;
mod reader;
mod text;
mod value;

pub use reader::{Dict, Reader};
pub use text::{list, quote};
pub use value::{Mismatch, Value, fields, integer, narrow};
