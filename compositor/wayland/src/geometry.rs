//! From a buffer's pixels to a surface, to the place that the clients share, to the output.
//!
//! Clients choose these numbers, so they are floats, which cannot overflow, until they have been clipped.

use imagepipe_sdk::{LayerChanges, Region, Rotation};
use smithay::utils::{Coordinate, Logical, Rectangle, Scale};
use wayland_server::protocol::wl_output::Transform;

pub type Point = smithay::utils::Point<f64, Logical>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rect {
    pub x: f64,
    pub y: f64,
    pub width: f64,
    pub height: f64,
}

impl Rect {
    pub fn sized(width: impl Into<f64>, height: impl Into<f64>) -> Self {
        Self { x: 0.0, y: 0.0, width: width.into(), height: height.into() }
    }

    fn between(left: f64, top: f64, right: f64, bottom: f64) -> Self {
        Self { x: left, y: top, width: right - left, height: bottom - top }
    }

    fn right(self) -> f64 {
        self.x + self.width
    }

    fn bottom(self) -> f64 {
        self.y + self.height
    }

    pub fn corner(self) -> Point {
        (self.x, self.y).into()
    }

    pub fn moved(self, by: Point) -> Self {
        Self { x: self.x + by.x, y: self.y + by.y, ..self }
    }

    pub fn scaled(self, by: impl Into<Scale<f64>>) -> Self {
        let by = by.into();
        Self { x: self.x * by.x, y: self.y * by.y, width: self.width * by.x, height: self.height * by.y }
    }

    pub fn has(self, point: Point) -> bool {
        (self.x..self.right()).contains(&point.x) && (self.y..self.bottom()).contains(&point.y)
    }

    pub fn covers(self, other: Self) -> bool {
        self.x <= other.x && self.y <= other.y && self.right() >= other.right() && self.bottom() >= other.bottom()
    }

    pub fn overlap(self, other: Self) -> Option<Self> {
        let (right, bottom) = (self.right().min(other.right()), self.bottom().min(other.bottom()));
        let both = Self::between(self.x.max(other.x), self.y.max(other.y), right, bottom);
        (both.width > 0.0 && both.height > 0.0).then_some(both)
    }

    pub fn around(self, other: Self) -> Self {
        let (right, bottom) = (self.right().max(other.right()), self.bottom().max(other.bottom()));
        Self::between(self.x.min(other.x), self.y.min(other.y), right, bottom)
    }

    pub fn area(self) -> f64 {
        self.width * self.height
    }

    /// Out to whole pixels.
    pub fn grown(self) -> Self {
        Self::between(self.x.floor(), self.y.floor(), self.right().ceil(), self.bottom().ceil())
    }

    /// Edge by edge, so that neighbours still meet.
    pub fn rounded(self) -> Self {
        Self::between(self.x.round(), self.y.round(), self.right().round(), self.bottom().round())
    }

    /// Where it lands when `from` is stretched over `to`.
    fn carried(self, from: Self, to: Self) -> Self {
        let x = |x| to.x + (x - from.x) * to.width / from.width;
        let y = |y| to.y + (y - from.y) * to.height / from.height;
        Self::between(x(self.x), y(self.y), x(self.right()), y(self.bottom()))
    }

    /// Where it lands when `frame`, which is at the origin, is turned clockwise.
    fn turned(self, quarters: u32, frame: Self) -> Self {
        if quarters == 0 {
            return self;
        }
        let once = Self { x: frame.height - self.bottom(), y: self.x, width: self.height, height: self.width };
        once.turned(quarters - 1, Self::sized(frame.height, frame.width))
    }

    pub fn to_region(self) -> Region {
        Region::new(self.x as u32, self.y as u32, self.width as u32, self.height as u32)
    }
}

impl<N: Coordinate, Kind> From<Rectangle<N, Kind>> for Rect {
    fn from(rectangle: Rectangle<N, Kind>) -> Self {
        let (corner, size) = (rectangle.loc, rectangle.size);
        Self { x: corner.x.to_f64(), y: corner.y.to_f64(), width: size.w.to_f64(), height: size.h.to_f64() }
    }
}

