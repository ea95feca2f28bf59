//! libinput's events in the compositor's terms.

use imagepipe_graphics::DeviceAction;
use imagepipe_protocol::{Input, Time};
use input::Event;
use input::event::keyboard::{KeyState, KeyboardEventTrait};
use input::event::pointer::{Axis, ButtonState, PointerEventTrait, PointerScrollEvent};
use input::event::touch::{TouchEventPosition, TouchEventSlot, TouchEventTrait};
use input::event::{KeyboardEvent, PointerEvent, TouchEvent};

/// `None` for what no pipe is told. A key or button is down while it is on any device.
pub fn translate(event: &Event) -> Option<(DeviceAction, Time)> {
    let (action, micros) = match event {
        Event::Touch(event) => (DeviceAction::Input(touch(event)?), event.time_usec()),
        Event::Pointer(event) => (pointer(event)?, event.time_usec()),
        Event::Keyboard(KeyboardEvent::Key(event)) => {
            let input = match (event.key_state(), event.seat_key_count()) {
                (KeyState::Pressed, 1) => Input::KeyDown { code: event.key() },
                (KeyState::Released, 0) => Input::KeyUp { code: event.key() },
                _ => return None,
            };
            (DeviceAction::Input(input), event.time_usec())
        }
        _ => return None,
    };
    Some((action, Time::from_nanos(micros.saturating_mul(1000))))
}

fn touch(event: &TouchEvent) -> Option<Input> {
    fn fraction(event: &impl TouchEventPosition) -> (f64, f64) {
        (event.x_transformed(1), event.y_transformed(1))
    }
    Some(match event {
        TouchEvent::Down(event) => Input::TouchDown { id: event.seat_slot(), position: fraction(event) },
        TouchEvent::Motion(event) => Input::TouchMove { id: event.seat_slot(), position: fraction(event) },
        TouchEvent::Up(event) => Input::TouchUp { id: event.seat_slot() },
        TouchEvent::Cancel(event) => Input::TouchCancel { id: event.seat_slot() },
        _ => return None,
    })
}

fn pointer(event: &PointerEvent) -> Option<DeviceAction> {
    Some(DeviceAction::Input(match event {
        PointerEvent::Motion(event) => return Some(DeviceAction::Motion((event.dx(), event.dy()))),
        PointerEvent::MotionAbsolute(event) => {
            Input::PointerMove { position: (event.absolute_x_transformed(1), event.absolute_y_transformed(1)) }
        }
        PointerEvent::Button(event) => match (event.button_state(), event.seat_button_count()) {
            (ButtonState::Pressed, 1) => Input::ButtonDown { code: event.button() },
            (ButtonState::Released, 0) => Input::ButtonUp { code: event.button() },
            _ => return None,
        },
        PointerEvent::ScrollWheel(event) => scroll(event)?,
        PointerEvent::ScrollFinger(event) => scroll(event)?,
        PointerEvent::ScrollContinuous(event) => scroll(event)?,
        _ => return None,
    }))
}

fn scroll(event: &impl PointerScrollEvent) -> Option<Input> {
    let along = |axis| if event.has_axis(axis) { event.scroll_value(axis) } else { 0.0 };
    let delta = (along(Axis::Horizontal), along(Axis::Vertical));
    (delta != (0.0, 0.0)).then_some(Input::Scroll { delta })
}
