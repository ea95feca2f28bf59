//! What the compositor keeps for each output, whichever back end drives it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Orientation, OutputInfo, Rect, Shown, Size, Way};
use imagepipe_protocol::{Rotation, Time};
use serde_json::{Value, json};
use tracing::debug;

use crate::backdrop::Backdrop;
use crate::config::{Config, Render};
use crate::event::Flattened;
use crate::ids::{FeedbackId, Peer};
use crate::ration::{Flattener, Ration};
use crate::scene::{History, Kept, Placed, contained, frame_of, mirrored};
use crate::schedule::{ClockKind, FrameClock};

/// The layers that a latch changed, as they were among the outputs before it; `None` for one that was nowhere.
pub type Replaced = BTreeMap<LayerId, Option<Placed>>;

/// With the processes that have been presenting.
pub type Contest = (Replaced, Vec<Peer>);

/// What frames are made from.
pub trait Layers {
    /// Those in the output's area.
    fn scene(&self, output: &Output) -> Vec<Placed>;

    fn take_feedback(&mut self, layer: LayerId) -> Option<FeedbackId>;
}

/// A frame that the back end has not finished with.
struct InFlight {
    submitted: Time,
    /// What the renderer had to do for it: see [`Frame::work`].
    work: u64,
    /// The feedback that it will settle.
    feedback: Vec<FeedbackId>,
}

#[derive(Default)]
struct Counters {
    frames: u64,
    frames_rendered: u64,
    frames_late: u64,
    pixels_damaged: u64,
    render_time: Duration,
    way: Option<&'static str>,
}

/// How an output shows what lies in its area.
pub struct View {
    pub rotation: Rotation,
    /// The output whose area it has.
    pub mirror: Option<String>,
    pub backdrop: Backdrop,
}

pub struct Output {
    pub info: OutputInfo,
    /// The part of the scene that it shows: its upright place among the outputs, or a mirror's original's.
    pub area: Rect,
    pub clock: FrameClock,
    /// The earliest display time at which one of the pipes that it paces has something to latch.
    pub due: Option<Time>,
    pub ration: Ration,
    /// Since when the back end has been changing its power or mode. It gets no frame meanwhile.
    pub changing_since: Option<Time>,
    view: View,
    options: Render,
    /// Whether its scene may differ from its last frame.
    dirty: bool,
    /// Whether the picture is gone, so that the next frame is all damage.
    blank: bool,
    /// Whether a present has been latched for it since its last frame.
    latched: bool,
    /// Whether one of its own pipes was. A group can be latched at another output's refresh, and even the fast clock
    /// must not draw it before this one's.
    awaits_refresh: bool,
    /// Frames have it, and captures do not.
    cursor: Option<Placed>,
    history: History,
    kept: Option<Kept>,
    in_flight: Option<InFlight>,
    generation: u64,
    counters: Counters,
}

impl Output {
    pub fn new(info: OutputInfo, clock: ClockKind, config: &Config, flattener: Flattener) -> Self {
        Self {
            area: Rect::default(),
            clock: match clock {
                ClockKind::Real => FrameClock::real(info.interval, info.adaptive_sync, config.render.late_latching),
                ClockKind::Manual | ClockKind::Fast => FrameClock::simulated(info.interval),
            },
            due: None,
            ration: Ration::new(info.size, info.interval, flattener),
            changing_since: None,
            view: View { rotation: info.mounting, mirror: None, backdrop: Backdrop::default() },
            options: config.render.clone(),
            dirty: true,
            blank: true,
            latched: false,
            cursor: None,
            awaits_refresh: false,
            history: History::default(),
            kept: None,
            in_flight: None,
            generation: 0,
            counters: Counters::default(),
            info,
        }
    }

    /// It keeps pipes moving while there is no output. It has no pixels, and the back end never hears of it.
    pub fn is_stand_in(&self) -> bool {
        self.info.name.is_empty()
    }

    pub fn orientation(&self) -> Orientation {
        self.view.rotation.into()
    }

