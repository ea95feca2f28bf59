//! Introduces the parts to one another: which of them each event is for, and in `calls` each call.

mod calls;
mod status;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use imagepipe_graphics::{Backend, BackendEvent, RenderThread};
use imagepipe_os::now;
use imagepipe_os::syncobj::SyncobjDevice;
use imagepipe_protocol::{DeviceNode, Error, ErrorKind, Time};
use tracing::warn;

use crate::account::{Account, Resource};
use crate::allocator::Allocator;
use crate::arrangement::{Arrangement, Splashes};
use crate::buffers::{MakeDmaBufs, Supplier};
use crate::clients::Clients;
use crate::clock::{Barrier, Clock};
use crate::config::{Config, Limits};
use crate::event::{Event, Events};
use crate::fence::{Fences, Waiter};
use crate::ids::{ClientId, Peer, Ticket};
use crate::input::Seat;
use crate::listing::Listing;
use crate::outbox::{Answer, Notice, Outbox};
use crate::outputs::Outputs;
use crate::pipe::Pipes;
use crate::ration::Flattener;
use crate::readers::{Captures, Recordings};
use crate::refresh::{Refresher, is_held_up};
use crate::render_jobs::RenderJobs;
use crate::schedule::ClockKind;
use crate::shared::SharedImages;
use crate::sync_tokens::SyncTokens;
use crate::turns::Turns;
use crate::watchdog::{Heartbeat, Watchdog};

/// What the engine drives.
pub struct Parts {
    pub config: Config,
    pub clock: ClockKind,
    pub render: RenderThread,
    pub backend: Box<dyn Backend>,
    pub splashes: Splashes,
    pub gpu: Option<DeviceNode>,
    pub dma_bufs: Option<MakeDmaBufs>,
    pub syncobjs: io::Result<SyncobjDevice>,
    pub heartbeat: Option<Heartbeat>,
    pub descriptor_budget: u64,
    pub events: Events,
}

pub struct Engine {
    clients: Clients,
    allocator: Allocator,
    shared: SharedImages,
    sync_tokens: SyncTokens,
    fences: Fences,
    pipes: Pipes,
    outputs: Outputs,
    seat: Seat,
    clock: Clock,
    captures: Captures,
    recordings: Recordings,
    jobs: RenderJobs,
    watchdog: Watchdog,
    turns: Turns,
    limits: Limits,
    outbox: Outbox,
    fatal: Option<String>,
}

const ROOM_FOR_A_LARGE_CALL: Duration = Duration::from_millis(8);

