//! Gets libinput its devices from the seat, so that the user needs no right to open them.

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::fs::OFlags;
use rustix::io::Errno;
use tracing::warn;

use crate::vt_keys::HeldOnArrival;

/// The seat, as far as it lends devices.
pub trait Lender {
    fn open(&mut self, path: &Path) -> io::Result<OwnedFd>;

    fn close(&mut self, device: OwnedFd);
}

pub struct Borrower<L> {
    pub lender: L,
    pub held: HeldOnArrival,
}

impl<L: Lender> input::LibinputInterface for Borrower<L> {
    fn open_restricted(&mut self, path: &Path, _: i32) -> Result<OwnedFd, i32> {
        let device = self.lender.open(path).map_err(|error| {
            warn!("the seat refused {}, so its input is not heard: {error}", path.display());
            Errno::from_io_error(&error).unwrap_or(Errno::IO).raw_os_error()
        })?;
        let _ = rustix::fs::fcntl_setfl(&device, OFlags::NONBLOCK);
        self.held.opened(&device);
        Ok(device)
    }

    fn close_restricted(&mut self, device: OwnedFd) {
        self.held.closing(&device);
        self.lender.close(device);
    }
}
