//! Which of an output's layers are slowed, and what is shown in their place.

use std::collections::BTreeSet;
use std::time::Duration;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Rect, Size};
use tracing::{debug, warn};

use super::flatten::{Flattener, Stack};
use super::share::{Allowance, heaviest};
use crate::event::Flattened;
use crate::ids::{FeedbackId, Peer};
use crate::scene::{Placed, Pose, frame_of};

/// Each flat image costs everyone a layer. Beyond this many, the layers between the lowest ones are flattened too.
const MOST_FLATS: usize = 3;

/// Flattening that is under way.
struct Job {
    number: u64,
    processes: Vec<Peer>,
    members: BTreeSet<LayerId>,
    /// For each image: the top one of its layers, whose place it takes, and its bounds.
    places: Vec<(Placed, Rect)>,
    work: u64,
    feedback: Vec<FeedbackId>,
}

pub struct Ration {
    size: Size,
    allowance: Allowance,
    flattener: Flattener,
    slowed: Vec<Peer>,
    flats: Vec<Placed>,
    /// The layers that are in `flats`.
    members: BTreeSet<LayerId>,
    /// The layers of processes that have no flat image yet, as they were before they became too heavy.
    frozen: Vec<Placed>,
    job: Option<Job>,
    /// What the latest job was given, stack by stack.
    given: Vec<Vec<(LayerId, u64, Pose)>>,
    /// Feedback for the next job to settle, and for the next frame.
    unsettled: Vec<FeedbackId>,
    settled: Vec<FeedbackId>,
}

impl Ration {
    pub fn new(size: Size, interval: Duration, flattener: Flattener) -> Self {
        let (slowed, flats, members, frozen, given, unsettled, settled) = Default::default();
        let allowance = Allowance::new(size, interval);
        Self { size, allowance, flattener, slowed, flats, members, frozen, job: None, given, unsettled, settled }
    }

    /// Whether the layer reaches the screen by way of a flat image.
    pub fn slows(&self, process: Peer, layer: LayerId) -> bool {
        self.slowed.contains(&process) || self.members.contains(&layer)
    }

    /// Whether the process's pipes must wait before they are latched again.
    pub fn holds_back(&self, process: Peer) -> bool {
        self.job.is_some() && self.slowed.contains(&process)
    }

    pub fn slows_anyone(&self) -> bool {
        !self.slowed.is_empty()
    }

    /// Whether a frame that takes this much work gives no cause to begin slowing anyone.
    pub fn allows(&self, work: u64) -> bool {
        work <= self.allowance.work(false)
    }

    pub fn is_flattening(&self) -> bool {
        self.job.is_some()
    }

    /// What the frames show of `scene`.
    pub fn substitute(&self, mut scene: Vec<Placed>) -> Vec<Placed> {
        if self.slows_anyone() {
            scene.retain(|placed| !self.slows(placed.process, placed.layer.id));
            let frozen = self.frozen.iter().filter(|placed| !self.members.contains(&placed.layer.id));
            scene.extend(frozen.chain(&self.flats).cloned());
            scene.sort_by_key(Placed::height);
        }
        scene
    }

    /// Decides who is slowed, and has their layers flattened if those have changed. `contest` is the scene before the
    /// latch and the processes that are presenting; without it there is nobody to be fair to.
    pub fn review(
        &mut self,
        scene: &[Placed],
        contest: Option<(Vec<Placed>, Vec<Peer>)>,
        damage_of: impl FnOnce(&Frame) -> Damage,
        mut take_feedback: impl FnMut(LayerId) -> Option<FeedbackId>,
    ) {
        let Some((before, presenting)) = contest else { return self.end() };
        let (whole, everything) = (frame_of(self.size, scene, true), Damage::everything(self.size));
        let visible: Vec<(&Placed, u64)> =
            Placed::behind(&whole, scene).map(|(layer, placed)| (placed, layer.work(&everything))).collect();
        let owners = visible.iter().map(|(placed, work)| (placed.process, *work));
        let owners: Vec<(Peer, u64)> = owners.filter(|(process, _)| *process != Peer::NOBODY).collect();
        let allowed = self.allowance.work(self.slows_anyone());
        let heavy = heaviest(&owners, &presenting, allowed);
        if heavy.is_empty() || (self.slowed.is_empty() && whole.work(&damage_of(&whole)) <= allowed) {
            return self.end();
        }

        for &process in heavy.iter().filter(|process| !self.slowed.contains(process)) {
            debug!("the layers of pid {} would make others miss refreshes, so it is slowed", process.pid);
            self.frozen.extend(before.iter().filter(|placed| placed.process == process).cloned());
        }
        self.slowed.retain(|process| self.job.is_some() && !heavy.contains(process));
        self.slowed.extend(heavy);
        self.frozen.retain(|placed| self.slowed.contains(&placed.process));
        let slowed = visible.iter().filter(|(placed, _)| self.slows(placed.process, placed.layer.id));
        let feedback: Vec<FeedbackId> = slowed.filter_map(|(placed, _)| take_feedback(placed.layer.id)).collect();
        self.unsettled.extend(feedback);
        if self.job.is_none() {
            self.flatten(scene, &visible);
        }
    }

