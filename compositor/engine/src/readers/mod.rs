//! Those who read the screen: single captures, and recordings. They get what the displays leave.

mod captures;
mod recordings;

pub use captures::Captures;
pub use recordings::Recordings;
