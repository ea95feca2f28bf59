//! The kiosk's rules: the newest main window fills the place, and dialogs are centred over it.

use imagepipe_sdk::Scaling;
use smithay::reexports::wayland_protocols::xdg::decoration::zv1::server::zxdg_toplevel_decoration_v1::Mode;
use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_toplevel::State;
use smithay::utils::Scale;
use smithay::wayland::shell::xdg::{PopupSurface, PositionerState, ToplevelSurface};
use wayland_server::protocol::wl_surface::WlSurface;

use crate::geometry::{Point, Rect};
use crate::limits;
use crate::menus::{self, Menus};
use crate::scene::{Anchor, Scene, Tree};
use crate::surface::Surfaces;

pub struct Window {
    toplevel: ToplevelSurface,
    mapped: bool,
    /// The client has asked for it, or is a dialog that does not fit.
    pub maximized: bool,
    pub fullscreen: bool,
    /// Where it is if windows float.
    pub position: Point,
}

impl Window {
    fn surface(&self) -> &WlSurface {
        self.toplevel.wl_surface()
    }
}

pub struct Windows {
    /// From the bottom up.
    stack: Vec<Window>,
    pub menus: Menus,
    area: Rect,
    /// How a window that ignores its size meets the place.
    scaling: Scaling,
    pub floating: bool,
}

impl Windows {
    pub fn new(scaling: Scaling, floating: bool) -> Self {
        Self { stack: Vec::new(), menus: Menus::default(), area: Rect::sized(1, 1), scaling, floating }
    }

    pub fn resize(&mut self, area: Rect) {
        self.area = area;
        self.menus.end_grab();
        self.reconfigure();
    }

    fn find(&self, surface: &WlSurface) -> Option<&Window> {
        self.stack.iter().find(|window| window.surface() == surface)
    }

    pub fn find_mut(&mut self, surface: &WlSurface) -> Option<&mut Window> {
        self.stack.iter_mut().find(|window| window.surface() == surface)
    }

    fn has(&self, surface: &WlSurface) -> bool {
        self.find(surface).is_some() || self.menus.popup(surface).is_some()
    }

    fn is_new(&self, surface: &WlSurface) -> bool {
        if self.has(surface) {
            limits::refuse_owner(surface, "the surface is already a window or a popup".into());
        }
        !self.has(surface)
    }

    pub fn add(&mut self, toplevel: ToplevelSurface) {
        if self.is_new(toplevel.wl_surface()) {
            let position = Point::default();
            self.stack.push(Window { toplevel, mapped: false, maximized: false, fullscreen: false, position });
        }
    }

    pub fn add_menu(&mut self, popup: PopupSurface) {
        match popup.get_parent_surface().filter(|parent| self.has(parent)) {
            Some(parent) if self.is_new(popup.wl_surface()) => self.menus.add(popup, parent),
            _ => popup.send_popup_done(),
        }
    }

    /// Forgets a window or a menu.
    pub fn remove(&mut self, surface: &WlSurface) {
        if self.has(surface) {
            self.menus.remove(surface);
            self.stack.retain(|window| window.surface() != surface);
            self.reconfigure();
        }
    }

    /// `attached` says whether the commit gave the surface a buffer or took it away, if either.
    pub fn commit(&mut self, surface: &WlSurface, attached: Option<bool>, surfaces: &Surfaces) {
        if let Some(popup) = self.menus.popup(surface) {
            if !popup.is_initial_configure_sent() {
                self.position_menu(popup, popup.with_pending_state(|state| state.positioner), surfaces);
                // Only a later one can be refused.
                let _ = popup.send_configure();
            }
            return attached.into_iter().for_each(|mapped| self.menus.set_mapped(surface, mapped));
        }
        let Some(window) = self.find_mut(surface) else { return };
        let was_mapped = window.mapped;
        window.mapped = attached.unwrap_or(was_mapped);
        let (toplevel, mapped) = (window.toplevel.clone(), window.mapped);
        if was_mapped && !mapped {
            (window.maximized, window.fullscreen) = (false, false);
            toplevel.reset_initial_configure_sent();
            self.menus.close_children(surface);
            return self.reconfigure();
        }
        if !toplevel.is_initial_configure_sent() {
            self.answer(&toplevel);
        }
        if mapped && !was_mapped {
            self.menus.end_grab();
            self.raise(surface);
        }
    }

    /// Puts a window on top, and its dialogs above it.
    pub fn raise(&mut self, surface: &WlSurface) {
        let mut rising = vec![surface.clone()];
        // The count ends a circle of parents, which destroying and remaking windows can leave.
        for _ in 0..self.stack.len() {
            let Some(surface) = rising.pop() else { break };
            self.stack.sort_by_key(|window| *window.surface() == surface);
            let dialogs = self.stack.iter().rev().filter(|window| window.toplevel.parent().as_ref() == Some(&surface));
            rising.extend(dialogs.map(|window| window.surface().clone()));
        }
        self.reconfigure();
    }

