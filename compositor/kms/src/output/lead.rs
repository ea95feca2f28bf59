//! Learns how long before a refresh's timestamp the display must have a frame.

use std::time::Duration;

/// What a miss adds to the time that proved too short.
const STEP: Duration = Duration::from_micros(500);
/// What was learnt falls by one part in so many with each frame: at first by half in 12 s at 60 Hz.
const FIRST_DECAY: u32 = 1 << 10;
const SLOWEST_DECAY: u32 = 1 << 18;

pub struct Lead {
    interval: Duration,
    /// The timestamp is the end of blanking, and a controller takes its frame before the start.
    blanking: Duration,
    learnt: Duration,
    highest: Duration,
    decay: u32,
}

impl Lead {
    pub fn new(interval: Duration, blanking: Duration) -> Self {
        Self { interval, blanking, learnt: Duration::ZERO, highest: Duration::ZERO, decay: FIRST_DECAY }
    }

    pub fn get(&self) -> Duration {
        self.blanking.max(self.learnt)
    }

    /// A frame was shown this long after it was both drawn and committed.
    pub fn observe(&mut self, waited: Duration) {
        self.learnt -= self.learnt / self.decay;
        // A frame that had most of a refresh to spare was held up by something that no lead would cure.
        let spare = waited.checked_sub(self.interval).filter(|&spare| spare < self.interval * 3 / 4);
        let Some(spare) = spare.filter(|&spare| spare >= self.get()) else { return };
        if spare < self.highest {
            // This was known, and forgotten too soon.
            self.decay = SLOWEST_DECAY.min(self.decay * 4);
        }
        self.learnt = spare + STEP;
        self.highest = self.highest.max(self.learnt);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_micros(16_667);
    const BLANKING: Duration = Duration::from_micros(667);
    const AN_HOUR: usize = 216_000;

    /// The frames that miss, when each is given 0.5 ms more than the lead.
    fn misses(lead: &mut Lead, needed: Duration, frames: usize) -> Vec<usize> {
        let missed = |_: &usize| {
            let spare = lead.get() + Duration::from_micros(500);
            lead.observe(if spare < needed { spare + INTERVAL } else { spare });
            spare < needed
        };
        (0..frames).filter(missed).collect()
    }

    #[test]
    fn misses_grow_ever_rarer() {
        for needed in [2, 4].map(Duration::from_millis) {
            let misses = misses(&mut Lead::new(INTERVAL, BLANKING), needed, AN_HOUR);
            assert!(misses.iter().filter(|&&frame| frame > AN_HOUR / 4).count() <= 2, "{misses:?}");
        }
    }

    #[test]
    fn one_miss_is_forgotten_and_a_stall_teaches_nothing() {
        let mut lead = Lead::new(INTERVAL, BLANKING);
        lead.observe(3 * INTERVAL);
        assert_eq!(lead.get(), BLANKING);
        lead.observe(INTERVAL + Duration::from_millis(5));
        assert!(lead.get() > Duration::from_millis(5));
        assert_eq!((misses(&mut lead, BLANKING, 3600), lead.get()), (vec![], BLANKING));
    }
}
