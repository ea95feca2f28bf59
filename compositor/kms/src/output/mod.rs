//! One lit connector, and the journey of its one frame:
//!
//! ```text
//! submit ─▶ Drawing ─▶ Waiting ─▶ Flipping ─▶ Shown
//!    └── nothing to draw ──▲
//! ```
//!
//! A frame waits until a commit can no longer show it early. Whatever goes wrong on the way, it ends in one `Shown`.

mod canvases;
mod context;
mod cursor;
mod flight;
mod framebuffers;
mod lead;
mod light;
mod pacing;
mod route;

use std::io;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{BackendEvent, Damage, Drive, Frame, Layer, OutputInfo, Placement, RenderError, Shown};
use imagepipe_protocol::Time;
use rustix::io::Errno;
use tracing::{debug, warn};

use self::canvases::{Canvases, Pass};
pub use self::context::Context;
use self::cursor::CursorBuffers;
use self::flight::{Flight, Outcome};
use self::framebuffers::Framebuffers;
use self::pacing::{Pace, Pacing};
pub use self::route::Route;
use crate::card::{CanvasSource, Card, DisplayMode, FramebufferId, How, Interface, PlaneId, PlaneState};
use crate::mailbox::{Drawn, Message, OutputId};
use crate::planes::{self, Judge, Plan};

const PLANES_REST: Duration = Duration::from_secs(10);
const REFUSALS_BEFORE_MODESET: u32 = 3;
/// One may be an event that was lost.
const STALLS_BEFORE_MODESET: u32 = 2;

/// What an output needs from whoever lit it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repair {
    Modeset,
    /// A modeset with canvases that any renderer can draw into.
    DumbCanvases,
    /// A modeset after which no refresh is expected.
    Timer,
}

pub struct Output {
    // Dropping a framebuffer takes it off its plane. These three come first so that layers are released only after that.
    framebuffers: Framebuffers,
    cursor: CursorBuffers,
    canvases: Canvases,
    /// The layers that planes show now.
    on_planes: Vec<Layer>,
    flight: Option<Flight>,
    /// A frame that came while another was under way, which means that the other was meant for an earlier output.
    next: Option<Frame>,
    context: Rc<Context>,
    pub id: OutputId,
    pub route: Route,
    pub mode: DisplayMode,
    /// The mode that was tried first.
    pub first_choice: DisplayMode,
    pub lit_at: Time,
    pub repair: Option<Repair>,
    /// Whether a frame has been shown in the ordinary way since it was lit.
    pub has_worked: bool,
    pacing: Pacing,
    /// Commits that failed, and flips that never finished, since the last that did.
    refusals: u32,
    stalls: u32,
    /// Until when everything is composited, and why.
    planes_rest: Option<(Time, &'static str)>,
}

impl Output {
    /// Takes the first of `modes` that works. `leftovers` are planes that an earlier session left on the CRTC.
    pub fn light(
        context: &Rc<Context>,
        id: OutputId,
        mut route: Route,
        modes: &[DisplayMode],
        leftovers: &[PlaneId],
    ) -> io::Result<Self> {
        let (mode, canvases) = light::light(context, &mut route, modes, leftovers)?;
        let pacing = Pacing::new(&*context.card, &route, &mode, canvases.newest());
        Ok(Self {
            framebuffers: Framebuffers::default(),
            cursor: CursorBuffers::default(),
            canvases,
            on_planes: Vec::new(),
            flight: None,
            next: None,
            context: context.clone(),
            id,
            route,
            mode,
            first_choice: modes[0],
            lit_at: context.card.now(),
            repair: None,
            has_worked: false,
            pacing,
            refusals: 0,
            stalls: 0,
            planes_rest: None,
        })
    }

    pub fn info(&self) -> OutputInfo {
        let planes = self.route.planes.iter().filter(|_| self.never_scans_out().is_none());
        let mut scanout_formats: Vec<_> = planes.flat_map(|plane| plane.formats.iter().copied()).collect();
        scanout_formats.sort();
        scanout_formats.dedup();
        OutputInfo {
            name: self.route.name.clone(),
            size: self.mode.size,
            interval: self.mode.interval,
            adaptive_sync: self.route.adaptive_sync,
            scanout_formats,
            power: true,
            mounting: self.route.rotation,
            modes: self.route.offered.clone(),
            drive: Some(self.drive()),
        }
    }

    pub fn drive(&self) -> Drive {
        Drive {
            driver: self.route.driver.name.clone(),
            commits: match self.route.interface {
                Interface::Fenced => "atomic",
                Interface::Atomic => "atomic-without-fences",
                Interface::Legacy => "legacy",
            },
            flips: self.route.driver.page_flips,
            canvases: if self.canvases.source == CanvasSource::Dumb { "dumb" } else { "GBM" },
            pacing: match self.pacing.pace {
                Pace::Vblank => "vblank",
                Pace::Flips => "flips",
                Pace::Timer => "timer",
            },
            overlays: self.route.planes.len() - 1,
        }
    }

