use std::time::Duration;

use imagepipe_protocol::Time;

/// For a late wake-up, and for the commit.
const MARGIN: Duration = Duration::from_micros(1500);
/// The peak falls by one part in this many with each frame: by half in about three quarters of a second at 60 Hz.
const DECAY: u32 = 64;
/// How long after the last producer that wanted a late latch the next is still expected.
const HURRY_LASTS: Duration = Duration::from_secs(1);
/// How long after work for something other than presents more of it is expected.
const OTHER_WORK_LASTS: Duration = Duration::from_secs(2);

/// Learns how long before its display time a frame must be begun. It rises at once after a slow frame, and falls slowly.
#[derive(Debug)]
pub struct Lead {
    /// What the display needs, once a frame is drawn.
    pub display: Duration,
    interval: Duration,
    adaptive: bool,
    peak: Duration,
    latest: [Duration; 2],
    hurried_until: Time,
    promised_until: Time,
    busy_until: Time,
    /// The time of the latest note.
    noted: Time,
}

impl Lead {
    pub fn new(interval: Duration, adaptive: bool) -> Self {
        Self {
            display: Duration::ZERO,
            interval,
            adaptive,
            peak: interval / 8,
            latest: [Duration::ZERO; 2],
            hurried_until: Time::ASAP,
            promised_until: Time::ASAP,
            busy_until: Time::ASAP,
            noted: Time::ASAP,
        }
    }

    /// A producer wants something shown at `time`.
    pub fn note_demand(&mut self, now: Time, time: Time) {
        if time < now + self.interval {
            self.hurried_until = now + HURRY_LASTS;
        }
        self.noted = now;
    }

    /// A producer is about to be told the coming latch times, which must then not move earlier.
    pub fn note_promise(&mut self, now: Time) {
        self.promised_until = now + HURRY_LASTS;
        self.note_demand(now, Time::ASAP);
    }

    /// The compositor has work besides its frames.
    pub fn note_other_work(&mut self, now: Time) {
        (self.busy_until, self.noted) = (now + OTHER_WORK_LASTS, now);
    }

    /// Whether latching late is not worth its risk: producers queue their frames well ahead, or other work makes
    /// threads wake late and nobody is counting on a latch time.
    fn is_relaxed(&self) -> bool {
        self.noted > self.hurried_until || (self.promised_until..self.busy_until).contains(&self.noted)
    }

    /// A frame took this long from its deadline until it was ready.
    pub fn observe(&mut self, took: Duration) {
        self.peak = (self.peak - self.peak / DECAY).max(took.min(self.interval));
        self.latest = [took, self.latest[0]];
    }

    /// With less time than this, a frame has little chance. One slow frame does not move it.
    pub fn least(&self) -> Duration {
        self.latest[0].min(self.latest[1]) + self.display + (MARGIN / 3).min(self.interval / 4)
    }

    /// With this much time, a frame is nearly certain. It passes the interval only if frames keep taking longer.
    pub fn safe(&self) -> Duration {
        let wanted = if self.adaptive { self.peak + self.peak / 4 + self.display + MARGIN } else { self.interval };
        let floor = if self.is_relaxed() { self.interval * 3 / 4 } else { Duration::ZERO };
        wanted.clamp(floor, self.interval).max(self.least())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const INTERVAL: Duration = Duration::from_millis(16);
    const QUICK: Duration = Duration::from_micros(400);

    #[test]
    fn it_rises_at_once_and_falls_slowly() {
        let mut lead = Lead::new(INTERVAL, true);
        (0..500).for_each(|_| lead.observe(QUICK));
        let settled = lead.safe();
        assert_eq!(settled, Duration::from_millis(2));

        lead.observe(Duration::from_millis(8));
        assert!(lead.safe() > Duration::from_millis(8) && lead.least() < Duration::from_millis(1));
        (0..10).for_each(|_| lead.observe(QUICK));
        assert!(lead.safe() > Duration::from_millis(8));
        (0..500).for_each(|_| lead.observe(QUICK));
        assert_eq!(lead.safe(), settled);
    }

    #[test]
    fn what_the_display_needs_is_added_to_both() {
        let mut lead = Lead::new(INTERVAL, true);
        let (least, safe) = (lead.least(), lead.safe());
        lead.display = Duration::from_millis(4);
        assert_eq!((lead.least(), lead.safe()), (least + lead.display, safe + lead.display));
    }

    #[test]
    fn only_repeated_slowness_takes_it_past_one_refresh() {
        let mut lead = Lead::new(INTERVAL, true);
        lead.observe(3 * INTERVAL);
        assert_eq!(lead.safe(), INTERVAL);
        lead.observe(2 * INTERVAL);
        assert!(lead.safe() > 2 * INTERVAL);
    }

    #[test]
    fn it_is_generous_only_while_every_frame_is_queued_ahead() {
        let (mut lead, at) = (Lead::new(INTERVAL, true), |millis: u64| Time::from_nanos(millis * 1_000_000));
        let tight = lead.safe();
        for (now, time, expected) in
            [(10, 26, INTERVAL * 3 / 4), (20, 35, tight), (900, 990, tight), (1100, 1190, INTERVAL * 3 / 4)]
        {
            lead.note_demand(at(now), at(time));
            assert_eq!(lead.safe(), expected, "at {now} ms");
        }
    }

    #[test]
    fn other_work_makes_it_generous_for_a_while_unless_latch_times_were_promised() {
        let (mut lead, at) = (Lead::new(INTERVAL, true), |millis: u64| Time::from_nanos(millis * 1_000_000));
        let tight = lead.safe();
        lead.note_other_work(at(10));
        lead.note_demand(at(1900), Time::ASAP);
        assert_eq!(lead.safe(), INTERVAL * 3 / 4);
        lead.note_demand(at(2100), Time::ASAP);
        assert_eq!(lead.safe(), tight);

        lead.note_other_work(at(3000));
        lead.note_promise(at(3010));
        lead.note_other_work(at(3020));
        lead.note_demand(at(3030), Time::ASAP);
        assert_eq!(lead.safe(), tight);
    }

    #[test]
    fn without_late_latching_it_is_a_whole_refresh() {
        let mut lead = Lead::new(INTERVAL, false);
        (0..500).for_each(|_| lead.observe(QUICK));
        assert_eq!(lead.safe(), INTERVAL);
    }
}
