//! A display device with a manual clock. It keeps the kernel's rules and those of one driver's [`Model`], and breaks in
//! the ways that a test asks for.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::io;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Image, ImageKey, Memory, MemoryIdentity, Rect, Size};
use imagepipe_os::descriptor::Kind;
use imagepipe_os::fence::{self, FenceState};
use imagepipe_protocol::{PixelFormat, Time};
use rustix::io::Errno;

use super::models::{BLANKING, Model, Origin, Refresh};
use super::parts::{INTERVAL, SCREEN, connector, plane};
use super::pixels::{self, Picture};
use crate::card::*;
use crate::driver::Driver;

pub const CURSOR: Size = Size::new(16, 16);

pub struct Framebuffer {
    pub image: ImageKey,
    pub memory: Arc<Memory>,
    stride: u32,
    is_closed: bool,
}

/// A commit that is yet to be shown.
pub struct Pending {
    crtc: CrtcId,
    planes: Vec<(PlaneId, Option<PlaneState>)>,
    damage: Option<Damage>,
    fence: Option<OwnedFd>,
    since: Time,
}

#[derive(Default)]
pub struct Device {
    pub model: Model,
    pub now: Time,
    pub topology: Topology,
    pub probes: u32,
    pub last_vblank: Time,
    /// Whether a blocking commit lets time pass, as it must unless a test makes each vblank itself.
    pub runs_by_itself: bool,
    /// Errors for the coming commits that are neither tests nor modesets.
    pub errors: VecDeque<Errno>,
    pub always_busy: bool,
    pub loses_events: bool,
    /// Blocking commits that are no modesets time out.
    pub is_hung: bool,
    pub refuses_atomic: bool,
    pub refuses_flips: bool,
    pub widest_mode: Option<u32>,
    /// Pixels a second, for all connectors together.
    pub bandwidth: Option<f64>,
    pub modeset_takes: Duration,
    pub modesets: Vec<Change>,
    /// Of the last commit: whether it had a fence, and its damage.
    pub last_commit: (bool, Option<Damage>),
    /// Memory that is not here is the GPU's.
    pub origins: HashMap<MemoryIdentity, Origin>,
    pub canvases: HashMap<ImageKey, CanvasSource>,
    pub framebuffers: HashMap<u32, Framebuffer>,
    pub pending: Vec<Pending>,
    pub events: Vec<Flip>,
    /// The mode of each CRTC that is on.
    pub lit: HashMap<u32, DisplayMode>,
    pub shown: HashMap<u32, PlaneState>,
    pub shown_at: Time,
    /// What the screen shows, if a test has asked by making it black.
    pub screen: Option<Picture>,
    modeset_stride: u32,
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
        Self { now, last_vblank: now, topology: Topology { connectors, planes }, ..Self::default() }
    }

    pub fn like(model: Model) -> Self {
        let mut device = Self { model, runs_by_itself: true, ..Self::new() };
        device.topology.planes.retain(|plane| model.has_overlay || plane.kind == PlaneKind::Primary);
        let mode = &mut device.topology.connectors[0].modes[0];
        (mode.blanking, mode.rate_is_assumed) = (BLANKING, model.has_no_rate);
        device
    }

    /// When [`Self::vblank`] is next due.
    pub fn next_change(&self) -> Option<Time> {
        match self.model.refresh {
            Refresh::Absent(takes) => self.pending.first().map(|pending| pending.since + takes),
            _ => Some(self.last_vblank + INTERVAL),
        }
    }

    /// Shows what has been committed for long enough, and has been drawn.
    pub fn vblank(&mut self) {
        let (Refresh::Asked(lead) | Refresh::Unasked(lead) | Refresh::Absent(lead)) = self.model.refresh;
        let now = self.now;
        self.last_vblank = now;
        let is_drawn = |fence: &OwnedFd| fence::state(fence, Kind::SyncFile) != FenceState::Pending;
        let is_due = |pending: &mut Pending| pending.since + lead <= now && pending.fence.as_ref().is_none_or(is_drawn);
        for pending in self.pending.extract_if(.., is_due).collect::<Vec<_>>() {
            self.show(&pending);
            if !self.loses_events {
                self.events.push(Flip { crtc: pending.crtc, time: now });
            }
        }
    }

    /// The images that planes read now.
    pub fn on_screen(&self) -> Vec<ImageKey> {
        self.shown.values().map(|state| self.framebuffers[&state.framebuffer.0].image).collect()
    }

    fn origin(&self, memory: &Memory) -> Origin {
        self.origins.get(&memory.identity()).copied().unwrap_or(Origin::Gpu)
    }

    fn add(&mut self, image: &Image) -> FramebufferId {
        let (memory, stride) = (image.plane_memory(0).clone(), image.layout().planes[0].stride);
        self.last_framebuffer += 1;
        self.framebuffers
            .insert(self.last_framebuffer, Framebuffer { image: image.key(), memory, stride, is_closed: false });
        FramebufferId(self.last_framebuffer)
    }

    fn show(&mut self, pending: &Pending) {
        for (id, state) in &pending.planes {
            match state {
                Some(state) => self.shown.insert(id.0, *state),
                None => self.shown.remove(&id.0),
            };
            self.topology.planes.iter_mut().find(|plane| plane.id == *id).unwrap().crtc = state.map(|_| pending.crtc);
        }
        self.shown_at = self.now;
        self.drop_closed();
        if let Some(mut screen) = self.screen.take() {
            let (picture, whole) = (self.scan_out(), Damage::everything(SCREEN));
            let changed = pending.damage.as_ref().filter(|_| self.model.copies_damage).unwrap_or(&whole);
            for index in changed.rects().iter().copied().flat_map(pixels::points).map(pixels::index) {
                screen[index] = picture[index];
            }
            self.screen = Some(screen);
        }
    }

    fn scan_out(&self) -> Picture {
        let (mut picture, mut stack) = (pixels::black(), Vec::from_iter(&self.shown));
        stack.sort_by_key(|&(id, state)| (state.zpos, id));
        for (_, state) in stack {
            let Framebuffer { memory, stride, .. } = &self.framebuffers[&state.framebuffer.0];
            let stride = if self.model.stride_sticks { self.modeset_stride } else { *stride };
            if self.model.sees_cpu_cache || self.origin(memory) != Origin::Udmabuf {
                pixels::blit(memory, stride, state.destination, &mut picture);
            }
        }
        picture
    }

    fn drop_closed(&mut self) {
        let is_shown = |id: u32| self.shown.values().any(|state| state.framebuffer.0 == id);
        self.framebuffers.retain(|&id, framebuffer| !framebuffer.is_closed || is_shown(id));
    }

    fn connect(&mut self, ids: &[ConnectorId], crtc: Option<CrtcId>) {
        let connectors = self.topology.connectors.iter_mut().filter(|connector| ids.contains(&connector.id));
        connectors.for_each(|connector| (connector.crtc, connector.link_failed) = (crtc, false));
    }

    /// What a test commit would find.
    fn check(&self, commit: &Commit<'_>) -> Result<(), Errno> {
        let mut states = commit.planes.iter().filter_map(|(_, state)| *state);
        assert!(states.clone().all(|state| self.framebuffers.contains_key(&state.framebuffer.0)));
        assert!(commit.interface <= self.model.interface);
        assert!(commit.fence.is_none() || commit.interface == Interface::Fenced);
        let is_legacy = commit.interface == Interface::Legacy;
        assert!(!is_legacy || states.clone().count() <= 1);
        let rate = |mode: &DisplayMode| Rect::from_size(mode.size).area() as f64 * mode.hertz();
        let others: f64 = self.lit.iter().filter(|(crtc, _)| **crtc != commit.crtc.0).map(|(_, mode)| rate(mode)).sum();
        match &commit.change {
            _ if self.refuses_atomic && !is_legacy => Err(Errno::INVAL),
            Change::Off { .. } => Ok(()),
            _ if self.model.refuses_fences && commit.interface == Interface::Fenced => Err(Errno::PERM),
            Change::On { connector, mode, modeset: false, .. } => {
                let link_failed = self.topology.connectors.iter().any(|one| one.id == *connector && one.link_failed);
                if self.lit.get(&commit.crtc.0) == Some(mode) && !link_failed { Ok(()) } else { Err(Errno::INVAL) }
            }
            _ if self.model.needs_primary && commit.planes[0].1.is_none() => Err(Errno::INVAL),
            Change::On { mode, .. } if self.widest_mode.is_some_and(|widest| mode.size.width > widest) => {
                Err(Errno::NOSPC)
            }
            Change::On { mode, .. } if self.bandwidth.is_some_and(|most| others + rate(mode) > most) => {
                Err(Errno::NOSPC)
            }
            // Without overlays, the one plane must fill the screen.
            Change::Planes if !self.model.has_overlay && states.any(|state| state.destination.size() != SCREEN) => {
                Err(Errno::INVAL)
            }
            _ => Ok(()),
        }
    }

    fn commit(&mut self, commit: &Commit<'_>, how: How) -> Result<(), Errno> {
        self.check(commit)?;
        let is_pending = self.pending.iter().any(|pending| pending.crtc == commit.crtc);
        match &commit.change {
            _ if how == How::Test => return Ok(()),
            Change::Planes => {
                self.errors.pop_front().map_or(Ok(()), Err)?;
                match how {
                    How::Flip if self.refuses_flips => return Err(Errno::INVAL),
                    How::Flip if self.always_busy || is_pending => return Err(Errno::BUSY),
                    How::Blocking if self.is_hung => return Err(Errno::TIMEDOUT),
                    _ => self.last_commit = (commit.fence.is_some(), commit.damage.cloned()),
                }
            }
            Change::On { modeset: false, .. } => {}
            Change::On { connector, mode, .. } => {
                self.connect(&[*connector], Some(commit.crtc));
                self.lit.insert(commit.crtc.0, *mode);
                self.modeset_stride = self.framebuffers[&commit.planes[0].1.unwrap().framebuffer.0].stride;
            }
            Change::Off { connectors } => {
                self.connect(connectors, None);
                self.lit.remove(&commit.crtc.0);
            }
        }
        if !matches!(commit.change, Change::Planes | Change::On { modeset: false, .. }) {
            self.now = self.now + self.modeset_takes;
            self.modesets.push(commit.change.clone());
        }
        let (planes, damage) = (commit.planes.clone(), commit.damage.cloned());
        let fence = commit.fence.map(|fence| fence.try_clone_to_owned().unwrap());
        let pending = Pending { crtc: commit.crtc, planes, damage, fence, since: self.now };
        if how == How::Flip {
            self.pending.push(pending);
            return Ok(());
        }
        if self.runs_by_itself {
            self.now = self.next_change().unwrap_or(self.now).max(self.now);
        }
        if is_pending || self.runs_by_itself {
            self.vblank();
        }
        self.show(&pending);
        Ok(())
    }
}