    /// After rotation. Only a mirror's differs from its area's.
    pub fn size(&self) -> Size {
        self.orientation().size(self.info.size)
    }

    /// Where its area lies on its upright picture.
    pub fn picture(&self) -> Rect {
        match self.view.mirror {
            Some(_) => contained(self.area.size(), self.size()),
            None => Rect::from_size(self.size()),
        }
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    pub fn place(&mut self, area: Rect, view: View) {
        let look = |view: &View| (view.rotation, view.mirror.clone(), view.backdrop.color());
        if area != self.area || look(&view) != look(&self.view) {
            self.lose_picture();
        }
        (self.area, self.view) = (area, view);
        self.mark_dirty();
    }

    /// Carries on the counts of the same output in another state.
    pub fn succeed(&mut self, earlier: &mut Self) {
        (self.generation, self.counters) = (earlier.generation + 1, std::mem::take(&mut earlier.counters));
    }

    /// Where a rectangle among the outputs lies in its frames.
    pub fn frame_rect(&self, rect: Rect) -> Rect {
        self.orientation().rect(rect.moved(-self.area.left, -self.area.top), self.area.size())
    }

    /// A layer among the outputs, as its frames have it.
    pub fn receive(&self, mut placed: Placed) -> Placed {
        let (layer, turn) = (&mut placed.layer, self.orientation());
        layer.window = layer.window.map(|window| turn.rect(window, layer.destination.size()));
        (layer.destination, layer.orientation) = (self.frame_rect(layer.destination), layer.orientation.then(turn));
        placed
    }

    pub fn note_due(&mut self, due: Time) {
        self.due = Some(self.due.map_or(due, |earliest| earliest.min(due)));
    }

    /// Differs whenever the picture may.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    pub fn mark_dirty(&mut self) {
        self.dirty = true;
        self.forget_layout();
    }

    /// For a layer among the outputs that has a new present, and [lies as](Placed::lies_as) it did.
    pub fn renew(&mut self, placed: Placed) {
        self.dirty = true;
        if let Some(mut kept) = self.kept.take() {
            self.fitted(vec![self.receive(placed)]).into_iter().for_each(|placed| kept.renew(placed, &self.history));
            self.kept = Some(kept);
        }
    }

    /// Whether its layers are known to lie as they did in its last frame.
    pub fn keeps_layout(&self) -> bool {
        self.kept.is_some()
    }

    /// Lets go of the last frame's images, without asking for another frame.
    pub fn forget_layout(&mut self) {
        self.kept = None;
    }

    pub fn mark_latched(&mut self) {
        self.latched = true;
    }

    pub fn await_refresh(&mut self) {
        self.awaits_refresh = true;
    }

    pub fn may_be_drawn_at_once(&self) -> bool {
        self.dirty && !self.awaits_refresh
    }

    pub fn lose_picture(&mut self) {
        self.mark_dirty();
        self.blank = true;
        self.generation += 1;
    }

    /// Whether the back end's last frame is still what the output looks like.
    pub fn has_picture(&self) -> bool {
        self.info.power && !self.blank
    }

    /// `cursor` is upright, and placed among the outputs. Returns whether that changes anything here.
    pub fn show_cursor(&mut self, cursor: Option<&Layer>) -> bool {
        let is_here = |layer: &&Layer| self.info.power && layer.destination.intersection(self.area).is_some();
        let cursor = cursor.filter(is_here).map(|layer| self.receive(Placed::cursor(layer.clone())));
        let cursor = self.fitted(cursor.into_iter().collect()).pop();
        let look = |cursor: &Option<Placed>| cursor.as_ref().map(|placed| (placed.serial, placed.pose()));
        let has_changed = look(&cursor) != look(&self.cursor);
        self.cursor = cursor;
        if has_changed {
            self.mark_dirty();
        }
        has_changed
    }

    pub fn is_dirty(&self) -> bool {
        self.dirty
    }

