//! A back end with two small screens, which can be unplugged.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{
    Backend, BackendEvent, EventSender, Frame, Image, OutputInfo, Placement, RenderThread, ScreenChange, Shown, Size,
};
use imagepipe_protocol::ErrorKind;

/// Larger modes are refused, as a driver might, since they would take long to draw.
const LONGEST_SIDE: u32 = 32;

struct Screen {
    info: OutputInfo,
    is_plugged_in: bool,
    /// Made for its first frame.
    canvas: Option<Arc<Image>>,
}

#[derive(Clone)]
pub struct Display {
    screens: Rc<RefCell<[Screen; 2]>>,
    render: RenderThread,
    events: EventSender,
}

impl Display {
    pub fn new(render: RenderThread, events: EventSender) -> Self {
        let screens = [("ONE", Size::new(24, 16), 60), ("TWO", Size::new(16, 24), 25)].map(|(name, size, hertz)| {
            let info = OutputInfo::new(name.into(), size, Duration::from_secs(1) / hertz);
            Screen { info, is_plugged_in: true, canvas: None }
        });
        Self { screens: Rc::new(RefCell::new(screens)), render, events }
    }

    /// The engine must hear the news at once, and no frame may be under way.
    pub fn plug(&self, plugged_in: [bool; 2]) -> BackendEvent {
        for (screen, is_plugged_in) in self.screens.borrow_mut().iter_mut().zip(plugged_in) {
            screen.is_plugged_in = is_plugged_in;
        }
        self.outputs()
    }

    pub fn outputs(&self) -> BackendEvent {
        let screens = self.screens.borrow();
        let those = |plugged_in| screens.iter().filter(move |screen| screen.is_plugged_in == plugged_in);
        BackendEvent::Outputs {
            active: those(true).map(|screen| screen.info.clone()).collect(),
            absent: those(false).map(|screen| screen.info.name.clone()).chain(["OFF".into()]).collect(),
        }
    }

    fn with_screen<T>(&self, name: &str, act: impl FnOnce(&mut Screen) -> T) -> Option<T> {
        self.screens.borrow_mut().iter_mut().find(|screen| screen.info.name == name).map(act)
    }
}

impl Backend for Display {
    fn name(&self) -> &'static str {
        "fuzz"
    }

    fn submit(&mut self, output: &str, frame: Arc<Frame>) {
        let canvas = self.with_screen(output, |screen| {
            assert!(screen.is_plugged_in && screen.info.power, "{output} takes no frames");
            assert_eq!(frame.size, screen.info.size);
            screen.canvas.get_or_insert_with(|| Image::canvas(frame.size).expect("a canvas")).clone()
        });
        let (canvas, output, events) = (canvas.expect("a known output"), output.to_owned(), self.events.clone());
        self.render.adopt(&canvas);
        self.render.run(move |renderer| {
            renderer.draw(&frame, &canvas, &frame.damage).expect("drawing");
            let placements = frame.layers.iter().map(|layer| (layer.id, Placement::Composited("fuzz"))).collect();
            drop(frame);
            let (ready, display_lead) = (imagepipe_os::now(), Duration::ZERO);
            let shown = Shown { output, time: None, ready, display_lead, rendered: true, way: None, placements };
            events(BackendEvent::Shown(shown));
        });
    }

    fn configure(&mut self, output: &str, ScreenChange { power, mode }: ScreenChange) {
        let is_possible = mode.is_none_or(|mode| mode.size.width.max(mode.size.height) <= LONGEST_SIDE);
        self.with_screen(output, |Screen { info, canvas, .. }| {
            let mut changed = OutputInfo { power: power.unwrap_or(info.power), ..info.clone() };
            if let Some(mode) = mode {
                changed.size = mode.size;
                changed.interval = mode.hertz.map_or(info.interval, |hertz| Duration::from_secs(1).div_f64(hertz));
            }
            if is_possible && changed != *info {
                (*info, *canvas) = (changed, None);
            }
        });
        let result = if is_possible { Ok(()) } else { Err(ErrorKind::Failed.because("the mode is too large")) };
        let (outputs, events) = (self.outputs(), self.events.clone());
        self.render.run(move |_| [outputs, BackendEvent::Configured(result)].into_iter().for_each(&*events));
    }

    fn canvas(&self, output: &str) -> Option<Arc<Image>> {
        self.with_screen(output, |screen| screen.canvas.clone()).flatten()
    }
}