pub struct FakeCard {
    pub device: RefCell<Device>,
    pub driver: Driver,
}

impl Card for FakeCard {
    fn driver(&self) -> &Driver {
        &self.driver
    }

    fn interface(&self) -> Interface {
        self.device.borrow().model.interface
    }

    fn now(&self) -> Time {
        self.device.borrow().now
    }

    fn topology(&self) -> io::Result<Topology> {
        self.device.borrow_mut().probes += 1;
        Ok(self.device.borrow().topology.clone())
    }

    fn create_canvas(&self, source: &CanvasSource, size: Size) -> io::Result<(Arc<Image>, FramebufferId)> {
        let canvas = Image::canvas(size)?;
        self.device.borrow_mut().canvases.insert(canvas.key(), source.clone());
        let framebuffer = match source {
            CanvasSource::Dumb => self.device.borrow_mut().add(&canvas),
            CanvasSource::Gbm(_) => self.add_framebuffer(&canvas, PixelFormat::XRGB8888)?,
        };
        Ok((canvas, framebuffer))
    }

    fn create_cursor(&self) -> io::Result<(Arc<Image>, FramebufferId)> {
        let image = Image::canvas(CURSOR)?;
        let framebuffer = self.device.borrow_mut().add(&image);
        Ok((image, framebuffer))
    }

