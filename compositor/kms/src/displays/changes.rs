//! Changes one output's power or mode, and leaves the others alone.

use imagepipe_graphics::{BackendEvent, ScreenChange};
use imagepipe_protocol::{Error, ErrorKind};

use super::Displays;
use crate::output::Output;
use crate::routing::find_mode;

impl Displays {
    pub fn configure(&mut self, name: &str, change: ScreenChange) {
        let mut announced = self.announced.iter().flat_map(|(active, _)| active);
        self.changing = announced.find(|output| output.name == name).cloned();
        let result = self.try_change(name, change);
        self.changing = None;
        self.announce();
        (self.context.events)(BackendEvent::Configured(result));
    }

    fn try_change(&mut self, name: &str, change: ScreenChange) -> Result<(), Error> {
        let wanted = self.wishes.connector(name).zip(change.mode).map(|(connector, mode)| find_mode(connector, mode));
        let wanted = wanted.transpose().map_err(|reason| ErrorKind::InvalidArgument.because(reason))?;
        let before = self.wishes.changed(name);
        self.follow(name, change.or(before));
        if !self.active || !self.wishes.connector(name).is_some_and(|connector| self.wishes.would_light(connector)) {
            return Ok(());
        }
        let lit = self.outputs.iter().find(|output| output.route.name == name).map(|output| output.mode);
        let problem = match (wanted, lit) {
            (Some(wanted), _) if lit != Some(wanted) => {
                self.follow(name, before);
                format!("{} refuses the mode {wanted} on {name}, which stays as it was", self.driver.name)
            }
            (_, None) => format!("{name} cannot be lit at the moment; the compositor's log says why"),
            _ => return Ok(()),
        };
        Err(ErrorKind::Failed.because(problem))
    }

    /// Makes `change` all that has been asked of the output since the start, and carries it out.
    fn follow(&mut self, name: &str, change: ScreenChange) {
        self.wishes.change(name, change);
        let Some(connector) = self.wishes.connector(name) else { return };
        let lit = self.outputs.iter().position(|output| output.route.name == name);
        let suits = |output: &Output| self.wishes.would_light(connector) && self.still_suits(output, connector);
        match lit {
            Some(index) if suits(&self.outputs[index]) => return,
            Some(index) => self.outputs.remove(index).abandon(),
            None => {}
        }
        self.rescan();
    }
}
