use std::time::Duration;

use imagepipe_protocol::{PresentationInfo, Time};

use super::lead::Lead;

#[derive(Clone, Copy, Debug)]
struct Plan {
    display: Time,
    made: Time,
}

/// One output's grid of refreshes.
#[derive(Debug)]
pub struct FrameClock {
    interval: Duration,
    adaptive_sync: bool,
    /// Any one refresh. Vblanks move it; otherwise the grid is exact.
    origin: Time,
    /// `None` on a virtual clock, where drawing takes no time.
    lead: Option<Lead>,
    plan: Option<Plan>,
    /// When work on the latest refresh should have begun.
    begun: Time,
    latest: Time,
}

impl FrameClock {
    pub fn real(interval: Duration, adaptive_sync: bool, late_latching: bool) -> Self {
        Self { adaptive_sync, lead: Some(Lead::new(interval, late_latching)), ..Self::simulated(interval) }
    }

    pub fn simulated(interval: Duration) -> Self {
        let zero = Time::from_nanos(0);
        Self { interval, adaptive_sync: false, origin: zero, lead: None, plan: None, begun: zero, latest: zero }
    }

    pub fn interval(&self) -> Duration {
        self.interval
    }

    /// How long before its display time a refresh is latched.
    pub fn lead(&self) -> Duration {
        self.lead.as_ref().map_or(Duration::ZERO, Lead::safe)
    }

    /// A producer wants something shown at `time`.
    pub fn note_demand(&mut self, now: Time, time: Time) {
        self.lead.iter_mut().for_each(|lead| lead.note_demand(now, time));
    }

    /// The display must have each frame this long before its refresh.
    pub fn set_display_lead(&mut self, display: Duration) {
        self.lead.iter_mut().for_each(|lead| lead.display = display);
    }

    pub fn note_promise(&mut self, now: Time) {
        self.lead.iter_mut().for_each(|lead| lead.note_promise(now));
    }

    pub fn note_other_work(&mut self, now: Time) {
        self.lead.iter_mut().for_each(|lead| lead.note_other_work(now));
    }

    /// The display time of the latest refresh that was latched.
    pub fn latest(&self) -> Time {
        self.latest
    }

    /// The first refresh at or after `time`; `None` if that is past the end of time.
    pub fn at_or_after(&self, time: Time) -> Option<Time> {
        if self.adaptive_sync {
            return Some(time.max(self.latest + self.interval));
        }
        let (interval, origin) = (self.interval.as_nanos() as u64, self.origin.as_nanos());
        let refreshes = time.as_nanos().saturating_sub(origin).div_ceil(interval);
        let refresh = origin.checked_add(refreshes.checked_mul(interval)?)?;
        (refresh < u64::MAX).then_some(Time::from_nanos(refresh))
    }

    /// The first refresh at or after `due` that is at least `lead` away and has not been latched.
    fn next_with(&self, lead: Duration, now: Time, due: Time) -> Option<Time> {
        // Half an interval, since a vblank may have nudged the grid.
        let unlatched = self.latest + self.interval / 2;
        self.at_or_after((now + lead.max(Duration::from_nanos(1))).max(unlatched).max(due))
    }

    /// The first refresh at or after `due` that can still be made.
    pub fn next(&self, now: Time, due: Time) -> Option<Time> {
        self.next_with(self.lead.as_ref().map_or(Duration::ZERO, Lead::least), now, due)
    }

    /// The refresh that shows what is latched together with `other`, a refresh of another output.
    pub fn refresh_beside(&self, other: PresentationInfo, now: Time) -> PresentationInfo {
        let time = if self.lead.is_some() { self.next(now, now) } else { self.at_or_after(other.time) };
        PresentationInfo::new(time.unwrap_or(other.time), self.interval)
    }

    /// The latch and display times of the refreshes whose latch is yet to come.
    pub fn coming(&self, now: Time) -> impl Iterator<Item = (Time, Time)> {
        let (lead, interval) = (self.lead(), self.interval);
        let first = self.next_with(lead, now, Time::ASAP);
        std::iter::successors(first, move |&display| Some(display + interval))
            .map(move |display| (display - lead, display))
    }

    /// Picks the refresh for something that is `due`, and returns its latch and display times. A refresh once picked
    /// is kept until it has passed, so that waking a little late does not give it up.
    pub fn plan(&mut self, now: Time, due: Option<Time>) -> Option<(Time, Time)> {
        let kept = self.plan.filter(|plan| plan.display > now && due.is_some_and(|due| due <= plan.display));
        let fresh = due.and_then(|due| self.next(now, due)).map(|display| Plan { display, made: now });
        self.plan = kept.into_iter().chain(fresh).min_by_key(|plan| plan.display);
        self.plan.map(|plan| (plan.display - self.lead(), plan.display))
    }

