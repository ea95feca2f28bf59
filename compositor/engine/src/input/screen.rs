//! Where on the outputs a device points.

use imagepipe_graphics::{Orientation, Point, Rect, Size};

/// The kinds of connector that are inside a device, and so most likely under its touch panel.
const BUILT_IN: [&str; 5] = ["eDP-", "LVDS-", "DSI-", "DPI-", "SPI-"];
/// Keeps a point that is at the far edge on the last pixel.
const HAIR: f64 = 1.0 / 256.0;

/// An output, as input sees it. Its points are those of its upright picture.
#[derive(Clone, Debug, PartialEq)]
pub struct Screen {
    pub name: String,
    pub size: Size,
    /// Its place among the outputs.
    pub area: Rect,
    /// The points at which it shows that: all of them, unless it is a mirror.
    pub picture: Rect,
    pub orientation: Orientation,
    pub is_lit: bool,
}

impl Screen {
    pub fn holds(&self, point: Point) -> bool {
        self.picture.holds(point)
    }

    pub fn among_outputs(&self, point: Point) -> Point {
        carried(point, self.picture, self.area)
    }

    /// The point that is this far across and down the panel.
    pub fn on_panel(&self, (across, down): Point) -> Point {
        let panel = self.orientation.size(self.size);
        let point = self.orientation.undo((across * f64::from(panel.width), down * f64::from(panel.height)), panel);
        nearest(point, Rect::from_size(self.size))
    }
}

fn nearest((x, y): Point, within: Rect) -> Point {
    let along = |value: f64, start: i64, end: i64| value.min(end as f64 - HAIR).max(start as f64);
    (along(x, within.left, within.right), along(y, within.top, within.bottom))
}

/// The point that lies in `to` as this one does in `from`.
fn carried((x, y): Point, from: Rect, to: Rect) -> Point {
    let scale = |from: u32, to: u32| f64::from(to) / f64::from(from);
    let (across, down) = (scale(from.width(), to.width()), scale(from.height(), to.height()));
    ((x - from.left as f64) * across + to.left as f64, (y - from.top as f64) * down + to.top as f64)
}

/// The one under a touch panel or tablet, which may be tied to an output by name.
pub fn under_device<'a>(screens: &'a [Screen], tied_to: Option<&str>) -> Option<&'a Screen> {
    let is_built_in = |screen: &&Screen| BUILT_IN.iter().any(|kind| screen.name.starts_with(kind));
    match tied_to {
        Some(name) => screens.iter().find(|screen| screen.name.eq_ignore_ascii_case(name)),
        None => screens.iter().find(is_built_in).or(screens.first()),
    }
}

/// Where a mouse takes the pointer. It starts in the middle, crosses to an output that is lit, and stops at other edges.
pub fn after_motion<'a>(
    screens: &'a [Screen],
    from: Option<(&'a Screen, Point)>,
    (right, down): Point,
) -> Option<(&'a Screen, Point)> {
    let lit = || screens.iter().filter(|screen| screen.is_lit);
    let (screen, (x, y)) = from.or_else(|| lit().next().map(|screen| (screen, screen.on_panel((0.5, 0.5)))))?;
    let wanted = screen.among_outputs((x + right, y + down));
    let screen = [screen].into_iter().chain(lit()).find(|other| other.area.holds(wanted)).unwrap_or(screen);
    Some((screen, nearest(carried(wanted, screen.area, screen.picture), screen.picture)))
}
