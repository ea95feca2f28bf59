//! One frame on its way to the screen: commits it at the right moment, and sees that through.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Layer, LayerId, Placement};
use imagepipe_protocol::Time;
use tracing::warn;

use super::pacing::Pacing;
use super::route::Route;
use crate::card::{Card, How, Interface, PlaneState};

const RETRY_AFTER: Duration = Duration::from_millis(1);

/// How long a commit may be refused as busy, or its event be missing, before a blocking commit settles the matter.
const PATIENCE: Duration = Duration::from_secs(2);

pub struct Flight {
    stage: Stage,
    display_time: Time,
    planes: Vec<Option<PlaneState>>,
    fence: Option<Arc<OwnedFd>>,
    /// When there was nothing left to draw.
    pub ready: Option<Time>,
    /// What the render pass changed, if there was one.
    pub drawn: Option<Damage>,
    pub placements: Vec<(LayerId, Placement)>,
    pub on_planes: Vec<Layer>,
}

#[derive(Clone, Copy)]
enum Stage {
    Drawing,
    Waiting {
        until: Time,
        busy_since: Option<Time>,
    },
    /// `given` is when the display had the frame, both drawn and committed.
    Flipping {
        given: Time,
    },
}

const READY_TO_COMMIT: Stage = Stage::Waiting { until: Time::ASAP, busy_since: None };

/// How a flight ends, if not with its flip.
pub enum Outcome {
    /// The display has no flips, and a blocking commit has put the frame on screen.
    Committed,
    /// The flip never finished, but a blocking commit has put the frame on screen.
    Forced,
    /// That failed too, so this frame or the one before may be on screen.
    Stuck,
    /// The screen stays as it was.
    Refused(io::Error),
}

impl Flight {
    /// It goes nowhere before [`Self::submitted`].
    pub fn new(display_time: Time, planes: Vec<Option<PlaneState>>, drawn: Option<Damage>) -> Self {
        let (placements, on_planes) = (Vec::new(), Vec::new());
        Self { stage: Stage::Drawing, display_time, planes, fence: None, ready: None, drawn, placements, on_planes }
    }

    /// The render pass, if any, was submitted. With a fence, [`Self::signalled`] follows.
    pub fn submitted(&mut self, route: &Route, fence: Option<Arc<OwnedFd>>, now: Time) {
        if fence.is_none() || route.interface == Interface::Fenced {
            self.stage = READY_TO_COMMIT;
        }
        self.ready = fence.is_none().then_some(now);
        self.fence = fence;
    }

    pub fn signalled(&mut self, fence: &Arc<OwnedFd>, now: Time) {
        if self.fence.as_ref().is_some_and(|own| Arc::ptr_eq(own, fence)) {
            self.ready = Some(now);
            self.stage = match self.stage {
                Stage::Drawing => READY_TO_COMMIT,
                Stage::Flipping { .. } => Stage::Flipping { given: now },
                waiting => waiting,
            };
        }
    }

    /// If it is waiting for its flip, since when the display has had it.
    pub fn given(&self) -> Option<Time> {
        if let Stage::Flipping { given } = self.stage { Some(given) } else { None }
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self) -> Option<Time> {
        match self.stage {
            Stage::Drawing => None,
            Stage::Waiting { until, .. } => Some(until),
            // A flip that waits for the GPU is no fault of the display's, and a blocking commit would wait as well.
            Stage::Flipping { given } => self.ready.map(|_| given + PATIENCE),
        }
    }

    pub fn advance(&mut self, card: &dyn Card, route: &Route, pacing: &Pacing) -> Option<Outcome> {
        let now = card.now();
        self.deadline().filter(|&time| time <= now)?;
        let Stage::Waiting { busy_since, .. } = self.stage else {
            return Some(self.force(card, route, "a flip never finished"));
        };
        let how = if route.driver.page_flips { How::Flip } else { How::Blocking };
        self.stage = match pacing.too_early_until(card, route, self.display_time) {
            Some(until) => Stage::Waiting { until, busy_since },
            None => match self.commit(card, route, how) {
                Ok(()) if how == How::Blocking => return Some(Outcome::Committed),
                Ok(()) => Stage::Flipping { given: now },
                Err(error) if error.kind() != io::ErrorKind::ResourceBusy => return Some(Outcome::Refused(error)),
                Err(_) if now.since(busy_since.unwrap_or(now)) >= PATIENCE => {
                    return Some(self.force(card, route, "the device stays busy"));
                }
                Err(_) => Stage::Waiting { until: now + RETRY_AFTER, busy_since: busy_since.or(Some(now)) },
            },
        };
        None
    }

    fn commit(&self, card: &dyn Card, route: &Route, how: How) -> io::Result<()> {
        let mut commit = route.commit(&self.planes);
        commit.fence = self.fence.as_deref().map(AsFd::as_fd).filter(|_| route.interface == Interface::Fenced);
        commit.damage = self.drawn.as_ref().filter(|_| how == How::Flip);
        card.commit(&commit, how)
    }

    /// The kernel orders this after whatever is pending, so when it returns the frame is known to be on screen. An
    /// event that was only late has been queued by then, and is read and ignored before the next flip.
    fn force(&mut self, card: &dyn Card, route: &Route, why: &str) -> Outcome {
        warn!("{}: {why}; committing again and waiting", route.name);
        self.stage = Stage::Drawing;
        match self.commit(card, route, How::Blocking) {
            Ok(()) => Outcome::Forced,
            Err(error) => {
                warn!("{}: that failed too: {error}", route.name);
                Outcome::Stuck
            }
        }
    }
}
