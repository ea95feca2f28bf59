//! A private connection to the compositor, with one file of calls for each D-Bus interface.

mod allocator;
mod base;
mod control;
mod dial;
mod evictions;
mod input;
mod layer;
mod link;
mod outputs;
mod pending;
mod pipe;
mod recorder;
mod sharing;

pub use self::allocator::Collection;
pub use self::base::Connection;
pub(crate) use self::base::parse;
pub use self::control::Rights;
pub(crate) use self::link::Link;
pub use self::pending::Pending;
pub use self::recorder::{RecordOptions, RecordedFrame};
pub(crate) use self::sharing::{Contents, Points};