    /// The refresh at `display` is being latched.
    pub fn latching(&mut self, display: Time) {
        self.begun = self.plan.take().map_or(display, |plan| plan.made.max(display - self.lead()));
        self.latest = display;
    }

    /// The latest refresh's frame was `ready`, and came out at `vblank` if the output has those. Returns when it shows.
    pub fn finished(&mut self, ready: Time, vblank: Option<Time>) -> Time {
        let Some(lead) = &mut self.lead else { return self.latest };
        lead.observe(ready.since(self.begun));
        self.latest = match vblank {
            Some(vblank) => {
                self.origin = vblank;
                vblank
            }
            None if ready <= self.latest || self.adaptive_sync => ready.max(self.latest),
            None => self.at_or_after(ready).unwrap_or(ready),
        };
        self.latest
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const INTERVAL: u64 = 16_666_667;

    fn at(nanos: u64) -> Time {
        Time::from_nanos(nanos)
    }

    fn real() -> FrameClock {
        FrameClock::real(Duration::from_nanos(INTERVAL), false, true)
    }

    #[test]
    fn a_virtual_refresh_is_strictly_after_now_and_never_early() {
        let clock = FrameClock::simulated(Duration::from_nanos(INTERVAL));
        assert_eq!(clock.next(at(0), Time::ASAP), Some(at(INTERVAL)));
        assert_eq!(clock.next(at(INTERVAL), Time::ASAP), Some(at(2 * INTERVAL)));
        assert_eq!(clock.next(at(0), at(3 * INTERVAL)), Some(at(3 * INTERVAL)));
        assert_eq!(clock.next(at(0), at(3 * INTERVAL + 1)), Some(at(4 * INTERVAL)));
        assert_eq!(clock.next(at(0), at(u64::MAX - 5)), None);
    }

    #[test]
    fn waking_late_keeps_the_refresh_but_arriving_late_does_not() {
        let (mut planned, mut fresh, just_before) = (real(), real(), at(10 * INTERVAL - 1000));
        assert_eq!(planned.plan(at(9 * INTERVAL), Some(Time::ASAP)).unwrap().1, at(10 * INTERVAL));
        assert_eq!(planned.plan(just_before, Some(Time::ASAP)).unwrap().1, at(10 * INTERVAL));
        assert_eq!(fresh.plan(just_before, Some(Time::ASAP)).unwrap().1, at(11 * INTERVAL));
        assert_eq!(planned.plan(just_before, None), None);
    }

    #[test]
    fn vblanks_move_the_grid() {
        let mut clock = real();
        clock.latching(at(10 * INTERVAL));
        let vblank = at(10 * INTERVAL - 777);
        assert_eq!(clock.finished(at(9 * INTERVAL), Some(vblank)), vblank);
        assert_eq!(clock.next(vblank, Time::ASAP), Some(at(11 * INTERVAL - 777)));
    }

    #[test]
    fn adaptive_sync_waits_for_the_frame_but_keeps_the_shortest_interval() {
        let mut clock = FrameClock::real(Duration::from_nanos(INTERVAL), true, true);
        clock.latching(at(10 * INTERVAL));
        assert_eq!(clock.next(at(10 * INTERVAL), Time::ASAP), Some(at(11 * INTERVAL)));
        assert_eq!(clock.next(at(10 * INTERVAL), at(11 * INTERVAL + 123)), Some(at(11 * INTERVAL + 123)));
    }

    proptest! {
        #[test]
        fn refreshes_stay_on_the_grid_and_rise(
            frames in prop::collection::vec((0..3 * INTERVAL, 0..3 * INTERVAL, 0..2 * INTERVAL), 1..40),
        ) {
            let (mut clock, mut now, mut shown) = (real(), at(1_000_000_007), at(0));
            for (idle, delay, render) in frames {
                now = now + Duration::from_nanos(idle);
                let due = now + Duration::from_nanos(delay);
                let (latch, display) = clock.plan(now, Some(due)).unwrap();
                prop_assert!(display >= due && display > now && display > shown && latch < display);
                clock.latching(display);
                now = now.max(latch) + Duration::from_nanos(render);
                shown = clock.finished(now, None);
                prop_assert!(shown >= display && shown >= now && shown.as_nanos() % INTERVAL == 0);
            }
        }
    }
}
