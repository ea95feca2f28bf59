//! Runs each refresh when its time has come, on any of the three clocks: latch, draw, and tell the screen's readers.

use imagepipe_protocol::{PresentationInfo, Time};

use crate::clock::Clock;
use crate::output::{Layers, Output, Replaced};
use crate::outputs::Outputs;
use crate::pipe::Pipes;
use crate::readers::{Captures, Recordings};
use crate::schedule::ClockKind;

/// All that a refresh touches.
pub struct Refresher<'a> {
    pub clock: &'a mut Clock,
    pub pipes: &'a mut Pipes,
    pub outputs: &'a mut Outputs,
    pub captures: &'a mut Captures,
    pub recordings: &'a mut Recordings,
}

/// Whether a virtual clock must stand still for a frame to be drawn or recorded, or a last picture copied.
pub fn is_held_up(pipes: &Pipes, outputs: &Outputs, recordings: &Recordings) -> bool {
    outputs.oldest_frame().is_some() || recordings.hold_the_clock() || pipes.lingering().is_copying()
}

impl Refresher<'_> {
    /// Returns the next latch time.
    pub fn on_the_real_clock(&mut self) -> Option<Time> {
        self.serve_readers();
        loop {
            self.pipes.find_due_times(self.outputs);
            let now = self.clock.now();
            let (latch, display, index) = self.outputs.next_latch(now)?;
            if latch > now {
                return Some(latch);
            }
            let is_contested = self.pipes.has_several_processes();
            let replaced = self.latch(index, display);
            self.draw(index, display, is_contested.then_some(replaced));
        }
    }

    /// Returns whether it has come to rest. Refreshes with no work are never visited, so a step costs the same however
    /// long it is.
    pub fn on_a_virtual_clock(&mut self) -> bool {
        self.serve_readers();
        let Some(horizon) = self.clock.horizon() else { return true };
        while !is_held_up(self.pipes, self.outputs, self.recordings) {
            self.pipes.find_due_times(self.outputs);
            let now = self.clock.now();
            let changed = self.outputs.iter().position(|output| output.may_be_drawn_at_once());
            let next = self.outputs.iter().filter_map(|output| output.clock.next(now, output.wanted()?)).min();
            match (changed, next.filter(|&time| time <= horizon)) {
                (Some(index), _) if self.clock.kind() == ClockKind::Fast => self.draw(index, now, None),
                (_, Some(time)) => self.jump_to(time),
                (_, None) => return true,
            }
        }
        false
    }

    fn jump_to(&mut self, time: Time) {
        self.clock.jump_to(time);
        let refreshing = |&index: &usize| self.outputs[index].clock.at_or_after(time) == Some(time);
        let indices: Vec<usize> = (0..self.outputs.len()).filter(refreshing).collect();
        // All latch before any draws, so that a layer across two outputs changes on both at once.
        indices.iter().for_each(|&index| drop(self.latch(index, time)));
        indices.iter().for_each(|&index| self.draw(index, time, None));
    }

    fn latch(&mut self, index: usize, display: Time) -> Replaced {
        let clock = &mut self.outputs[index].clock;
        clock.latching(display);
        let info = PresentationInfo::new(display, clock.interval());
        self.pipes.latch(self.outputs, index, info, self.clock.now())
    }

    /// Shows the output's scene at `display`, if it has changed. `replaced` is given where drawing may have to be
    /// rationed.
    fn draw(&mut self, index: usize, display: Time, replaced: Option<Replaced>) {
        let (dirty, latched) = self.outputs[index].take_changes();
        let may_have_moved = !self.outputs.iter().all(Output::keeps_layout);
        let contest = replaced.map(|replaced| (replaced, self.pipes.presenting_processes()));
        let changed = dirty && self.outputs.submit(index, self.pipes, contest, display);
        if may_have_moved {
            self.pipes.drop_covered_pictures(self.outputs);
        }
        self.pipes.note_leases_dropped();
        self.pipes.report_unshown(self.outputs);
        self.recordings.refreshed(&self.outputs[index].info.name, display, changed, latched);
        self.serve_readers();
    }

    /// Begins the copies that are wanted of each output's picture as it stands.
    fn serve_readers(&mut self) {
        self.captures.refuse_those_without_an_output(self.outputs);
        self.recordings.end_those_that_are_over(self.outputs);
        if self.recordings.is_empty() {
            self.captures.drop_spare_canvas();
        }
        for output in self.outputs.iter() {
            if self.captures.has_room(output) {
                let slots = self.recordings.take_owed(output);
                self.captures.begin(self.outputs, output, slots, || output.frame(self.pipes.scene(output)));
            }
        }
    }
}
