//! The one comparison behind the SDK's `Golden`, `imagepipe run --expect` and `imagepipe compare`, and its report.
//!
//! This crate is their implementation detail, not a stable interface: use the `testing` feature of `imagepipe-sdk`.

#![forbid(unsafe_code)]

mod difference;
mod files;
mod picture;
mod report;

pub use difference::Difference;
pub use files::file_error;
pub use picture::Picture;
pub use report::Report;
