//! The outputs and the back end behind them: which there are, where they lie, and what became of their frames.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Backend, Image, LayerId, OutputInfo, Placement, Rect, Shown, Size};
use imagepipe_protocol::wire::{list, quote};
use imagepipe_protocol::{Error, ErrorKind, Feedback, Modifier, PixelFormat, Time};
use tracing::{info, warn};

use crate::config::Config;
use crate::ids::{ClientId, FeedbackId};
use crate::outbox::{Notice, Outbox};
use crate::output::{Contest, Output};
use crate::ration::Flattener;
use crate::scene::Placed;
use crate::schedule::ClockKind;

const STAND_IN_INTERVAL: Duration = Duration::from_nanos(16_666_667);

pub struct Outputs {
    /// Never empty: see [`Output::is_stand_in`].
    active: Vec<Output>,
    /// `None` until the back end has said which outputs there are.
    absent: Option<Vec<String>>,
    backend: Box<dyn Backend>,
    clock: ClockKind,
    config: Config,
    flattener: Flattener,
    outbox: Outbox,
}

impl Deref for Outputs {
    type Target = [Output];

    fn deref(&self) -> &[Output] {
        &self.active
    }
}

impl DerefMut for Outputs {
    fn deref_mut(&mut self) -> &mut [Output] {
        &mut self.active
    }
}

impl Outputs {
    pub fn new(
        backend: Box<dyn Backend>,
        clock: ClockKind,
        config: Config,
        flattener: Flattener,
        outbox: Outbox,
    ) -> Self {
        let mut outputs = Self { active: Vec::new(), absent: None, backend, clock, config, flattener, outbox };
        outputs.add_stand_in();
        outputs
    }

    fn add(&mut self, info: OutputInfo) {
        self.active.push(Output::new(info, self.clock, &self.config, self.flattener.clone()));
    }

    fn add_stand_in(&mut self) {
        let (name, size, interval) = (String::new(), Size::default(), STAND_IN_INTERVAL);
        self.add(OutputInfo { name, size, interval, adaptive_sync: false, scanout_formats: Vec::new(), drive: None });
    }

    pub fn are_known(&self) -> bool {
        self.absent.is_some()
    }

