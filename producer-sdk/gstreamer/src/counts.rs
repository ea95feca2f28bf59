//! What the sink has done since it started, for its read-only properties.

use std::sync::atomic::AtomicU64;

#[derive(Debug, Default)]
pub struct Counts {
    pub presents: AtomicU64,
    pub copies: AtomicU64,
    pub imports: AtomicU64,
}
