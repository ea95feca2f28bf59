//! Follows the compositor's output, and describes the place on it to clients as their only one.

use std::time::Duration;

use imagepipe_sdk::{Connection, LayerChanges, Result};
use smithay::output::{Mode, Output, PhysicalProperties, Subpixel};
use smithay::wayland::dmabuf::DmabufGlobal;

use crate::dmabuf;
use crate::geometry::Place;
use crate::scene::Scene;
use crate::state::State;

/// Stands in until an output is plugged in, since some programs cannot start without one.
const ASSUMED: ((u32, u32), Duration) = ((1920, 1080), Duration::from_nanos(16_666_667));

pub struct Monitor {
    pub connection: Connection,
    placement: LayerChanges,
    pub place: Place,
    pub output: Output,
    dmabuf: Option<DmabufGlobal>,
}

impl Monitor {
    pub fn new(connection: Connection, placement: LayerChanges, state: &mut State) -> Result<Self> {
        let (make, model) = ("imagepipe".into(), "bridge".into());
        let properties = PhysicalProperties { size: (0, 0).into(), subpixel: Subpixel::Unknown, make, model };
        let output = Output::new("imagepipe".into(), properties);
        output.create_global::<State>(&state.display);
        connection.watch_outputs(true)?;
        let mut monitor =
            Self { connection, place: Place::new(&placement, ASSUMED.0), placement, output, dmabuf: None };
        monitor.set_mode(ASSUMED, state);
        monitor.list(state)?;
        monitor.dispatch(state)?;
        Ok(monitor)
    }

    pub fn dispatch(&mut self, state: &mut State) -> Result<()> {
        self.connection.dispatch()?;
        while self.connection.take_outputs_changed() {
            self.list(state)?;
        }
        Ok(())
    }

    /// An output that is unplugged leaves everything as it was.
    fn list(&mut self, state: &mut State) -> Result<()> {
        let (outputs, name) = (self.connection.outputs()?, self.placement.output.as_deref().unwrap_or(""));
        let Some(output) = outputs.iter().find(|output| name.is_empty() || output.name == name) else { return Ok(()) };
        self.set_mode((output.size, output.interval), state);
        let (Some(feedback), protocol) = (dmabuf::feedback_for(output), &mut state.dmabufs.protocol) else {
            return Ok(());
        };
        match &self.dmabuf {
            Some(global) => protocol.set_default_feedback(global, &feedback),
            None => {
                self.dmabuf = Some(protocol.create_global_with_default_feedback::<State>(&state.display, &feedback))
            }
        }
        Ok(())
    }

    fn set_mode(&mut self, (size, interval): ((u32, u32), Duration), state: &mut State) {
        self.place = Place::new(&self.placement, size);
        let (area, millihertz) = (self.place.area(), (1000.0 / interval.as_secs_f64()).round() as i32);
        let mode = Mode { size: (area.width as i32, area.height as i32).into(), refresh: millihertz };
        let old = self.output.current_mode();
        if old != Some(mode) {
            old.into_iter().for_each(|old| self.output.delete_mode(old));
            self.output.set_preferred(mode);
            self.output.change_current_state(Some(mode), None, None, None);
            state.windows.resize(area);
        }
    }

    /// Tells the surfaces that have come onto the output or left it.
    pub fn announce(&self, old: &Scene, new: &Scene) {
        for placed in old.0.iter().filter(|placed| new.find(&placed.surface).is_none()) {
            self.output.leave(&placed.surface);
        }
        for placed in new.0.iter().filter(|placed| old.find(&placed.surface).is_none()) {
            self.output.enter(&placed.surface);
        }
    }
}