    /// Whether it needs a frame, and whether a present has been latched for it, since this was last asked.
    pub fn take_changes(&mut self) -> (bool, bool) {
        self.awaits_refresh = false;
        (std::mem::take(&mut self.dirty) && !self.is_stand_in(), std::mem::take(&mut self.latched))
    }

    /// The earliest display time for which it has any work.
    pub fn wanted(&self) -> Option<Time> {
        if self.dirty { Some(Time::ASAP) } else { self.due }
    }

    pub fn has_drawn(&self, layer: LayerId) -> bool {
        self.history.index_of(layer).is_some()
    }

    /// When the frame or the change that the back end has was submitted.
    pub fn busy_since(&self) -> Option<Time> {
        self.in_flight.as_ref().map(|frame| frame.submitted).or(self.changing_since)
    }

    /// Makes the pipes' layers in its area into all that it shows.
    fn dress(&self, mut scene: Vec<Placed>) -> Vec<Placed> {
        if !self.info.power {
            return Vec::new();
        }
        if scene.is_empty() {
            scene.extend(self.view.backdrop.splash(self.area.size(), self.orientation()));
        }
        self.view.backdrop.background(self.info.size).into_iter().chain(self.fitted(scene)).collect()
    }

    /// Takes layers from a frame of its area's size to one of its own.
    fn fitted(&self, scene: Vec<Placed>) -> Vec<Placed> {
        let turn = self.orientation();
        match self.view.mirror {
            Some(_) => mirrored(scene, turn.size(self.area.size()), turn.rect(self.picture(), self.size())),
            None => scene,
        }
    }

    /// What it shows of `scene`, all of it damaged.
    pub fn frame(&self, scene: Vec<Placed>) -> Frame {
        frame_of(self.info.size, &self.ration.substitute(self.dress(scene)), self.options.occlusion_culling)
    }

    /// The frame that shows the `layers` at `display`; `None` if the last one does.
    pub fn next_frame(
        &mut self,
        layers: &mut impl Layers,
        contest: Option<Contest>,
        display: Time,
    ) -> Option<Arc<Frame>> {
        if self.kept.as_ref().is_some_and(|kept| !kept.is_renewed()) {
            return None;
        }
        let is_contested = contest.is_some();
        let work_of = |frame: &Frame| if is_contested { frame.work(&frame.damage) } else { 0 };
        let renewed = self.kept.take().map(|mut kept| (work_of(kept.damaged(&self.history)), kept));
        let (mut frame, work, feedback) = match renewed.filter(|(work, _)| self.ration.allows(*work)) {
            Some((work, kept)) => {
                let (frame, renewed) = kept.finish(&mut self.history);
                (frame, work, renewed.into_iter().filter_map(|layer| layers.take_feedback(layer)).collect())
            }
            None => match self.lay_out(layers, contest) {
                (frame, Some(feedback)) => {
                    let work = work_of(&frame);
                    (Arc::new(frame), work, feedback)
                }
                (frame, None) => {
                    self.keep(Arc::new(frame));
                    return None;
                }
            },
        };
        Arc::make_mut(&mut frame).display_time = display;
        self.keep(frame.clone());
        self.in_flight = self.info.power.then(|| InFlight { submitted: imagepipe_os::now(), work, feedback });
        self.generation += 1;
        self.counters.pixels_damaged += frame.damage.rects().iter().map(|rect| rect.area()).sum::<u64>();
        Some(frame)
    }

    fn keep(&mut self, frame: Arc<Frame>) {
        self.kept = (self.options.damage_tracking && !self.ration.slows_anyone()).then(|| Kept::new(frame));
    }

