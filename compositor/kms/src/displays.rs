//! All the outputs of one device: which connectors are lit, as they come and go and as the VT does.

#![forbid(unsafe_code)]

mod changes;

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use imagepipe_graphics::{BackendEvent, Drive, Frame, OutputInfo};
use imagepipe_os::descriptor::Kind;
use imagepipe_os::fence::{self, FenceState};
use imagepipe_protocol::Time;
use tracing::{info, warn};

use crate::alarm::Alarm;
use crate::card::{Change, Commit, Connector, CrtcId, How, Interface, PlaneId, Topology};
use crate::driver::Driver;
use crate::mailbox::{Drawn, OutputId};
use crate::options::Options;
use crate::output::{Context, Output, Repair, Route};
use crate::routing;
use crate::wishes::Wishes;

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// A screen can say that it is connected before its EDID can be read. It is probed again at intervals up to this.
const LONGEST_EDID_RETRY: Duration = Duration::from_secs(16);
/// How often in a row an output is lit again to no avail before the compositor gives up.
const MOST_REPAIRS: u32 = 3;
/// Longer than probing and lighting every connector of a healthy device.
const LONGEST_RESCAN: Duration = Duration::from_secs(60);
/// After lighting outputs for this long, those that were lit already get to show frames before any more are.
const LIGHTING_TURN: Duration = Duration::from_secs(1);

/// Images are dropped on other threads, some time after their last frame.
const SWEEP_AFTER: Duration = Duration::from_secs(1);

pub struct Displays {
    /// In the order of their connectors.
    outputs: Vec<Output>,
    context: Rc<Context>,
    wishes: Wishes,
    announced: Option<(Vec<OutputInfo>, Vec<String>)>,
    /// An output that is being changed stays listed as this, for as long as it would else be missing.
    changing: Option<OutputInfo>,
    /// Layers that the GPU reads until a fence signals. They outlive their output if need be.
    being_read: Vec<(Arc<OwnedFd>, Frame)>,
    /// Whether the seat lets this session use the device.
    active: bool,
    /// The device's, less what has turned out not to work.
    driver: Driver,
    /// For each output that has stopped working, the attempts to revive it.
    repairs: HashMap<String, u32>,
    lit_so_far: u64,
    retry_at: Option<Time>,
    retry_after: Duration,
    sweep_at: Option<Time>,
}

impl Displays {
    pub fn new(context: Context, options: Options) -> Self {
        Self {
            outputs: Vec::new(),
            driver: context.card.driver().clone(),
            context: Rc::new(context),
            wishes: Wishes::new(options),
            announced: None,
            changing: None,
            being_read: Vec::new(),
            active: false,
            repairs: HashMap::new(),
            lit_so_far: 0,
            retry_at: None,
            retry_after: FIRST_RETRY,
            sweep_at: None,
        }
    }

    /// Coming back is like starting: the other session may have changed anything, and so may the cables.
    pub fn set_active(&mut self, active: bool) {
        (self.active, self.retry_at) = (active, None);
        self.outputs.drain(..).for_each(Output::hand_over);
        self.repairs.clear();
        self.rescan();
    }

    /// Before the VT is left. A producer's buffer cannot stay on screen, and some drivers turn the display off when one
    /// is taken off the primary plane.
    pub fn clear_planes(&mut self) {
        self.outputs.iter_mut().for_each(|output| output.clear_planes("leaving-vt"));
    }

    pub fn scans_out(&self) -> bool {
        self.outputs.iter().any(Output::scans_out)
    }

    /// After a suspend the kernel restores the modes, but not always video memory, and cables may have changed.
    pub fn woke(&mut self) {
        self.outputs.iter_mut().for_each(Output::repaint);
        self.rescan();
    }

    /// Brings the outputs in line with the connectors.
    pub fn rescan(&mut self) {
        if self.active {
            let _alarm = Alarm::set(LONGEST_RESCAN, &self.context.events);
            let complete = self.relight().inspect_err(|error| warn!("cannot read the connectors: {error}"));
            if matches!(complete, Ok(true)) {
                (self.retry_at, self.retry_after) = (None, FIRST_RETRY);
            } else {
                self.retry_at = Some(self.context.card.now() + self.retry_after);
                self.retry_after = LONGEST_RETRY.min(self.retry_after * 2);
            }
        }
        self.announce();
    }

    /// `at` is when the event loop sent the frame.
    pub fn submit(&mut self, name: &str, frame: Frame, at: Time) {
        match self.outputs.iter_mut().find(|output| output.route.name == name && output.lit_at <= at) {
            Some(output) => output.submit(frame),
            None => {
                drop(frame);
                (self.context.events)(BackendEvent::LayersDropped);
            }
        }
        let holds_imports = self.outputs.iter().any(Output::holds_imports);
        self.sweep_at = holds_imports.then(|| self.context.card.now() + SWEEP_AFTER);
    }

