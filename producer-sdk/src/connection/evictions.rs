use std::time::Duration;

use imagepipe_protocol::wire::SHARED_IMAGES;

use super::base::{Connection, parse};
use crate::{Result, deadline_after};

/// `org.imagepipe.SharedImages1`: eviction.
impl Connection {
    /// Evicts everyone's unlocked discardable images, least recently used first, until at most `keep_bytes` remain.
    /// Returns how many bytes were evicted. A restricted connection is refused.
    pub fn trim(&self, keep_bytes: u64) -> Result<u64> {
        self.request(SHARED_IMAGES, "Trim", &(keep_bytes,), |body| parse(body))?.wait()
    }

    /// Whether, since the last call or within `timeout`, the compositor has evicted a DMA-BUF or an opaque image that
    /// this connection holds. Its memory is freed only once you [let go of it](crate::Discardable::release_if_evicted).
    pub fn wait_for_eviction(&self, timeout: Duration) -> Result<bool> {
        let heard =
            self.link.wait(deadline_after(timeout), &[], |state| std::mem::take(&mut state.has_eviction).then_some(()));
        heard.map(|heard| heard.is_some())
    }
}
