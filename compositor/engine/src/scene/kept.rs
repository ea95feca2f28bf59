//! An output's last frame, which serves again for as long as only its pictures change. Layers that stand still then
//! cost the loop nothing.

use std::collections::BTreeMap;
use std::sync::Arc;

use imagepipe_graphics::{Frame, LayerId};

use super::history::History;
use super::placed::Placed;

/// It holds only what the pipes have on screen, so it delays no release fence.
pub struct Kept {
    frame: Arc<Frame>,
    /// The presents that have been latched since, by their layer's index in the frame.
    renewed: BTreeMap<usize, Placed>,
}

impl Kept {
    pub fn new(frame: Arc<Frame>) -> Self {
        Self { frame, renewed: BTreeMap::new() }
    }

    /// `placed` must [lie as](Placed::lies_as) its layer did.
    pub fn renew(&mut self, placed: Placed, history: &History) {
        let Some(index) = history.index_of(placed.layer.id) else { return };
        let layer = &mut Arc::make_mut(&mut self.frame).layers[index];
        (layer.image, layer.lease) = (placed.layer.image.clone(), placed.layer.lease.clone());
        self.renewed.insert(index, placed);
    }

    pub fn is_renewed(&self) -> bool {
        !self.renewed.is_empty()
    }

    /// With the damage since the frame that `history` has.
    pub fn damaged(&mut self, history: &History) -> &Frame {
        let frame = Arc::make_mut(&mut self.frame);
        frame.damage = history.damage_of(self.renewed.iter().map(|(&index, placed)| (&frame.layers[index], placed)));
        frame
    }

    /// Returns the frame, and the layers that are new in it, which `history` then has.
    pub fn finish(self, history: &mut History) -> (Arc<Frame>, Vec<LayerId>) {
        self.renewed.values().for_each(|placed| history.renew(placed));
        (self.frame, self.renewed.values().map(|placed| placed.layer.id).collect())
    }
}
