//! Passes touches, the pointer and keys on to the clients.

use std::collections::HashMap;

use anyhow::{Context, ensure};
use imagepipe_sdk::{Input, InputEvent};
use smithay::backend::input::{Axis, ButtonState, KeyState};
use smithay::input::keyboard::{FilterResult, KeyboardHandle, Keycode, XkbConfig, xkb};
use smithay::input::pointer::{self, AxisFrame, ButtonEvent, ClickGrab, PointerHandle};
use smithay::input::touch::{self, DownEvent, TouchTarget, UpEvent};
use smithay::utils::{SERIAL_COUNTER, Serial};
use wayland_server::Resource;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::geometry::Point;
use crate::scene::Scene;
use crate::state::State;

/// XKB's key codes are this much above Linux's.
const XKB_OFFSET: u32 = 8;
const LEFT_BUTTON: u32 = 272;
const REPEAT_DELAY_MS: i32 = 600;
const REPEATS_A_SECOND: i32 = 25;

fn serial() -> Serial {
    SERIAL_COUNTER.next_serial()
}

fn takes_touches(surface: &WlSurface) -> bool {
    let mut has_device = false;
    if let (Some(backend), Some(client)) = (surface.handle().upgrade(), surface.client()) {
        let _ = backend.with_all_objects_for(client.id(), |object| has_device |= object.interface().name == "wl_touch");
    }
    has_device
}

pub struct Seat {
    seat: smithay::input::Seat<State>,
    keyboard: KeyboardHandle<State>,
    pointer: PointerHandle<State>,
    /// Of the latest event, in milliseconds.
    time: u32,
    has_keys: bool,
    position: Option<Point>,
    /// What the clients were last told of the pointer.
    pointed: Option<(WlSurface, Point)>,
    buttons: Vec<u32>,
    /// Smithay would give every finger to the first one's surface, and cancels only those that have just moved.
    fingers: HashMap<u32, WlSurface>,
    /// The one that works the pointer, for a client that takes no touches.
    mouse_finger: Option<u32>,
}

impl Seat {
    /// It has every capability from the start: a keyboard that came later would lose the first keys.
    pub fn new(state: &mut State, layout: &str) -> anyhow::Result<Self> {
        let has_data = !xkb::Context::new(xkb::CONTEXT_NO_FLAGS).get_raw_ptr().is_null();
        ensure!(has_data, "the keyboard layouts are not installed (Debian has them in xkb-data)");
        let mut seat = state.seat.clone();
        let keyboard =
            seat.add_keyboard(XkbConfig { layout, ..XkbConfig::default() }, REPEAT_DELAY_MS, REPEATS_A_SECOND);
        let keyboard = keyboard.ok().with_context(|| match layout {
            "" => "cannot load the keyboard layout; see the XKB_DEFAULT_ variables".to_owned(),
            _ => format!("there is no keyboard layout {layout:?}; some are us, gb, de and fr"),
        })?;
        let pointer = seat.add_pointer();
        seat.add_touch();
        let (time, has_keys, position, pointed, buttons, fingers, mouse_finger) = Default::default();
        Ok(Self { seat, keyboard, pointer, time, has_keys, position, pointed, buttons, fingers, mouse_finger })
    }

    /// `point_of` turns the event's position into one of the scene. Call [`refocus`](Self::refocus) next.
    pub fn deliver(
        &mut self,
        event: InputEvent,
        point_of: impl Fn((f64, f64)) -> Point,
        state: &mut State,
        scene: &Scene,
    ) {
        self.time = (event.time.as_nanos() / 1_000_000) as u32;
        match event.input {
            Input::TouchMove { id, position } if self.mouse_finger == Some(id) => {
                self.position = Some(point_of(position))
            }
            Input::TouchUp { id } | Input::TouchCancel { id } if self.mouse_finger == Some(id) => {
                self.mouse_finger = None;
                self.release(LEFT_BUTTON, state);
            }
            Input::TouchDown { id, position } => self.touch(id, point_of(position), state, scene),
            Input::TouchMove { id, position } => self.slide(id, point_of(position), state, scene),
            Input::TouchUp { id } => self.lift(id, state),
            Input::TouchCancel { id } => self.cancel(id, state),
            Input::PointerMove { position } => self.position = Some(point_of(position)),
            Input::PointerLeave => self.position = None,
            Input::ButtonDown { code } => self.press(code, state, scene),
            Input::ButtonUp { code } => self.release(code, state),
            Input::Scroll { delta: (x, y) } => {
                self.pointer.axis(state, AxisFrame::new(self.time).value(Axis::Horizontal, x).value(Axis::Vertical, y));
                self.pointer.frame(state);
            }
            Input::KeyDown { code } => self.key(Keycode::new(code + XKB_OFFSET), KeyState::Pressed, state),
            Input::KeyUp { code } => self.key(Keycode::new(code + XKB_OFFSET), KeyState::Released, state),
            Input::FocusIn => self.has_keys = true,
            Input::FocusOut => {
                self.has_keys = false;
                self.keyboard.pressed_keys().into_iter().for_each(|key| self.key(key, KeyState::Released, state));
            }
            _ => {}
        }
    }

