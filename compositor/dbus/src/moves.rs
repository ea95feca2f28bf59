//! The moves that wait for a pipe which is far behind with its reading.

use imagepipe_protocol::{Input, InputEvent};

/// The latest of each finger, and of the pointer, in the order in which they came.
#[derive(Default)]
pub struct Moves(Vec<InputEvent>);

impl Moves {
    pub fn keep(&mut self, event: InputEvent) {
        let finger = |event: &InputEvent| if let Input::TouchMove { id, .. } = event.input { Some(id) } else { None };
        self.0.retain(|kept| finger(kept) != finger(&event));
        self.0.push(event);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self) -> Vec<InputEvent> {
        std::mem::take(&mut self.0)
    }
}
