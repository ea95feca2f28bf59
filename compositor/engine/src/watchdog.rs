//! Notices a renderer or a display that has stopped. A stuck thread cannot be taken back, nor can the producers' memory
//! that it is reading, so the remedy is to exit and be started again.

use std::time::Duration;

use imagepipe_graphics::RenderThread;
use imagepipe_protocol::Time;
use tracing::{info, warn};

const LONGEST_PERIOD: Duration = Duration::from_secs(1);
const WARN_AFTER: Duration = Duration::from_secs(5);

/// Tells a service manager that frames can still be drawn.
pub struct Heartbeat {
    /// How long the manager waits for a beat.
    pub timeout: Duration,
    pub beat: Box<dyn Fn()>,
}

pub struct Watchdog {
    render: RenderThread,
    heartbeat: Option<Heartbeat>,
    period: Duration,
    patience: Duration,
    next_look: Option<Time>,
    /// At the last look: the render thread's count of jobs, and when the oldest unfinished frame was submitted.
    seen: Option<(u64, Option<Time>)>,
    /// In looks, not by the clock, so that time for which the whole process was stopped does not count.
    stuck_for: Duration,
}

impl Watchdog {
    pub fn new(render: RenderThread, patience: Duration, heartbeat: Option<Heartbeat>) -> Self {
        let shortest = heartbeat.as_ref().map_or(patience, |heartbeat| heartbeat.timeout.min(patience));
        let period = (shortest / 4).min(LONGEST_PERIOD);
        Self { render, heartbeat, period, patience, next_look: None, seen: None, stuck_for: Duration::ZERO }
    }

    /// `frame` is the oldest that a back end has not finished with: its output, and when it was submitted. Returns when
    /// to look again, which with nothing awaited and no service manager is never.
    pub fn look(&mut self, frame: Option<(&str, Time)>, awaits_renderer: bool) -> Result<Option<Time>, String> {
        if frame.is_none() && !awaits_renderer && self.heartbeat.is_none() {
            self.recover();
            (self.next_look, self.seen) = (None, None);
            return Ok(None);
        }
        let now = imagepipe_os::now();
        if *self.next_look.get_or_insert(now + self.period) > now {
            return Ok(self.next_look);
        }
        let jobs = self.render.jobs_finished();
        let stuck = match (self.seen.replace((jobs, frame.map(|(_, since)| since))), frame) {
            (Some((before, _)), _) if before == jobs => Some("the renderer has finished nothing".to_owned()),
            (Some((_, Some(before))), Some((output, since))) if before == since => {
                Some(format!("output {output} has not shown its frame"))
            }
            _ => None,
        };
        match stuck {
            Some(fault) => self.endure(&fault)?,
            None => {
                self.recover();
                self.heartbeat.iter().for_each(|heartbeat| (heartbeat.beat)());
            }
        }
        // So that even an idle renderer has something to show for itself at the next look.
        self.render.run(|_| ());
        self.next_look = Some(now + self.period);
        Ok(self.next_look)
    }

    fn endure(&mut self, fault: &str) -> Result<(), String> {
        let (before, warn_after) = (self.stuck_for, self.warn_after());
        self.stuck_for += self.period;
        if before < warn_after && warn_after <= self.stuck_for {
            warn!("{fault} for {:?}; the compositor exits if that lasts {:?}", self.stuck_for, self.patience);
        }
        if self.has_given_up() {
            Err(format!("{fault} for {:?}, and is taken to hang", self.stuck_for))
        } else {
            Ok(())
        }
    }

    fn recover(&mut self) {
        if std::mem::take(&mut self.stuck_for) >= self.warn_after() {
            info!("frames are being drawn again");
        }
    }

    fn warn_after(&self) -> Duration {
        WARN_AFTER.min(self.patience / 2)
    }

    pub fn has_given_up(&self) -> bool {
        self.stuck_for >= self.patience
    }
}
