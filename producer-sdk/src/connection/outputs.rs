use imagepipe_protocol::wire::{Dict, OUTPUTS};
use zbus::message::Body;

use super::{Connection, parse};
use crate::{Error, OutputDescription, Result};

/// `org.imagepipe.Outputs1`: what there is to show on. A restricted connection may ask too.
impl Connection {
    /// `ListOutputs`: those that are plugged in, of which there may be none. An empty name means the first.
    pub fn outputs(&self) -> Result<Vec<OutputDescription>> {
        let decode = |body: &Body| {
            let outputs: Vec<Dict<'_>> = parse(body)?;
            outputs.iter().map(|output| OutputDescription::from_dict(output).map_err(Error::malformed)).collect()
        };
        self.request(OUTPUTS, "ListOutputs", &(), decode)?.wait()
    }

    /// Asks to be told, or no longer, when [`outputs`](Self::outputs) would give something else. Watch first and list
    /// then, so that no change falls in between.
    pub fn watch_outputs(&self, watch: bool) -> Result<()> {
        self.call(OUTPUTS, "WatchOutputs", &(watch,))
    }

    /// Whether word of a change has come and not been taken. No more comes until the outputs are listed again.
    pub fn take_outputs_changed(&self) -> bool {
        let mut state = self.link.lock();
        state.exchange();
        std::mem::take(&mut state.outputs_changed)
    }

    /// Blocks until there is word of a change, takes it, and lists the outputs.
    pub fn wait_for_outputs_changed(&self) -> Result<Vec<OutputDescription>> {
        let changed =
            self.link.wait(self.link.deadline(), &[], |state| std::mem::take(&mut state.outputs_changed).then_some(()));
        changed?.ok_or(Error::TimedOut).and_then(|()| self.outputs())
    }
}
