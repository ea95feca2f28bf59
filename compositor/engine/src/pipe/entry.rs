//! A pipe with its owner, and its place among the outputs.

use imagepipe_graphics::{Layer, LayerId, Placement, Rect, Way};
use imagepipe_protocol::{Error, ErrorKind, LayerChanges, Time};

use super::queue::Pipe;
use crate::account::{Account, Resource};
use crate::ids::{ClientId, Peer};
use crate::output::Output;
use crate::outputs::Outputs;
use crate::scene::{Placed, Spot, Target};
use crate::status::{ImageStatus, PipeStatus};

pub struct Entry {
    pub pipe: Pipe,
    pub process: Peer,
    pub account: Account,
    /// A connection that only captures, steps or allocates is not listed as a pipe.
    pub is_listed: bool,
    may_take_input: bool,
    pub placement: Option<Placement>,
    /// For how many refreshes its latch has been put off.
    pub put_off: u32,
    /// Where its image is among the outputs; `None` if it is nowhere.
    spot: Option<Spot>,
}

impl Entry {
    pub fn new(pipe: Pipe, process: Peer, account: Account, may_take_input: bool) -> Self {
        Self { pipe, process, account, is_listed: false, may_take_input, placement: None, put_off: 0, spot: None }
    }

    /// The output at whose refreshes it is latched.
    pub fn pacer(&self, outputs: &Outputs) -> usize {
        outputs.index_of(self.pipe.coming_output()).unwrap_or(0)
    }

    pub fn note_due_time(&self, outputs: &mut Outputs) {
        if let Some(due) = if self.pipe.is_configured() { Some(Time::ASAP) } else { self.pipe.next_due() } {
            let pacer = self.pacer(outputs);
            outputs[pacer].note_due(due);
        }
    }

    pub fn is_on(&self, area: Rect) -> bool {
        self.bounds().is_some_and(|bounds| bounds.intersection(area).is_some())
    }

    pub fn bounds(&self) -> Option<Rect> {
        self.spot.map(|spot| spot.bounds)
    }

    /// Marks the outputs that it is on as changed.
    pub fn touch(&self, outputs: &mut Outputs) {
        outputs.under(self.bounds()).for_each(Output::mark_dirty);
    }

    /// Places its image again after a change, and says whether that is anywhere. `shown` is how it was placed before
    /// a latch that took a present.
    pub fn relocate(&mut self, id: ClientId, outputs: &mut Outputs, shown: Option<&Placed>) -> bool {
        let (before, layer) = (self.bounds(), &self.pipe.layer);
        let image = self.pipe.on_screen.as_ref().filter(|_| !layer.is_hidden()).map(|shown| &shown.image.image);
        let home = image.zip(outputs.index_for_layer(&layer.output));
        self.spot = home.map(|(image, index)| layer.place(image.layout(), outputs[index].area));
        match shown.and_then(|shown| self.placed(id).filter(|placed| placed.lies_as(shown))) {
            Some(placed) => outputs.under(before).for_each(|output| output.renew(placed.clone())),
            None => {
                outputs.under(before).for_each(Output::mark_dirty);
                self.touch(outputs);
            }
        }
        self.spot.is_some()
    }

    /// Among the outputs, and not yet on any one of them.
    pub fn placed(&self, id: ClientId) -> Option<Placed> {
        let (shown, state) = (self.pipe.on_screen.as_ref()?, &self.pipe.layer);
        let Spot { source, destination, bounds } = self.spot?;
        let layer = Layer {
            id: LayerId(id.0),
            image: shown.image.image.clone(),
            lease: shown.lease.clone(),
            source,
            destination,
            window: (bounds != destination).then(|| bounds.moved(-destination.left, -destination.top)),
            orientation: state.orientation(shown.image.image.layout()),
            opacity: state.opacity,
            filter: state.filter,
            visible: Vec::new(),
        };
        let (serial, damage) = (self.pipe.counters.latched, shown.damage.clone());
        Some(Placed { layer, process: self.process, z: state.z, serial, damage })
    }

    pub fn check_rights(&self, changes: &LayerChanges) -> Result<(), Error> {
        match self.may_take_input || changes.input.as_ref().is_none_or(Vec::is_empty) {
            true => Ok(()),
            false => Err(ErrorKind::AccessDenied.because(
                "this connection is restricted: it may take input only if the configuration sets access.input",
            )),
        }
    }

    pub fn target(&self, id: ClientId, outputs: &Outputs) -> Option<Target> {
        let (shown, state) = (self.pipe.on_screen.as_ref()?, &self.pipe.layer);
        let spot =
            self.spot.filter(|_| !state.input.is_empty() && outputs.iter().any(|output| self.is_on(output.area)))?;
        let orientation = state.orientation(shown.image.image.layout());
        Some(Target { id, z: state.z, kinds: state.input.clone(), spot, orientation })
    }

    /// Whether the renderer could not draw its image.
    pub fn is_left_out(&self) -> bool {
        self.pipe.on_screen.as_ref().is_some_and(|shown| shown.image.image.is_left_out())
    }

    pub fn status(&self, id: ClientId, outputs: &Outputs) -> PipeStatus {
        let (pipe, layer, output) = (&self.pipe, LayerId(id.0), outputs.index_for_layer(&self.pipe.layer.output));
        let slows = |output: &Output| self.is_on(output.area) && output.ration.slows(self.process, layer);
        let (placement, plane) = match self.placement {
            _ if pipe.on_screen.is_none() => ("no-image", None),
            _ if pipe.layer.is_hidden() => ("hidden", None),
            _ if output.is_none() => ("no-output", None),
            _ if outputs.iter().any(slows) => ("slowed", None),
            _ if !outputs.iter().any(|output| output.has_drawn(layer)) => ("not-visible", None),
            None => ("pending", None),
            Some(Placement::Composited(_)) if self.is_left_out() => ("left-out", None),
            Some(Placement::Composited(reason)) => (reason, None),
            Some(Placement::Scanout(plane)) => ("scanout", Some(plane)),
        };
        let image = pipe.on_screen.as_ref().map(|shown| ImageStatus {
            shape: shown.image.image.layout().into(),
            modifier: shown.image.image.layout().modifier,
            memory: match shown.image.image.plane_memory(0) {
                memory if memory.recipe().is_some() => "opaque",
                memory => memory.kind().code(),
            },
            copied: matches!(shown.image.image.way(), Some(Way::GpuCopy | Way::CpuCopy)),
            way: shown.image.image.way().as_ref().map(Way::name),
        });
        PipeStatus {
            id: id.0,
            name: pipe.layer.name.clone(),
            pid: self.process.pid,
            output: output.map_or(&pipe.layer.output, |index| &outputs[index].info.name).clone(),
            z: pipe.layer.z,
            collections: pipe.images.collection_count(),
            images: pipe.images.image_count(),
            queued: pipe.queued(),
            fences: self.account.held(Resource::Fences),
            presents: pipe.counters.presents,
            latched: pipe.counters.latched,
            skipped: pipe.counters.skipped,
            placement,
            plane,
            image,
        }
    }
}
