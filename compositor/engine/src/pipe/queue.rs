//! One producer's queue of presents, and the one on screen.

use std::collections::VecDeque;
use std::rc::Rc;

use imagepipe_graphics::{Damage, Lease};
use imagepipe_protocol::{Error, ErrorKind, LayerChanges, PresentationInfo, Time};

use super::groups::{Member, Roll};
use super::images::{ImageTable, PipeImage};
use super::retirement::{Release, Retirement};
use crate::config::{Limit, Limits};
use crate::fence::{AcquireFence, FenceKey};
use crate::ids::{ClientId, FeedbackId, Ticket};
use crate::outbox::{Answer, Outbox};
use crate::scene::{LayerState, same_appearance};
use crate::shared::Claim;

/// When the presents of one latch have more rectangles of damage than this, drawing all is cheaper than joining them.
const MOST_RECTS_JOINED: usize = 256;

/// Which is latched of several presents that are ready and due.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pick {
    Newest,
    /// A compositor that takes no time would have shown each as it became ready.
    Oldest,
}

pub struct Present {
    pub ticket: Ticket,
    pub image: PipeImage,
    pub time: Time,
    /// Those that have yet to signal.
    pub acquire: Vec<AcquireFence>,
    pub release: Release,
    pub layer: LayerChanges,
    /// From the present before. `None` is everything.
    pub damage: Option<Damage>,
    pub feedback: Option<u64>,
    pub group: Option<Rc<Roll>>,
}

impl Present {
    /// A shared image can stop being ready, if someone begins to write it before the latch.
    fn is_ready(&self) -> bool {
        self.acquire.is_empty() && self.image.shared.as_ref().is_none_or(|shared| shared.image().is_ready_to_show())
    }

    fn is_ready_alone(&self) -> bool {
        self.group.is_none() && self.is_ready()
    }
}

struct Queued {
    present: Present,
    /// `Configure` calls that came after this present, and so override its layer changes and all earlier ones. They
    /// apply at the next refresh, and again after each of those.
    configured_after: Option<LayerChanges>,
}

pub struct OnScreen {
    pub image: PipeImage,
    pub lease: Lease,
    /// From the image latched before it. `None` is everything.
    pub damage: Option<Rc<Damage>>,
    /// Taken by whoever learns whether it was shown.
    feedback: Option<u64>,
    release: Release,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub presents: u64,
    pub latched: u64,
    pub skipped: u64,
}

impl Counters {
    pub fn add(&mut self, more: Self) {
        self.presents += more.presents;
        self.latched += more.latched;
        self.skipped += more.skipped;
    }
}

pub struct Pipe {
    client: ClientId,
    pub images: ImageTable,
    pub layer: LayerState,
    pub on_screen: Option<OnScreen>,
    pub counters: Counters,
    pub retirement: Retirement,
    queue: VecDeque<Queued>,
    /// `Configure` calls that came before everything in the queue.
    configured: Option<LayerChanges>,
    /// Whether any `Configure` has yet to apply.
    is_configured: bool,
    /// Whether a flush broke the chain of damage from one present to the next.
    damage_lost: bool,
    outbox: Outbox,
}

impl Pipe {
    pub fn new(client: ClientId, limits: Limits, outbox: Outbox) -> Self {
        Self {
            client,
            images: ImageTable::new(limits),
            layer: LayerState::default(),
            on_screen: None,
            counters: Counters::default(),
            queue: VecDeque::new(),
            configured: None,
            is_configured: false,
            damage_lost: false,
            retirement: Retirement::default(),
            outbox,
        }
    }

    pub fn queued(&self) -> usize {
        self.queue.len()
    }

    /// Whether a present for this time can join the queue.
    pub fn check_present(&self, time: Time, limits: &Limits) -> Result<(), Error> {
        if let Some(last) = self.queue.back().filter(|last| time < last.present.time) {
            let last = last.present.time;
            let message = format!("the time {time} is below {last}, that of a present still in the queue");
            return Err(ErrorKind::TimeWentBackwards.because(message));
        }
        limits.check(Limit::QueuedPresents, self.queue.len() + 1)
    }

    pub fn enqueue(&mut self, mut present: Present) {
        let previous =
            self.queue.back().map(|last| &last.present.image).or(self.on_screen.as_ref().map(|on| &on.image));
        let comparable = previous.is_some_and(|previous| same_appearance(&previous.image, &present.image.image));
        if std::mem::take(&mut self.damage_lost) || !comparable {
            present.damage = None;
        }
        self.counters.presents += 1;
        self.queue.push_back(Queued { present, configured_after: None });
    }

    /// The output that it is on or on its way to, whose refreshes are the ones that matter to it.
    pub fn coming_output(&self) -> &str {
        let queued =
            self.queue.iter().flat_map(|queued| [Some(&queued.present.layer), queued.configured_after.as_ref()]);
        let changes = self.configured.iter().chain(queued.flatten());
        changes.rev().find_map(|changes| changes.output.as_deref()).unwrap_or(&self.layer.output)
    }

    pub fn configure(&mut self, changes: LayerChanges) {
        // These are no part of the picture, and the pipe may close before the next refresh.
        self.layer.linger = changes.linger.unwrap_or(self.layer.linger);
        changes.name.iter().for_each(|name| self.layer.name.clone_from(name));
        let pending = self.queue.back_mut().map_or(&mut self.configured, |last| &mut last.configured_after);
        pending.get_or_insert_default().merge(changes);
        self.is_configured = true;
    }

