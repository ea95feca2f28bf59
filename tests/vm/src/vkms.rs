//! Asks vkms itself what it shows, and when.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd};
use std::path::Path;

use drm::buffer::{Buffer as _, DrmFourcc};
use drm::control::atomic::AtomicModeReq;
use drm::control::dumbbuffer::DumbBuffer;
use drm::control::{AtomicCommitFlags, Device as _, connector, framebuffer};
use drm::{ClientCapability, Device as _, VblankWaitFlags, VblankWaitTarget};
use imagepipe_sdk::{Fence, Time};
use imagepipe_tests_support::{Compositor, PATIENCE};
use rustix::process::{Pid, PidfdFlags, PidfdGetfdFlags, pidfd_getfd, pidfd_open};

use crate::{Picture, SCREEN, VKMS};

struct Card(OwnedFd);

impl AsFd for Card {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl drm::Device for Card {}
impl drm::control::Device for Card {}

/// Waits for a vblank, and gives the kernel's timestamp.
pub fn next_vblank() -> Time {
    let card = Card(File::open(VKMS).unwrap().into());
    let reply = card.wait_vblank(VblankWaitTarget::Relative(1), VblankWaitFlags::empty(), 0, 0).unwrap();
    Time::ASAP + reply.time().unwrap()
}

/// The picture that vkms blends from its planes. Only the DRM master may ask for it, so this borrows the descriptor
/// of the compositor under test, and must be dropped before that exits.
pub struct Writeback {
    card: Card,
    display: connector::Handle,
    connector: connector::Handle,
    buffer: DumbBuffer,
    framebuffer: framebuffer::Handle,
}

impl Writeback {
    pub fn new(compositor: &Compositor) -> Self {
        let mut open = std::fs::read_dir(format!("/proc/{}/fd", compositor.pid())).unwrap().flatten();
        let entry = open.find(|entry| entry.path().read_link().is_ok_and(|path| path == Path::new(VKMS))).unwrap();
        let process = pidfd_open(Pid::from_raw(compositor.pid() as i32).unwrap(), PidfdFlags::empty()).unwrap();
        let number = entry.file_name().to_str().unwrap().parse().unwrap();
        let card = Card(pidfd_getfd(process, number, PidfdGetfdFlags::empty()).unwrap());
        card.set_client_capability(ClientCapability::WritebackConnectors, true).unwrap();
        let [display, connector] = card.resource_handles().unwrap().connectors[..] else { panic!("vkms has two") };
        assert_eq!(card.get_connector(connector, false).unwrap().interface(), connector::Interface::Writeback);
        let buffer = card.create_dumb_buffer(SCREEN, DrmFourcc::Xrgb8888, 32).unwrap();
        let framebuffer = card.add_framebuffer(&buffer, 24, 32).unwrap();
        Self { card, display, connector, buffer, framebuffer }
    }

    /// The scene must be still or the compositor stopped: vkms forgets a job that another commit overtakes.
    pub fn picture(&mut self) -> Picture {
        let properties = self.card.get_properties(self.connector).unwrap().as_hashmap(&self.card).unwrap();
        let (mut request, mut fence) = (AtomicModeReq::new(), -1i32);
        for (name, value) in [
            ("CRTC_ID", u32::from(self.card.resource_handles().unwrap().crtcs[0]).into()),
            ("WRITEBACK_FB_ID", u32::from(self.framebuffer).into()),
            ("WRITEBACK_OUT_FENCE_PTR", &raw mut fence as u64),
        ] {
            request.add_raw_property(self.connector.into(), properties[name].handle(), value);
        }
        // vkms cannot drive both at once, so writeback takes the display's place behind the same CRTC and planes.
        request.add_raw_property(self.display.into(), properties["CRTC_ID"].handle(), 0);
        self.card.atomic_commit(AtomicCommitFlags::ALLOW_MODESET, request).unwrap();
        // SAFETY: the commit has put a new descriptor there, which nobody else owns.
        let done = Fence::from_fd(unsafe { OwnedFd::from_raw_fd(fence) }).unwrap();
        assert!(done.wait(PATIENCE).unwrap(), "vkms never finished the writeback");
        let stride = self.buffer.pitch();
        Picture::from_xrgb(SCREEN, &self.card.map_dumb_buffer(&mut self.buffer).unwrap(), stride)
    }
}
