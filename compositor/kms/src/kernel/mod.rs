//! The kernel's side of the KMS boundary.

mod atomic;
mod framebuffer;
mod legacy;
mod mode;
mod properties;
mod topology;

use std::cell::{OnceCell, RefCell};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::path::PathBuf;
use std::sync::{Arc, Weak};

use drm::control::{Device as _, Event, from_u32};
use drm::{ClientCapability, Device as _, DriverCapability, VblankWaitFlags, VblankWaitTarget};
use imagepipe_graphics::{Image, Memory, Quirks, Size};
use imagepipe_os::dma_buf::{Access, export_sync_file};
use imagepipe_protocol::wire::alignment;
use imagepipe_protocol::{ImageFormat, Modifier, PixelFormat, Time};
use rustix::fs::OFlags;

use self::legacy::Legacy;
use self::properties::Objects;
use crate::allocator::Gbm;
use crate::card::{CanvasSource, Card, Commit, CrtcId, Flip, FramebufferId, How, Interface, Topology};
use crate::driver::Driver;
use crate::dumb::Dumb;
use crate::node::Node;

const CANVAS_FORMAT: PixelFormat = PixelFormat::XRGB8888;

pub struct KernelCard {
    node: Arc<Node>,
    driver: Driver,
    has_atomic: bool,
    has_modifiers: bool,
    legacy: Legacy,
    /// In the kernel's order, by which vblank requests name them.
    crtcs: Vec<CrtcId>,
    /// As of the last probe.
    objects: RefCell<Objects>,
    /// A sync_file that has signalled; see [`atomic`].
    signalled: Option<OwnedFd>,
    render_node: Option<PathBuf>,
    gbm: OnceCell<Option<Gbm>>,
}

impl AsFd for KernelCard {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.node.as_fd()
    }
}

impl KernelCard {
    pub fn new(fd: OwnedFd, render_node: Option<PathBuf>, quirks: &Quirks) -> io::Result<Self> {
        rustix::fs::fcntl_setfl(&fd, rustix::fs::fcntl_getfl(&fd)? | OFlags::NONBLOCK)?;
        let node = Arc::new(Node(fd));
        let driver = Driver::new(&node.driver_name()?, quirks);
        Ok(Self {
            has_atomic: driver.atomic && node.set_client_capability(ClientCapability::Atomic, true).is_ok(),
            driver,
            legacy: Legacy::default(),
            has_modifiers: matches!(node.get_driver_capability(DriverCapability::AddFB2Modifiers), Ok(1)),
            crtcs: node.resource_handles()?.crtcs().iter().map(|&crtc| CrtcId(crtc.into())).collect(),
            objects: RefCell::default(),
            signalled: signalled_sync_file(&node).ok(),
            render_node,
            gbm: OnceCell::new(),
            node,
        })
    }

    /// For making dumb buffers on other threads. It does not keep the device open.
    pub fn node(&self) -> Weak<Node> {
        Arc::downgrade(&self.node)
    }

    /// The framebuffer is made of the handle, so this needs no PRIME.
    fn dumb_canvas(&self, size: Size) -> io::Result<(Arc<Image>, FramebufferId)> {
        let padded = Size::new(size.width, alignment::padded_rows(size.height, size.width * 4));
        // A driver may have no buffers that are higher than its screen.
        let padded = self.driver.padded_canvases.then(|| Dumb::new(&self.node, padded).ok()).flatten();
        let buffer = padded.map_or_else(|| Dumb::new(&self.node, size), Ok)?;
        self.dumb_image(buffer, size, CANVAS_FORMAT)
    }

    fn dumb_image(&self, buffer: Dumb, size: Size, pixels: PixelFormat) -> io::Result<(Arc<Image>, FramebufferId)> {
        let (format, handle) =
            (canvas_format(size).pixel_format(pixels).bytes_per_row(buffer.stride()), buffer.handle());
        let image = Image::new(&format, None, vec![Arc::new(buffer.into_memory()?)]).map_err(io::Error::other)?;
        let framebuffer = framebuffer::add(&self.node, &image, pixels, None, [Some(handle), None, None, None])?;
        Ok((image, framebuffer))
    }

    fn gbm_canvas(&self, size: Size, modifiers: &[Modifier]) -> io::Result<(Arc<Image>, FramebufferId)> {
        let gbm = self.gbm.get_or_init(|| Gbm::open(self.render_node.as_deref()?).ok());
        let gbm = gbm.as_ref().ok_or_else(|| io::Error::other("GBM has no device to allocate from"))?;
        let buffer = gbm.allocate(CANVAS_FORMAT, size, 0, modifiers, Gbm::RENDER | Gbm::SCANOUT)?;
        let format = canvas_format(size).modifier(buffer.modifier).planes(buffer.planes);
        let image = Image::new(&format, None, vec![Arc::new(buffer.memory)]).map_err(io::Error::other)?;
        let framebuffer = self.add_framebuffer(&image, CANVAS_FORMAT)?;
        Ok((image, framebuffer))
    }
}

