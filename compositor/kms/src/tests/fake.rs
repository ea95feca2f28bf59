//! A display device with a manual clock. It keeps the kernel's rules, and breaks in the ways that a test asks for.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Image, ImageKey, Memory, Size};
use imagepipe_os::memfd;
use imagepipe_protocol::{ImageFormat, MemoryKind, Modifier, PixelFormat, Time};
use rustix::io::Errno;

use crate::card::*;

pub const SCREEN: Size = Size::new(64, 48);
pub const INTERVAL: Duration = Duration::from_millis(10);

/// Its memory only claims to be a DMA-BUF, which is enough while nobody reads it.
pub fn image(format: &ImageFormat, kind: MemoryKind) -> Arc<Image> {
    let memory = Memory::new(memfd::create("test", 1 << 16).unwrap(), kind).unwrap();
    Image::new(format, None, vec![Arc::new(memory)]).unwrap()
}

pub fn plane(id: u32, kind: PlaneKind, crtcs: &[u32]) -> Plane {
    Plane {
        id: PlaneId(id),
        kind,
        possible_crtcs: crtcs.iter().copied().map(CrtcId).collect(),
        crtc: None,
        formats: vec![(PixelFormat::XRGB8888, Modifier::LINEAR), (PixelFormat::ARGB8888, Modifier::LINEAR)],
        has_opacity: false,
        blends_non_premultiplied: false,
        color_spaces: Vec::new(),
    }
}

pub fn mode(size: Size, interval: Duration) -> DisplayMode {
    DisplayMode { size, interval, timings: None }
}

pub fn connector(id: u32, name: &str, crtcs: &[u32]) -> Connector {
    Connector {
        id: ConnectorId(id),
        name: name.into(),
        is_display: true,
        modes: vec![mode(SCREEN, INTERVAL), mode(SCREEN, 2 * INTERVAL), mode(Size::new(32, 24), INTERVAL)],
        possible_crtcs: crtcs.iter().copied().map(CrtcId).collect(),
        crtc: None,
        adaptive_sync: false,
        link_failed: false,
    }
}

type Planes = Vec<(PlaneId, Option<PlaneState>)>;

#[derive(Default)]
pub struct Device {
    pub now: Time,
    pub topology: Topology,
    pub last_vblank: Option<Time>,
    /// Errors for the coming commits that are neither tests nor modesets.
    pub errors: VecDeque<Errno>,
    pub always_busy: bool,
    pub loses_events: bool,
    /// As a display controller treats another device's memory.
    pub refuses_gbm: bool,
    pub widest_mode: Option<u32>,
    pub modeset_takes: Duration,
    pub modesets: Vec<Change>,
    /// Of the last commit: whether it had a fence, and its damage.
    pub last_commit: (bool, Option<Damage>),
    pub canvases: HashMap<ImageKey, CanvasSource>,
    pub framebuffers: HashMap<u32, ImageKey>,
    pub pending: Vec<(CrtcId, Planes)>,
    pub events: Vec<Flip>,
    shown: HashMap<u32, FramebufferId>,
    last_framebuffer: u32,
}

impl Device {
    /// Two connectors on two CRTCs, each with a primary plane, and one overlay for the first. Only A is plugged in.
    pub fn new() -> Self {
        let connectors =
            vec![connector(1, "A", &[11, 12]), Connector { modes: vec![], ..connector(2, "B", &[11, 12]) }];
        let planes = [(21, PlaneKind::Primary, 11), (22, PlaneKind::Primary, 12), (23, PlaneKind::Overlay, 11)];
        let planes = planes.map(|(id, kind, crtc)| plane(id, kind, &[crtc])).into();
        let now = Time::from_nanos(1_000_000_000);
        Self { now, last_vblank: Some(now), topology: Topology { connectors, planes }, ..Self::default() }
    }

    pub fn vblank(&mut self) {
        self.last_vblank = self.last_vblank.map(|_| self.now);
        for (crtc, planes) in std::mem::take(&mut self.pending) {
            self.show(crtc, &planes);
            if !self.loses_events {
                self.events.push(Flip { crtc, time: self.now });
            }
        }
    }