    /// Layers that are covered go in too, so that they are there when whatever covers them moves.
    fn flatten(&mut self, scene: &[Placed], visible: &[(&Placed, u64)]) {
        let is_slowed = |placed: &Placed| self.slowed.contains(&placed.process);
        let mut ranges: Vec<std::ops::Range<usize>> = Vec::new();
        for index in (0..scene.len()).rev().filter(|&index| is_slowed(&scene[index])) {
            let is_full = ranges.len() == MOST_FLATS;
            match ranges.last_mut().filter(|last| is_full || last.start == index + 1) {
                Some(last) => last.start = index,
                None => ranges.push(index..index + 1),
            }
        }
        let describe = |placed: &Placed| (placed.layer.id, placed.serial, placed.pose());
        let given: Vec<Vec<_>> =
            ranges.iter().map(|range| scene[range.clone()].iter().map(describe).collect()).collect();
        let has_lowest = ranges.last().is_some_and(|range| range.start == 0);
        let was_lowest = self.flats.last().is_some_and(|flat| flat.layer.is_opaque());
        if given == self.given && (has_lowest || !was_lowest) {
            return self.settled.append(&mut self.unsettled);
        }
        let (mut stacks, mut places) = (Vec::new(), Vec::new());
        for range in ranges {
            let layers: Vec<Layer> = scene[range.clone()].iter().map(|placed| placed.layer.clone()).collect();
            let on_screen = layers.iter().filter_map(|layer| layer.bounds().intersection(Rect::from_size(self.size)));
            let bounds = on_screen.reduce(Rect::bounds).unwrap_or_default();
            places.push((scene[range.end - 1].clone(), bounds));
            stacks.push(Stack { layers, bounds, is_lowest: range.start == 0 });
        }
        self.job = Some(Job {
            number: self.flattener.flatten(stacks),
            processes: self.slowed.clone(),
            members: given.iter().flatten().map(|(id, ..)| *id).collect(),
            places,
            work: visible.iter().filter(|(placed, _)| is_slowed(placed)).map(|(_, work)| work).sum(),
            feedback: std::mem::take(&mut self.unsettled),
        });
        self.given = given;
    }

    /// Returns whether the images were for this output, which then needs a frame.
    pub fn flattened(&mut self, number: u64, made: &Flattened) -> bool {
        let Some(job) = self.job.take_if(|job| job.number == number) else { return false };
        self.settled.extend(job.feedback);
        match made {
            Ok((images, took)) => {
                self.allowance.observe(job.work, *took);
                let flats = job.places.into_iter().zip(images).map(|((top, bounds), image)| {
                    // A serial that no present has.
                    let (layer, serial) = (Layer::new(top.layer.id, image.clone(), bounds), u64::MAX - number);
                    Placed { layer, serial, damage: None, ..top }
                });
                (self.flats, self.members) = (flats.collect(), job.members);
                self.frozen.retain(|placed| !job.processes.contains(&placed.process));
            }
            Err(reason) => warn!("slowed layers stay as they were, since they cannot be drawn aside: {reason}"),
        }
        true
    }

    fn end(&mut self) {
        self.settled.extend(self.job.take().into_iter().flat_map(|job| job.feedback).chain(self.unsettled.drain(..)));
        (self.slowed, self.flats, self.members, self.frozen, self.given) = Default::default();
    }

    /// Frames of flat images say nothing of what the layers in them cost.
    pub fn observe_frame(&mut self, work: u64, took: Duration) {
        if self.slowed.is_empty() {
            self.allowance.observe(work, took);
        }
    }

    pub fn take_settled_feedback(&mut self) -> Vec<FeedbackId> {
        std::mem::take(&mut self.settled)
    }

    pub fn into_feedback(mut self) -> Vec<FeedbackId> {
        self.end();
        self.settled
    }
}
