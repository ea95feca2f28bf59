//! Every pipe, and lists of those that have something to latch, show or release, so that idle ones cost nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use imagepipe_graphics::{LayerId, Placement};
use imagepipe_protocol::{Error, ErrorKind, LayerChanges, PresentationInfo, Time, Timing};

use super::entry::Entry;
use super::groups::{self, Groups};
use super::images::{Added, ImageTable};
use super::intake;
use super::latch::Latch;
use super::lingering::Lingering;
use super::queue::{Counters, Pipe};
use super::retirement::Retirement;
use crate::account::Account;
use crate::config::Limits;
use crate::event::Flattened;
use crate::fence::{FenceKey, Fences, ReleaseFence};
use crate::ids::{ClientId, FeedbackId, Peer, Ticket};
use crate::outbox::Outbox;
use crate::output::{Layers, Output, Replaced};
use crate::outputs::Outputs;
use crate::ration::Flattener;
use crate::request::PresentCall;
use crate::scene::{Placed, Targets, check_changes};
use crate::schedule::ClockKind;
use crate::status::PipeStatus;

const MOST_COMING_REFRESHES: u32 = 64;
/// How many release fences are signalled in one turn of the loop, in real time.
const MOST_RELEASES: usize = 128;
/// For how long after its last latch a process counts as presenting.
const PRESENTING_LASTS: Duration = Duration::from_secs(5);

pub struct Pipes {
    open: BTreeMap<ClientId, Entry>,
    /// The release fences of closed pipes whose images are still being read.
    closed: HashMap<ClientId, Retirement>,
    closed_counters: Counters,
    /// Those with presents or changes to latch, with an image somewhere, with feedback owed, and with fences to release.
    waiting: BTreeSet<ClientId>,
    placed: BTreeMap<ClientId, Peer>,
    owed_feedback: BTreeSet<ClientId>,
    releasing: BTreeSet<ClientId>,
    pub targets: Targets,
    may_release: bool,
    /// Those that may be due sooner than their output knows; `None` if any may be due later.
    due_sooner: Option<Vec<ClientId>>,
    last_latched: BTreeMap<Peer, Time>,
    /// As the latest frame had them.
    placements: Vec<(LayerId, Placement)>,
    groups: Groups,
    lingering: Lingering,
    clock: ClockKind,
    fences: Fences,
    limits: Limits,
    outbox: Outbox,
}

impl Pipes {
    pub fn new(clock: ClockKind, fences: Fences, flattener: Flattener, limits: Limits, outbox: Outbox) -> Self {
        Self {
            open: BTreeMap::new(),
            closed: HashMap::new(),
            closed_counters: Counters::default(),
            waiting: BTreeSet::new(),
            placed: BTreeMap::new(),
            owed_feedback: BTreeSet::new(),
            releasing: BTreeSet::new(),
            targets: Targets::default(),
            may_release: false,
            due_sooner: None,
            last_latched: BTreeMap::new(),
            placements: Vec::new(),
            groups: Groups::default(),
            lingering: Lingering::new(flattener, limits),
            clock,
            fences,
            limits,
            outbox,
        }
    }

    pub fn add_client(&mut self, id: ClientId, process: Peer, account: Account, may_take_input: bool) {
        let pipe = Pipe::new(id, self.limits, self.outbox.clone());
        self.open.insert(id, Entry::new(pipe, process, account, may_take_input));
    }

    /// Returns its images, which are for the caller to drop.
    pub fn remove_client(
        &mut self,
        id: ClientId,
        outputs: &mut Outputs,
        now: Time,
    ) -> Option<impl Iterator<Item = Added> + use<>> {
        let mut entry = self.open.remove(&id)?;
        let images = entry.pipe.images.take_all();
        self.closed_counters.add(entry.pipe.counters);
        entry.touch(outputs);
        let linger = entry.pipe.layer.linger;
        if let Some(last) = entry.placed(id).filter(|_| !linger.is_zero() && !entry.is_left_out()) {
            self.lingering.add(last, &entry.pipe.layer.output, now + linger, outputs);
        }
        if self.waiting.remove(&id) {
            self.forget_due_times();
        }
        self.placed.remove(&id);
        self.targets.set(id, None);
        self.owed_feedback.remove(&id);
        self.releasing.remove(&id);
        let retirement = entry.pipe.close();
        if !retirement.is_finished() {
            self.closed.insert(id, retirement);
            self.releasing.insert(id);
        }
        Some(images)
    }