    pub fn fence_finished(&mut self, key: FenceKey, has_signalled: bool) {
        for Queued { present, .. } in &mut self.queue {
            // An abandoned fence goes too, or it would be reported for ever. The time keeps its present off screen.
            if present.acquire.extract_if(.., |fence| fence.key() == key).count() > 0 && !has_signalled {
                present.time = Time::from_nanos(u64::MAX);
            }
        }
    }

    pub fn is_configured(&self) -> bool {
        self.is_configured
    }

    pub fn has_work(&self) -> bool {
        self.is_configured || !self.queue.is_empty()
    }

    /// The earliest display time at which a refresh would latch a present that is in no group.
    pub fn next_due(&self) -> Option<Time> {
        self.queue.iter().map(|queued| &queued.present).find(|present| present.is_ready_alone()).map(|ready| ready.time)
    }

    pub fn has_members(&self) -> bool {
        self.members().next().is_some()
    }

    /// Its presents that are in groups.
    pub fn members(&self) -> impl Iterator<Item = Member<'_>> {
        self.queue.iter().zip(1..).filter_map(|(Queued { present, .. }, place)| {
            let roll = present.group.as_deref()?;
            Some(Member { roll, pipe: self.client, place, ready_for: present.is_ready().then_some(present.time) })
        })
    }

    /// How many presents leave the queue if one is latched that is ready, is in no group, and whose time is at most `due`.
    pub fn leaving(&self, due: Time, pick: Pick) -> usize {
        let qualifies = |Queued { present, .. }: &Queued| present.time <= due && present.is_ready_alone();
        let mut queue = self.queue.iter();
        let index = if pick == Pick::Newest { queue.rposition(qualifies) } else { queue.position(qualifies) };
        index.map_or(0, |index| index + 1)
    }

    /// How many presents and acquire fences such a latch throws away.
    pub fn skipping(&self, leaving: usize) -> usize {
        self.queue.iter().take(leaving.saturating_sub(1)).map(|queued| 1 + queued.present.acquire.len()).sum()
    }

    /// Shows the last of the presents that are `leaving`, and skips the others. Pending `Configure` calls apply even
    /// if there are none.
    pub fn latch(&mut self, leaving: usize, info: PresentationInfo) {
        self.layer.apply(self.configured.take().unwrap_or_default());
        let given = self.queue.iter().take(leaving).filter_map(|queued| queued.present.damage.as_ref());
        let rects: usize = given.map(|damage| damage.rects().len()).sum();
        let mut damage = (rects <= MOST_RECTS_JOINED).then(Damage::default);
        for remaining in (0..leaving).rev() {
            let Queued { mut present, configured_after } = self.queue.pop_front().expect("it was counted");
            self.layer.apply(std::mem::take(&mut present.layer));
            self.layer.apply(configured_after.unwrap_or_default());
            damage = damage.zip(present.damage.take()).map(|(mut all, more)| {
                all.merge(&more);
                all
            });
            self.outbox.answer(present.ticket, Ok(Answer::Presented(info)));
            if remaining > 0 {
                self.skip(present);
            } else {
                self.show(present, damage.take());
            }
        }
        self.apply_configured();
    }

    pub fn apply_configured(&mut self) {
        let later = self.queue.iter().filter_map(|queued| queued.configured_after.clone());
        self.configured.take().into_iter().chain(later).for_each(|changes| self.layer.apply(changes));
        self.is_configured = false;
    }

    /// Skips everything queued, without its layer changes.
    pub fn flush(&mut self, info: PresentationInfo) {
        for Queued { present, configured_after } in std::mem::take(&mut self.queue) {
            configured_after.into_iter().for_each(|changes| self.configured.get_or_insert_default().merge(changes));
            self.damage_lost = true;
            self.outbox.answer(present.ticket, Ok(Answer::Presented(info)));
            self.skip(present);
        }
        self.retirement.sweep();
    }

    fn skip(&mut self, present: Present) {
        self.counters.skipped += 1;
        present.feedback.into_iter().for_each(|id| self.outbox.not_shown((self.client, id)));
        self.retirement.retire(Some(present.image.footprint), present.release);
    }

    fn show(&mut self, present: Present, damage: Option<Damage>) {
        self.counters.latched += 1;
        let Present { image, mut release, feedback, .. } = present;
        release.claim.iter_mut().for_each(Claim::begin_reading);
        let (lease, damage) = (self.retirement.lend(image.footprint.clone()), damage.map(Rc::new));
        if let Some(replaced) = self.on_screen.replace(OnScreen { image, lease, damage, feedback, release }) {
            replaced.feedback.into_iter().for_each(|id| self.outbox.not_shown((self.client, id)));
            self.retirement.retire(Some(replaced.image.footprint), replaced.release);
        }
    }

    pub fn owes_feedback(&self) -> bool {
        self.on_screen.as_ref().is_some_and(|shown| shown.feedback.is_some())
    }

    pub fn take_feedback(&mut self) -> Option<FeedbackId> {
        Some((self.client, self.on_screen.as_mut()?.feedback.take()?))
    }

    /// Drops everything but the release fences that have to wait for a frame still being drawn or scanned out.
    pub fn close(self) -> Retirement {
        let mut retirement = self.retirement;
        if let Some(on_screen) = self.on_screen {
            retirement.retire(Some(on_screen.image.footprint), on_screen.release);
        }
        for Queued { present, .. } in self.queue {
            retirement.retire(Some(present.image.footprint), present.release);
        }
        retirement.sweep();
        retirement
    }
}
