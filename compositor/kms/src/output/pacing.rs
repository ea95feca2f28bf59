//! What an output's refreshes are known by, and so when a commit may be made without showing its frame early.

use std::time::Duration;

use imagepipe_protocol::Time;

use super::lead::Lead;
use super::route::Route;
use crate::card::{Card, DisplayMode, How, PlaneState};

/// A vblank this little before a display time is the one that was meant: timestamps jitter, and predictions drift.
const SAME_VBLANK: Duration = Duration::from_micros(500);
/// For this long, a flip tells when the next refreshes are. Two clocks drift apart by up to 0.2 ms in that time.
const FLIP_TELLS_FOR: Duration = Duration::from_secs(2);
/// So many flips in a row that are off the grid show that there is none.
const MOST_STRAYS: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    /// The driver can be asked for its last vblank.
    Vblank,
    /// It cannot, but flips finish at refreshes.
    Flips,
    /// There is no refresh to be known, so each commit waits for its display time.
    Timer,
}

pub struct Pacing {
    pub pace: Pace,
    pub interval: Duration,
    lead: Lead,
    last_flip: Option<Time>,
    strays: u32,
}

impl Pacing {
    /// The output has just been lit with `canvas`.
    pub fn new(card: &dyn Card, route: &Route, mode: &DisplayMode, canvas: PlaneState) -> Self {
        let (interval, mut last_flip) = (mode.interval, None);
        let mut measure = || {
            last_flip = refresh_by_commits(card, route, interval, canvas);
            last_flip.is_some()
        };
        let pace = if !route.driver.page_flips || mode.rate_is_assumed {
            Pace::Timer
        } else if card.last_vblank(route.crtc).is_some() {
            Pace::Vblank
        } else if route.driver.flips_wait_for_refresh.unwrap_or_else(&mut measure) {
            Pace::Flips
        } else {
            Pace::Timer
        };
        Self { pace, interval, lead: Lead::new(interval, mode.blanking), last_flip, strays: 0 }
    }

    pub fn lead(&self) -> Duration {
        if self.pace == Pace::Timer { Duration::ZERO } else { self.lead.get() }
    }

    /// Whether flips turned out not to wait for refreshes after all.
    pub fn is_mistaken(&self) -> bool {
        self.strays >= MOST_STRAYS
    }

    /// If a commit now would show the frame before its time, when to look again.
    pub fn too_early_until(&self, card: &dyn Card, route: &Route, display_time: Time) -> Option<Time> {
        let now = card.now();
        if now >= display_time {
            return None;
        }
        let last = match self.pace {
            _ if route.adaptive_sync => None,
            Pace::Vblank => card.last_vblank(route.crtc),
            Pace::Flips => self.since_flip(now).map(|since| now - past_grid(since, self.interval)),
            Pace::Timer => None,
        };
        // The display time is a prediction, which after a long pause can be anywhere between two real vblanks.
        let Some(next) = last.map(|last| (last + self.interval).max(now)) else { return Some(display_time) };
        (next + SAME_VBLANK < display_time).then(|| display_time.min(next + SAME_VBLANK))
    }

    /// A frame that the display had from `given` on was flipped at `time`. Returns that if it is a refresh's.
    pub fn flipped(&mut self, route: &Route, given: Time, time: Time) -> Option<Time> {
        if self.pace == Pace::Timer {
            return None;
        }
        if !route.adaptive_sync {
            self.lead.observe(time.since(given));
            if let Some(since) = self.since_flip(time).filter(|_| self.pace == Pace::Flips) {
                self.strays = if is_on_grid(since, self.interval) { 0 } else { self.strays + 1 };
            }
        }
        self.last_flip = Some(time);
        Some(time)
    }

    fn since_flip(&self, now: Time) -> Option<Duration> {
        self.last_flip.map(|flip| now.since(flip)).filter(|&since| since < FLIP_TELLS_FOR)
    }
}

/// Commits the same picture a few times. If each takes just one interval, returns the time of the last refresh.
fn refresh_by_commits(card: &dyn Card, route: &Route, interval: Duration, canvas: PlaneState) -> Option<Time> {
    let commit = || card.commit(&route.commit(&[Some(canvas)]), How::Blocking).ok().map(|()| card.now());
    (0..3).try_fold(commit()?, |before, _| {
        commit().filter(|after| after.since(before).abs_diff(interval) < interval / 16)
    })
}

fn past_grid(since: Duration, interval: Duration) -> Duration {
    Duration::from_nanos((since.as_nanos() % interval.as_nanos()) as u64)
}

fn is_on_grid(since: Duration, interval: Duration) -> bool {
    past_grid(since + interval / 16, interval) < interval / 8
}
