//! The KMS boundary: what a display device is made of, and the few things that are asked of it.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{Damage, Image, Rect, Size};
use imagepipe_protocol::{AlphaFormat, ColorSpace, Modifier, PixelFormat, Time};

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
    /// From the bottom up.
    pub planes: Vec<Plane>,
}

#[derive(Clone, Debug)]
pub struct Connector {
    pub id: ConnectorId,
    pub name: String,
    /// False for writeback connectors and headsets.
    pub is_display: bool,
    /// Best first. None if it is unplugged.
    pub modes: Vec<DisplayMode>,
    pub possible_crtcs: Vec<CrtcId>,
    pub crtc: Option<CrtcId>,
    pub adaptive_sync: bool,
    /// The link has failed, and only a new modeset trains it again.
    pub link_failed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DisplayMode {
    pub size: Size,
    pub interval: Duration,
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
        write!(f, "{}x{}@{:.2}", self.size.width, self.size.height, self.hertz())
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
        }
    }
}

/// One atomic change to one CRTC.
#[derive(Debug)]
pub struct Commit<'a> {
    pub crtc: CrtcId,
    pub change: Change,
    /// The primary plane comes first. `None` turns a plane off.
    pub planes: Vec<(PlaneId, Option<PlaneState>)>,
    /// A sync_file that the first plane's pixels wait for. No plane waits for anything else.
    pub fence: Option<BorrowedFd<'a>>,
    /// What changed on the first plane; `None` for all of it.
    pub damage: Option<&'a Damage>,
}

impl Commit<'_> {
    pub fn new(crtc: CrtcId, change: Change, planes: Vec<(PlaneId, Option<PlaneState>)>) -> Self {
        Self { crtc, change, planes, fence: None, damage: None }
    }
}

#[derive(Clone, Debug)]
pub enum Change {
    Planes,
    On { connector: ConnectorId, mode: DisplayMode, adaptive_sync: bool },
    Off { connectors: Vec<ConnectorId> },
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
    /// The clock of flips and vblanks.
    fn now(&self) -> Time;

    /// Probes the connectors, which can take a while.
    fn topology(&self) -> io::Result<Topology>;

    /// A black `XR24` image, and its framebuffer.
    fn create_canvas(&self, source: &CanvasSource, size: Size) -> io::Result<(Arc<Image>, FramebufferId)>;

    /// `format` may differ from the image's own in having no alpha.
    fn add_framebuffer(&self, image: &Image, format: PixelFormat) -> io::Result<FramebufferId>;

    /// If a plane still shows it, this turns the plane off and waits. It works while another VT has the display.
    fn remove_framebuffer(&self, framebuffer: FramebufferId);

    fn commit(&self, commit: &Commit<'_>, how: How) -> io::Result<()>;

    /// The flips that have finished since the last call.
    fn flips(&self) -> Vec<Flip>;

    /// `None` if the driver has no vblank.
    fn last_vblank(&self, crtc: CrtcId) -> Option<Time>;
}
