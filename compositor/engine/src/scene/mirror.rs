//! Fits one output's scene to another that mirrors it.

use imagepipe_graphics::{Layer, Rect, Size};
use imagepipe_protocol::Filter;

use super::placed::Placed;

/// What lies on a frame of the size `from`, scaled to `to`. What reaches past its edges is cut off there.
pub fn mirrored(scene: Vec<Placed>, from: Size, to: Rect) -> Vec<Placed> {
    let shrinks = to.width() < from.width;
    let fit = |placed: Placed| {
        let destination = scaled(placed.layer.destination, from, to);
        let bounds = scaled(placed.layer.bounds(), from, to).intersection(to)?.intersection(destination)?;
        let window = (bounds != destination).then(|| bounds.moved(-destination.left, -destination.top));
        let filter = match placed.layer.filter {
            Filter::Linear if shrinks => Filter::Smooth,
            filter => filter,
        };
        Some(Placed { layer: Layer { destination, window, filter, ..placed.layer }, ..placed })
    };
    scene.into_iter().filter_map(fit).collect()
}

/// Each edge is rounded by itself, so layers that meet still do.
fn scaled(rect: Rect, from: Size, to: Rect) -> Rect {
    let edge = |at: i64, from: u32, to: u32| (at * i64::from(to) + i64::from(from / 2)).div_euclid(from.into());
    let (x, y) = (|at| to.left + edge(at, from.width, to.width()), |at| to.top + edge(at, from.height, to.height()));
    let whole = Rect { left: x(rect.left), top: y(rect.top), right: x(rect.right), bottom: y(rect.bottom) };
    // No layer's side may be longer than a size can say.
    Rect::new(whole.left, whole.top, whole.size())
}
