//! Copies of an output's picture. Everyone who wants the same picture at the same time shares one copy.
//!
//! A virtual clock can wait, so there the picture is copied from where it was drawn. In real time the next frame cannot,
//! so the picture is drawn again between frames, and copied on a thread that gives way to the others.

use std::sync::Arc;

use imagepipe_graphics::{Capture, Frame, Image, Orientation, RenderThread};
use imagepipe_protocol::{ErrorKind, Time};
use imagepipe_workers::Worker;

use super::recordings::{Recordings, Slot};
use crate::event::{Event, Events};
use crate::ids::Ticket;
use crate::outbox::{Answer, Notice, Outbox};
use crate::output::Output;
use crate::outputs::Outputs;
use crate::schedule::ClockKind;

/// For each output, in real time: one that is being drawn, and one that is being copied.
const MOST_UNDER_WAY: usize = 2;

static COPIER: Worker = Worker::polite("copier");

struct UnderWay {
    number: u64,
    output: String,
    generation: u64,
    /// Each with the picture's display time.
    calls: Vec<(Ticket, Time)>,
    slots: Vec<Slot>,
}

pub struct Captures {
    /// The calls whose copy has not begun, each with its output.
    waiting: Vec<(Ticket, String)>,
    under_way: Vec<UnderWay>,
    begun: u64,
    /// Kept while something records, since new memory takes longer to draw into than a frame does.
    spare_canvas: Option<Arc<Image>>,
    clock: ClockKind,
    render: RenderThread,
    events: Events,
    outbox: Outbox,
}

impl Captures {
    pub fn new(clock: ClockKind, render: RenderThread, events: Events, outbox: Outbox) -> Self {
        Self { waiting: Vec::new(), under_way: Vec::new(), begun: 0, spare_canvas: None, clock, render, events, outbox }
    }

    pub fn ask(&mut self, ticket: Ticket, output: &Output) {
        self.waiting.push((ticket, output.info.name.clone()));
    }

    pub fn is_busy(&self) -> bool {
        !self.under_way.is_empty()
    }

    pub fn refuse_those_without_an_output(&mut self, outputs: &Outputs) {
        self.waiting.retain(|(ticket, name)| {
            outputs.find(name).map_err(|error| self.outbox.answer(*ticket, Err(error))).is_ok()
        });
    }

    pub fn has_room(&self, output: &Output) -> bool {
        let own = self.under_way.iter().filter(|capture| capture.output == output.info.name);
        self.clock != ClockKind::Real || own.count() < MOST_UNDER_WAY
    }

    /// Copies the output's picture, if any call or one of `slots` is waiting for it. `frame` describes it.
    pub fn begin(&mut self, outputs: &Outputs, output: &Output, slots: Vec<Slot>, frame: impl FnOnce() -> Frame) {
        let (name, generation) = (&output.info.name, output.generation());
        let calls = self.waiting.extract_if(.., |(_, wanted)| wanted == name);
        let calls: Vec<_> = calls.map(|(ticket, _)| (ticket, output.clock.latest())).collect();
        if calls.is_empty() && slots.is_empty() {
            return;
        }
        let mut under_way = self.under_way.iter_mut();
        if let Some(same) = under_way.find(|capture| capture.output == *name && capture.generation == generation) {
            same.calls.extend(calls);
            return same.slots.extend(slots);
        }
        self.begun += 1;
        self.under_way.push(UnderWay { number: self.begun, output: name.clone(), generation, calls, slots });
        let (number, events, orientation) = (self.begun, self.events.clone(), output.orientation());
        let done = move |capture, canvas| events(Event::Captured(number, capture, canvas));
        match outputs.canvas(output) {
            _ if self.clock == ClockKind::Real => self.draw_and_copy(frame(), orientation, done),
            Some(canvas) => self.render.run(move |_| done(copy(&canvas, orientation, true), None)),
            None => self.draw_at_once(frame(), orientation, move |capture| done(capture, None)),
        }
    }

    /// For a virtual clock's output that has changed since its last frame. It keeps its place among the other copies.
    fn draw_at_once(
        &self,
        frame: Frame,
        turn: Orientation,
        done: impl FnOnce(Result<Capture, String>) + Send + 'static,
    ) {
        let (render, events) = (self.render.clone(), self.events.clone());
        self.render.run(move |renderer| {
            let drawn = Image::canvas(frame.size).map_err(|error| error.to_string()).and_then(|canvas| {
                render.adopt(&canvas);
                renderer.draw(&frame, &canvas, &frame.damage).map(|_| canvas).map_err(|error| error.to_string())
            });
            drop(frame);
            events(Event::Backend(imagepipe_graphics::BackendEvent::LayersDropped));
            done(
                drawn
                    .map_err(|error| format!("cannot draw the picture: {error}"))
                    .and_then(|canvas| copy(&canvas, turn, true)),
            );
        });
    }

    fn draw_and_copy(
        &mut self,
        frame: Frame,
        orientation: Orientation,
        done: impl FnOnce(Result<Capture, String>, Option<Arc<Image>>) + Send + 'static,
    ) {
        let spare = self.spare_canvas.take_if(|canvas| canvas.size() == frame.size);
        let canvas = match spare.map_or_else(|| Image::canvas(frame.size), Ok) {
            Ok(canvas) => canvas,
            Err(error) => return done(Err(format!("cannot allocate the picture: {error}")), None),
        };
        let events = self.events.clone();
        self.render.draw_later(frame, canvas.clone(), move |drawn| {
            // The producers need not wait for the copy to have their buffers back.
            events(Event::Backend(imagepipe_graphics::BackendEvent::LayersDropped));
            COPIER.run(move || {
                let drawn = drawn.map_err(|error| format!("cannot draw the picture: {error}"));
                done(drawn.and_then(|_| copy(&canvas, orientation, false)), Some(canvas));
            });
        });
    }

    pub fn captured(
        &mut self,
        number: u64,
        capture: Result<Capture, String>,
        canvas: Option<Arc<Image>>,
        recordings: &mut Recordings,
    ) {
        let Some(index) = self.under_way.iter().position(|capture| capture.number == number) else { return };
        let UnderWay { calls, slots, .. } = self.under_way.remove(index);
        let capture = capture.map(Arc::new).map_err(|reason| ErrorKind::Failed.because(reason));
        for (ticket, time) in calls {
            self.outbox.push_at(time, Notice::answer(ticket, capture.clone().map(Answer::Captured)));
        }
        slots.into_iter().for_each(|slot| recordings.fill(slot, capture.clone()));
        self.spare_canvas = canvas;
    }

    pub fn drop_spare_canvas(&mut self) {
        self.spare_canvas = None;
    }
}

fn copy(canvas: &Image, orientation: Orientation, can_wait: bool) -> Result<Capture, String> {
    Capture::new(canvas, orientation, can_wait).map_err(|error| format!("cannot copy the output's picture: {error}"))
}
