use std::rc::Rc;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Orientation, Rect, Size};
use imagepipe_protocol::Filter;

use crate::ids::Peer;

/// A layer on one output, with what a frame does not say about where it came from. A *scene* is a list of these, from
/// the bottom up.
#[derive(Clone, Debug)]
pub struct Placed {
    pub layer: Layer,
    pub process: Peer,
    pub z: i32,
    /// Counts the pipe's latched presents.
    pub serial: u64,
    /// From the present before, in image pixels. `None` is everything.
    pub damage: Option<Rc<Damage>>,
}

/// All but its image that decides what a layer adds to the picture.
#[derive(Clone, Debug, PartialEq)]
pub struct Pose {
    source: Rect,
    destination: Rect,
    window: Option<Rect>,
    orientation: Orientation,
    opacity: f32,
    filter: Filter,
    z: i32,
}

impl Placed {
    /// Above everything, and nobody's.
    pub fn cursor(layer: Layer) -> Self {
        let (process, serial) = (Peer::NOBODY, layer.image.key().number());
        Self { layer, process, z: i32::MAX, serial, damage: None }
    }

    /// Its place in a scene. At equal `z`, the pipe that connected later is on top.
    pub fn height(&self) -> (i32, LayerId) {
        (self.z, self.layer.id)
    }

    pub fn pose(&self) -> Pose {
        let Layer { source, destination, window, orientation, opacity, filter, .. } = self.layer;
        Pose { source, destination, window, orientation, opacity, filter, z: self.z }
    }

    /// Whether it covers what `other` does, in the same way, whatever its picture.
    pub fn lies_as(&self, other: &Self) -> bool {
        self.pose() == other.pose() && self.layer.is_opaque() == other.layer.is_opaque()
    }

    /// Each layer of a frame, with the part of its scene that it was made from.
    pub fn behind<'a>(frame: &'a Frame, scene: &'a [Self]) -> impl Iterator<Item = (&'a Layer, &'a Self)> {
        let mut rest = scene.iter();
        frame.layers.iter().filter_map(move |layer| Some((layer, rest.find(|placed| placed.layer.id == layer.id)?)))
    }
}

pub fn frame_of(size: Size, scene: &[Placed], cull_occluded: bool) -> Frame {
    Frame::new(size, scene.iter().map(|placed| placed.layer.clone()).collect(), cull_occluded)
}