    pub fn submit(&mut self, mut frame: Frame) {
        if frame.size != self.mode.size {
            return;
        }
        if self.flight.is_some() {
            frame.damage = Damage::everything(frame.size);
            self.next = Some(frame);
            return;
        }
        let mut plan = self.plan(&frame);
        if self.cursor.were_used() {
            plan.planes.resize(self.route.all_planes().count(), None);
        }
        let placements = frame.layers.iter().map(|layer| layer.id).zip(plan.placements.iter().copied()).collect();
        let mut placement = plan.placements.iter();
        let on_plane = |_: &mut Layer| matches!(placement.next(), Some(Placement::Scanout(_)));
        let on_planes = frame.layers.extract_if(.., on_plane).collect();
        let mut pass = None;
        if plan.uses_canvas() {
            pass = self.canvases.pass_for(&frame);
            plan.planes[0] = Some(self.canvases.newest());
        } else {
            self.canvases.left_screen();
        }
        let mut flight = Flight::new(frame.display_time, plan.planes, pass.as_ref().map(|pass| pass.changed.clone()));
        (flight.placements, flight.on_planes) = (placements, on_planes);
        match pass {
            Some(pass) => self.draw(frame, pass),
            None => flight.submitted(&self.route, None, self.context.card.now()),
        }
        self.flight = Some(flight);
    }

    fn plan(&mut self, frame: &Frame) -> Plan {
        let (card, route, canvas) = (&self.context.card, &self.route, self.canvases.newest());
        let resting = self.planes_rest.filter(|&(until, _)| card.now() < until).map(|(_, reason)| reason);
        if let Some(reason) = self.never_scans_out().or(resting) {
            return Plan::composited(frame, &route.planes, canvas, reason);
        }
        let mut judge = DeviceJudge { card, route, framebuffers: &mut self.framebuffers };
        let top = frame.layers.last().filter(|_| route.cursor.is_some());
        top.and_then(|layer| self.cursor.state(card, layer))
            .and_then(|cursor| planes::assign_under_cursor(frame, &route.planes, [canvas, cursor], &mut judge))
            .unwrap_or_else(|| planes::assign(frame, &route.planes, canvas, &mut judge))
    }

    fn never_scans_out(&self) -> Option<&'static str> {
        match self.route.interface {
            _ if !self.context.direct_scanout => Some("scanout-disabled"),
            Interface::Legacy => Some("legacy-calls"),
            // A producer could then stop the output with an implicit fence.
            Interface::Atomic => Some("no-in-fences"),
            Interface::Fenced => None,
        }
    }

    /// Whether a producer's buffer is on a plane, or on its way to one.
    pub fn scans_out(&self) -> bool {
        !self.on_planes.is_empty() || self.flight.as_ref().is_some_and(|flight| !flight.on_planes.is_empty())
    }

    /// Has the coming frames composited, and asks for one.
    pub fn clear_planes(&mut self, reason: &'static str) {
        self.planes_rest = Some((self.context.card.now() + PLANES_REST, reason));
        if self.scans_out() {
            self.repaint();
        }
    }

    /// Asks for a frame, and draws all of it.
    pub fn repaint(&mut self) {
        self.canvases.left_screen();
        (self.context.events)(BackendEvent::Redraw(self.route.name.clone()));
    }

    /// Ends it, but leaves a canvas on screen so that the display keeps its signal for the next session.
    pub fn hand_over(mut self) {
        self.canvases.keep_on_screen();
    }

    /// Ends it, though it stays listed: its frame is lost, and another is asked for.
    pub fn abandon(self) {
        let (events, name) = (self.context.events.clone(), self.route.name.clone());
        let lost = self.flight.as_ref().map(|flight| self.lost(flight));
        drop(self);
        lost.into_iter().for_each(|lost| events(BackendEvent::Shown(lost)));
        events(BackendEvent::Redraw(name));
    }

    fn draw(&self, frame: Frame, pass: Pass) {
        let (output, mailbox, events) = (self.id, self.context.mailbox.clone(), self.context.events.clone());
        self.context.render.run(move |renderer| {
            let fence = renderer.draw(&frame, &pass.target, &pass.repaint);
            let result = fence.map(move |fence| fence.map(|fence| (Arc::new(fence), frame)));
            mailbox.send(Message::Drawn(Drawn { output, result }));
            events(BackendEvent::LayersDropped);
        });
    }

    /// The render pass was submitted; with a fence, [`Self::drawing_finished`] follows.
    pub fn drawn(&mut self, fence: Option<Arc<OwnedFd>>) {
        if let Some(flight) = &mut self.flight {
            flight.submitted(&self.route, fence, self.context.card.now());
        }
    }

    pub fn drawing_finished(&mut self, fence: &Arc<OwnedFd>) {
        if let Some(flight) = &mut self.flight {
            flight.signalled(fence, self.context.card.now());
        }
    }

