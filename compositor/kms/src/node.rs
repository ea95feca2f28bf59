//! An open DRM node.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

pub struct Node(pub OwnedFd);

impl AsFd for Node {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Node {}
impl drm::control::Device for Node {}

/// Puts what was being done in front of an error, since a driver's is only a number.
pub fn during(step: &str) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{step}: {error}"))
}