    /// Of a client that is calling.
    fn entry(&mut self, id: ClientId) -> &mut Entry {
        let entry = self.open.get_mut(&id).expect("only connected clients call");
        entry.is_listed = true;
        entry
    }

    pub fn images(&mut self, id: ClientId) -> (&mut ImageTable, &Account) {
        let entry = self.entry(id);
        (&mut entry.pipe.images, &entry.account)
    }

    pub fn is_open(&self, id: ClientId) -> bool {
        self.open.contains_key(&id)
    }

    pub fn present(
        &mut self,
        ticket: Ticket,
        call: PresentCall<'_>,
        outputs: &mut Outputs,
        now: Time,
    ) -> Result<(), Error> {
        let (id, entry) = (ticket.client, &self.open[&ticket.client]);
        let admitted = check_layer(&call.extras.options.layer, outputs)
            .and_then(|()| entry.check_rights(&call.extras.options.layer))
            .and_then(|()| call.extras.options.group.as_ref().map_or(Ok(()), |group| self.groups.check(group)))
            .and_then(|()| intake::admit(ticket, &call, (&entry.pipe, &entry.account), &self.fences, &self.limits));
        let admitted = match admitted {
            Ok(admitted) => admitted,
            Err(error) => {
                self.refuse_present(id, call, &entry.account.clone());
                return Err(error);
            }
        };
        let (release, fault) = intake::release_fences(&call, &self.fences, &entry.account);
        if let Some(error) = fault {
            self.retire_refused(id, release);
            return Err(error);
        }
        let present = intake::present(ticket, call, admitted, release, &mut self.groups);
        // A present that still has fences or others to wait for may become ready at the last moment.
        let is_certain = present.acquire.is_empty() && present.image.shared.is_none() && present.group.is_none();
        let wanted = if is_certain { present.time } else { Time::ASAP };
        let entry = self.entry(id);
        entry.pipe.enqueue(present);
        let pacer = entry.pacer(outputs);
        outputs[pacer].clock.note_demand(now, wanted);
        self.note_work(id);
        Ok(())
    }

    /// Signals the release fences of a present that will never be queued, as soon as its pipe, which is closing or
    /// closed, is off the screen.
    pub fn refuse_present(&mut self, id: ClientId, call: PresentCall<'_>, account: &Account) {
        self.retire_refused(id, intake::release_fences_of_refused(call, &self.fences, account));
    }

    fn retire_refused(&mut self, id: ClientId, fences: Vec<ReleaseFence>) {
        self.retirement(id)
            .into_iter()
            .zip([fences])
            .for_each(|(retirement, fences)| retirement.retire_refused(fences));
    }

    fn retirement(&mut self, id: ClientId) -> Option<&mut Retirement> {
        self.open.get_mut(&id).map(|entry| &mut entry.pipe.retirement).or(self.closed.get_mut(&id))
    }

    pub fn configure(&mut self, id: ClientId, changes: LayerChanges, outputs: &mut Outputs) -> Result<(), Error> {
        check_layer(&changes, outputs)?;
        self.open[&id].check_rights(&changes)?;
        self.entry(id).pipe.configure(changes);
        if self.clock == ClockKind::Fast {
            self.entry(id).pipe.apply_configured();
            self.relocate(id, outputs, None);
        }
        self.note_work(id);
        Ok(())
    }

    pub fn flush(&mut self, id: ClientId, outputs: &Outputs, now: Time) {
        let entry = self.open.get_mut(&id).expect("only connected clients call");
        let clock = &outputs[entry.pacer(outputs)].clock;
        entry.pipe.flush(PresentationInfo::new(clock.next(now, now).unwrap_or(now), clock.interval()));
        self.releasing.insert(id);
        self.forget_due_times();
    }

    pub fn timing(&self, id: ClientId, count: u32, outputs: &mut Outputs, now: Time) -> Result<Timing, Error> {
        if count > MOST_COMING_REFRESHES {
            return Err(
                ErrorKind::InvalidArgument.because(format!("count is {count}; the most is {MOST_COMING_REFRESHES}"))
            );
        }
        let pacer = self.open[&id].pacer(outputs);
        let clock = &mut outputs[pacer].clock;
        if count > 0 {
            clock.note_promise(now);
        }
        let refreshes = clock.coming(now).take(count as usize).collect();
        Ok(Timing::new(now, clock.interval(), self.clock != ClockKind::Real, refreshes))
    }