/// The first way needs Linux 6.0 and PRIME, and the second a driver with syncobjs.
fn signalled_sync_file(node: &Arc<Node>) -> io::Result<OwnedFd> {
    let idle_buffer = Dumb::new(node, Size::new(64, 64)).and_then(|buffer| buffer.export());
    idle_buffer.and_then(|buffer| export_sync_file(buffer, Access::Read)).or_else(|_| {
        let syncobj = node.create_syncobj(true)?;
        let sync_file = node.syncobj_to_fd(syncobj, true);
        node.destroy_syncobj(syncobj)?;
        sync_file
    })
}

fn canvas_format(size: Size) -> ImageFormat {
    ImageFormat::new(size.width, size.height).pixel_format(CANVAS_FORMAT)
}

impl Card for KernelCard {
    fn driver(&self) -> &Driver {
        &self.driver
    }

    fn interface(&self) -> Interface {
        match (self.has_atomic, &self.signalled) {
            (false, _) => Interface::Legacy,
            (true, None) => Interface::Atomic,
            (true, Some(_)) => Interface::Fenced,
        }
    }

    fn now(&self) -> Time {
        imagepipe_os::now()
    }

    fn topology(&self) -> io::Result<Topology> {
        let (topology, objects) = topology::probe(&self.node, self.has_atomic, self.has_modifiers)?;
        self.objects.replace(objects);
        Ok(topology)
    }

    fn create_canvas(&self, source: &CanvasSource, size: Size) -> io::Result<(Arc<Image>, FramebufferId)> {
        match source {
            CanvasSource::Dumb => self.dumb_canvas(size),
            CanvasSource::Gbm(modifiers) => self.gbm_canvas(size, modifiers),
        }
    }

    fn create_cursor(&self) -> io::Result<(Arc<Image>, FramebufferId)> {
        let side = |capability| self.node.get_driver_capability(capability).map(|side| side as u32);
        let size = Size::new(side(DriverCapability::CursorWidth)?, side(DriverCapability::CursorHeight)?);
        self.dumb_image(Dumb::new(&self.node, size)?, size, PixelFormat::ARGB8888)
    }

    fn add_framebuffer(&self, image: &Image, format: PixelFormat) -> io::Result<FramebufferId> {
        framebuffer::import(&self.node, image, format, self.has_modifiers)
    }

    fn exporter(&self, memory: &Memory) -> Option<String> {
        let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", memory.as_fd().as_raw_fd())).ok()?;
        Some(info.lines().find_map(|line| line.strip_prefix("exp_name:"))?.trim().into())
    }

    fn close_framebuffer(&self, framebuffer: FramebufferId) {
        if framebuffer::close(&self.node, framebuffer).is_err() {
            self.remove_framebuffer(framebuffer);
        }
    }

    fn remove_framebuffer(&self, framebuffer: FramebufferId) {
        if let Some(handle) = from_u32(framebuffer.0) {
            let _ = self.node.destroy_framebuffer(handle);
        }
    }

    fn commit(&self, commit: &Commit<'_>, how: How) -> io::Result<()> {
        let (objects, signalled) = (self.objects.borrow(), self.signalled.as_ref().map(AsFd::as_fd));
        match commit.interface {
            Interface::Legacy => self.legacy.commit(&self.node, &objects, commit, how),
            Interface::Atomic => atomic::commit(&self.node, &objects, None, commit, how),
            Interface::Fenced => atomic::commit(&self.node, &objects, signalled, commit, how),
        }
    }

    fn flips(&self) -> Vec<Flip> {
        let events = std::iter::from_fn(|| self.node.receive_events().ok().map(Vec::from_iter));
        let flip = |event| match event {
            Event::PageFlip(flip) => Some(Flip { crtc: CrtcId(flip.crtc.into()), time: Time::ASAP + flip.duration }),
            _ => None,
        };
        events.take_while(|events| !events.is_empty()).flatten().filter_map(flip).collect()
    }

    fn last_vblank(&self, crtc: CrtcId) -> Option<Time> {
        let index = self.crtcs.iter().position(|&other| other == crtc)?;
        let reply =
            self.node.wait_vblank(VblankWaitTarget::Relative(0), VblankWaitFlags::empty(), index as u32, 0).ok()?;
        // Some drivers have no timestamp until the first vblank after their interrupt is switched on.
        Some(Time::ASAP + reply.time().unwrap_or_default())
    }
}
