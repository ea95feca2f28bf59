//! How much drawing fits in a refresh, and who has more than their share of it. Pure arithmetic.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use imagepipe_graphics::{Rect, Size};

use crate::ids::Peer;

/// A scene that takes no more work than this many plain full-screen layers is never rationed, however slow the machine.
const ORDINARY_SCREENS: u64 = 4;
/// Less work than this says more about waking threads than about drawing.
const LEAST_WORK_TO_TIME: u64 = 1 << 19;
/// Nanoseconds for a unit of work, until some has been timed: a desktop core's.
const FIRST_GUESS: f64 = 0.5;

/// Learns the renderer's speed.
pub struct Allowance {
    ordinary: u64,
    time: Duration,
    /// The latest timings, in nanoseconds for a unit. The best counts, since noise only adds.
    costs: [f64; 3],
}

impl Allowance {
    pub fn new(size: Size, interval: Duration) -> Self {
        Self { ordinary: ORDINARY_SCREENS * Rect::from_size(size).area(), time: interval / 2, costs: [FIRST_GUESS; 3] }
    }

    pub fn observe(&mut self, work: u64, took: Duration) {
        if work >= LEAST_WORK_TO_TIME {
            self.costs = [took.as_nanos() as f64 / work as f64, self.costs[0], self.costs[1]];
        }
    }

    /// The most work that a frame may take. Once rationing has begun it is less, so that it does not come and go.
    pub fn work(&self, is_rationed: bool) -> u64 {
        let time = if is_rationed { self.time / 2 } else { self.time };
        let cost = self.costs.into_iter().fold(f64::INFINITY, f64::min);
        self.ordinary.max((time.as_nanos() as f64 / cost) as u64)
    }
}

/// The processes to slow so that the rest of `layers`, each an owner and its work from the bottom up, is `allowed`.
/// Nobody is slowed but for the sake of someone who is `presenting` and has less than half as much.
pub fn heaviest(layers: &[(Peer, u64)], presenting: &[Peer], allowed: u64) -> Vec<Peer> {
    let mut shares: BTreeMap<Peer, (u64, usize)> = BTreeMap::new();
    for (height, &(process, work)) in layers.iter().enumerate() {
        shares.entry(process).or_insert((0, height)).0 += work;
    }
    let share = |process| shares.get(process).map_or(0, |(work, _)| *work);
    let Some(lightest) = presenting.iter().map(share).min() else { return Vec::new() };
    let mut left: u64 = shares.values().map(|(work, _)| work).sum();
    let mut candidates: Vec<_> = shares.into_iter().filter(|(_, (work, _))| *work > 2 * lightest).collect();
    // Of equals the lowest go first, which keeps the slowed layers together.
    candidates.sort_by_key(|&(_, (work, height))| (Reverse(work), height));
    let slowed = candidates.into_iter().take_while(|(_, (work, _))| {
        let is_too_much = left > allowed;
        left -= work;
        is_too_much
    });
    slowed.map(|(process, _)| process).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOBODY: [u32; 0] = [];

    fn slowed(layers: &[(u32, u64)], presenting: &[u32], allowed: u64) -> Vec<u32> {
        let peer = |pid| Peer { uid: 0, pid };
        let layers: Vec<_> = layers.iter().map(|&(pid, work)| (peer(pid), work)).collect();
        let presenting: Vec<_> = presenting.iter().copied().map(peer).collect();
        heaviest(&layers, &presenting, allowed).into_iter().map(|peer| peer.pid).collect()
    }

    #[test]
    fn the_heaviest_are_slowed_until_the_rest_fits_and_only_for_someone_lighter() {
        let scene = [(1, 30), (2, 50), (1, 30), (3, 1)];
        assert_eq!(slowed(&scene, &[3], 111), NOBODY);
        assert_eq!(slowed(&scene, &[3], 110), [1]);
        assert_eq!(slowed(&scene, &[1, 2, 3], 50), [1, 2]);
        assert_eq!(slowed(&scene, &[1, 2], 50), NOBODY, "the light layer stands still");
        assert_eq!(slowed(&scene, &[9], 0), [1, 2, 3], "for someone on another output");
        assert_eq!(slowed(&[(7, 10), (6, 10), (5, 10), (4, 1)], &[4], 11), [7, 6]);
    }

    #[test]
    fn one_slow_frame_rations_nobody_and_no_slowness_touches_an_ordinary_scene() {
        let mut allowance = Allowance::new(Size::new(1000, 1000), Duration::from_millis(16));
        let at_first = allowance.work(false);
        allowance.observe(1 << 20, Duration::from_secs(1));
        assert_eq!(allowance.work(false), at_first);
        (0..2).for_each(|_| allowance.observe(1 << 20, Duration::from_secs(1)));
        assert_eq!((at_first, allowance.work(false)), (16_000_000, 4_000_000));
    }
}