    pub fn draw_failed(&mut self, error: &RenderError) {
        let problem = format!("cannot draw into the buffers of {}: {error}", self.route.name);
        if self.canvases.source == CanvasSource::Dumb {
            (self.context.events)(BackendEvent::Fatal(problem));
        } else {
            warn!("{problem}; changing to dumb buffers");
            self.repair = Some(Repair::DumbCanvases);
        }
        self.lose_frame();
    }

    /// When [`Self::advance`] next has something to do.
    pub fn deadline(&self) -> Option<Time> {
        self.flight.as_ref()?.deadline()
    }

    pub fn advance(&mut self) {
        match self.flight.as_mut().and_then(|flight| flight.advance(&*self.context.card, &self.route, &self.pacing)) {
            None => {}
            Some(Outcome::Committed) => {
                (self.has_worked, self.refusals) = (true, 0);
                self.finish_frame(None);
            }
            Some(Outcome::Forced) => {
                self.stalls += 1;
                if self.stalls >= STALLS_BEFORE_MODESET {
                    self.repair = Some(Repair::Modeset);
                }
                self.finish_frame(None);
            }
            // Both frames keep their layers until the output is taken down.
            Some(Outcome::Stuck) => self.repair = Some(Repair::Modeset),
            Some(Outcome::Refused(error)) => self.refused(&error),
        }
    }

    pub fn flipped(&mut self, time: Time) {
        let Some(given) = self.flight.as_ref().and_then(Flight::given) else { return };
        (self.has_worked, self.refusals, self.stalls) = (true, 0, 0);
        let refresh = self.pacing.flipped(&self.route, given, time);
        if self.pacing.is_mistaken() {
            warn!("{}: its flips do not keep to refreshes, so a timer paces it", self.route.name);
            self.repair = Some(Repair::Timer);
        }
        self.finish_frame(refresh);
    }

    fn refused(&mut self, error: &io::Error) {
        if Errno::from_io_error(error) == Some(Errno::ACCESS) {
            // The seat takes the device away before it says so. `EPERM` is a driver's own refusal.
            debug!("{}: another session has the display", self.route.name);
        } else {
            warn!("{}: the display refused a frame: {error}", self.route.name);
            if self.flight.as_ref().is_some_and(|flight| !flight.on_planes.is_empty()) {
                self.planes_rest = Some((self.context.card.now() + PLANES_REST, "commit-failed"));
            }
            self.refusals += 1;
            if self.refusals >= REFUSALS_BEFORE_MODESET {
                self.repair = Some(Repair::Modeset);
            }
        }
        self.lose_frame();
    }

    pub fn sweep(&mut self) {
        self.framebuffers.sweep();
    }

    pub fn holds_imports(&self) -> bool {
        !self.framebuffers.is_empty()
    }

    /// The frame is on screen, and so the layers that it replaced are free.
    fn finish_frame(&mut self, time: Option<Time>) {
        let Some(flight) = self.flight.take() else { return };
        self.on_planes = flight.on_planes;
        let ready = flight.ready.unwrap_or_else(|| self.context.card.now());
        self.report(Shown {
            output: self.route.name.clone(),
            time,
            ready: time.map_or(ready, |time| ready.min(time)),
            display_lead: self.pacing.lead(),
            rendered: flight.drawn.is_some(),
            way: self.canvases.way(),
            placements: flight.placements,
        });
    }

    /// The frame will never be on screen, which stays as it was.
    fn lose_frame(&mut self) {
        let Some(lost) = self.flight.take().map(|flight| self.lost(&flight)) else { return };
        if lost.rendered {
            self.canvases.undo_pass();
        }
        self.canvases.left_screen();
        self.report(lost);
        (self.context.events)(BackendEvent::Redraw(self.route.name.clone()));
    }

    fn lost(&self, flight: &Flight) -> Shown {
        let (output, ready, display_lead) = (self.route.name.clone(), self.context.card.now(), self.pacing.lead());
        let rendered = flight.drawn.is_some();
        Shown { output, time: None, ready, display_lead, rendered, way: None, placements: Vec::new() }
    }

    fn report(&mut self, shown: Shown) {
        match self.next.take() {
            Some(frame) => {
                self.submit(frame);
                (self.context.events)(BackendEvent::LayersDropped);
            }
            None => (self.context.events)(BackendEvent::Shown(shown)),
        }
    }
}

struct DeviceJudge<'a> {
    card: &'a Rc<dyn Card>,
    route: &'a Route,
    framebuffers: &'a mut Framebuffers,
}

impl Judge for DeviceJudge<'_> {
    fn framebuffer(&mut self, layer: &Layer) -> Result<FramebufferId, &'static str> {
        self.framebuffers.get(self.card, &layer.image)
    }

    fn accepts(&mut self, states: &[Option<PlaneState>]) -> bool {
        self.card.commit(&self.route.commit(states), How::Test).is_ok()
    }
}