    /// The images that planes read now.
    pub fn on_screen(&self) -> Vec<ImageKey> {
        self.shown.values().map(|framebuffer| self.framebuffers[&framebuffer.0]).collect()
    }

    fn show(&mut self, crtc: CrtcId, planes: &Planes) {
        for (id, state) in planes {
            match state {
                Some(state) => self.shown.insert(id.0, state.framebuffer),
                None => self.shown.remove(&id.0),
            };
            self.topology.planes.iter_mut().find(|plane| plane.id == *id).unwrap().crtc = state.map(|_| crtc);
        }
    }

    fn connect(&mut self, ids: &[ConnectorId], crtc: Option<CrtcId>) {
        let connectors = self.topology.connectors.iter_mut().filter(|connector| ids.contains(&connector.id));
        connectors.for_each(|connector| (connector.crtc, connector.link_failed) = (crtc, false));
    }
}

pub struct FakeCard(pub RefCell<Device>);

impl Card for FakeCard {
    fn now(&self) -> Time {
        self.0.borrow().now
    }

    fn topology(&self) -> io::Result<Topology> {
        Ok(self.0.borrow().topology.clone())
    }

    fn create_canvas(&self, source: &CanvasSource, size: Size) -> io::Result<(Arc<Image>, FramebufferId)> {
        let canvas = Image::canvas(size)?;
        self.0.borrow_mut().canvases.insert(canvas.key(), source.clone());
        let framebuffer = self.add_framebuffer(&canvas, PixelFormat::XRGB8888)?;
        Ok((canvas, framebuffer))
    }

    fn add_framebuffer(&self, image: &Image, _: PixelFormat) -> io::Result<FramebufferId> {
        let device = &mut *self.0.borrow_mut();
        if device.refuses_gbm && device.canvases.get(&image.key()) != Some(&CanvasSource::Dumb) {
            return Err(Errno::INVAL.into());
        }
        device.last_framebuffer += 1;
        device.framebuffers.insert(device.last_framebuffer, image.key());
        Ok(FramebufferId(device.last_framebuffer))
    }

    fn remove_framebuffer(&self, framebuffer: FramebufferId) {
        let device = &mut *self.0.borrow_mut();
        let mut pending = device.pending.iter().flat_map(|(_, planes)| planes).filter_map(|(_, state)| *state);
        if pending.any(|state| state.framebuffer == framebuffer) {
            device.vblank();
        }
        device.shown.retain(|_, shown| *shown != framebuffer);
        device.framebuffers.remove(&framebuffer.0).expect("it exists");
    }

    fn commit(&self, commit: &Commit<'_>, how: How) -> io::Result<()> {
        let device = &mut *self.0.borrow_mut();
        let mut states = commit.planes.iter().filter_map(|(_, state)| *state);
        assert!(states.all(|state| device.framebuffers.contains_key(&state.framebuffer.0)));
        match &commit.change {
            Change::Planes if how == How::Test => return Ok(()),
            Change::Planes => {
                device.errors.pop_front().map_or(Ok(()), Err)?;
                if how == How::Flip && (device.always_busy || device.pending.iter().any(|(c, _)| *c == commit.crtc)) {
                    return Err(Errno::BUSY.into());
                }
                device.last_commit = (commit.fence.is_some(), commit.damage.cloned());
            }
            Change::On { mode, .. } if device.widest_mode.is_some_and(|widest| mode.size.width > widest) => {
                return Err(Errno::NOSPC.into());
            }
            Change::On { connector, .. } => device.connect(&[*connector], Some(commit.crtc)),
            Change::Off { connectors } => device.connect(connectors, None),
        }
        if !matches!(commit.change, Change::Planes) {
            device.now = device.now + device.modeset_takes;
            device.modesets.push(commit.change.clone());
        }
        if how == How::Flip {
            device.pending.push((commit.crtc, commit.planes.clone()));
        } else {
            if device.pending.iter().any(|(crtc, _)| *crtc == commit.crtc) {
                device.vblank();
            }
            device.show(commit.crtc, &commit.planes);
        }
        Ok(())
    }

    fn flips(&self) -> Vec<Flip> {
        std::mem::take(&mut self.0.borrow_mut().events)
    }

    fn last_vblank(&self, _: CrtcId) -> Option<Time> {
        self.0.borrow().last_vblank
    }
}
