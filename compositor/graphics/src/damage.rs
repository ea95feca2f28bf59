use crate::{Rect, Size};

/// Past this, more rectangles cost more in set-up than they save in pixels.
const MOST_RECTS: usize = 64;

/// The pixels that must be drawn again, as rectangles that do not overlap. It may cover more than was added.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Damage {
    rects: Vec<Rect>,
    /// Around all of them, so that what lies elsewhere takes one comparison.
    bounds: Rect,
}

impl Damage {
    pub fn everything(size: Size) -> Self {
        [Rect::from_size(size)].into_iter().collect()
    }

    pub fn rects(&self) -> &[Rect] {
        &self.rects
    }

    pub fn is_empty(&self) -> bool {
        self.rects.is_empty()
    }

    pub fn add(&mut self, rect: Rect) {
        if rect.is_empty() || self.rects.iter().any(|held| held.contains(rect)) {
            return;
        }
        self.bounds = if self.is_empty() { rect } else { self.bounds.bounds(rect) };
        // Cutting the old ones keeps a large new rectangle whole.
        if self.rects.iter().any(|held| held.intersection(rect).is_some()) {
            self.rects = self.rects.iter().flat_map(|held| held.without(rect)).collect();
        }
        self.rects.push(rect);
        while self.rects.len() > MOST_RECTS {
            self.join_last_to_its_nearest();
        }
    }

    /// Keeps scattered damage local, where one box around all of it would take in everything between.
    fn join_last_to_its_nearest(&mut self) {
        let Some(mut joined) = self.rects.pop() else { return };
        let waste = |held: &Rect| held.bounds(joined).area().saturating_sub(held.area());
        let mut next = (0..self.rects.len()).min_by_key(|&index| waste(&self.rects[index]));
        while let Some(index) = next {
            joined = joined.bounds(self.rects.swap_remove(index));
            next = self.rects.iter().position(|held| held.intersection(joined).is_some());
        }
        self.rects.push(joined);
    }

    pub fn merge(&mut self, other: &Self) {
        self.extend(other.rects.iter().copied());
    }

    /// The parts of `rects` that are damaged.
    pub fn clip<'a>(&'a self, rects: &'a [Rect]) -> impl Iterator<Item = Rect> + 'a {
        let near = rects.iter().filter(|rect| rect.intersection(self.bounds).is_some());
        near.flat_map(|&rect| self.rects.iter().filter_map(move |held| held.intersection(rect)))
    }
}

impl Extend<Rect> for Damage {
    fn extend<I: IntoIterator<Item = Rect>>(&mut self, rects: I) {
        rects.into_iter().for_each(|rect| self.add(rect));
    }
}

impl FromIterator<Rect> for Damage {
    fn from_iter<I: IntoIterator<Item = Rect>>(rects: I) -> Self {
        let mut damage = Self::default();
        damage.extend(rects);
        damage
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn many_scattered_rectangles_do_not_become_the_whole_screen() {
        let spot = |index: i64| Rect::new(index % 10 * 190, index / 10 * 100, Size::new(8, 8));
        let damage: Damage = (0..100).map(spot).collect();
        assert!(damage.rects().iter().map(|rect| rect.area()).sum::<u64>() < 1920 * 1080 / 10);
    }

    proptest! {
        #[test]
        fn covers_what_was_added_without_overlap(
            added in prop::collection::vec((0..60i64, 0..60i64, 1..12u32, 1..12u32), 0..90),
        ) {
            let added: Vec<_> = added.iter().map(|&(x, y, w, h)| Rect::new(x, y, Size::new(w, h))).collect();
            let damage: Damage = added.iter().copied().collect();
            for (index, rect) in damage.rects().iter().enumerate() {
                prop_assert!(damage.rects()[..index].iter().all(|other| other.intersection(*rect).is_none()));
            }
            for rect in added {
                prop_assert_eq!(damage.clip(&[rect]).map(Rect::area).sum::<u64>(), rect.area());
            }
        }
    }
}
