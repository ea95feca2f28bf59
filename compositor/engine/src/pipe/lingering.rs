//! The last pictures of closed pipes, for as long as those asked them to stay.
//!
//! Each is at first the producer's own image, whose release fences wait meanwhile, and then a copy of what the outputs
//! show of it.

use std::collections::BTreeMap;

use imagepipe_graphics::{Layer, LayerId, Rect};
use imagepipe_protocol::Time;
use tracing::{debug, warn};

use crate::config::{Limit, Limits};
use crate::event::Flattened;
use crate::ids::Peer;
use crate::output::Output;
use crate::outputs::Outputs;
use crate::ration::{Flattener, Stack};
use crate::scene::Placed;

/// A picture that others leave in more pieces than this counts as uncovered.
const MOST_PIECES: usize = 64;

struct Picture {
    /// Among the outputs, and not yet on any one of them.
    placed: Placed,
    /// The part of it that is kept.
    bounds: Rect,
    /// The name by which its layer was put on an output, and where that output lay.
    home: (String, Rect),
    until: Time,
    is_copied: bool,
}

impl Picture {
    fn bytes(&self) -> u64 {
        self.bounds.area().saturating_mul(4)
    }

    fn touch(&self, outputs: &mut Outputs) {
        outputs.under(Some(self.bounds)).for_each(Output::mark_dirty);
    }

    /// Whether all that `output` has of it is behind opaque layers of that output's `scene`.
    fn is_covered_on(&self, output: &Output, scene: &[Placed]) -> bool {
        let mut pieces: Vec<Rect> =
            self.bounds.intersection(output.area).map(|it| output.frame_rect(it)).into_iter().collect();
        let above = scene.iter().filter(|other| other.height() > self.placed.height() && other.layer.is_opaque());
        // A slowed layer takes a while to appear.
        for other in above.filter(|other| !output.ration.slows(other.process, other.layer.id)) {
            pieces = pieces.iter().flat_map(|piece| piece.without(other.layer.bounds())).collect();
            if !(1..=MOST_PIECES).contains(&pieces.len()) {
                break;
            }
        }
        pieces.is_empty()
    }
}

pub struct Lingering {
    /// From the oldest.
    pictures: Vec<Picture>,
    /// The one copy that is under way, and of what. More at once would hold memory that nobody pays for.
    copying: Option<(u64, LayerId)>,
    flattener: Flattener,
    limits: Limits,
}

impl Lingering {
    pub fn new(flattener: Flattener, limits: Limits) -> Self {
        Self { pictures: Vec::new(), copying: None, flattener, limits }
    }

    pub fn add(&mut self, placed: Placed, output: &str, until: Time, outputs: &mut Outputs) {
        let shown = outputs.iter().filter_map(|output| placed.layer.bounds().intersection(output.area));
        let (Some(bounds), Some(home)) = (shown.reduce(Rect::bounds), outputs.index_for_layer(output)) else { return };
        let home = (output.to_owned(), outputs[home].area);
        self.pictures.push(Picture { placed, bounds, home, until, is_copied: false });
        while let Err(error) = self.check_limits() {
            let gone = self.pictures.remove(self.first_to_go());
            debug!("the last picture of pid {} goes early: {error}", gone.placed.process.pid);
            gone.touch(outputs);
        }
        self.copy_the_next();
    }

    fn check_limits(&self) -> Result<(), imagepipe_protocol::Error> {
        self.limits.check(Limit::Lingering, self.pictures.len())?;
        self.limits.check(Limit::LingeringMemory, self.bytes())
    }

    /// The oldest of the process that takes the largest part of either limit.
    fn first_to_go(&self) -> usize {
        let (count, bytes) = (self.limits.get(Limit::Lingering) as f64, self.limits.get(Limit::LingeringMemory) as f64);
        let mut shares: BTreeMap<Peer, f64> = BTreeMap::new();
        for picture in &self.pictures {
            *shares.entry(picture.placed.process).or_default() += (picture.bytes() as f64 / bytes).max(1.0 / count);
        }
        let share = |index: &usize| shares[&self.pictures[*index].placed.process];
        (0..self.pictures.len()).rev().max_by(|a, b| share(a).total_cmp(&share(b))).expect("a limit is at least 1")
    }

