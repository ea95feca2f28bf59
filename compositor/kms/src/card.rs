//! The KMS boundary: what a display device is made of, and the few things that are asked of it.

use std::io;
use std::ops::RangeInclusive;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Image, Memory, Mode, Rect, Size};
use imagepipe_protocol::{AlphaFormat, ColorSpace, Modifier, PixelFormat, Rotation, Time};

use crate::driver::Driver;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectorId(pub u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CrtcId(pub u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PlaneId(pub u32);
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FramebufferId(pub u32);

#[derive(Clone, Debug, Default)]
pub struct Topology {
    pub connectors: Vec<Connector>,
    pub planes: Vec<Plane>,
}

#[derive(Clone, Debug)]
pub struct Connector {
    pub id: ConnectorId,
    pub name: String,
    /// False for writeback connectors and headsets.
    pub is_display: bool,
    /// The preferred one first. None if it is unplugged.
    pub modes: Vec<DisplayMode>,
    /// The driver cannot tell whether anything is plugged in.
    pub is_doubtful: bool,
    /// It is of a kind that has an EDID, and none has been read.
    pub lacks_edid: bool,
    /// What puts the picture upright on its panel.
    pub rotation: Rotation,
    pub possible_crtcs: Vec<CrtcId>,
    pub crtc: Option<CrtcId>,
    pub adaptive_sync: bool,
    /// The link has failed, and only a new modeset trains it again.
    pub link_failed: bool,
}

impl Connector {
    /// The size and interval of each of its modes.
    pub fn offered(&self) -> Vec<(Size, Duration)> {
        self.modes.iter().map(|mode| (mode.size, mode.interval)).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DisplayMode {
    pub size: Size,
    pub interval: Duration,
    /// The timings give no rate that can be believed, so `interval` is made up.
    pub rate_is_assumed: bool,
    /// The part of the interval in which no rows are sent. A vblank's timestamp is its end.
    pub blanking: Duration,
    pub interlaced: bool,
    /// `None` only in tests.
    pub timings: Option<drm::control::Mode>,
}

impl DisplayMode {
    pub fn hertz(&self) -> f64 {
        1.0 / self.interval.as_secs_f64()
    }
}

impl std::fmt::Display for DisplayMode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        Mode::new(self.size, self.interval).fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PlaneKind {
    Primary,
    Overlay,
    Cursor,
}

#[derive(Clone, Debug)]
pub struct Plane {
    pub id: PlaneId,
    pub kind: PlaneKind,
    pub possible_crtcs: Vec<CrtcId>,
    pub crtc: Option<CrtcId>,
    pub formats: Vec<(PixelFormat, Modifier)>,
    pub has_opacity: bool,
    pub blends_non_premultiplied: bool,
    /// The YUV colour spaces that it can be told to decode.
    pub color_spaces: Vec<ColorSpace>,
    /// The places in the stack that it can take. Of two planes in one place, the one with the higher id is on top.
    pub zpos: RangeInclusive<u64>,
    /// The stride and modifier of the `XR24` buffers that are all it can show until the next modeset.
    pub fixed_layout: Option<(u32, Modifier)>,
}

/// What one plane shows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PlaneState {
    pub framebuffer: FramebufferId,
    /// In 65,536ths of a pixel.
    pub source: Rect,
    /// Inside the screen.
    pub destination: Rect,
    pub opacity: f32,
    pub alpha_format: AlphaFormat,
    pub color_space: ColorSpace,
    pub zpos: u64,
}

impl PlaneState {
    pub fn full_screen(framebuffer: FramebufferId, size: Size) -> Self {
        let (right, bottom) = (i64::from(size.width) << 16, i64::from(size.height) << 16);
        Self {
            framebuffer,
            source: Rect { left: 0, top: 0, right, bottom },
            destination: Rect::from_size(size),
            opacity: 1.0,
            alpha_format: AlphaFormat::Opaque,
            color_space: ColorSpace::Srgb,
            zpos: 0,
        }
    }
}

/// The calls by which a device is given commits, from the humblest up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Interface {
    /// Only a full-screen primary plane, and no tests.
    Legacy,
    /// Planes wait for their buffers' implicit fences.
    Atomic,
    /// Atomic, and no plane waits for anything but [`Commit::fence`].
    Fenced,
}

/// One change to one CRTC.
#[derive(Debug)]
pub struct Commit<'a> {
    pub interface: Interface,
    pub crtc: CrtcId,
    pub change: Change,
    /// The primary plane comes first. `None` turns a plane off.
    pub planes: Vec<(PlaneId, Option<PlaneState>)>,
    /// A sync_file that the first plane's pixels wait for, with [`Interface::Fenced`].
    pub fence: Option<BorrowedFd<'a>>,
    /// What changed on the first plane; `None` for all of it.
    pub damage: Option<&'a Damage>,
}

impl Commit<'_> {
    pub fn new(interface: Interface, crtc: CrtcId, change: Change, planes: Vec<(PlaneId, Option<PlaneState>)>) -> Self {
        Self { interface, crtc, change, planes, fence: None, damage: None }
    }
}

#[derive(Clone, Debug)]
pub enum Change {
    Planes,
    /// Without `modeset` the signal goes on as it is, or the commit is refused. The legacy calls cannot promise that.
    On {
        connector: ConnectorId,
        mode: DisplayMode,
        adaptive_sync: bool,
        modeset: bool,
    },
    Off {
        connectors: Vec<ConnectorId>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum How {
    /// Changes nothing.
    Test,
    /// Returns at once; a [`Flip`] follows.
    Flip,
    /// Returns when the change is on screen; no [`Flip`] follows.
    Blocking,
}

#[derive(Clone, Copy, Debug)]
pub struct Flip {
    pub crtc: CrtcId,
    pub time: Time,
}

/// Where the memory that the renderer draws into comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CanvasSource {
    /// The render device, with one of these modifiers.
    Gbm(Vec<Modifier>),
    /// The display device: linear, and mappable for the CPU.
    Dumb,
}

pub trait Card {
    fn driver(&self) -> &Driver;

    /// The best that it claims to have.
    fn interface(&self) -> Interface;

    /// The clock of flips and vblanks.
    fn now(&self) -> Time;

    /// Probes the connectors, which can take a while.
    fn topology(&self) -> io::Result<Topology>;

    /// A black `XR24` image, and its framebuffer.
    fn create_canvas(&self, source: &CanvasSource, size: Size) -> io::Result<(Arc<Image>, FramebufferId)>;

    /// A transparent `AR24` image of the size that cursor planes take, and its framebuffer.
    fn create_cursor(&self) -> io::Result<(Arc<Image>, FramebufferId)>;

    /// `format` may differ from the image's own in having no alpha.
    fn add_framebuffer(&self, image: &Image, format: PixelFormat) -> io::Result<FramebufferId>;

    /// The kernel's name for what made a DMA-BUF.
    fn exporter(&self, memory: &Memory) -> Option<String>;

    /// If a plane still shows it, this turns the plane off and waits. It works while another VT has the display.
    fn remove_framebuffer(&self, framebuffer: FramebufferId);

    /// Like removing it, but where the kernel can, a plane that shows it goes on doing so.
    fn close_framebuffer(&self, framebuffer: FramebufferId);

    fn commit(&self, commit: &Commit<'_>, how: How) -> io::Result<()>;

    /// The flips that have finished since the last call.
    fn flips(&self) -> Vec<Flip>;

    /// `None` if the driver cannot be asked.
    fn last_vblank(&self, crtc: CrtcId) -> Option<Time>;
}
