//! Keeps a renderer's reduced copies from frame to frame, so that a present is reduced once.

use std::collections::HashMap;
use std::sync::Weak;

use crate::frame::{Layer, LayerId};
use crate::image::ImageKey;
use crate::reduction::Reduction;

const MOST_KEPT_BYTES: u64 = 2 * Reduction::MOST_BYTES;
/// Each output may show a layer at another size. One that zooms leaves no more than this behind.
const MOST_FOR_A_LAYER: usize = 4;

struct Kept<T> {
    copy: T,
    reduction: Reduction,
    image: ImageKey,
    lease: Weak<()>,
    bytes: u64,
    /// The higher, the later it was used.
    used: u64,
}

/// Copies are dropped only by [`Self::trim`] and [`Self::forget`].
pub struct Reductions<T> {
    /// For each layer, the latest used last.
    kept: HashMap<LayerId, Vec<Kept<T>>>,
    uses: u64,
}

impl<T> Default for Reductions<T> {
    fn default() -> Self {
        Self { kept: HashMap::new(), uses: 0 }
    }
}

impl<T> Reductions<T> {
    /// Takes out a copy of that shape, and says whether it is of the layer's present. If not, its memory can serve.
    pub fn take(&mut self, layer: &Layer, reduction: Reduction) -> Option<(T, bool)> {
        let kept = self.kept.get_mut(&layer.id)?;
        let is_current = |one: &Kept<T>| one.image == layer.image.key() && one.lease.ptr_eq(&layer.lease.watch());
        let alike = kept.iter().enumerate().filter(|(_, one)| one.reduction == reduction);
        let found = kept.remove(alike.max_by_key(|(_, one)| is_current(one))?.0);
        let is_current = is_current(&found);
        Some((found.copy, is_current))
    }

    /// `copy` is of the layer's present, and takes `bytes`.
    pub fn keep(&mut self, layer: &Layer, reduction: Reduction, copy: T, bytes: u64) {
        self.uses += 1;
        let kept =
            Kept { copy, reduction, image: layer.image.key(), lease: layer.lease.watch(), bytes, used: self.uses };
        self.kept.entry(layer.id).or_default().push(kept);
    }

    /// Drops the copies of presents that have gone, and then the least recently used of what is too much.
    pub fn trim(&mut self) {
        self.retain(|one| one.lease.strong_count() > 0);
        for kept in self.kept.values_mut() {
            kept.drain(..kept.len().saturating_sub(MOST_FOR_A_LAYER));
        }
        let mut uses: Vec<(u64, u64)> = self.kept.values().flatten().map(|one| (one.used, one.bytes)).collect();
        uses.sort_unstable();
        let mut bytes = 0;
        if let Some(&(last_dropped, _)) = uses.iter().rfind(|(_, more)| {
            bytes += more;
            bytes > MOST_KEPT_BYTES
        }) {
            self.retain(|one| one.used > last_dropped);
        }
    }

    pub fn forget(&mut self, image: ImageKey) {
        self.retain(|one| one.image != image);
    }

    fn retain(&mut self, wanted: impl Fn(&Kept<T>) -> bool) {
        self.kept.retain(|_, kept| {
            kept.retain(&wanted);
            !kept.is_empty()
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Lease;
    use crate::geometry::{Rect, Size};
    use crate::image::Image;

    fn layer(id: u64) -> Layer {
        Layer::new(LayerId(id), Image::canvas(Size::new(1, 1)).unwrap(), Rect::default())
    }

    fn to(side: u32) -> Reduction {
        Reduction { source: Rect::default(), size: Size::new(side, side), window: Rect::default() }
    }

    #[test]
    fn a_copy_goes_with_its_present_or_its_image() {
        let (mut copies, [mut replaced, removed, still]) = (Reductions::default(), [1, 2, 3].map(layer));
        [&replaced, &removed, &still].into_iter().for_each(|layer| copies.keep(layer, to(1), (), 1));
        let next = Layer { lease: Lease::default(), ..still.clone() };
        replaced.lease = Lease::default();
        copies.trim();
        copies.forget(removed.image.key());
        let found = [&replaced, &removed, &next].map(|layer| copies.take(layer, to(1)));
        assert_eq!(found, [None, None, Some(((), false))]);
    }

    #[test]
    fn the_least_recently_used_go_when_there_are_too_many() {
        let (mut copies, layers) = (Reductions::default(), [1, 2, 3, 4].map(layer));
        layers[..3].iter().for_each(|layer| copies.keep(layer, to(1), (), MOST_KEPT_BYTES / 2 - 9));
        (1..=5).for_each(|side| copies.keep(&layers[3], to(side), (), 1));
        copies.trim();
        assert_eq!(layers.each_ref().map(|layer| copies.take(layer, to(1)).is_some()), [false, true, true, false]);
        assert_eq!(copies.take(&layers[3], to(2)), Some(((), true)));
    }
}