    pub fn fence_finished(&mut self, id: ClientId, key: FenceKey, has_signalled: bool) {
        self.open.entry(id).and_modify(|entry| entry.pipe.fence_finished(key, has_signalled));
        self.due_sooner.iter_mut().for_each(|sooner| sooner.push(id));
    }

    fn note_work(&mut self, id: ClientId) {
        self.waiting.insert(id);
        self.due_sooner.iter_mut().for_each(|sooner| sooner.push(id));
    }

    /// Call it when any present may have become ready, or stopped being so.
    pub fn forget_due_times(&mut self) {
        self.due_sooner = None;
    }

    /// Brings each output's `due` up to date.
    pub fn find_due_times(&mut self, outputs: &mut Outputs) {
        let ids = self.due_sooner.replace(Vec::new()).unwrap_or_else(|| {
            outputs.iter_mut().for_each(|output| output.due = None);
            self.waiting.retain(|id| self.open[id].pipe.has_work());
            self.waiting.iter().copied().collect()
        });
        let entries = || ids.iter().filter_map(|id| self.open.get(id));
        entries().for_each(|entry| entry.note_due_time(outputs));
        if entries().any(|entry| entry.pipe.has_members()) {
            for members in groups::full(self.waiting.iter().flat_map(|id| self.open[id].pipe.members())) {
                let Some(due) = groups::due_time(&members) else { continue };
                for member in members {
                    let pacer = self.open[&member.pipe].pacer(outputs);
                    outputs[pacer].note_due(due);
                }
            }
        }
        // The fast clock would jump to a picture's end before anyone could replace it.
        if self.clock != ClockKind::Fast || outputs.iter().any(|output| output.due.is_some()) {
            self.lingering.note_due_times(outputs);
        }
    }

    /// Latches the pipes that an output paces, for the refresh that `info` describes.
    pub fn latch(&mut self, outputs: &mut Outputs, index: usize, info: PresentationInfo, now: Time) -> Replaced {
        self.lingering.expire(info.time, outputs);
        let waiting = self.waiting.iter().map(|id| (*id, &self.open[id])).collect();
        let (leaving, put_off) = Latch::new(outputs, index, info.time, now, self.clock).choose(&waiting);
        put_off.into_iter().for_each(|id| _ = self.open.entry(id).and_modify(|entry| entry.put_off += 1));
        let mut replaced = Replaced::new();
        for (id, leaving) in leaving {
            let entry = self.open.get_mut(&id).expect("it was just listed");
            let (configured, pacer) = (entry.pipe.is_configured(), entry.pacer(outputs));
            entry.put_off = 0;
            let before = entry.placed(id);
            entry
                .pipe
                .latch(leaving, if pacer == index { info } else { outputs[pacer].clock.refresh_beside(info, now) });
            if leaving > 0 {
                outputs[pacer].mark_latched();
                outputs[pacer].await_refresh();
                self.last_latched.insert(entry.process, now);
                self.owed_feedback.extend(entry.pipe.owes_feedback().then_some(id));
                self.releasing.insert(id);
                self.may_release = true;
            }
            if leaving > 0 || configured {
                self.relocate(id, outputs, before.as_ref().filter(|_| leaving > 0));
                outputs.under(self.open[&id].bounds().filter(|_| leaving > 0)).for_each(Output::mark_latched);
                replaced.insert(LayerId(id.0), before);
            }
        }
        self.last_latched.retain(|_, time| now.since(*time) < PRESENTING_LASTS);
        self.forget_due_times();
        replaced
    }

    fn relocate(&mut self, id: ClientId, outputs: &mut Outputs, shown: Option<&Placed>) {
        let entry = self.open.get_mut(&id).expect("only open pipes are placed");
        match entry.relocate(id, outputs, shown) {
            true => self.placed.insert(id, entry.process),
            false => self.placed.remove(&id),
        };
        self.targets.set(id, entry.target(id, outputs));
    }

