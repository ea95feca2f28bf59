use std::os::fd::OwnedFd;

use imagepipe_protocol::wire::{COMPOSITOR, Dict, dict_to_json};
use zbus::Fd;
use zbus::message::Body;

use super::{Connection, parse};
use crate::{Capture, OutputChanges, Result, Time};

/// What a connection from [`Connection::new_socket`] may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rights {
    /// Everything.
    Full,
    /// Present, but not capture, record, step, read the status, change outputs or make connections.
    Restricted,
}

/// `org.imagepipe.Compositor1`: control. A restricted connection is refused all of it.
impl Connection {
    /// `Connect`: a socket for [`from_socket`](Self::from_socket), in this process or another. Use it promptly, since
    /// the compositor limits how long a handshake may take.
    pub fn new_socket(&self, rights: Rights) -> Result<OwnedFd> {
        let options = Dict::from([("restricted", (rights == Rights::Restricted).into())]);
        self.request(COMPOSITOR, "Connect", &(options,), |body| parse::<zbus::OwnedFd>(body).map(Into::into))?.wait()
    }

    /// The latest picture of the output with this name. An empty name means the first.
    pub fn capture(&self, output: &str) -> Result<Capture> {
        let decode = |body: &Body| {
            let (pixels, width, height, stride): (Fd<'_>, _, _, _) = parse(body)?;
            Capture::new(pixels, width, height, stride)
        };
        self.request(COMPOSITOR, "Capture", &(output,), decode)?.wait()
    }

    /// Changes the output with this name, or with none the first, and returns once the screen has its power and mode.
    pub fn configure_output(&self, output: &str, changes: &OutputChanges) -> Result<()> {
        self.call(COMPOSITOR, "ConfigureOutput", &(output, changes.to_dict()))
    }

    /// Advances the manual clock, and returns its time once those refreshes are drawn, answered and released.
    pub fn step(&self, refreshes: u32) -> Result<Time> {
        self.request(COMPOSITOR, "Step", &(refreshes,), |body| parse(body).map(Time::from_nanos))?.wait()
    }

    /// What `imagepipe status --json` prints.
    pub fn status(&self) -> Result<serde_json::Value> {
        self.request(COMPOSITOR, "Status", &(), |body| Ok(dict_to_json(&parse(body)?)))?.wait()
    }
}