/// Connections.
impl Engine {
    pub fn new(parts: Parts) -> io::Result<Self> {
        let Parts { config, clock, render, backend, dma_bufs, syncobjs, heartbeat, descriptor_budget, events, .. } =
            parts;
        let arrangement = Arrangement::new(&config, parts.splashes, render.clone())?;
        let (limits, outbox, fences) = (config.limits, Outbox::default(), Fences::new(syncobjs)?);
        let (supplier, flattener) = (Supplier::new(dma_bufs), Flattener::new(render.clone(), events.clone()));
        let listing = Listing::new(parts.gpu, render.clone(), outbox.clone());
        // On a virtual clock a frame may take as long as it needs, and one that is merely huge is no hang.
        let patience = config.render.hang_timeout_ms.map(|millis| Duration::from_millis(millis.get().into()));
        let patience = patience.unwrap_or(Duration::from_secs(if clock == ClockKind::Real { 60 } else { 600 }));
        Ok(Self {
            clients: Clients::new(&config, descriptor_budget, outbox.clone()),
            allocator: Allocator::new(limits, supplier.clone(), events.clone(), outbox.clone()),
            shared: SharedImages::new(
                &config,
                supplier,
                render.clone(),
                fences.clone(),
                events.clone(),
                outbox.clone(),
            ),
            sync_tokens: SyncTokens::default(),
            seat: Seat::new(&config, render.clone(), outbox.clone()),
            pipes: Pipes::new(clock, fences.clone(), flattener.clone(), limits, outbox.clone()),
            outputs: Outputs::new(backend, clock, config, arrangement, listing, flattener, outbox.clone()),
            clock: Clock::new(clock),
            captures: Captures::new(clock, render.clone(), events.clone(), outbox.clone()),
            recordings: Recordings::new(limits, outbox.clone()),
            jobs: RenderJobs::new(render.clone(), events),
            watchdog: Watchdog::new(render, patience, heartbeat),
            turns: Turns::default(),
            fences,
            limits,
            outbox,
            fatal: None,
        })
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    pub fn admits(&self, peer: Peer) -> bool {
        self.clients.admits(peer)
    }

    /// `asked` is for a connection that was asked for by a call: whether it is to be restricted.
    pub fn connect(&mut self, peer: Peer, asked: Option<bool>) -> Result<(ClientId, Account), Error> {
        let (id, account) = self.clients.add(peer, asked.unwrap_or(false), asked.is_some(), now())?;
        self.allocator.add_client(id, account.clone());
        self.shared.add_client(id, account.clone());
        self.pipes.add_client(id, peer, account.clone(), self.clients.may_take_input(id));
        Ok((id, account))
    }

    /// For descriptors that are no client's.
    pub fn open_account(&self) -> Account {
        self.clients.totals().open_account()
    }

    pub fn shook_hands(&mut self, id: ClientId) {
        self.clients.shook_hands(id);
    }

    /// Ends a pipe, for `cause` unless its producer has just left. It may be called again.
    pub fn disconnect(&mut self, id: ClientId, cause: Option<&Error>) {
        if let Some(error) = cause.filter(|error| error.kind != ErrorKind::ShuttingDown)
            && self.clients.note_failure(now())
        {
            warn!("closing {}: {error}", self.pipes.describe(id));
        }
        self.clients.remove(id);
        self.allocator.remove_client(id);
        self.recordings.remove_client(id);
        self.sync_tokens.remove_client(id);
        self.seat.remove_client(id);
        self.outputs.listing.remove_client(id);
        let (Some((had_scopes, holdings)), Some(images)) =
            (self.shared.remove_client(id), self.pipes.remove_client(id, &mut self.outputs, self.clock.now()))
        else {
            return;
        };
        if had_scopes {
            self.pipes.forget_due_times();
        }
        self.jobs.dismantle(images.map(drop).chain(holdings.into_iter().map(drop)));
        self.jobs.go_on_dismantling(!self.keeps_real_time());
    }

    /// Whether the connection's next call may be read now. A virtual clock takes no time, so calls wait while it moves,
    /// but a recorder that holds it up must be heard, or it could never let it go.
    pub fn takes_calls_from(&self, id: ClientId) -> bool {
        !self.is_moving() || self.recordings.holds_the_clock(id)
    }

    /// For a call so large that decoding it takes milliseconds: the latch that it must wait for, so as not to be in the
    /// middle of that when everyone's presents are due.
    pub fn latch_to_wait_for(&self) -> Option<Time> {
        let now = self.clock.now();
        self.outputs.coming_latch(now).filter(|&latch| self.keeps_real_time() && latch < now + ROOM_FOR_A_LARGE_CALL)
    }

    /// Whether all reading must pause until descriptors that were given up have really been closed.
    pub fn awaits_descriptors(&self) -> bool {
        self.clients.is_over_budget() && (self.jobs.is_cleaning() || self.clients.is_expelling())
    }

    /// Whether a worker still has something of a client that has left.
    pub fn is_cleaning(&self) -> bool {
        self.jobs.is_cleaning() || self.pipes.lingering().is_copying()
    }

    /// If clients hold too many descriptors even after `recount` has brought the accounts up to date, picks one to go.
    pub fn keep_within_budget(&mut self, recount: impl FnOnce()) {
        if self.clients.is_over_budget() && !self.awaits_descriptors() {
            recount();
            self.clients.keep_within_budget();
        }
    }

    /// Whether this call may be made at all. Ask before decoding it.
    pub fn check_call(&self, ticket: Ticket, caller: Peer) -> Result<(), Error> {
        self.clients.check_call(ticket, caller)
    }

    pub fn next_notice(&mut self) -> Option<Notice> {
        self.outbox.pop()
    }

    pub fn has_notices(&self) -> bool {
        !self.outbox.is_empty()
    }
}

/// Events, and the passing of time.
impl Engine {
    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Backend(event) => self.backend_event(event),
            Event::Allocated(key, buffers) => self.allocator.allocated(key, buffers),
            Event::SharedAllocated(ticket, description, buffers) => {
                self.shared.allocated(ticket, *description, buffers)
            }
            Event::SharedRenewed(ticket, mailbox, buffers) => self.shared.renewed(ticket, &mailbox, buffers),
            Event::Imported(ticket, image, result) => {
                self.jobs.imported();
                if self.pipes.is_open(ticket.client) {
                    if result.is_err() {
                        let _ = self.pipes.images(ticket.client).0.remove_image(image);
                    }
                    self.outbox.answer(ticket, result.map(|()| Answer::Done));
                }
            }
            Event::RendererReplaced => self.outputs.renderer_replaced(),
            Event::Evicted(key) => self.shared.evicted(key),
            Event::MemoryPressure => self.shared.relieve_pressure(),
            Event::Answered(ticket, answer) => self.outbox.answer(ticket, Ok(answer)),
            Event::Captured(number, capture, canvas) => {
                self.captures.captured(number, capture, canvas, &mut self.recordings);
            }
            Event::Flattened(number, made) => {
                self.outputs.iter_mut().for_each(|output| output.flattened(number, &made));
                self.pipes.flattened(number, &made, &mut self.outputs);
            }
            Event::Cleaned(answer) => {
                self.jobs.cleaned();
                answer.into_iter().for_each(|(ticket, answer)| self.outbox.answer(ticket, Ok(answer)));
            }
        }
    }

    fn backend_event(&mut self, event: BackendEvent) {
        match event {
            BackendEvent::Outputs { active, absent } => {
                self.outputs.replace(active, absent);
                self.pipes.relocate_all(&mut self.outputs);
            }
            BackendEvent::Configured(result) => {
                self.outputs.configured(result);
                self.pipes.relocate_all(&mut self.outputs);
            }
            BackendEvent::Shown(shown) => {
                self.outputs.shown(&shown, |client| self.pipes.is_left_out(client));
                self.pipes.note_placements(shown.placements);
            }
            BackendEvent::Redraw(name) => {
                self.outputs.index_of(&name).into_iter().for_each(|index| self.outputs[index].lose_picture());
            }
            BackendEvent::LayersDropped => {}
            BackendEvent::Input(event) => self.seat.hear(event, &mut self.pipes, &self.outputs),
            BackendEvent::Fatal(reason) => self.fatal = Some(reason),
        }
        self.pipes.note_leases_dropped();
    }

    /// Readable while [`Self::check_fences`] has something to take in.
    pub fn fences(&self) -> BorrowedFd<'_> {
        self.fences.as_fd()
    }

    pub fn check_fences(&mut self) {
        for fence in self.fences.finished(!self.keeps_real_time()) {
            match fence.waiter {
                Waiter::Image(_) => {
                    self.shared.fence_finished(&fence);
                    self.pipes.forget_due_times();
                }
                Waiter::Present => {
                    self.pipes.fence_finished(fence.owner, fence.key, fence.outcome.is_ok());
                    fence.outcome.unwrap_or_else(|error| self.outbox.push(Notice::Close(fence.owner, error)));
                }
            }
        }
    }

    /// Call it once in each turn of the loop, to do a bounded amount of the work that no call or refresh is waiting
    /// on. Returns when there is more.
    pub fn keep_house(&mut self) -> Option<Time> {
        let was_long = self.turns.next();
        let dismantling = self.jobs.go_on_dismantling(false).then_some(Time::ASAP);
        let flattening = self.outputs.iter().any(|output| output.ration.is_flattening());
        let flattening = flattening || self.pipes.lingering().is_copying();
        let awaits_renderer = flattening || self.jobs.is_busy() || self.captures.is_busy();
        if was_long || awaits_renderer {
            self.outputs.iter_mut().for_each(|output| output.clock.note_other_work(now()));
        }
        let look = self.watchdog.look(self.outputs.oldest_frame(), awaits_renderer);
        let look = look.map_err(|reason| self.fatal = Some(reason)).ok().flatten();
        [look, dismantling, self.clients.expire_handshakes(now()), self.shared.go_on_trimming()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Runs the refreshes that can run now. Returns when to call again, if no event comes first.
    pub fn advance(&mut self) -> Option<Time> {
        if self.advances_with_calls() {
            // Whatever a producer finished before the calls that have been read must count before those do.
            self.check_fences();
        }
        self.outbox.release(self.clock.now());
        let Self { clock, pipes, outputs, captures, recordings, .. } = self;
        let is_real = clock.kind() == ClockKind::Real;
        let mut refresher = Refresher { clock, pipes, outputs, captures, recordings };
        let latch = if is_real { refresher.on_the_real_clock() } else { None };
        if !is_real
            && refresher.on_a_virtual_clock()
            && let Some((ticket, time)) = self.clock.end_step()
        {
            self.jobs.clean_up(Some((ticket, Answer::Stepped(time))));
        }
        let release = self.pipes.release().then_some(Time::ASAP);
        let cursor = self.seat.follow(&mut self.pipes, &mut self.outputs, self.clock.now()).then_some(Time::ASAP);
        [latch, release, cursor, self.outbox.release(self.clock.now()).filter(|_| is_real)].into_iter().flatten().min()
    }

    pub fn keeps_real_time(&self) -> bool {
        self.clock.kind() == ClockKind::Real
    }

    /// Whether every call moves the clock, so that [`Self::advance`] must follow each read and each call.
    pub fn advances_with_calls(&self) -> bool {
        self.clock.kind() == ClockKind::Fast
    }

    fn is_moving(&self) -> bool {
        self.clock.is_stepping()
            || (self.advances_with_calls() && is_held_up(&self.pipes, &self.outputs, &self.recordings))
    }

    /// The barrier that waits only for the calls that other clients had written before it.
    pub fn barrier(&self) -> Option<Ticket> {
        self.clock.first_barrier().filter(|_| !self.is_moving())
    }

    /// Those calls have been served. Returns `false` if the fences that they had signalled make more to wait for.
    pub fn pass_barrier(&mut self) -> bool {
        self.check_fences();
        self.advance();
        if self.is_moving() || (self.has_notices() && !self.keeps_real_time()) {
            return false;
        }
        match self.clock.take_barrier() {
            Some((ticket, Barrier::Step(refreshes))) => {
                let begun = self.clock.begin_step(ticket, refreshes, self.outputs[0].clock.interval());
                begun.unwrap_or_else(|error| self.refuse(ticket, error));
            }
            Some((ticket, Barrier::StopRecording)) => {
                self.outbox.answer(ticket, self.recordings.stop(ticket.client).map(|()| Answer::Done));
            }
            None => {}
        }
        true
    }

    /// Whether the back end has said which outputs there are.
    pub fn knows_outputs(&self) -> bool {
        self.outputs.are_known()
    }

    /// Why the compositor cannot go on.
    pub fn take_fatal_error(&mut self) -> Option<String> {
        self.fatal.take()
    }

    /// Stops the back end, waits until nothing is being drawn, and signals every release fence that is left.
    pub fn shut_down(self) {
        let Self { outputs, jobs, watchdog, pipes, .. } = self;
        drop(outputs);
        if !watchdog.has_given_up() {
            jobs.stop();
        }
        drop(pipes);
    }

    /// What is charged to anyone.
    pub fn held(&self, resource: Resource) -> u64 {
        self.clients.totals().held(resource)
    }
}
