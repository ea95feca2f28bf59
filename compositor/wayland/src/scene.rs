//! Where the surfaces are, from the bottom up.

use smithay::utils::Scale;
use smithay::wayland::compositor::with_states;
use smithay::wayland::shell::xdg::SurfaceCachedState;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::geometry::{Point, Rect};
use crate::surface::{Surfaces, takes_input};

/// Where a window's or a menu's own coordinates lie in the place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Anchor {
    pub corner: Point,
    pub scale: Scale<f64>,
}

impl Anchor {
    pub fn shifted(self, by: Point) -> Self {
        Self { corner: self.corner + by.upscale(self.scale), ..self }
    }

    /// A rectangle of the place, in these coordinates.
    pub fn inward(self, area: Rect) -> Rect {
        area.moved(Point::default() - self.corner).scaled((1.0 / self.scale.x, 1.0 / self.scale.y))
    }
}

/// A surface with its subsurfaces.
pub struct Tree {
    root: WlSurface,
    parts: Vec<(WlSurface, Rect)>,
    /// What the client counts as the window, without shadows.
    pub geometry: Rect,
}

impl Tree {
    /// `None` if it has no content.
    pub fn new(root: &WlSurface, surfaces: &Surfaces) -> Option<Self> {
        let (own, parts) = (surfaces.content(root)?.shape.surface, surfaces.tree(root));
        let all = parts.iter().map(|&(_, area)| area).fold(own, Rect::around);
        let stated = with_states(root, |states| states.cached_state.get::<SurfaceCachedState>().current().geometry);
        // Not `all`, or a subsurface that slid over the edge would shrink the window.
        let geometry = stated.and_then(|stated| all.overlap(stated.into())).unwrap_or(own);
        Some(Self { root: root.clone(), parts, geometry })
    }
}

pub struct Placed {
    pub surface: WlSurface,
    /// The window or menu that it is part of.
    pub root: WlSurface,
    pub area: Rect,
    scale: Scale<f64>,
}

impl Placed {
    /// A point of the place, on the surface.
    pub fn local(&self, point: Point) -> Point {
        (point - self.area.corner()).downscale(self.scale)
    }
}

#[derive(Default)]
pub struct Scene(pub Vec<Placed>);

impl Scene {
    /// Puts a tree on top, with the corner of its geometry at the anchor.
    pub fn push(&mut self, tree: Tree, anchor: Anchor) {
        let Anchor { corner, scale } = anchor.shifted(Point::default() - tree.geometry.corner());
        for (surface, area) in tree.parts {
            self.0.push(Placed { surface, root: tree.root.clone(), area: area.scaled(scale).moved(corner), scale });
        }
    }

    pub fn find(&self, surface: &WlSurface) -> Option<&Placed> {
        self.0.iter().find(|placed| placed.surface == *surface)
    }

    /// The top surface that takes input at a point.
    pub fn under(&self, point: Point) -> Option<&Placed> {
        self.0.iter().rfind(|placed| placed.area.has(point) && takes_input(&placed.surface, placed.local(point)))
    }
}
