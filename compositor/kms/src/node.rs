//! An open DRM node.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use drm::Device as _;

pub struct Node(pub OwnedFd);

impl Node {
    /// The first to open a primary node becomes its master, which would lock every compositor out, so this steps down.
    pub fn open(path: &Path) -> io::Result<Self> {
        let node = Self(File::options().read(true).write(true).open(path)?.into());
        let _ = node.release_master_lock();
        Ok(node)
    }

    pub fn driver_name(&self) -> io::Result<String> {
        Ok(self.get_driver()?.name().to_string_lossy().into_owned())
    }
}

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