    /// A press on a window or a menu, or on nothing. Gives whether the client should get it.
    pub fn press(&mut self, root: Option<&WlSurface>) -> bool {
        if self.menus.grabber().is_some() && root.is_none_or(|root| self.menus.popup(root).is_none()) {
            self.menus.end_grab();
            return false;
        }
        if let Some(root) = root.filter(|_| self.floating) {
            self.raise(root);
        }
        true
    }

    fn top(&self) -> Option<&WlSurface> {
        self.stack.iter().rfind(|window| window.mapped).map(Window::surface)
    }

    /// The surface that gets the keys.
    pub fn focus(&self) -> Option<&WlSurface> {
        self.menus.grabber().or_else(|| self.top())
    }

    fn fills(&self, window: &Window) -> bool {
        window.maximized || window.fullscreen || self.is_main(window)
    }

    fn is_main(&self, window: &Window) -> bool {
        !self.floating && window.toplevel.parent().is_none_or(|parent| self.find(&parent).is_none())
    }

    /// Sends a window its state, even if that is as it was.
    pub fn answer(&self, toplevel: &ToplevelSurface) {
        if let Some(window) = self.find(toplevel.wl_surface()) {
            self.decide(window);
            toplevel.send_configure();
        }
    }

    fn reconfigure(&self) {
        for window in self.stack.iter().filter(|window| window.toplevel.is_initial_configure_sent()) {
            self.decide(window);
            window.toplevel.send_pending_configure();
        }
    }

    fn decide(&self, window: &Window) {
        let (size, fills) = ((self.area.width as i32, self.area.height as i32).into(), self.fills(window));
        // In a kiosk even the first frame looks as the window will once it is on top.
        let is_active = self.top() == Some(window.surface()) || !(window.mapped || self.floating);
        // A browser that was told of a full screen that it had not asked for would hide its controls.
        let is_maximized = fills && !window.fullscreen;
        window.toplevel.with_pending_state(|state| {
            state.size = fills.then_some(size);
            state.decoration_mode = Some(Mode::ServerSide);
            let flags = [
                (State::Activated, is_active),
                (State::Maximized, is_maximized),
                (State::Fullscreen, window.fullscreen),
            ];
            for (flag, is_set) in flags {
                let _ = if is_set { state.states.set(flag) } else { state.states.unset(flag) };
            }
        });
    }

    /// Decides where a menu goes, for its next configure event.
    pub fn position_menu(&self, popup: &PopupSurface, positioner: PositionerState, surfaces: &Surfaces) {
        let screen = popup.get_parent_surface().and_then(|parent| {
            let (root, offset) = self.menus.root_of(&parent);
            let anchor = self.anchor(self.find(root)?, Tree::new(root, surfaces)?.geometry);
            Some(anchor.shifted(offset).inward(self.area))
        });
        let geometry = menus::fit(positioner, screen.unwrap_or(self.area));
        popup.with_pending_state(|state| (state.positioner, state.geometry) = (positioner, geometry));
    }

    /// Many clients ignore the size that they are given, so they are scaled to it.
    fn anchor(&self, window: &Window, geometry: Rect) -> Anchor {
        if self.floating && !self.fills(window) {
            return Anchor { corner: window.position, scale: 1.0.into() };
        }
        let (across, down) = (self.area.width / geometry.width, self.area.height / geometry.height);
        let scale: Scale<f64> = match self.scaling {
            _ if !self.fills(window) => across.min(down).min(1.0).into(),
            Scaling::Fill => (across, down).into(),
            Scaling::Cover => across.max(down).into(),
            _ => across.min(down).into(),
        };
        let (shown, margin) =
            (geometry.scaled(scale), |screen: f64, window: f64| ((screen - window).round() / 2.0).floor());
        Anchor { corner: (margin(self.area.width, shown.width), margin(self.area.height, shown.height)).into(), scale }
    }

    /// Lays out what can be seen, and maximises the dialogs that turn out too large.
    pub fn arrange(&mut self, surfaces: &Surfaces) -> Scene {
        let mut scene = Scene::default();
        let lowest = self.stack.iter().rposition(|window| window.mapped && self.is_main(window)).unwrap_or(0);
        for index in lowest..self.stack.len() {
            let window = &self.stack[index];
            let Some(tree) = Tree::new(window.surface(), surfaces).filter(|_| window.mapped) else { continue };
            let anchor = self.anchor(window, tree.geometry);
            scene.push(tree, anchor);
            self.menus.arrange(window.surface(), anchor, surfaces, &mut scene);
            if anchor.scale.x < 1.0 && !self.fills(window) {
                self.stack[index].maximized = true;
                self.reconfigure();
            }
        }
        scene
    }
}
