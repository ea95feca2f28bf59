use std::sync::Arc;
use std::time::Duration;

use imagepipe_protocol::{Error, Modifier, PixelFormat, Rotation, Time};

use crate::{DeviceEvent, Frame, Image, LayerId, Mode, Size, Way};

/// An output that is plugged in.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputInfo {
    /// Unique, and the same when the output returns: `HDMI-A-1`.
    pub name: String,
    /// The framebuffer's size.
    pub size: Size,
    /// With adaptive sync, the shortest.
    pub interval: Duration,
    /// Whether a refresh waits for its frame.
    pub adaptive_sync: bool,
    /// What its planes can scan out.
    pub scanout_formats: Vec<(PixelFormat, Modifier)>,
    /// Without it, the output takes no frames.
    pub power: bool,
    /// What puts the picture upright on a panel that is not mounted so.
    pub mounting: Rotation,
    /// The sizes and intervals that its screen offers.
    pub modes: Vec<(Size, Duration)>,
    /// `None` while no display device drives it.
    pub drive: Option<Drive>,
}

impl OutputInfo {
    /// With power, and nothing that a display device would add.
    pub fn new(name: String, size: Size, interval: Duration) -> Self {
        let (adaptive_sync, scanout_formats, modes, drive) = Default::default();
        Self {
            name,
            size,
            interval,
            adaptive_sync,
            scanout_formats,
            power: true,
            mounting: Rotation::None,
            modes,
            drive,
        }
    }
}

/// What a back end can be asked to change about an output. Whatever is left out keeps its value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ScreenChange {
    pub power: Option<bool>,
    pub mode: Option<Mode>,
}

impl ScreenChange {
    /// This, and what it leaves out from `earlier`.
    pub fn or(self, earlier: Self) -> Self {
        Self { power: self.power.or(earlier.power), mode: self.mode.or(earlier.mode) }
    }
}

/// How a display device drives an output. `docs/session.md` lists the words.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Drive {
    pub driver: String,
    pub commits: &'static str,
    pub flips: bool,
    pub canvases: &'static str,
    pub pacing: &'static str,
    pub overlays: usize,
}

/// How a layer reached the display.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    /// On a hardware plane of this type: `primary`, `overlay` or `cursor`.
    Scanout(&'static str),
    /// Through the renderer, for this reason, named in a few words joined by hyphens: `not-dma-buf`.
    Composited(&'static str),
}

/// The end of a frame's journey.
#[derive(Debug)]
pub struct Shown {
    pub output: String,
    /// The vblank's timestamp. `None` where there is no vblank: the frame then counts as shown at the first point of
    /// the output's own grid, from its `display_time` on, by which it was `ready`.
    pub time: Option<Time>,
    /// When drawing had finished and the display could have taken the frame. Latch deadlines are learnt from it, so
    /// it includes no waiting for the display time.
    pub ready: Time,
    /// How long before a refresh's timestamp the display must have a frame, as far as is known by now.
    pub display_lead: Duration,
    /// Whether the renderer drew anything.
    pub rendered: bool,
    /// How it reached the memory that it last drew into.
    pub way: Option<Way>,
    /// For each layer of the frame. Empty if the frame was lost.
    pub placements: Vec<(LayerId, Placement)>,
}

/// Every event also makes the loop look for dropped leases, so drop layers before sending it.
#[derive(Debug)]
pub enum BackendEvent {
    /// The outputs are now `active`, in order. The `absent` ones are known by name but unplugged, off, or lent to
    /// another VT. An output that is no longer listed as it was owes no `Shown`, and must send none for an earlier
    /// frame; one that is new or changed is sent a frame that is all damage.
    Outputs {
        active: Vec<OutputInfo>,
        absent: Vec<String>,
    },
    /// One for each [`Backend::configure`], in order, and after the `Outputs` that it leads to.
    Configured(Result<(), Error>),
    /// Exactly one for each submitted frame, even a lost one.
    Shown(Shown),
    /// The output lost its picture and needs a frame that is all damage.
    Redraw(String),
    /// Layers were dropped.
    LayersDropped,
    Input(DeviceEvent),
    /// The compositor cannot go on.
    Fatal(String),
}

/// Delivers an event to the loop, from any thread, in order and without blocking.
pub type EventSender = Arc<dyn Fn(BackendEvent) + Send + Sync>;

/// Shows frames. It lives on the event loop's thread, where none of these may block. Its first event is `Outputs`.
pub trait Backend {
    /// `headless` or `kms`.
    fn name(&self) -> &'static str;

    /// Shows `frame` at its display time, or as soon after as it can. The output's next frame comes only after
    /// `Shown`. A composited layer is dropped once it is drawn, and one on a plane after the flip that replaces it.
    ///
    /// The engine keeps the frame, and changes it in place if the back end has dropped it by then.
    fn submit(&mut self, output: &str, frame: Arc<Frame>);

    /// Changes an output, which may be absent, for as long as the back end runs. No frame comes for it until
    /// `Configured`.
    fn configure(&mut self, output: &str, change: ScreenChange);

    /// The memory that holds the whole picture of the last frame submitted, once the render thread has drawn it.
    /// `None` where planes may hold parts of it.
    fn canvas(&self, _output: &str) -> Option<Arc<Image>> {
        None
    }
}
