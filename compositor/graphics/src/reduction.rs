//! Which part of a `Smooth` layer's image is reduced, and to what.

use imagepipe_protocol::Filter;

use crate::frame::{Frame, Layer};
use crate::geometry::{Orientation, Rect, Size};

/// A smaller copy of a layer's source, along the image's own axes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reduction {
    pub source: Rect,
    /// The layer's [`Layer::reduced_size`].
    pub size: Size,
    /// The part of that which the copy holds.
    pub window: Rect,
}

impl Reduction {
    /// The most that the copies which are drawn from together may take.
    pub const MOST_BYTES: u64 = 128 << 20;

    /// What is needed to draw `view` of the frame. `None` if the layer is not reduced, or is not there.
    pub fn of(layer: &Layer, view: Rect) -> Option<Self> {
        let size = layer.reduced_size()?;
        let shown = layer.bounds().intersection(view)?;
        let whole = Self { source: layer.source, size, window: Rect::from_size(size) };
        // All of it serves wherever the layer moves.
        let is_small = whole.window.area() <= 2 * view.area();
        Some(if is_small { whole } else { Self { window: whole.sampled(layer, shown), ..whole } })
    }

    /// Cuts a frame into bands whose copies take at most [`Self::MOST_BYTES`], or that are one row. One nearly always does.
    pub fn views(frame: &Frame) -> Vec<Rect> {
        let (mut views, mut left) = (Vec::new(), vec![Rect::from_size(frame.size)]);
        while let Some(view) = left.pop() {
            let bytes: u64 = frame.layers.iter().filter_map(|layer| Self::of(layer, view)).map(Self::bytes).sum();
            if bytes <= Self::MOST_BYTES || view.height() == 1 {
                views.push(view);
            } else {
                let middle = view.top.midpoint(view.bottom);
                left.extend([Rect { top: middle, ..view }, Rect { bottom: middle, ..view }]);
            }
        }
        views
    }

    pub fn bytes(self) -> u64 {
        4 * self.window.area()
    }

    /// The reduced pixels that this part of the layer's destination samples.
    pub fn sampled(self, layer: &Layer, part: Rect) -> Rect {
        let Layer { destination, orientation, .. } = *layer;
        let (part, shown) = (part.moved(-destination.left, -destination.top), orientation.size(destination.size()));
        let part =
            Orientation { transpose: orientation.transpose, ..Orientation::UPRIGHT }.rect(part, destination.size());
        let part = Orientation { transpose: false, ..orientation }.rect(part, shown);
        let along = |start: i64, end: i64, shown: u32, reduced: u32| {
            let (shown, reduced, reach) = (u64::from(shown), u64::from(reduced), u64::from(shown != reduced));
            let (start, end) = (start as u64 * reduced / shown, (end as u64 * reduced).div_ceil(shown));
            (start.saturating_sub(reach) as i64, (end + reach).min(reduced) as i64)
        };
        let (left, right) = along(part.left, part.right, shown.width, self.size.width);
        let (top, bottom) = along(part.top, part.bottom, shown.height, self.size.height);
        Rect { left, top, right, bottom }
    }

    /// The layer as it is drawn from the reduced pixels, which its `source` then counts.
    pub fn layer(self, layer: &Layer) -> Layer {
        Layer { source: Rect::from_size(self.size), filter: Filter::Linear, ..layer.clone() }
    }
}
