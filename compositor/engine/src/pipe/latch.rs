//! Chooses the presents that one refresh of one output latches.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use imagepipe_protocol::Time;

use super::entry::Entry;
use super::groups::{self, Member};
use super::queue::Pick;
use crate::ids::ClientId;
use crate::output::Output;
use crate::outputs::Outputs;
use crate::schedule::ClockKind;

/// A latch that skips no more presents and fences than this is ordinary, and never put off.
const ORDINARY_SKIPPING: usize = 4;
/// How many the others may skip together at one refresh of the real clock.
const MOST_SKIPPING: usize = 256;

/// For each pipe that is latched, how many presents leave its queue.
pub type Leaving = BTreeMap<ClientId, usize>;

type Waiting<'a> = BTreeMap<ClientId, &'a Entry>;

pub struct Latch<'a> {
    outputs: &'a Outputs,
    index: usize,
    display: Time,
    clock: ClockKind,
    /// The other outputs that refresh sooner, and when. Nothing must appear there early.
    sooner: Vec<(usize, Time)>,
}

impl<'a> Latch<'a> {
    pub fn new(outputs: &'a Outputs, index: usize, display: Time, now: Time, clock: ClockKind) -> Self {
        let others = outputs.iter().enumerate().filter(|&(other, _)| other != index);
        let next = others.filter_map(|(other, output)| Some((other, output.clock.next(now, now)?)));
        Self { outputs, index, display, clock, sooner: next.filter(|&(_, next)| next < display).collect() }
    }

    /// Returns too the pipes whose latch is put off, because it would take too long.
    pub fn choose(&self, waiting: &Waiting<'_>) -> (Leaving, BTreeSet<ClientId>) {
        let leaving = self.leaving(waiting, &BTreeSet::new());
        let put_off = self.too_costly(waiting, &leaving);
        (if put_off.is_empty() { leaving } else { self.leaving(waiting, &put_off) }, put_off)
    }

    /// The latest time that the pipe's present may have; `None` if the pipe must wait.
    fn due(&self, entry: &Entry) -> Option<Time> {
        let holds_back = |output: &Output| entry.is_on(output.area) && output.ration.holds_back(entry.process);
        let shows_it = |other: usize| entry.is_on(self.outputs[other].area) || entry.pacer(self.outputs) == other;
        let sooner = self.sooner.iter().filter(|&&(other, _)| shows_it(other));
        (!self.outputs.iter().any(holds_back)).then(|| sooner.fold(self.display, |due, next| due.min(next.1)))
    }

    fn leaving(&self, waiting: &Waiting<'_>, put_off: &BTreeSet<ClientId>) -> Leaving {
        let pick = if self.clock == ClockKind::Fast { Pick::Oldest } else { Pick::Newest };
        let (mut leaving, mut dues) = (Leaving::new(), BTreeMap::new());
        for (&id, entry) in waiting.iter().filter(|(id, _)| !put_off.contains(id)) {
            let is_paced = entry.pacer(self.outputs) == self.index;
            if let Some(due) = (is_paced || entry.pipe.has_members()).then(|| self.due(entry)).flatten() {
                leaving.extend(is_paced.then(|| (id, entry.pipe.leaving(due, pick))));
                dues.extend(entry.pipe.has_members().then_some((id, due)));
            }
        }
        let mut taken = BTreeSet::new();
        // A group takes along its members on other outputs.
        for mut members in groups::full(waiting.values().flat_map(|entry| entry.pipe.members())) {
            let is_here = members.iter().any(|member| leaving.contains_key(&member.pipe));
            let own = |member: &Member<'_>| leaving.get(&member.pipe).copied().unwrap_or(0);
            // What this very latch cancels holds up nobody.
            members.retain(|member| pick == Pick::Oldest || member.place > own(member));
            let Some(time) = groups::due_time(&members).filter(|_| is_here) else { continue };
            let is_due = |member: &Member<'_>| dues.get(&member.pipe).is_some_and(|&due| time <= due);
            let is_next =
                |member: &Member<'_>| !taken.contains(&member.pipe) && !(1..member.place).contains(&own(member));
            if members.iter().all(|member| is_due(member) && (pick == Pick::Newest || is_next(member))) {
                leaving.extend(members.iter().map(|member| (member.pipe, member.place)));
                taken.extend(members.iter().map(|member| member.pipe));
            }
        }
        leaving
    }

    /// Those that have been put off the longest go first.
    fn too_costly(&self, waiting: &Waiting<'_>, leaving: &Leaving) -> BTreeSet<ClientId> {
        let costs =
            leaving.iter().map(|(id, &count)| (Reverse(waiting[id].put_off), waiting[id].pipe.skipping(count), *id));
        let mut costly: Vec<_> =
            costs.filter(|&(_, skipping, _)| skipping > ORDINARY_SKIPPING && self.clock == ClockKind::Real).collect();
        costly.sort();
        let mut skipped = 0;
        let over = costly.into_iter().skip_while(|&(_, skipping, _)| {
            let has_room = skipped < MOST_SKIPPING;
            skipped += skipping;
            has_room
        });
        over.map(|(.., id)| id).collect()
    }
}
