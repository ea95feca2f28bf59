//! One user's fingers, pointer and keys: where their events come in, and go out.

use imagepipe_graphics::{DeviceAction, DeviceEvent, RenderThread};
use imagepipe_protocol::{Cursor, Error, ErrorKind, Input, InputEvent, Time};

use super::cursor::Cursors;
use super::router::{Deliveries, Router};
use super::screen::{self, Screen};
use crate::config::Config;
use crate::ids::ClientId;
use crate::outbox::{Notice, Outbox};
use crate::output::Output;
use crate::outputs::Outputs;
use crate::pipe::Pipes;

const MOST_FINGERS: usize = 256;

pub struct Seat {
    router: Router,
    screens: Vec<Screen>,
    /// `None` if the configuration turns the cursor off.
    cursors: Option<Cursors>,
    /// Whether a mouse has moved since the last touch. Many a device claims to be one, and is none.
    mouse_is_in_use: bool,
    /// That of the latest event.
    time: Time,
    outbox: Outbox,
}

impl Seat {
    pub fn new(config: &Config, render: RenderThread, outbox: Outbox) -> Self {
        let cursors = config.input.cursor.then(|| Cursors::new(render));
        Self {
            router: Router::default(),
            screens: Vec::new(),
            cursors,
            mouse_is_in_use: false,
            time: Time::ASAP,
            outbox,
        }
    }

    /// Call it after anything that may have changed a layer, an output or the pointer. Returns whether the cursor
    /// needs a new frame.
    pub fn follow(&mut self, pipes: &mut Pipes, outputs: &mut Outputs, now: Time) -> bool {
        self.catch_up(pipes, outputs, now);
        let pointer = self.router.pointer().filter(|_| self.mouse_is_in_use);
        let cursor = self.cursors.as_mut().zip(pointer);
        let cursor = cursor.and_then(|(all, (screen, at))| all.layer(self.router.hovered(), screen.among_outputs(at)));
        outputs.iter_mut().fold(false, |changed, output| output.show_cursor(cursor.as_ref()) | changed)
    }

    fn catch_up(&mut self, pipes: &mut Pipes, outputs: &Outputs, now: Time) {
        if !outputs.real().map(describe).eq(self.screens.iter().cloned()) {
            self.screens = outputs.real().map(describe).collect();
            let told = self.router.follow_screens(&self.screens);
            self.tell(told, now);
        }
        if let Some(targets) = pipes.targets.take_changed() {
            let told = self.router.follow_layers(targets);
            self.tell(told, now);
        }
    }

    /// The empty name is the first output.
    pub fn inject(
        &mut self,
        input: Input,
        output: &str,
        pipes: &mut Pipes,
        outputs: &Outputs,
        now: Time,
    ) -> Result<(), Error> {
        outputs.check_name(output)?;
        self.catch_up(pipes, outputs, now);
        let screen = outputs.index_of(output).map(|index| describe(&outputs[index]));
        if matches!(input, Input::TouchDown { .. }) && self.router.fingers() >= MOST_FINGERS {
            return Err(ErrorKind::InvalidArgument.because(format!("{MOST_FINGERS} fingers are down; lift one first")));
        }
        self.route(input, screen.as_ref(), now);
        Ok(())
    }

    pub fn hear(&mut self, event: DeviceEvent, pipes: &mut Pipes, outputs: &Outputs) {
        let DeviceEvent { action, output, time } = event;
        self.catch_up(pipes, outputs, time);
        let (input, screen) = match action {
            DeviceAction::Motion(by) => {
                let Some((screen, position)) = screen::after_motion(&self.screens, self.router.pointer(), by) else {
                    return;
                };
                (Input::PointerMove { position }, Some(screen.clone()))
            }
            DeviceAction::Input(mut input) => {
                let screen = screen::under_device(&self.screens, output.as_deref());
                input.position_mut().zip(screen).into_iter().for_each(|(at, screen)| *at = screen.on_panel(*at));
                (input, screen.cloned())
            }
        };
        self.mouse_is_in_use |= matches!(input, Input::PointerMove { .. });
        self.route(input, screen.as_ref(), time);
    }

    pub fn set_cursor(&mut self, id: ClientId, cursor: Cursor) {
        if let Some(cursors) = &mut self.cursors {
            cursors.choose(id, cursor);
        }
    }

    pub fn remove_client(&mut self, id: ClientId) {
        self.set_cursor(id, Cursor::Arrow);
    }

    fn route(&mut self, input: Input, screen: Option<&Screen>, time: Time) {
        self.mouse_is_in_use &= !matches!(input, Input::TouchDown { .. });
        let told = self.router.route(input, screen);
        self.tell(told, time);
    }

    fn tell(&mut self, told: Deliveries, time: Time) {
        for (id, input) in told {
            // A device's event is heard of some time after it happened.
            self.time = self.time.max(time);
            self.outbox.push(Notice::Input(id, InputEvent::new(input, self.time)));
        }
    }
}

fn describe(output: &Output) -> Screen {
    let (name, size, picture) = (output.info.name.clone(), output.size(), output.picture());
    Screen { name, size, area: output.area, picture, orientation: output.orientation(), is_lit: output.info.power }
}
