use imagepipe_protocol::{Region, Rotation, Transform};

/// Across and down, in pixels. Pixel (0, 0) spans 0 to 1.
pub type Point = (f64, f64);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Size {
    pub width: u32,
    pub height: u32,
}

impl Size {
    pub const fn new(width: u32, height: u32) -> Self {
        Self { width, height }
    }
}

/// The pixels from `left`, `top` up to but not including `right`, `bottom`. The fields are wide enough for any
/// position plus any size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Rect {
    pub left: i64,
    pub top: i64,
    pub right: i64,
    pub bottom: i64,
}

impl Rect {
    pub fn new(x: i64, y: i64, size: Size) -> Self {
        Self { left: x, top: y, right: x + i64::from(size.width), bottom: y + i64::from(size.height) }
    }

    pub fn from_size(size: Size) -> Self {
        Self::new(0, 0, size)
    }

    pub fn width(self) -> u32 {
        (self.right - self.left).clamp(0, u32::MAX.into()) as u32
    }

    pub fn height(self) -> u32 {
        (self.bottom - self.top).clamp(0, u32::MAX.into()) as u32
    }

    pub fn size(self) -> Size {
        Size::new(self.width(), self.height())
    }

    pub fn area(self) -> u64 {
        u64::from(self.width()) * u64::from(self.height())
    }

    pub fn is_empty(self) -> bool {
        self.right <= self.left || self.bottom <= self.top
    }

    pub fn contains(self, other: Self) -> bool {
        self.intersection(other) == Some(other)
    }

    pub fn holds(self, (x, y): Point) -> bool {
        (self.left as f64..self.right as f64).contains(&x) && (self.top as f64..self.bottom as f64).contains(&y)
    }

    /// `None` if they share no pixel.
    pub fn intersection(self, other: Self) -> Option<Self> {
        let (left, top) = (self.left.max(other.left), self.top.max(other.top));
        let (right, bottom) = (self.right.min(other.right), self.bottom.min(other.bottom));
        Some(Self { left, top, right, bottom }).filter(|shared| !shared.is_empty())
    }

    /// The smallest rectangle that holds both.
    pub fn bounds(self, other: Self) -> Self {
        let (left, top) = (self.left.min(other.left), self.top.min(other.top));
        Self { left, top, right: self.right.max(other.right), bottom: self.bottom.max(other.bottom) }
    }

    /// What is left of this without `hole`: up to four rectangles that do not overlap.
    pub fn without(self, hole: Self) -> impl Iterator<Item = Self> {
        let pieces = match self.intersection(hole) {
            None => [self, Self::default(), Self::default(), Self::default()],
            Some(hole) => [
                Self { bottom: hole.top, ..self },
                Self { left: self.left, right: hole.left, ..hole },
                Self { left: hole.right, right: self.right, ..hole },
                Self { top: hole.bottom, ..self },
            ],
        };
        pieces.into_iter().filter(|piece| !piece.is_empty())
    }

    pub fn moved(self, x: i64, y: i64) -> Self {
        Self { left: self.left + x, top: self.top + y, right: self.right + x, bottom: self.bottom + y }
    }
}

impl From<Region> for Rect {
    fn from(region: Region) -> Self {
        Self::new(region.x.into(), region.y.into(), Size::new(region.width, region.height))
    }
}

/// One of the eight ways to lay a rectangle down: first the flips, then the swap of x and y.
///
/// To go from the result back to the source, undo them in the other order: with `u`, `v` in 0..1 across the
/// result, swap them if `transpose`, then `u = 1 - u` if `flip_x` and `v = 1 - v` if `flip_y`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Orientation {
    pub flip_x: bool,
    pub flip_y: bool,
    pub transpose: bool,
}

impl Orientation {
    pub const UPRIGHT: Self = Self { flip_x: false, flip_y: false, transpose: false };

    /// This, and after it `next`.
    pub fn then(self, next: Self) -> Self {
        let (flip_x, flip_y) = if self.transpose { (next.flip_y, next.flip_x) } else { (next.flip_x, next.flip_y) };
        Self { flip_x: self.flip_x ^ flip_x, flip_y: self.flip_y ^ flip_y, transpose: self.transpose ^ next.transpose }
    }

    pub fn size(self, size: Size) -> Size {
        if self.transpose { Size::new(size.height, size.width) } else { size }
    }

    /// Where `point` came from, given the `size` of the picture as it is laid down.
    pub fn undo(self, (x, y): Point, size: Size) -> Point {
        let ((x, y), Size { width, height }) = (if self.transpose { (y, x) } else { (x, y) }, self.size(size));
        (if self.flip_x { f64::from(width) - x } else { x }, if self.flip_y { f64::from(height) - y } else { y })
    }

    /// Where `rect` lands when the picture of `size` that it is part of is laid down this way.
    pub fn rect(self, mut rect: Rect, size: Size) -> Rect {
        if self.flip_x {
            (rect.left, rect.right) = (i64::from(size.width) - rect.right, i64::from(size.width) - rect.left);
        }
        if self.flip_y {
            (rect.top, rect.bottom) = (i64::from(size.height) - rect.bottom, i64::from(size.height) - rect.top);
        }
        if self.transpose {
            Rect { left: rect.top, top: rect.left, right: rect.bottom, bottom: rect.right }
        } else {
            rect
        }
    }
}

impl From<Transform> for Orientation {
    fn from(transform: Transform) -> Self {
        Self {
            flip_x: matches!(transform, Transform::FlipHorizontal | Transform::FlipBoth),
            flip_y: matches!(transform, Transform::FlipVertical | Transform::FlipBoth),
            transpose: false,
        }
    }
}

impl From<Rotation> for Orientation {
    fn from(rotation: Rotation) -> Self {
        Self {
            flip_x: matches!(rotation, Rotation::Clockwise180 | Rotation::Clockwise270),
            flip_y: matches!(rotation, Rotation::Clockwise90 | Rotation::Clockwise180),
            transpose: matches!(rotation, Rotation::Clockwise90 | Rotation::Clockwise270),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PICTURE: Size = Size::new(5, 3);

    fn orientation() -> impl Strategy<Value = Orientation> {
        any::<[bool; 3]>().prop_map(|[flip_x, flip_y, transpose]| Orientation { flip_x, flip_y, transpose })
    }

    #[test]
    fn the_top_left_pixel_goes_round_clockwise() {
        let pixel = |x, y| Rect::new(x, y, Size::new(1, 1));
        let turned = Rotation::ALL.iter().map(|&turn| Orientation::from(turn).rect(pixel(0, 0), PICTURE));
        assert_eq!(turned.collect::<Vec<_>>(), [pixel(0, 0), pixel(2, 0), pixel(4, 2), pixel(0, 4)]);
    }

    proptest! {
        #[test]
        fn composing_equals_applying_in_turn(first in orientation(), second in orientation()) {
            let rect = Rect::new(1, 0, Size::new(2, 1));
            let in_turn = second.rect(first.rect(rect, PICTURE), first.size(PICTURE));
            prop_assert_eq!(first.then(second).rect(rect, PICTURE), in_turn);
        }
    }
}
