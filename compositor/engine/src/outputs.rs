//! The outputs and the back end behind them: which there are, where they lie, and what became of their frames.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Backend, Image, Mode, OutputInfo, Placement, Rect, ScreenChange, Shown, Size};
use imagepipe_protocol::wire::{list, quote};
use imagepipe_protocol::{Error, ErrorKind, Feedback, Modifier, OutputChanges, PixelFormat, Time};
use tracing::{info, warn};

use crate::arrangement::Arrangement;
use crate::config::Config;
use crate::ids::{ClientId, Ticket};
use crate::listing::Listing;
use crate::outbox::{Answer, Notice, Outbox};
use crate::output::{Contest, Layers, Output};
use crate::ration::Flattener;
use crate::schedule::ClockKind;

const STAND_IN_INTERVAL: Duration = Duration::from_nanos(16_666_667);

/// A call of `ConfigureOutput`.
struct Change {
    ticket: Ticket,
    name: String,
    changes: OutputChanges,
    since: Time,
}

pub struct Outputs {
    pub listing: Listing,
    /// Never empty: see [`Output::is_stand_in`].
    active: Vec<Output>,
    /// `None` until the back end has said which outputs there are.
    absent: Option<Vec<String>>,
    /// The name of the first output, or of the one that last was: a screen may be unplugged when it is due to wake.
    first: String,
    arrangement: Arrangement,
    /// Those that wait for the back end, oldest first.
    changing: VecDeque<Change>,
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
        arrangement: Arrangement,
        listing: Listing,
        flattener: Flattener,
        outbox: Outbox,
    ) -> Self {
        let (active, absent, first, changing) = Default::default();
        let mut outputs =
            Self { listing, active, absent, first, arrangement, changing, backend, clock, config, flattener, outbox };
        outputs.add_stand_in();
        outputs
    }

    fn add(&mut self, info: OutputInfo, earlier: Option<&mut Output>) {
        let mut output = Output::new(info, self.clock, &self.config, self.flattener.clone());
        earlier.into_iter().for_each(|earlier| output.succeed(earlier));
        self.active.push(output);
    }

    fn add_stand_in(&mut self) {
        self.add(OutputInfo::new(String::new(), Size::default(), STAND_IN_INTERVAL), None);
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

    /// A mirror shows no layers of its own, but one that names no output must be seen, and joins the original's.
    pub fn index_for_layer(&self, name: &str) -> Option<usize> {
        self.index_of(name).filter(|&index| name.is_empty() || self[index].view().mirror.is_none())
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
        self.backend.canvas(&output.info.name).filter(|_| output.has_picture())
    }

    /// Returns whether the scene needed a frame.
    pub fn submit(&mut self, index: usize, layers: &mut impl Layers, contest: Option<Contest>, display: Time) -> bool {
        let output = &mut self.active[index];
        let Some(frame) = output.next_frame(layers, contest, display) else { return false };
        if output.info.power {
            self.backend.submit(&output.info.name, frame);
        }
        true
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
                    let power = if info.power { "" } else { ", with its power off" };
                    info!("output {} is {}{power}", info.name, Mode::new(info.size, info.interval));
                    let earlier = old.iter_mut().find(|output| output.info.name == info.name);
                    self.add(info, earlier);
                }
            }
        }
        if self.absent.replace(absent).is_none() {
            let named = self.config.outputs.iter().flat_map(|output| [Some(output.name()), output.original()]);
            let tied = self.config.input.devices.iter().map(|device| device.output.as_deref());
            for name in named.chain(tied).flatten().filter(|name| self.full_name(name).is_err()) {
                warn!("the configuration's output {name:?} is not one of {}", list(self.names()));
            }
        }
        if let Some(first) = self.active.first() {
            self.first.clone_from(&first.info.name);
        } else {
            info!("there is no output; producers carry on unseen");
            self.add_stand_in();
        }
        old.into_iter().flat_map(Output::unplug).for_each(|feedback| self.outbox.not_shown(feedback));
        self.arrange();
    }

    /// The call is answered once the back end has done its part. Layers must be placed again after this, and after
    /// [`Self::configured`].
    pub fn configure(&mut self, ticket: Ticket, name: &str, changes: OutputChanges) -> Result<(), Error> {
        let name = self.full_name(if name.is_empty() { &self.first } else { name })?;
        if self.config.output(&name).is_some_and(|output| output.off) {
            return Err(ErrorKind::InvalidArgument.because(format!("{name} has off = true in the configuration")));
        }
        changes.mirror.iter().filter(|name| !name.is_empty()).try_for_each(|name| self.full_name(name).map(drop))?;
        self.arrangement.check(&name, &changes)?;
        let mode = changes.mode.as_deref().map(str::parse).transpose();
        let mode = mode.map_err(|reason| ErrorKind::InvalidArgument.because(format!("mode: {reason}")))?;
        let screen = ScreenChange { power: changes.power, mode };
        let change = Change { ticket, name, changes, since: imagepipe_os::now() };
        if screen == ScreenChange::default() {
            self.finish(change, Ok(()));
        } else {
            self.backend.configure(&change.name, screen);
            self.changing.push_back(change);
            self.arrange();
        }
        Ok(())
    }

    pub fn configured(&mut self, result: Result<(), Error>) {
        if let Some(change) = self.changing.pop_front() {
            self.finish(change, result);
        }
    }

    fn finish(&mut self, change: Change, result: Result<(), Error>) {
        let result = result.and_then(|()| self.arrangement.change(&change.name, &change.changes));
        self.arrange();
        self.outbox.answer(change.ticket, result.map(|()| Answer::Done));
    }

    /// Of an output that may be absent, from its name in any letter case.
    fn full_name(&self, name: &str) -> Result<String, Error> {
        let found = self.names().find(|known| known.eq_ignore_ascii_case(name));
        found.cloned().ok_or_else(|| unknown(name, self.names()))
    }

    /// The new renderer may draw, and offer, what the old one could not.
    pub fn renderer_replaced(&mut self) {
        self.iter_mut().for_each(Output::lose_picture);
        self.arrange();
    }

    /// Brings everything in line after a change to the outputs or to what is asked of them.
    fn arrange(&mut self) {
        self.arrangement.arrange(&mut self.active);
        for output in &mut self.active {
            let change = self.changing.iter().find(|change| change.name == output.info.name);
            output.changing_since = change.map(|change| change.since);
        }
        self.listing.update(self.active.iter().filter(|output| !output.is_stand_in()));
    }
}

fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> Error {
    ErrorKind::InvalidArgument.because(format!("output {} is not one of {}", quote(name), list(known)))
}