const ROTATIONS: [Rotation; 4] =
    [Rotation::None, Rotation::Clockwise90, Rotation::Clockwise180, Rotation::Clockwise270];

/// How a buffer makes a surface.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// All of the buffer.
    pub buffer: Rect,
    /// All of the surface.
    pub surface: Rect,
    /// The client mirrored its picture, and then turned it anticlockwise.
    mirrored: bool,
    quarters: u32,
    /// The part that is shown, in pixels of the buffer after that is undone.
    source: Rect,
}

impl Shape {
    pub fn plain(buffer: Rect) -> Self {
        Self::new(buffer, Transform::Normal, 1)
    }

    pub fn new(buffer: Rect, transform: Transform, scale: i32) -> Self {
        let (mirrored, quarters) = (transform as u32 >= Transform::Flipped as u32, transform as u32 % 4);
        let source = buffer.turned(quarters, buffer);
        Self { buffer, surface: source.scaled(1.0 / f64::from(scale)).rounded(), mirrored, quarters, source }
    }

    /// With a viewport, which stretches a part of the surface to a size.
    pub fn through(self, part: Option<Rect>, size: Option<Rect>) -> Self {
        let source = part.map_or(self.source, |part| part.carried(self.surface, self.source));
        Self { source, surface: size.unwrap_or(self.surface), ..self }
    }

    /// The pixels of the buffer that a part of the surface shows.
    pub fn to_buffer(self, part: Rect) -> Rect {
        let upright = self.buffer.turned(self.quarters, self.buffer);
        let mut part = part.carried(self.surface, self.source);
        if self.mirrored {
            part.x = upright.width - part.right();
        }
        part.turned((4 - self.quarters) % 4, upright)
    }
}

/// What a layer shows of its image, and where.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub on_output: Rect,
    crop: Region,
    rotation: Rotation,
    pub mirrored: bool,
}

impl View {
    pub fn changes(&self) -> LayerChanges {
        let Rect { x, y, width, height } = self.on_output;
        let placed = LayerChanges::default().position((x as i32, y as i32)).size((width as u32, height as u32));
        placed.crop(self.crop).rotation(self.rotation)
    }
}

/// The part of the output that the clients take for a whole screen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Place {
    on_output: Rect,
    quarters: u32,
}

impl Place {
    /// A position alone takes the rest of the output, and a size alone is centred.
    pub fn new(placement: &LayerChanges, (output_width, output_height): (u32, u32)) -> Self {
        let side = |output: u32, start: Option<i32>, length: Option<u32>| {
            let (output, start) = (f64::from(output), start.map(f64::from));
            let length = length.map_or((output - start.unwrap_or(0.0)).max(1.0), f64::from);
            (start.unwrap_or(((output - length) / 2.0).floor()), length)
        };
        let (position, size) = (placement.position.unzip(), placement.size.unzip());
        let ((x, width), (y, height)) =
            (side(output_width, position.0, size.0), side(output_height, position.1, size.1));
        let quarters = ROTATIONS.iter().position(|&rotation| Some(rotation) == placement.rotation).unwrap_or(0);
        Self { on_output: Rect { x, y, width, height }, quarters: quarters as u32 }
    }

    /// All of it, as the clients see it.
    pub fn area(self) -> Rect {
        let unturned = Rect::sized(self.on_output.width, self.on_output.height);
        unturned.turned(self.quarters, unturned)
    }

    /// How to show a surface at `wanted`, cut to the place. `None` if nothing is left.
    pub fn view(self, shape: Shape, wanted: Rect) -> Option<View> {
        let whole = wanted.rounded();
        let shown = whole.overlap(self.area())?;
        let exact = shape.to_buffer(shown.carried(whole, shape.surface));
        let crop = exact.rounded().overlap(shape.buffer).or_else(|| exact.grown().overlap(shape.buffer))?;
        // A layer is mirrored before it is turned, and that reverses the turn.
        let undone = if shape.mirrored { 4 - shape.quarters } else { shape.quarters };
        Some(View {
            on_output: shown.turned(self.quarters, self.area()).moved(self.on_output.corner()),
            crop: crop.to_region(),
            rotation: ROTATIONS[(undone + self.quarters) as usize % 4],
            mirrored: shape.mirrored,
        })
    }
}