    /// Makes a frame from every layer. With it comes the feedback that it settles, or `None` if it need not be shown.
    fn lay_out(&mut self, layers: &mut impl Layers, contest: Option<Contest>) -> (Frame, Option<Vec<FeedbackId>>) {
        let scene = layers.scene(self);
        let contest = contest.map(|(replaced, others)| (self.dress(self.before(&scene, replaced)), others));
        let scene = self.dress(scene);
        let (tracks_damage, history) = (self.options.damage_tracking && !self.blank, &self.history);
        let damage_of = |frame: &Frame| match tracks_damage {
            true => history.clone().advance(frame, &scene).unwrap_or_default(),
            false => Damage::everything(frame.size),
        };
        self.ration.review(&scene, contest, damage_of, |layer| layers.take_feedback(layer));
        let mut scene = self.ration.substitute(scene);
        scene.extend(self.cursor.clone());
        let mut frame = frame_of(self.info.size, &scene, self.options.occlusion_culling);
        let mut feedback = self.ration.take_settled_feedback();
        frame.damage = match (self.history.advance(&frame, &scene), std::mem::take(&mut self.blank)) {
            (None, false) if feedback.is_empty() => return (frame, None),
            (damage, _) if tracks_damage => damage.unwrap_or_default(),
            _ => Damage::everything(frame.size),
        };
        feedback.extend(frame.layers.iter().filter_map(|layer| layers.take_feedback(layer.id)));
        (frame, Some(feedback))
    }

    /// The layers that `scene` had before the latch, in no order.
    fn before(&self, scene: &[Placed], replaced: Replaced) -> Vec<Placed> {
        let mut before: Vec<Placed> =
            scene.iter().filter(|placed| !replaced.contains_key(&placed.layer.id)).cloned().collect();
        let here = replaced.into_values().flatten().filter(|old| old.layer.bounds().intersection(self.area).is_some());
        before.extend(here.map(|old| self.receive(old)));
        before
    }

    /// Returns when the frame shows, and the feedback that it settles.
    pub fn shown(&mut self, shown: &Shown) -> Option<(Time, Vec<FeedbackId>)> {
        let frame = self.in_flight.take()?;
        let expected = self.clock.latest();
        self.clock.set_display_lead(shown.display_lead);
        let time = self.clock.finished(shown.ready, shown.time);
        self.counters.frames += 1;
        self.counters.frames_rendered += u64::from(shown.rendered);
        self.counters.render_time = shown.ready.since(frame.submitted);
        if shown.rendered {
            self.counters.way = shown.way.as_ref().map(Way::name);
            self.ration.observe_frame(frame.work, self.counters.render_time);
        }
        if time.since(expected) > self.clock.interval() / 2 {
            self.counters.frames_late += 1;
            debug!("a frame of {} took {:?} and missed its refresh", shown.output, self.counters.render_time);
        }
        Some((time, frame.feedback))
    }

    pub fn flattened(&mut self, number: u64, made: &Flattened) {
        if self.ration.flattened(number, made) {
            self.mark_dirty();
        }
    }

    /// The feedback that it will now never settle.
    pub fn unplug(self) -> impl Iterator<Item = FeedbackId> {
        self.in_flight.into_iter().flat_map(|frame| frame.feedback).chain(self.ration.into_feedback())
    }

    pub fn status(&self) -> Value {
        json!({
            "name": self.info.name,
            "x": self.area.left,
            "y": self.area.top,
            "width": self.size().width,
            "height": self.size().height,
            "rotation": self.view.rotation.code(),
            "power": self.info.power,
            "mirror": self.view.mirror,
            "background": self.view.backdrop.color().to_string(),
            "interval": self.info.interval.as_nanos() as u64,
            "adaptive_sync": self.info.adaptive_sync,
            "frames": self.counters.frames,
            "frames_rendered": self.counters.frames_rendered,
            "frames_late": self.counters.frames_late,
            "pixels_damaged": self.counters.pixels_damaged,
            "render_time": self.counters.render_time.as_nanos() as u64,
            "way": self.counters.way,
            "latch_lead": self.clock.lead().as_nanos() as u64,
            "display": self.info.drive.as_ref().map(|drive| json!({
                "driver": drive.driver,
                "commits": drive.commits,
                "flips": drive.flips,
                "canvases": drive.canvases,
                "pacing": drive.pacing,
                "overlays": drive.overlays,
            })),
        })
    }
}

#[cfg(test)]
mod tests;
