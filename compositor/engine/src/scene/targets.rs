//! The layers that input can reach.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use imagepipe_graphics::{Orientation, Point};
use imagepipe_protocol::InputKind;

use super::placement::Spot;
use crate::ids::ClientId;

/// A layer that is on some output, and takes some input.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub id: ClientId,
    pub z: i32,
    pub kinds: Vec<InputKind>,
    pub spot: Spot,
    pub orientation: Orientation,
}

impl Target {
    /// The point of its image, in coded pixels, that lies at this one among the outputs.
    pub fn image_point(&self, (x, y): Point) -> Point {
        let Spot { source, destination, .. } = self.spot;
        let (x, y) = (x - destination.left as f64, y - destination.top as f64);
        let ((x, y), shown) =
            (self.orientation.undo((x, y), destination.size()), self.orientation.size(destination.size()));
        // Multiplying first keeps a whole number whole.
        let along =
            |start: i64, offset: f64, own: u32, shown: u32| start as f64 + offset * f64::from(own) / f64::from(shown);
        (along(source.left, x, source.width(), shown.width), along(source.top, y, source.height(), shown.height))
    }
}

/// Kept apart from the pipes, so that those which take no input cost it nothing.
#[derive(Default)]
pub struct Targets {
    all: BTreeMap<ClientId, Target>,
    have_changed: bool,
}

impl Targets {
    pub fn set(&mut self, id: ClientId, target: Option<Target>) {
        self.have_changed |= self.all.remove(&id) != target;
        self.all.extend(target.map(|target| (id, target)));
    }

    /// All of them from the top down, if any has changed since this was last asked.
    pub fn take_changed(&mut self) -> Option<Vec<Target>> {
        std::mem::take(&mut self.have_changed).then(|| {
            let mut targets: Vec<Target> = self.all.values().cloned().collect();
            targets.sort_by_key(|target| Reverse((target.z, target.id)));
            targets
        })
    }
}