    pub fn drawn(&mut self, Drawn { output, result }: Drawn) {
        let output = self.outputs.iter_mut().find(|other| other.id == output);
        match result {
            Ok(reading) => {
                output.into_iter().for_each(|output| output.drawn(reading.as_ref().map(|(fence, _)| fence.clone())));
                self.being_read.extend(reading);
            }
            Err(error) => output.into_iter().for_each(|output| output.draw_failed(&error)),
        }
    }

    /// Does whatever is due. Call it when the card or one of [`Self::fences`] is readable, at [`Self::deadline`], and
    /// after any other call.
    pub fn advance(&mut self) {
        let finished =
            |(fence, _): &mut (Arc<OwnedFd>, _)| fence::state(&**fence, Kind::SyncFile) != FenceState::Pending;
        for (fence, frame) in self.being_read.extract_if(.., finished) {
            drop(frame);
            self.outputs.iter_mut().for_each(|output| output.drawing_finished(&fence));
            (self.context.events)(BackendEvent::LayersDropped);
        }
        self.read_flips();
        for output in &mut self.outputs {
            output.advance();
            output.sweep();
        }
        let now = self.context.card.now();
        self.sweep_at = self.sweep_at.filter(|&time| time > now);
        if self.outputs.iter().any(|output| output.repair.is_some()) || self.retry_at.is_some_and(|time| time <= now) {
            let broken: Vec<_> = self.outputs.extract_if(.., |output| output.repair.is_some()).collect();
            broken.into_iter().for_each(|output| self.take_down(output));
            self.rescan();
        }
    }

    pub fn deadline(&self) -> Option<Time> {
        self.outputs.iter().filter_map(Output::deadline).chain(self.retry_at).chain(self.sweep_at).min()
    }

    pub fn fences(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.being_read.iter().map(|(fence, _)| fence.as_fd())
    }

    /// Turns a broken output off, since setting the mode that it already has would not restart it.
    fn take_down(&mut self, output: Output) {
        let _alarm = Alarm::set(LONGEST_RESCAN, &self.context.events);
        let Route { name, connector, crtc, interface, .. } = &output.route;
        if output.repair == Some(Repair::DumbCanvases) {
            self.driver.gbm_canvases = false;
        } else if output.repair == Some(Repair::Timer) {
            self.driver.flips_wait_for_refresh = Some(false);
        } else {
            warn!("{name} shows no new frames, so it is lit again");
            if output.has_worked {
                self.repairs.remove(name);
            }
            self.count_repair(name);
            let planes = output.route.all_planes().map(|plane| (plane.id, None)).collect();
            self.switch_off(Commit::new(*interface, *crtc, Change::Off { connectors: vec![*connector] }, planes));
        }
        drop(output);
    }

    fn count_repair(&mut self, name: &str) {
        let repairs = self.repairs.entry(name.into()).or_default();
        *repairs += 1;
        if *repairs > MOST_REPAIRS {
            let problem = format!(
                "{name} shows no new frames, and lighting it again {MOST_REPAIRS} times did not help ({})",
                self.driver.name
            );
            (self.context.events)(BackendEvent::Fatal(problem));
        }
    }

    fn switch_off(&self, commit: Commit<'_>) {
        if let Err(error) = self.context.card.commit(&commit, How::Blocking) {
            warn!("cannot turn a display off: {error}");
        }
    }

    fn read_flips(&mut self) {
        for flip in self.context.card.flips() {
            let outputs = self.outputs.iter_mut().filter(|output| output.route.crtc == flip.crtc);
            outputs.for_each(|output| output.flipped(flip.time));
        }
    }

    fn announce(&mut self) {
        let asleep = self.wishes.asleep().filter(|_| self.active);
        let known: Vec<_> = self.outputs.iter().map(Output::info).chain(asleep).chain(self.changing.clone()).collect();
        let mut absent = self.wishes.names().to_vec();
        let active = absent.iter().filter_map(|name| known.iter().find(|output| output.name == *name));
        let active: Vec<_> = active.cloned().collect();
        absent.retain(|name| active.iter().all(|output| output.name != *name));
        let now = Some((active.clone(), absent.clone()));
        if now != self.announced {
            self.announced = now;
            (self.context.events)(BackendEvent::Outputs { active, absent });
        }
    }

    /// Whether its mode is still offered, and no better one has come.
    fn still_suits(&self, output: &Output, connector: &Connector) -> bool {
        let modes = self.wishes.modes(connector);
        modes.contains(&output.mode) && [output.mode, output.first_choice].contains(&modes[0])
    }

