//! What the compositor keeps for each output, whichever back end drives it.

use std::time::Duration;

use imagepipe_graphics::{Damage, Frame, Layer, LayerId, Orientation, OutputInfo, Rect, Shown, Way};
use imagepipe_protocol::{Rotation, Time};
use serde_json::{Value, json};
use tracing::debug;

use crate::config::{Config, Render};
use crate::event::Flattened;
use crate::ids::{FeedbackId, Peer};
use crate::ration::{Flattener, Ration};
use crate::scene::{History, Placed, frame_of};
use crate::schedule::{ClockKind, FrameClock};

/// The scene as it was before the latch, and the processes that have been presenting.
pub type Contest = (Vec<Placed>, Vec<Peer>);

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

pub struct Output {
    pub info: OutputInfo,
    /// Its upright place among the outputs.
    pub area: Rect,
    pub clock: FrameClock,
    /// The earliest display time at which one of the pipes that it paces has something to latch.
    pub due: Option<Time>,
    pub ration: Ration,
    rotation: Rotation,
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
            rotation: rotation(&info, config),
            options: config.render.clone(),
            dirty: true,
            blank: true,
            latched: false,
            cursor: None,
            awaits_refresh: false,
            history: History::default(),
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
        self.rotation.into()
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
        (self.dirty, self.blank) = (true, true);
    }

    /// `cursor` is upright, and placed among the outputs. Returns whether that changes anything here.
    pub fn show_cursor(&mut self, cursor: Option<&Layer>) -> bool {
        let cursor = cursor.filter(|layer| layer.destination.intersection(self.area).is_some()).map(|layer| {
            let (orientation, upright) = (self.orientation(), layer.destination.moved(-self.area.left, -self.area.top));
            Placed::cursor(Layer {
                destination: orientation.rect(upright, self.area.size()),
                orientation,
                ..layer.clone()
            })
        });
        let look = |cursor: &Option<Placed>| cursor.as_ref().map(|placed| (placed.serial, placed.pose()));
        let has_changed = look(&cursor) != look(&self.cursor);
        (self.cursor, self.dirty) = (cursor, self.dirty || has_changed);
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
        self.history.contains(layer)
    }

    /// When the frame that the back end has was submitted.
    pub fn busy_since(&self) -> Option<Time> {
        self.in_flight.as_ref().map(|frame| frame.submitted)
    }

    /// What it shows of `scene`, all of it damaged.
    pub fn frame(&self, scene: Vec<Placed>) -> Frame {
        frame_of(self.info.size, &self.ration.substitute(scene), self.options.occlusion_culling)
    }

    /// The frame that shows `scene` at `display`; `None` if the last one does.
    pub fn next_frame(
        &mut self,
        scene: Vec<Placed>,
        contest: Option<Contest>,
        display: Time,
        mut take_feedback: impl FnMut(LayerId) -> Option<FeedbackId>,
    ) -> Option<Frame> {
        let is_contested = contest.is_some();
        let (tracks_damage, history) = (self.options.damage_tracking && !self.blank, &self.history);
        let damage_of = |frame: &Frame| match tracks_damage {
            true => history.clone().advance(frame, &scene).unwrap_or_default(),
            false => Damage::everything(frame.size),
        };
        self.ration.review(&scene, contest, damage_of, &mut take_feedback);
        let mut scene = self.ration.substitute(scene);
        scene.extend(self.cursor.clone());
        let mut frame = frame_of(self.info.size, &scene, self.options.occlusion_culling);
        let mut feedback = self.ration.take_settled_feedback();
        frame.damage = match (self.history.advance(&frame, &scene), std::mem::take(&mut self.blank)) {
            (None, false) if feedback.is_empty() => return None,
            (damage, _) if tracks_damage => damage.unwrap_or_default(),
            _ => Damage::everything(frame.size),
        };
        frame.display_time = display;
        feedback.extend(frame.layers.iter().filter_map(|layer| take_feedback(layer.id)));
        let work = if is_contested { frame.work(&frame.damage) } else { 0 };
        self.in_flight = Some(InFlight { submitted: imagepipe_os::now(), work, feedback });
        self.generation += 1;
        self.counters.pixels_damaged += frame.damage.rects().iter().map(|rect| rect.area()).sum::<u64>();
        Some(frame)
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
        self.dirty |= self.ration.flattened(number, made);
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
            "width": self.area.width(),
            "height": self.area.height(),
            "rotation": self.rotation.code(),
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

/// As configured, or else as its panel is mounted.
fn rotation(info: &OutputInfo, config: &Config) -> Rotation {
    let configured = config.output(&info.name).and_then(|settings| settings.rotation);
    configured.or(info.drive.as_ref().map(|drive| drive.rotation)).unwrap_or(Rotation::None)
}

#[cfg(test)]
mod tests {
    use imagepipe_graphics::{Drive, Size};

    use super::*;

    #[test]
    fn a_panels_mounting_is_its_rotation_unless_another_is_configured() {
        let (name, driver, mounting) = ("DSI-1".into(), "vc4".into(), Rotation::Clockwise90);
        let drive =
            Some(Drive { driver, commits: "", flips: true, canvases: "", pacing: "", overlays: 0, rotation: mounting });
        let (size, interval) = (Size::new(480, 800), Duration::from_millis(16));
        let info = OutputInfo { name, size, interval, adaptive_sync: false, scanout_formats: Vec::new(), drive };
        for (settings, expected) in [("", mounting), ("rotation = 0", Rotation::None)] {
            let config: Config = toml::from_str(&format!("[[output]]\nname = 'DSI-1'\n{settings}")).unwrap();
            assert_eq!(rotation(&info, &config), expected);
        }
    }
}