    fn add_framebuffer(&self, image: &Image, _: PixelFormat) -> io::Result<FramebufferId> {
        let device = &mut *self.device.borrow_mut();
        let fits = image.layout().planes[0].stride.is_multiple_of(device.model.stride_divisor);
        let is_imported = device.model.imports.contains(&device.origin(image.plane_memory(0)));
        if fits && is_imported { Ok(device.add(image)) } else { Err(Errno::INVAL.into()) }
    }

    fn exporter(&self, memory: &Memory) -> Option<String> {
        Some(if self.device.borrow().origin(memory) == Origin::Udmabuf { "udmabuf" } else { "drm" }.into())
    }

    fn remove_framebuffer(&self, framebuffer: FramebufferId) {
        let device = &mut *self.device.borrow_mut();
        let mut pending = device.pending.iter().flat_map(|pending| &pending.planes).filter_map(|(_, state)| *state);
        if pending.any(|state| state.framebuffer == framebuffer) {
            device.vblank();
        }
        device.shown.retain(|_, shown| shown.framebuffer != framebuffer);
        if device.model.needs_primary && !device.shown.contains_key(&21) {
            device.lit.remove(&11);
        }
        device.framebuffers.remove(&framebuffer.0).expect("it exists");
    }

    fn close_framebuffer(&self, framebuffer: FramebufferId) {
        let device = &mut *self.device.borrow_mut();
        device.vblank();
        device.framebuffers.get_mut(&framebuffer.0).expect("it exists").is_closed = true;
        device.drop_closed();
    }

    fn commit(&self, commit: &Commit<'_>, how: How) -> io::Result<()> {
        Ok(self.device.borrow_mut().commit(commit, how)?)
    }

    fn flips(&self) -> Vec<Flip> {
        std::mem::take(&mut self.device.borrow_mut().events)
    }

    fn last_vblank(&self, _: CrtcId) -> Option<Time> {
        let device = self.device.borrow();
        matches!(device.model.refresh, Refresh::Asked(_)).then_some(device.last_vblank)
    }
}