    pub fn backend_name(&self) -> &'static str {
        self.backend.name()
    }

    /// Those that are no stand-in.
    pub fn real(&self) -> impl Iterator<Item = &Output> + Clone {
        self.iter().filter(|output| !output.is_stand_in())
    }

    /// The empty name is the first.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.iter().position(|output| !output.is_stand_in() && (name.is_empty() || output.info.name == name))
    }

    pub fn find(&self, name: &str) -> Result<&Output, Error> {
        self.index_of(name).map(|index| &self[index]).ok_or_else(|| match self[0].is_stand_in() {
            true => ErrorKind::InvalidArgument.because("no output is showing anything at the moment"),
            false => unknown(name, self.iter().map(|output| &output.info.name)),
        })
    }

    /// A layer may be put on an output that is absent.
    pub fn check_name(&self, name: &str) -> Result<(), Error> {
        match name.is_empty() || self.names().any(|known| known == name) {
            true => Ok(()),
            false => Err(unknown(name, self.names())),
        }
    }

    fn names(&self) -> impl Iterator<Item = &String> {
        self.real().map(|output| &output.info.name).chain(self.absent.iter().flatten())
    }

    pub fn scanout_formats(&self) -> Vec<(PixelFormat, Modifier)> {
        self.iter().flat_map(|output| &output.info.scanout_formats).copied().collect()
    }

    pub fn under(&mut self, area: Option<Rect>) -> impl Iterator<Item = &mut Output> {
        self.iter_mut().filter(move |output| area.and_then(|area| area.intersection(output.area)).is_some())
    }

    /// The latch time, display time and index of the output that is to be latched next, on the real clock.
    pub fn next_latch(&mut self, now: Time) -> Option<(Time, Time, usize)> {
        let idle = self.iter_mut().enumerate().filter(|(_, output)| output.busy_since().is_none());
        let plans = idle.filter_map(|(index, output)| {
            let (latch, display) = output.clock.plan(now, output.wanted())?;
            Some((latch, display, index))
        });
        plans.min()
    }

    /// When any output will next be latched if it has anything to latch, which may arrive at the last moment.
    pub fn coming_latch(&self, now: Time) -> Option<Time> {
        self.iter().filter_map(|output| output.clock.coming(now).next()).map(|(latch, _)| latch).min()
    }

    /// Of the frames that the back end has: its output, and when it was submitted.
    pub fn oldest_frame(&self) -> Option<(&str, Time)> {
        let frames = self.iter().filter_map(|output| Some((output.info.name.as_str(), output.busy_since()?)));
        frames.min_by_key(|(_, since)| *since)
    }

    pub fn canvas(&self, output: &Output) -> Option<Arc<Image>> {
        self.backend.canvas(&output.info.name)
    }

    /// Returns whether the scene needed a frame.
    pub fn submit(
        &mut self,
        index: usize,
        scene: Vec<Placed>,
        contest: Option<Contest>,
        display: Time,
        take_feedback: impl FnMut(LayerId) -> Option<FeedbackId>,
    ) -> bool {
        let output = &mut self.active[index];
        let frame = output.next_frame(scene, contest, display, take_feedback);
        frame.map(|frame| self.backend.submit(&output.info.name, frame)).is_some()
    }

    pub fn shown(&mut self, shown: &Shown, is_left_out: impl Fn(ClientId) -> bool) {
        let output = self.iter_mut().find(|output| output.info.name == shown.output);
        let Some((time, feedback)) = output.and_then(|output| output.shown(shown)) else { return };
        let on_planes = shown.placements.iter().filter(|(_, placement)| matches!(placement, Placement::Scanout(_)));
        let on_planes: Vec<u64> = on_planes.map(|(layer, _)| layer.0).collect();
        let shown_at = Some(time).filter(|_| !shown.placements.is_empty());
        for (client, id) in feedback {
            let is_on_a_plane = on_planes.contains(&client.0);
            let feedback = Feedback::new(id, shown_at.filter(|_| is_on_a_plane || !is_left_out(client)), is_on_a_plane);
            self.outbox.push_at(time, Notice::Feedback(client, feedback));
        }
    }

    pub fn replace(&mut self, active: Vec<OutputInfo>, absent: Vec<String>) {
        let mut old = std::mem::take(&mut self.active);
        for info in active {
            match old.iter().position(|output| output.info == info) {
                Some(index) => self.active.push(old.remove(index)),
                None => {
                    let (size, hertz) = (info.size, 1.0 / info.interval.as_secs_f64());
                    info!("output {} is {}x{}@{hertz:.2}", info.name, size.width, size.height);
                    self.add(info);
                }
            }
        }
        if self.absent.replace(absent).is_none() {
            let unknown = self.config.outputs.iter().filter(|output| !self.names().any(|name| output.is_for(name)));
            for name in unknown.map(|output| output.name()) {
                warn!("the configuration's output {name:?} is not one of {}", list(self.names()));
            }
        }
        if self.active.is_empty() {
            info!("there is no output; producers carry on unseen");
            self.add_stand_in();
        }
        old.into_iter().flat_map(Output::unplug).for_each(|feedback| self.outbox.not_shown(feedback));
        self.arrange();
    }

    /// Puts each output where the configuration says, and the rest in a row to the right of those.
    fn arrange(&mut self) {
        let position = |output: &Output| self.config.output(&output.info.name).and_then(|settings| settings.position);
        let place = |output: &mut Output, x, y| {
            output.area = Rect::new(x, y, output.orientation().size(output.info.size));
            output.mark_dirty();
            output.area.right
        };
        let all = &mut self.active;
        let placed =
            all.iter_mut().filter_map(|output| position(output).map(|(x, y)| place(output, x.into(), y.into())));
        let mut right = placed.max().unwrap_or(0);
        for output in all.iter_mut().filter(|output| position(output).is_none()) {
            right = place(output, right, 0);
        }
    }
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    ErrorKind::InvalidArgument.because(format!("output {} is not one of {}", quote(name), list(known)))
}
