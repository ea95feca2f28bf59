//! The pixels of a buffer that have changed.

use crate::geometry::Rect;

/// More than this many rectangles become one.
const MOST_RECTANGLES: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Damage(Vec<Rect>);

impl Damage {
    pub fn all(buffer: Rect) -> Self {
        Self(vec![buffer])
    }

    pub fn add(&mut self, new: Rect) {
        if self.0.iter().any(|old| old.covers(new)) {
            return;
        }
        self.0.retain(|&old| !new.covers(old));
        let around = self.0.iter().copied().fold(new, Rect::around);
        self.0.push(new);
        if self.0.len() > MOST_RECTANGLES || self.area() >= around.area() {
            self.0 = vec![around];
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.rectangles().for_each(|rectangle| self.add(rectangle));
    }

    /// Overlaps count twice, as they are copied twice.
    pub fn area(&self) -> f64 {
        self.rectangles().map(Rect::area).sum()
    }

    pub fn rectangles(&self) -> impl Iterator<Item = Rect> {
        self.0.iter().copied()
    }
}