    /// Tells the clients what has changed because the pointer or the keys, or surfaces, came, went or moved.
    pub fn refocus(&mut self, state: &mut State, scene: &Scene) {
        let focus = state.windows.focus().filter(|_| self.has_keys).cloned();
        if focus != self.keyboard.current_focus() {
            self.keyboard.set_focus(state, focus, serial());
        }

        let is_held = self.pointer.with_grab(|_, grab| grab.is::<ClickGrab<State>>()) == Some(true);
        let pointed = self.position.and_then(|point| {
            let placed = if is_held { scene.find(&self.pointer.current_focus()?) } else { scene.under(point) }?;
            Some((placed.surface.clone(), placed.local(point)))
        });
        if pointed != self.pointed || pointed.is_some() && self.pointer.current_focus().is_none() {
            // Surfaces may be scaled, which Smithay cannot undo, so each is given as being at the origin.
            let (surface, location) = pointed.clone().unzip();
            let event =
                pointer::MotionEvent { location: location.unwrap_or_default(), serial: serial(), time: self.time };
            if is_held && surface.is_none() {
                self.pointer.unset_grab(state, event.serial, self.time);
            }
            self.pointer.motion(state, surface.map(|surface| (surface, Point::default())), &event);
            self.pointer.frame(state);
            self.pointed = pointed;
        }

        let orphans = self.fingers.iter().filter(|(_, surface)| !surface.is_alive()).map(|(&id, _)| id);
        orphans.collect::<Vec<_>>().into_iter().for_each(|id| self.lift(id, state));
    }

    fn key(&self, code: Keycode, direction: KeyState, state: &mut State) {
        self.keyboard.input::<(), _>(state, code, direction, serial(), self.time, |_, _, _| FilterResult::Forward);
    }

    fn press(&mut self, button: u32, state: &mut State, scene: &Scene) {
        let pressed = self.pointed.as_ref().and_then(|(surface, _)| scene.find(surface));
        if state.windows.press(pressed.map(|placed| &placed.root)) {
            self.buttons.push(button);
            self.button(button, ButtonState::Pressed, state);
        }
    }

    fn release(&mut self, button: u32, state: &mut State) {
        if let Some(index) = self.buttons.iter().position(|&held| held == button) {
            self.button(self.buttons[index], ButtonState::Released, state);
            self.buttons.remove(index);
        }
    }

    fn button(&self, button: u32, direction: ButtonState, state: &mut State) {
        self.pointer.button(state, &ButtonEvent { serial: serial(), time: self.time, button, state: direction });
        self.pointer.frame(state);
    }

    fn touch(&mut self, id: u32, point: Point, state: &mut State, scene: &Scene) {
        let touched = scene.under(point);
        if self.mouse_finger.is_none() && touched.is_some_and(|placed| !takes_touches(&placed.surface)) {
            (self.mouse_finger, self.position) = (Some(id), Some(point));
            self.refocus(state, scene);
            return self.press(LEFT_BUTTON, state, scene);
        }
        let is_for_client = state.windows.press(touched.map(|placed| &placed.root));
        let Some(placed) = touched.filter(|_| is_for_client) else { return };
        let event =
            DownEvent { slot: Some(id).into(), location: placed.local(point), serial: serial(), time: self.time };
        placed.surface.down(&self.seat, state, &event, serial());
        self.end_touch_frame(&placed.surface, state);
        self.fingers.insert(id, placed.surface.clone());
    }

    fn slide(&self, id: u32, point: Point, state: &mut State, scene: &Scene) {
        let Some(placed) = self.fingers.get(&id).and_then(|surface| scene.find(surface)) else { return };
        let event = touch::MotionEvent { slot: Some(id).into(), location: placed.local(point), time: self.time };
        TouchTarget::motion(&placed.surface, &self.seat, state, &event, serial());
        self.end_touch_frame(&placed.surface, state);
    }

    fn lift(&mut self, id: u32, state: &mut State) {
        let Some(surface) = self.fingers.remove(&id) else { return };
        surface.up(&self.seat, state, &UpEvent { slot: Some(id).into(), serial: serial(), time: self.time }, serial());
        self.end_touch_frame(&surface, state);
    }

    /// Wayland can only cancel all of a client's touches.
    fn cancel(&mut self, id: u32, state: &mut State) {
        let Some(surface) = self.fingers.remove(&id) else { return };
        self.fingers.retain(|_, other| !other.id().same_client_as(&surface.id()));
        surface.cancel(&self.seat, state, serial());
    }

    fn end_touch_frame(&self, surface: &WlSurface, state: &mut State) {
        TouchTarget::frame(surface, &self.seat, state, serial());
    }
}
