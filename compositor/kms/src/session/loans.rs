//! Devices that are borrowed from the seat.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::path::Path;
use std::rc::Rc;

use imagepipe_input::Lender;
use libseat::{Device, Seat};

/// Dropping it gives back those that are left.
pub struct Loans {
    seat: Rc<RefCell<Seat>>,
    /// By the number of the copy that was handed out.
    open: HashMap<RawFd, Device>,
}

impl Loans {
    pub fn new(seat: Rc<RefCell<Seat>>) -> Self {
        Self { seat, open: HashMap::new() }
    }

    fn give_back(&self, device: Device) {
        let fd = device.as_fd().as_raw_fd();
        let _ = self.seat.borrow_mut().close_device(device);
        // SAFETY: libseat leaves closing the descriptor to its caller, and nothing else holds its number.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }
}

impl Lender for Loans {
    fn open(&mut self, path: &Path) -> io::Result<OwnedFd> {
        let device = self.seat.borrow_mut().open_device(&path.to_str().ok_or(io::ErrorKind::InvalidFilename)?)?;
        // Not every version of libseat does this, and a command that the compositor starts must not get the device.
        let _ = rustix::io::fcntl_setfd(&device, rustix::io::FdFlags::CLOEXEC);
        let copy = device.as_fd().try_clone_to_owned();
        match &copy {
            Ok(copy) => _ = self.open.insert(copy.as_raw_fd(), device),
            Err(_) => self.give_back(device),
        }
        copy
    }

    fn close(&mut self, copy: OwnedFd) {
        if let Some(device) = self.open.remove(&copy.as_raw_fd()) {
            self.give_back(device);
        }
    }
}

impl Drop for Loans {
    fn drop(&mut self) {
        std::mem::take(&mut self.open).into_values().for_each(|device| self.give_back(device));
    }
}
