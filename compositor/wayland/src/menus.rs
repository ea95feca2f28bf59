//! Popups: menus, lists and tips. Smithay's own grabs know nothing of touch, so they are kept here.

use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_positioner::ConstraintAdjustment;
use smithay::utils::{Logical, Rectangle};
use smithay::wayland::compositor::with_states;
use smithay::wayland::shell::xdg::{PopupSurface, PositionerState, XdgPopupSurfaceData};
use wayland_server::protocol::wl_surface::WlSurface;

use crate::geometry::{Point, Rect};
use crate::scene::{Anchor, Scene, Tree};
use crate::surface::Surfaces;

struct Menu {
    popup: PopupSurface,
    parent: WlSurface,
    /// It has the keys, and a press elsewhere closes it.
    grabbing: bool,
    mapped: bool,
}

impl Menu {
    /// From its parent's corner.
    fn position(&self) -> Point {
        with_states(self.popup.wl_surface(), |states| {
            let role = states.data_map.get::<XdgPopupSurfaceData>()?.lock().ok()?;
            let state = if role.current_serial.is_some() { &role.current } else { role.current_server_state() };
            Some(state.geometry.loc.to_f64())
        })
        .unwrap_or_default()
    }
}

/// Oldest first, so each comes after its parent.
#[derive(Default)]
pub struct Menus(Vec<Menu>);

impl Menus {
    fn find(&self, surface: &WlSurface) -> Option<&Menu> {
        self.0.iter().find(|menu| menu.popup.wl_surface() == surface)
    }

    pub fn popup(&self, surface: &WlSurface) -> Option<&PopupSurface> {
        self.find(surface).map(|menu| &menu.popup)
    }

    pub fn add(&mut self, popup: PopupSurface, parent: WlSurface) {
        self.0.push(Menu { popup, parent, grabbing: false, mapped: false });
    }

    pub fn set_mapped(&mut self, surface: &WlSurface, mapped: bool) {
        let Some(menu) = self.0.iter_mut().find(|menu| menu.popup.wl_surface() == surface) else { return };
        if std::mem::replace(&mut menu.mapped, mapped) && !mapped {
            menu.popup.reset_initial_configure_sent();
            self.close_children(surface);
        }
    }

    pub fn grab(&mut self, popup: &PopupSurface) {
        self.0.iter_mut().filter(|menu| menu.popup == *popup).for_each(|menu| menu.grabbing = true);
    }

    /// The menu that has the keys.
    pub fn grabber(&self) -> Option<&WlSurface> {
        self.0.iter().rfind(|menu| menu.grabbing && menu.mapped).map(|menu| menu.popup.wl_surface())
    }

    /// Forgets a window or a menu, and closes the menus on it.
    pub fn remove(&mut self, surface: &WlSurface) {
        self.close_children(surface);
        self.0.retain(|menu| menu.popup.wl_surface() != surface);
    }

    pub fn close_children(&mut self, parent: &WlSurface) {
        self.close(&|menu| menu.parent == *parent);
    }

    pub fn end_grab(&mut self) {
        self.close(&|menu| menu.grabbing);
    }

    /// Top first, as clients must destroy them.
    fn close(&mut self, is_chosen: &dyn Fn(&Menu) -> bool) {
        while let Some(popup) = self.0.iter().rfind(|menu| is_chosen(menu)).map(|menu| menu.popup.clone()) {
            self.remove(popup.wl_surface());
            popup.send_popup_done();
        }
    }

    /// The window that a surface is on, and the surface's corner from that window's.
    pub fn root_of<'a>(&'a self, mut surface: &'a WlSurface) -> (&'a WlSurface, Point) {
        let mut offset = Point::default();
        while let Some(menu) = self.find(surface) {
            (surface, offset) = (&menu.parent, offset + menu.position());
        }
        (surface, offset)
    }

    /// Adds those of a window.
    pub fn arrange(&self, window: &WlSurface, anchor: Anchor, surfaces: &Surfaces, scene: &mut Scene) {
        for surface in self.0.iter().filter(|menu| menu.mapped).map(|menu| menu.popup.wl_surface()) {
            let (root, offset) = self.root_of(surface);
            if let Some(tree) = Tree::new(surface, surfaces).filter(|_| root == window) {
                scene.push(tree, anchor.shifted(offset));
            }
        }
    }
}

/// Where a menu goes, given the screen from its parent's corner. If the client's own rules leave it outside, it slides.
pub fn fit(mut positioner: PositionerState, screen: Rect) -> Rectangle<i32, Logical> {
    let screen = screen.rounded();
    let target =
        Rectangle::new((screen.x as i32, screen.y as i32).into(), (screen.width as i32, screen.height as i32).into());
    let asked = positioner.get_unconstrained_geometry(target);
    if screen.covers(asked.into()) {
        return asked;
    }
    positioner.constraint_adjustment |= ConstraintAdjustment::SlideX | ConstraintAdjustment::SlideY;
    positioner.get_unconstrained_geometry(target)
}