    fn copy_the_next(&mut self) {
        if let Some(next) = self.pictures.iter().find(|picture| !picture.is_copied).filter(|_| self.copying.is_none()) {
            // The copy gets the opacity afterwards, so that it is rounded no more often than the image was.
            let layer = Layer { opacity: 1.0, ..next.placed.layer.clone() };
            let stack = Stack { is_lowest: layer.is_opaque(), layers: vec![layer], bounds: next.bounds };
            self.copying = Some((self.flattener.flatten(vec![stack]), next.placed.layer.id));
        }
    }

    pub fn flattened(&mut self, number: u64, made: &Flattened, outputs: &mut Outputs) {
        let Some((_, id)) = self.copying.take_if(|(job, _)| *job == number) else { return };
        if let Some(index) = self.pictures.iter().position(|picture| picture.placed.layer.id == id) {
            self.pictures[index].touch(outputs);
            match made {
                Ok((images, _)) => {
                    let Picture { placed, bounds, is_copied, .. } = &mut self.pictures[index];
                    placed.layer =
                        Layer { opacity: placed.layer.opacity, ..Layer::new(id, images[0].clone(), *bounds) };
                    (placed.serial, placed.damage, *is_copied) = (placed.serial + 1, None, true);
                }
                Err(reason) => {
                    warn!("a closed pipe's picture cannot linger: {reason}");
                    self.pictures.remove(index);
                }
            }
        }
        self.copy_the_next();
    }

    pub fn is_copying(&self) -> bool {
        self.copying.is_some()
    }

    pub fn count(&self) -> usize {
        self.pictures.len()
    }

    pub fn bytes(&self) -> u64 {
        self.pictures.iter().map(Picture::bytes).fold(0, u64::saturating_add)
    }

    pub fn processes(&self) -> impl Iterator<Item = Peer> {
        self.pictures.iter().map(|picture| picture.placed.process)
    }

    pub fn on(&self, output: &Output) -> impl Iterator<Item = Placed> {
        let there = self.pictures.iter().filter(|picture| picture.bounds.intersection(output.area).is_some());
        there.map(|picture| output.receive(picture.placed.clone()))
    }

    /// Has the outputs refresh when a picture's time is up.
    pub fn note_due_times(&self, outputs: &mut Outputs) {
        for picture in &self.pictures {
            outputs.under(Some(picture.bounds)).for_each(|output| output.note_due(picture.until));
        }
    }

    /// Moves each picture with its output. One whose output has gone, or has another size, goes too.
    pub fn follow(&mut self, outputs: &Outputs) {
        self.pictures.retain_mut(|Picture { placed, bounds, home: (name, before), .. }| {
            let area = outputs.index_for_layer(name).map(|index| outputs[index].area);
            let Some(area) = area.filter(|area| area.size() == before.size()) else { return false };
            let (x, y) = (area.left - before.left, area.top - before.top);
            (placed.layer.destination, *bounds, *before) =
                (placed.layer.destination.moved(x, y), bounds.moved(x, y), area);
            true
        });
    }

    pub fn expire(&mut self, display: Time, outputs: &mut Outputs) {
        self.pictures.extract_if(.., |picture| picture.until <= display).for_each(|picture| picture.touch(outputs));
    }

    /// `scenes` has one for each output. A picture that is on none any more goes too.
    pub fn drop_covered(&mut self, outputs: &mut Outputs, scenes: &[Vec<Placed>]) {
        let is_covered =
            |picture: &Picture| outputs.iter().zip(scenes).all(|(on, scene)| picture.is_covered_on(on, scene));
        if self.pictures.extract_if(.., |picture| is_covered(picture)).count() > 0 {
            outputs.iter_mut().for_each(Output::forget_layout);
        }
    }
}