    /// False if something is worth trying again later.
    fn relight(&mut self) -> io::Result<bool> {
        let start = self.context.card.now();
        let mut topology = self.context.card.topology()?;
        let wanted = self.wishes.choose(&topology.connectors);
        let works = |name: &str| self.outputs.iter().any(|output| output.route.name == name && output.has_worked);
        self.repairs.retain(|name, _| !works(name) && wanted.iter().any(|connector| connector.name == *name));
        for output in std::mem::take(&mut self.outputs) {
            match wanted.iter().find(|connector| connector.id == output.route.connector) {
                None => info!("{}: unplugged", output.route.name),
                Some(connector) if connector.link_failed => info!("{}: the link failed", connector.name),
                Some(connector) if !self.still_suits(&output, connector) => {
                    info!("{}: its modes changed", connector.name)
                }
                Some(_) => self.outputs.push(output),
            }
        }
        // An output that is about to be lit again must first be seen to go, since its frame is lost.
        if self.announced.is_some() {
            self.announce();
        }

        let is_dark = |connector: &&Connector| self.outputs.iter().all(|output| output.route.connector != connector.id);
        let dark: Vec<_> = wanted.iter().filter(is_dark).collect();
        let taken: Vec<_> = self.outputs.iter().map(|output| output.route.crtc).collect();
        let routes: Vec<_> = dark.iter().copied().zip(routing::route(&dark, &taken)).collect();
        self.switch_off_others(&mut topology, &routes);
        let mut complete =
            self.retry_after > LONGEST_EDID_RETRY || wanted.iter().all(|connector| !connector.lacks_edid);
        for (connector, crtc) in routes {
            let has_lit_one = self.outputs.len() > taken.len();
            if !taken.is_empty() && has_lit_one && self.context.card.now().since(start) > LIGHTING_TURN {
                (complete, self.retry_after) = (false, FIRST_RETRY);
                break;
            }
            match crtc.map(|crtc| self.light(connector, crtc, &topology)) {
                Some(Ok(output)) => self.outputs.push(output),
                Some(Err(error)) => {
                    warn!("{} cannot be lit by {}: {error}", connector.name, self.driver.name);
                    complete = false;
                    if self.repairs.contains_key(&connector.name) {
                        self.count_repair(&connector.name);
                    }
                }
                None => warn!("{} stays dark: the device has no CRTC left for it", connector.name),
            }
        }
        self.outputs.sort_by_key(|output| wanted.iter().position(|connector| connector.id == output.route.connector));
        // Any flip of an earlier output has finished by now, and must not be taken for a new one's.
        self.read_flips();
        Ok(complete)
    }

    /// Turns off each CRTC that is not ours and does not already drive just the connector that it is about to.
    fn switch_off_others(&self, topology: &mut Topology, routes: &[(&Connector, Option<CrtcId>)]) {
        let mut lit: Vec<_> = topology.connectors.iter().filter_map(|connector| connector.crtc).collect();
        lit.sort_by_key(|crtc| crtc.0);
        lit.dedup();
        for crtc in lit {
            let on_crtc = topology.connectors.iter().filter(|connector| connector.crtc == Some(crtc));
            let connectors: Vec<_> = on_crtc.map(|connector| connector.id).collect();
            if self.outputs.iter().any(|output| output.route.crtc == crtc)
                || routes.iter().any(|(connector, route)| *route == Some(crtc) && connectors == [connector.id])
            {
                continue;
            }
            let planes = topology.planes.iter_mut().filter(|plane| plane.crtc == Some(crtc));
            let planes = planes.map(|plane| {
                plane.crtc = None;
                (plane.id, None)
            });
            let interface = self.context.card.interface();
            self.switch_off(Commit::new(interface, crtc, Change::Off { connectors }, planes.collect()));
        }
    }

    fn light(&mut self, connector: &Connector, crtc: CrtcId, topology: &Topology) -> io::Result<Output> {
        let name = connector.name.clone();
        self.wishes.warn_of_unmet(connector);
        let taken: Vec<PlaneId> =
            self.outputs.iter().flat_map(|output| output.route.all_planes()).map(|plane| plane.id).collect();
        let planes = routing::planes_for(crtc, &topology.planes, &taken)
            .ok_or_else(|| io::Error::other("its CRTC has no free primary plane"))?;
        let cursor = routing::cursor_plane_for(crtc, &topology.planes, &taken);
        let leftovers = topology.planes.iter().filter(|plane| plane.crtc == Some(crtc));
        let leftovers: Vec<_> = leftovers.map(|plane| plane.id).collect();
        let adaptive_sync = self.wishes.adaptive_sync(connector) && connector.adaptive_sync;
        // Each repair that did not help is followed by a humbler way.
        let repairs = self.repairs.get(&name).copied().unwrap_or(0);
        let interface = if repairs < 2 { self.context.card.interface() } else { Interface::Legacy };
        let driver = Driver { page_flips: self.driver.page_flips && repairs < 3, ..self.driver.clone() };
        let Connector { id, rotation, .. } = *connector;
        let (offered, was_lit) = (connector.offered(), connector.crtc == Some(crtc));
        let route = Route {
            name,
            connector: id,
            crtc,
            planes,
            cursor,
            adaptive_sync,
            rotation,
            offered,
            was_lit,
            interface,
            driver,
        };
        self.lit_so_far += 1;
        let modes = self.wishes.modes(connector);
        let output = Output::light(&self.context, OutputId(self.lit_so_far), route, &modes, &leftovers)?;
        let Drive { commits, canvases, pacing, overlays, .. } = output.drive();
        let (name, mode) = (&connector.name, output.mode);
        info!("{name}: {mode}, {commits} commits, {canvases} buffers, {overlays} overlay planes, paced by {pacing}");
        Ok(output)
    }
}
