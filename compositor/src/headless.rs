//! Outputs that exist only as memory. Each changed frame is really drawn.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use imagepipe_engine::Config;
use imagepipe_graphics::{
    Backend, BackendEvent, EventSender, Frame, Image, Mode, OutputInfo, Placement, RenderThread, ScreenChange, Shown,
    Size,
};
use imagepipe_protocol::ErrorKind;

const DEFAULT_MODE: Mode = Mode { size: Size::new(1920, 1080), hertz: None };
const DEFAULT_HERTZ: f64 = 60.0;

struct Screen {
    info: OutputInfo,
    canvas: Arc<Image>,
    /// New memory is black, and takes no room until it is touched.
    untouched: bool,
}

impl Screen {
    fn new(name: String, mode: Mode, power: bool, render: &RenderThread) -> anyhow::Result<Self> {
        let canvas = Image::canvas(mode.size).with_context(|| format!("cannot allocate the picture of {name}"))?;
        render.adopt(&canvas);
        let interval = Duration::from_nanos((1e9 / mode.hertz.unwrap_or(DEFAULT_HERTZ)).round() as u64);
        Ok(Self { info: OutputInfo { power, ..OutputInfo::new(name, mode.size, interval) }, canvas, untouched: true })
    }

    /// A mode with no rate keeps the present one.
    fn change(&mut self, change: ScreenChange, render: &RenderThread) -> anyhow::Result<()> {
        let (present, power) = (Mode::new(self.info.size, self.info.interval), change.power.unwrap_or(self.info.power));
        let mode = change.mode.map_or(present, |mode| Mode { hertz: mode.hertz.or(present.hertz), ..mode });
        let changed = Self::new(self.info.name.clone(), mode, power, render)?;
        if changed.info != self.info {
            *self = changed;
        }
        Ok(())
    }
}

pub struct Headless {
    screens: Vec<Screen>,
    absent: Vec<String>,
    render: RenderThread,
    events: EventSender,
}

impl Headless {
    /// One output for each of `modes`; with none, as many as the configuration numbers, or one.
    pub fn start(modes: &[Mode], config: &Config, render: RenderThread, events: EventSender) -> anyhow::Result<Self> {
        let name = |index: usize| format!("HEADLESS-{}", index + 1);
        let configured = 1 + (1..).take_while(|&index| config.output(&name(index)).is_some()).count();
        let (mut screens, mut absent) = (Vec::new(), Vec::new());
        for index in 0..if modes.is_empty() { configured } else { modes.len() } {
            let (name, settings) = (name(index), config.output(&name(index)));
            if settings.is_some_and(|settings| settings.off) {
                absent.push(name);
                continue;
            }
            let mode =
                modes.get(index).copied().or(settings.and_then(|settings| settings.mode)).unwrap_or(DEFAULT_MODE);
            screens.push(Screen::new(name, mode, settings.is_none_or(|settings| settings.power), &render)?);
        }
        let this = Self { screens, absent, render, events };
        (this.events)(this.outputs());
        Ok(this)
    }

    fn outputs(&self) -> BackendEvent {
        let active = self.screens.iter().map(|screen| screen.info.clone()).collect();
        BackendEvent::Outputs { active, absent: self.absent.clone() }
    }
}

impl Backend for Headless {
    fn name(&self) -> &'static str {
        "headless"
    }

    fn submit(&mut self, output: &str, frame: Arc<Frame>) {
        let screen = self.screens.iter_mut().find(|screen| screen.info.name == output).expect("it was announced");
        screen.untouched &= frame.layers.is_empty();
        let rendered = !screen.untouched && !frame.damage.is_empty();
        let (canvas, output, events) = (screen.canvas.clone(), output.to_owned(), self.events.clone());
        self.render.run(move |renderer| {
            let drawn = if rendered { renderer.draw(&frame, &canvas, &frame.damage) } else { Ok(None) };
            let ready = imagepipe_os::now();
            let placements = match drawn {
                Ok(_) => frame.layers.iter().map(|layer| (layer.id, Placement::Composited("headless"))).collect(),
                Err(error) => return events(BackendEvent::Fatal(format!("cannot draw {output}: {error}"))),
            };
            drop(frame);
            let shown = Shown {
                output,
                time: None,
                ready,
                display_lead: Duration::ZERO,
                rendered,
                way: canvas.way(),
                placements,
            };
            events(BackendEvent::Shown(shown));
        });
    }

    fn configure(&mut self, output: &str, change: ScreenChange) {
        let screen = self.screens.iter_mut().find(|screen| screen.info.name == output);
        let result = screen.map_or(Ok(()), |screen| screen.change(change, &self.render));
        let result = result.map_err(|error| ErrorKind::Failed.because(format!("{error:#}")));
        let (news, events) = ([self.outputs(), BackendEvent::Configured(result)], self.events.clone());
        // Behind any frame that is being drawn.
        self.render.run(move |_| news.into_iter().for_each(|event| events(event)));
    }

    fn canvas(&self, output: &str) -> Option<Arc<Image>> {
        self.screens.iter().find(|screen| screen.info.name == output).map(|screen| screen.canvas.clone())
    }
}
