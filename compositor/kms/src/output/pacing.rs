//! When a commit may be made, so that its frame is not shown early.

use std::time::Duration;

use imagepipe_protocol::Time;

use super::route::Route;
use crate::card::{Card, DisplayMode};

/// A vblank this little before a display time is the one that was meant: timestamps jitter, and predictions drift.
const SAME_VBLANK: Duration = Duration::from_micros(500);

pub struct Pacing {
    pub interval: Duration,
    pub has_vblank: bool,
}

impl Pacing {
    pub fn new(card: &dyn Card, route: &Route, mode: &DisplayMode) -> Self {
        Self { interval: mode.interval, has_vblank: card.last_vblank(route.crtc).is_some() }
    }

    /// If a commit now would show the frame before its time, when to look again.
    pub fn too_early_until(&self, card: &dyn Card, route: &Route, display_time: Time) -> Option<Time> {
        let now = card.now();
        if now >= display_time {
            return None;
        }
        // The display time is a prediction, which after a long pause can be anywhere between two real vblanks.
        let paced = self.has_vblank && !route.adaptive_sync;
        let Some(last) = paced.then(|| card.last_vblank(route.crtc)).flatten() else {
            return Some(display_time);
        };
        let next = (last + self.interval).max(now);
        (next + SAME_VBLANK < display_time).then(|| display_time.min(next + SAME_VBLANK))
    }
}