    /// For when the outputs have changed.
    pub fn relocate_all(&mut self, outputs: &mut Outputs) {
        self.open.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.relocate(id, outputs, None));
        self.lingering.follow(outputs);
        self.forget_due_times();
    }

    pub fn lingering(&self) -> &Lingering {
        &self.lingering
    }

    pub fn drop_covered_pictures(&mut self, outputs: &mut Outputs) {
        if self.lingering.count() > 0 {
            let scenes: Vec<_> = outputs.iter().map(|output| self.scene(output)).collect();
            self.lingering.drop_covered(outputs, &scenes);
            self.forget_due_times();
        }
    }

    pub fn flattened(&mut self, number: u64, made: &Flattened, outputs: &mut Outputs) {
        self.lingering.flattened(number, made, outputs);
        self.note_leases_dropped();
    }

    /// Whether more than one process has a layer, or is about to.
    pub fn has_several_processes(&self) -> bool {
        let open = self.placed.values().copied().chain(self.waiting.iter().map(|id| self.open[id].process));
        let mut processes = open.chain(self.lingering.processes());
        processes.next().is_some_and(|first| processes.any(|other| other != first))
    }

    pub fn presenting_processes(&self) -> Vec<Peer> {
        self.last_latched.keys().copied().collect()
    }

    /// Settles the feedback of presents that no frame has taken, and none is about to.
    pub fn report_unshown(&mut self, outputs: &Outputs) {
        self.owed_feedback.retain(|id| {
            let entry = self.open.get_mut(id).expect("closed pipes are owed nothing");
            let may_show = outputs.iter().any(|output| output.is_dirty() && entry.is_on(output.area));
            if !may_show && let Some(feedback) = entry.pipe.take_feedback() {
                self.outbox.not_shown(feedback);
            }
            may_show
        });
    }

    pub fn is_left_out(&self, id: ClientId) -> bool {
        self.open.get(&id).is_some_and(Entry::is_left_out)
    }

    pub fn note_placements(&mut self, placements: Vec<(LayerId, Placement)>) {
        // Most frames have the last one's, and comparing is far quicker than finding each pipe.
        if placements != self.placements {
            for &(layer, placement) in &placements {
                self.open.entry(ClientId(layer.0)).and_modify(|entry| entry.placement = Some(placement));
            }
            self.placements = placements;
        }
    }

    /// Call it when leases may have been dropped.
    pub fn note_leases_dropped(&mut self) {
        self.may_release = true;
    }

    /// Signals release fences that no longer have to wait, those of the pipes with the fewest first. Returns whether
    /// there may be more.
    pub fn release(&mut self) -> bool {
        if !std::mem::take(&mut self.may_release) {
            return false;
        }
        let mut order: Vec<ClientId> = self.releasing.iter().copied().collect();
        order.sort_by_cached_key(|&id| self.retirement(id).map(|retirement| retirement.fences()));
        let mut signalled = 0;
        for id in order {
            if signalled >= MOST_RELEASES && self.clock == ClockKind::Real {
                self.may_release = true;
                break;
            }
            let is_open = self.is_open(id);
            let retirement = self.retirement(id).expect("a pipe leaves the list when it goes");
            signalled += retirement.sweep();
            if retirement.is_finished() || (is_open && retirement.is_empty()) {
                self.releasing.remove(&id);
                self.closed.remove(&id);
            }
        }
        self.may_release
    }

    /// What the log calls a client.
    pub fn describe(&self, id: ClientId) -> String {
        match self.open.get(&id) {
            Some(entry) => format!("{id} ({:?}, pid {})", entry.pipe.layer.name, entry.process.pid),
            None => id.to_string(),
        }
    }

    pub fn status(&self, outputs: &Outputs) -> (Vec<PipeStatus>, Counters) {
        let mut counters = self.closed_counters;
        self.open.values().for_each(|entry| counters.add(entry.pipe.counters));
        let listed = self.open.iter().filter(|(_, entry)| entry.is_listed);
        (listed.map(|(&id, entry)| entry.status(id, outputs)).collect(), counters)
    }
}

impl Layers for Pipes {
    fn scene(&self, output: &Output) -> Vec<Placed> {
        let there = self.placed.keys().map(|id| (*id, &self.open[id])).filter(|(_, entry)| entry.is_on(output.area));
        let open = there.filter_map(|(id, entry)| Some(output.receive(entry.placed(id)?)));
        let mut scene: Vec<Placed> = open.chain(self.lingering.on(output)).collect();
        scene.sort_by_key(Placed::height);
        scene
    }

    fn take_feedback(&mut self, layer: LayerId) -> Option<FeedbackId> {
        let id = self.owed_feedback.take(&ClientId(layer.0))?;
        self.open.get_mut(&id)?.pipe.take_feedback()
    }
}

fn check_layer(changes: &LayerChanges, outputs: &Outputs) -> Result<(), Error> {
    check_changes(changes)?;
    changes.output.as_ref().map_or(Ok(()), |name| outputs.check_name(name))
}
