//! DRM syncobj timelines. They belong to no device, but every operation on one goes through a DRM node.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use drm::control::{Device as _, syncobj};
use drm::{Device as _, DriverCapability};
use rustix::event::{EventfdFlags, eventfd};

/// A DRM node that has timeline syncobjs and can signal an eventfd from one.
#[derive(Clone, Debug)]
pub struct SyncobjDevice(Arc<File>);

impl AsFd for SyncobjDevice {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for SyncobjDevice {}
impl drm::control::Device for SyncobjDevice {}

impl SyncobjDevice {
    /// The first render node that will do.
    pub fn find() -> io::Result<Self> {
        let mut nodes: Vec<_> = std::fs::read_dir("/dev/dri").into_iter().flatten().flatten().collect();
        nodes.retain(|node| node.file_name().as_encoded_bytes().starts_with(b"renderD"));
        nodes.sort_by_key(|node| node.file_name());
        let mut result = Err(io::Error::new(io::ErrorKind::NotFound, "there is no DRM render node"));
        for node in nodes {
            result = result.or_else(|_| Self::new(File::options().read(true).write(true).open(node.path())?));
        }
        result
    }

    fn new(node: File) -> io::Result<Self> {
        let device = Self(Arc::new(node));
        let unsupported = |reason| io::Error::new(io::ErrorKind::Unsupported, reason);
        if !matches!(device.get_driver_capability(DriverCapability::TimelineSyncObj), Ok(1)) {
            return Err(unsupported("the DRM driver has no timeline syncobjs"));
        }
        device.create()?.eventfd(1).map_err(|_| unsupported("waiting for a syncobj needs Linux 6.6"))?;
        Ok(device)
    }

    /// A new timeline, at point 0.
    pub fn create(&self) -> io::Result<Timeline> {
        Ok(Timeline { handle: self.create_syncobj(false)?, device: self.clone() })
    }

    pub fn import(&self, fd: BorrowedFd<'_>) -> io::Result<Timeline> {
        Ok(Timeline { handle: self.fd_to_syncobj(fd, false)?, device: self.clone() })
    }
}

#[derive(Debug)]
pub struct Timeline {
    device: SyncobjDevice,
    handle: syncobj::Handle,
}

impl Timeline {
    /// A descriptor to send to another process.
    pub fn export(&self) -> io::Result<OwnedFd> {
        self.device.syncobj_to_fd(self.handle, false)
    }

    /// An eventfd that becomes readable when `point` has signalled, even if no work for it is submitted yet.
    pub fn eventfd(&self, point: u64) -> io::Result<OwnedFd> {
        let fd = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        self.device.syncobj_eventfd(self.handle, point, fd.as_fd(), false)?;
        Ok(fd)
    }

    /// Without waiting.
    pub fn has_reached(&self, point: u64) -> bool {
        self.device.syncobj_timeline_wait(&[self.handle], &[point], 0, true, true, false).is_ok()
    }

    pub fn signal(&self, point: u64) -> io::Result<()> {
        self.device.syncobj_timeline_signal(&[self.handle], &[point])
    }
}

impl Drop for Timeline {
    fn drop(&mut self) {
        let _ = self.device.destroy_syncobj(self.handle);
    }
}
