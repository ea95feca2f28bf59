use imagepipe_protocol::wire::{COMPOSITOR, INPUT};

use super::Connection;
use crate::{Cursor, Error, Input, InputEvent, Result};

/// `org.imagepipe.Input1`: touches, the pointer and keys, for a layer that [takes](crate::LayerChanges::input) them.
impl Connection {
    /// The oldest event that has come and not been taken. It never blocks.
    ///
    /// In an event loop of your own, call it until it gives `None` just before the loop sleeps on the connection's
    /// descriptor. The latest 4,096 events are kept; moves are the first to go.
    pub fn take_input(&self) -> Option<InputEvent> {
        let mut state = self.link.lock();
        state.exchange();
        state.input.pop_front()
    }

    /// As [`take_input`](Self::take_input), but blocks until there is one.
    pub fn wait_for_input(&self) -> Result<InputEvent> {
        self.link.wait(self.link.deadline(), &[], |state| state.input.pop_front())?.ok_or(Error::TimedOut)
    }

    /// Says what the cursor looks like whenever this pipe's layer has the pointer.
    pub fn set_cursor(&self, cursor: &Cursor) -> Result<()> {
        cursor.check().map_err(|error| Error::InvalidInput(error.message))?;
        self.call(INPUT, "SetCursor", &cursor.to_wire())
    }

    /// `Compositor1.Inject`: acts as a device of the output with this name would. An empty name means the first. It
    /// returns once the event is on its way to a pipe, or has reached nobody.
    pub fn inject(&self, output: &str, input: Input) -> Result<()> {
        let mut event = input.to_dict();
        event.insert("output", output.to_owned().into());
        self.call(COMPOSITOR, "Inject", &(event,))
    }
}
