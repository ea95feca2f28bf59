//! Introduces the parts to one another: which of them each call and each event is for.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use imagepipe_graphics::{Backend, BackendEvent, RenderThread};
use imagepipe_os::now;
use imagepipe_os::syncobj::SyncobjDevice;
use imagepipe_protocol::{DeviceNode, Error, ErrorKind, Time};
use serde_json::{Value, json};
use tracing::warn;

use crate::account::{Account, Resource};
use crate::allocator::Allocator;
use crate::arrangement::{Arrangement, Splashes};
use crate::buffers::{Layouts, MakeDmaBufs, Supplier};
use crate::clients::Clients;
use crate::clock::{Barrier, Clock};
use crate::config::{Config, Limit, Limits};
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
use crate::request::{AllocatorCall, ControlCall, PipeCall, PresentCall, Request, SharingCall, Wait};
use crate::schedule::ClockKind;
use crate::shared::{Existing, SharedImages};
use crate::status::Status;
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

/// A call's answer, or `None` if a part will give it.
type Served = Result<Option<Answer>, Error>;

const ROOM_FOR_A_LARGE_CALL: Duration = Duration::from_millis(8);
const DONE: Served = Ok(Some(Answer::Done));

/// Connections and their calls.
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

    /// The answer comes as a [`Notice`]. After an error, [`Self::refuse`] the call.
    pub fn serve(&mut self, ticket: Ticket, request: Request<'_>) -> Result<Wait, Error> {
        let wait = request.wait();
        let answer = match request {
            Request::Pipe(call) => self.serve_pipe(ticket, call),
            Request::Allocator(call) => self.serve_allocator(ticket, call),
            Request::Sharing(call) => self.serve_sharing(ticket, call),
            Request::Outputs(call) => Ok(Some(self.outputs.listing.serve(ticket.client, call))),
            Request::Control(call) => self.serve_control(ticket, call),
        }?;
        answer.into_iter().for_each(|answer| self.outbox.answer(ticket, Ok(answer)));
        Ok(wait)
    }

    /// Answers a call with an error, and closes the pipe if the call or the error is of that sort.
    pub fn refuse(&mut self, ticket: Ticket, error: Error) {
        self.outbox.answer(ticket, Err(error));
    }

    /// Sees to the release fences of a present that is refused before it gets here, or whose pipe has closed.
    pub fn refuse_present(&mut self, id: ClientId, call: PresentCall<'_>) {
        self.pipes.refuse_present(id, call, &self.open_account());
    }

    fn serve_pipe(&mut self, ticket: Ticket, call: PipeCall<'_>) -> Served {
        let (id, now) = (ticket.client, self.clock.now());
        let (image, added, account) = match call {
            PipeCall::AddCollection(collection, token) => {
                self.update_layouts();
                return self
                    .pipes
                    .images(id)
                    .0
                    .add_collection(ticket, collection, &token, &mut self.allocator)
                    .and(Ok(None));
            }
            PipeCall::RemoveCollection(collection) => {
                self.allocator.detach_pipe(id, self.pipes.images(id).0.remove_collection(collection)?);
                return self.answer_after_cleaning(ticket);
            }
            PipeCall::AddImage(image, collection, index, format) => {
                let (images, account) = self.pipes.images(id);
                (image, images.add_image(image, (collection, index), &format, &self.allocator)?, account)
            }
            PipeCall::AddSharedImage(image, mailbox) => {
                let (images, account) = self.pipes.images(id);
                (image, images.add_shared_image(image, (id, &mailbox), &self.shared)?, account)
            }
            PipeCall::RemoveImage(image) => {
                self.pipes.images(id).0.remove_image(image)?;
                return self.answer_after_cleaning(ticket);
            }
            PipeCall::Present(call) => return self.pipes.present(ticket, call, &mut self.outputs, now).and(Ok(None)),
            PipeCall::Configure(changes) => return self.pipes.configure(id, changes, &mut self.outputs).and(DONE),
            PipeCall::Flush => {
                self.pipes.flush(id, &self.outputs, now);
                return DONE;
            }
            PipeCall::SetCursor(cursor) => {
                self.seat.set_cursor(id, cursor);
                return DONE;
            }
            PipeCall::GetTiming(count) => {
                return Ok(Some(Answer::Timing(self.pipes.timing(id, count, &mut self.outputs, now)?)));
            }
        };
        self.jobs.import(ticket, image, added, account);
        Ok(None)
    }

    fn serve_allocator(&mut self, ticket: Ticket, call: AllocatorCall<'_>) -> Served {
        let (id, allocator, token) = (ticket.client, &mut self.allocator, |token| Some(Answer::Token(token)));
        match call {
            AllocatorCall::StartCollection => allocator.start_collection(id).map(token),
            AllocatorCall::DuplicateToken(of) => allocator.duplicate(id, &of).map(token),
            AllocatorCall::ImportCollection(buffers) => allocator.import(id, &buffers).map(token),
            AllocatorCall::SetConstraints(of, wants) => allocator.set_constraints(ticket, &of, wants).and(Ok(None)),
            AllocatorCall::WaitForBuffers(of, first) => allocator.wait(ticket, &of, first).and(Ok(None)),
            AllocatorCall::CloseToken(of) if allocator.close_token(ticket, &of)? => self.answer_after_cleaning(ticket),
            AllocatorCall::CloseToken(_) => Ok(None),
        }
    }

    fn serve_sharing(&mut self, ticket: Ticket, call: SharingCall<'_>) -> Served {
        let (id, is_from_restricted) = (ticket.client, self.clients.is_restricted(ticket.client));
        let existing = |descriptors| Existing { descriptors, is_from_restricted };
        match call {
            SharingCall::Create(description, given) => {
                self.update_layouts();
                self.shared.create(ticket, description, existing(given), &self.allocator.consumer(0)).and(Ok(None))
            }
            SharingCall::Import(mailbox, usage) => self.shared.import(id, &mailbox, &usage).map(Some),
            SharingCall::Release(mailbox) => {
                self.shared.release(id, &mailbox)?;
                self.answer_after_cleaning(ticket)
            }
            SharingCall::Destroy(mailbox, after) => {
                self.shared.destroy(id, &mailbox, after.and_then(|token| self.sync_tokens.wait(id, &token).err()))?;
                self.answer_after_cleaning(ticket)
            }
            SharingCall::BeginAccess(mailbox, mode) => {
                // A write that has finished or been abandoned decides the answer, whether or not the loop has heard yet.
                self.check_fences();
                self.shared.begin_access(id, &mailbox, mode).map(Some)
            }
            SharingCall::EndAccess(scope, fences, end) => {
                if self.shared.end_access(id, scope, &fences, &end)? {
                    self.pipes.forget_due_times();
                }
                DONE
            }
            SharingCall::GenSyncToken(tag) => Ok(Some(Answer::SyncToken(self.sync_tokens.issue(id, tag)))),
            SharingCall::VerifySyncTokens(tokens) => {
                self.limits.check(Limit::SyncTokens, tokens.len())?;
                let verified = tokens.iter().map(|token| self.sync_tokens.verify(id, token));
                Ok(Some(Answer::SyncTokens(verified.collect::<Result<_, _>>()?)))
            }
            SharingCall::WaitSyncToken(token) => Ok(Some(Answer::Waited(self.sync_tokens.wait(id, &token)?))),
            SharingCall::Lock(mailbox) => self.shared.lock_memfd(ticket, mailbox).and(Ok(None)),
            SharingCall::LockMany(mailboxes) => self.shared.lock(ticket, &mailboxes).and(Ok(None)),
            SharingCall::UnlockMany(mailboxes) => self.shared.unlock(id, &mailboxes).map(Some),
            SharingCall::Renew(mailbox, given) => self.shared.renew(ticket, mailbox, existing(given)).and(Ok(None)),
            SharingCall::Trim(keep) => {
                // Work that has finished protects nothing, whether or not the loop has heard yet.
                self.check_fences();
                self.shared.trim(ticket, keep);
                Ok(None)
            }
        }
    }

    fn serve_control(&mut self, ticket: Ticket, call: ControlCall<'_>) -> Served {
        match call {
            ControlCall::Capture(output) => self.captures.ask(ticket, self.outputs.find(output)?),
            ControlCall::Inject(input, output) => {
                return self.seat.inject(input, &output, &mut self.pipes, &self.outputs, self.clock.now()).and(DONE);
            }
            ControlCall::ConfigureOutput(output, changes) => {
                self.outputs.configure(ticket, output, changes)?;
                self.pipes.relocate_all(&mut self.outputs);
            }
            ControlCall::Step(refreshes) => self.clock.raise(ticket, Barrier::Step(refreshes), &self.limits)?,
            ControlCall::Status => return Ok(Some(Answer::Status(Box::new(self.status())))),
            ControlCall::StartRecording { output, lossless, latched_only } => {
                let output = self.outputs.find(&output);
                return self.recordings.start(ticket, output, (lossless, latched_only), &self.clock).and(DONE);
            }
            ControlCall::NextFrame => self.recordings.next_frame(ticket)?,
            ControlCall::StopRecording => self.clock.raise(ticket, Barrier::StopRecording, &self.limits)?,
        }
        Ok(None)
    }

    /// What was given up is then no longer charged, so the caller's next call can take its place.
    fn answer_after_cleaning(&mut self, ticket: Ticket) -> Served {
        self.jobs.clean_up(Some((ticket, Answer::Done)));
        Ok(None)
    }

    /// Any image may have to be composited, so a layout counts only if the renderer can read it.
    fn update_layouts(&mut self) {
        let sampled = self.jobs.renderer().sampled_formats.clone();
        self.allocator.set_layouts(Layouts { sampled, scanout: self.outputs.scanout_formats() });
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
                self.pipes.note_placements(&shown.placements);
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

    fn status(&self) -> Status {
        let (renderer, (pipes, counters)) = (self.jobs.renderer(), self.pipes.status(&self.outputs));
        let (shared, shared_images) = self.shared.status();
        let summary = json!({
            "version": env!("CARGO_PKG_VERSION"),
            "backend": self.outputs.backend_name(),
            "clock": self.clock.kind().name(),
            "time": self.clock.now().as_nanos(),
            "renderer": {"name": renderer.name, "device": renderer.device, "hardware": renderer.hardware},
            "outputs": self.outputs.real().map(|output| output.status()).collect::<Value>(),
            "memory": {
                "allocated_bytes": self.held(Resource::AllocatedBytes),
                "imported_bytes": self.held(Resource::ImportedBytes),
                "lingering": self.pipes.lingering().count(),
                "lingering_bytes": self.pipes.lingering().bytes(),
                "descriptors": self.held(Resource::Descriptors),
                "descriptor_budget": self.clients.budget(),
                "dma_buf": self.allocator.consumer(0).has_dma_buf,
                "syncobj": self.fences.syncobjs().0.is_ok(),
            },
            "shared_images": shared,
            "counters": {
                "connections": self.clients.count(),
                "presents": counters.presents,
                "latched": counters.latched,
                "skipped": counters.skipped,
                "pipes_failed": self.clients.failed(),
                "wakeups": self.turns.count(),
                "longest_turn": self.turns.longest().as_nanos() as u64,
            },
        });
        Status { summary, pipes, shared_images }
    }
}
