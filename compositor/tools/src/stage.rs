//! The one pipe that all of a command's files go through. Each frame stays until the next replaces it, whatever its
//! size or format, so there is never a refresh without one.
//!
//! One frame is drawn while the one before it waits in the queue, and is presented once that one has been latched. So
//! the compositor never has two to choose from, and skips none, however late they come.

use std::path::Path;
use std::time::Duration;

use imagepipe_sdk::{Frame, LayerChanges, Pending, PresentOptions, PresentationInfo, Swapchain, SwapchainConfig, Time};

use crate::arguments::Target;
use crate::placement::Placement;
use crate::timetable::Timetable;

/// The compositor's default limit on an image's side. Passing it would close the pipe.
pub const LONGEST_SIDE: u32 = 16_384;
/// If this is set, a command lingers only when it is told to. `run` sets it, so that one command's frames never have
/// the last one's in them.
pub const NO_LINGER: &str = "IMAGEPIPE_NO_LINGER";
/// Long enough for a script to start its next command.
const HANDOVER: Duration = Duration::from_millis(500);

/// When a frame is to be shown.
pub enum Cue {
    /// At this position of the timetable.
    At(Duration),
    /// At the next refresh, in place of any that is still queued.
    Now,
}

/// What a frame's drawing may depend on.
pub struct Progress {
    /// `None` until the first frame has been latched.
    pub timetable: Option<Timetable>,
    queued: Option<(Cue, Pending<PresentationInfo>)>,
}

impl Progress {
    pub fn has_a_frame_queued(&self) -> bool {
        self.queued.as_ref().is_some_and(|(_, reply)| matches!(reply.try_wait(), Ok(None)))
    }

    pub fn wait_until_latched(&mut self) -> imagepipe_sdk::Result<()> {
        let Some((cue, reply)) = self.queued.take() else { return Ok(()) };
        match (cue, &mut self.timetable, reply.wait()?) {
            (Cue::At(position), Some(timetable), info) => timetable.latched(position, info),
            (_, timetable, info) => *timetable = Some(Timetable::new(info)),
        }
        Ok(())
    }
}

pub struct Stage<'a> {
    target: &'a Target,
    placement: &'a Placement,
    /// Whether the command may well be one of several in a row.
    hands_over: bool,
    /// Whether the last frame need not have its time.
    pub ends_at_the_latch: bool,
    /// Connected for the first frame.
    swapchain: Option<Swapchain>,
    /// What goes with the next frame.
    layer: LayerChanges,
    pub progress: Progress,
    /// The position at which the frame that was presented last has had its time.
    pub end: Duration,
    pub presents: u64,
}

impl<'a> Stage<'a> {
    pub fn new(target: &'a Target, placement: &'a Placement, hands_over: bool) -> Self {
        Self {
            target,
            placement,
            hands_over,
            ends_at_the_latch: false,
            swapchain: None,
            layer: LayerChanges::default(),
            progress: Progress { timetable: None, queued: None },
            end: Duration::ZERO,
            presents: 0,
        }
    }

    /// The next frames are this file's.
    pub fn introduce(&mut self, file: &Path) {
        self.layer = self.placement.changes(file);
    }

    /// Presents what `draw` draws, unless that gives no cue. Returns whether it did.
    pub fn present(
        &mut self,
        config: SwapchainConfig,
        draw: impl FnOnce(&mut Frame<'_>, &Progress) -> anyhow::Result<Option<Cue>>,
    ) -> anyhow::Result<bool> {
        let swapchain = match &mut self.swapchain {
            Some(swapchain) => swapchain.set_config(config).map(|()| swapchain)?,
            None => {
                let mut swapchain = Swapchain::new(self.target.connect()?, config)?;
                swapchain.set_layer(&self.layer)?;
                let is_open = self.hands_over && self.layer.linger.is_none() && std::env::var_os(NO_LINGER).is_none();
                if is_open && !swapchain.connection().timing(0)?.virtual_clock {
                    swapchain.set_layer(&LayerChanges::default().linger(HANDOVER))?;
                }
                self.swapchain.insert(swapchain)
            }
        };
        let mut frame = swapchain.acquire()?;
        let Some(cue) = draw(&mut frame, &self.progress)? else { return Ok(false) };
        let mut time = Time::ASAP;
        if let Cue::At(position) = cue {
            self.progress.wait_until_latched()?;
            time = self.progress.timetable.as_ref().map_or(time, |timetable| timetable.time_of(position));
        }
        let reply = frame.present_with(time, PresentOptions::default().layer(std::mem::take(&mut self.layer)))?;
        (self.progress.queued, self.presents) = (Some((cue, reply)), self.presents + 1);
        if self.progress.timetable.is_none() {
            self.progress.wait_until_latched()?;
        }
        Ok(true)
    }

    /// The size of an output, as layers are laid out on it. An empty name means the first.
    pub fn output_size(&self, name: &str) -> Option<(u32, u32)> {
        let outputs = self.swapchain.as_ref()?.connection().outputs().ok()?;
        outputs.iter().find(|output| name.is_empty() || output.name == name).map(|output| output.size)
    }

    /// Waits until the last frame has been latched, and on a real clock until it has had its time.
    pub fn finish(&mut self) -> imagepipe_sdk::Result<()> {
        self.progress.wait_until_latched()?;
        let (Some(swapchain), Some(timetable)) = (&mut self.swapchain, &self.progress.timetable) else { return Ok(()) };
        let timing = swapchain.connection().timing(0)?;
        if timing.virtual_clock || self.ends_at_the_latch {
            return Ok(());
        }
        swapchain.sleep(timetable.end(self.end).since(timing.now))
    }

    /// Keeps the last frame up, and fails as soon as the connection ends. [`Duration::MAX`] is for ever.
    pub fn sleep(&mut self, duration: Duration) -> imagepipe_sdk::Result<()> {
        self.swapchain.as_mut().map_or(Ok(()), |swapchain| swapchain.sleep(duration))
    }
}
