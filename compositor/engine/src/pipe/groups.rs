//! Presents of several pipes that are latched together, or not at all.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use imagepipe_protocol::{Error, ErrorKind, Group, Time};

use crate::ids::ClientId;

const MOST_MEMBERS: u32 = 64;
const LONGEST_NAME: usize = 256;
/// A group that has lost every member so far still counts them for those to come. This many of those are remembered.
const MOST_DESERTED: usize = 1024;

/// What the members of one group share.
pub struct Roll {
    /// Later groups have higher ones.
    number: u64,
    members: u32,
    named: Cell<u32>,
}

impl Roll {
    fn is_full(&self) -> bool {
        self.named.get() == self.members
    }
}

/// The groups that are still filling. A full one's name is free again.
#[derive(Default)]
pub struct Groups {
    filling: HashMap<String, Rc<Roll>>,
    begun: u64,
    /// How many were left when deserted ones were last forgotten.
    kept: usize,
}

impl Groups {
    pub fn check(&self, Group { name, members, .. }: &Group) -> Result<(), Error> {
        let invalid = |message: String| Err(ErrorKind::InvalidArgument.because(message));
        if !(1..=MOST_MEMBERS).contains(members) {
            return invalid(format!("group must have from 1 to {MOST_MEMBERS} members, not {members}"));
        }
        if !(1..=LONGEST_NAME).contains(&name.len()) {
            return invalid(format!("group must have a name of 1 to {LONGEST_NAME} bytes, not {}", name.len()));
        }
        match self.filling.get(name).filter(|roll| roll.members != *members) {
            Some(roll) => invalid(format!("group has {} members for those before, not {members}", roll.members)),
            None => Ok(()),
        }
    }

    /// For a group that has passed [`Self::check`].
    pub fn join(&mut self, Group { name, members, .. }: Group) -> Rc<Roll> {
        let roll = self.filling.remove(&name).unwrap_or_else(|| {
            self.begun += 1;
            Rc::new(Roll { number: self.begun, members, named: Cell::new(0) })
        });
        roll.named.set(roll.named.get() + 1);
        if !roll.is_full() {
            self.filling.insert(name, roll.clone());
        }
        if self.filling.len() > self.kept + MOST_DESERTED {
            self.forget_the_oldest_deserted();
        }
        roll
    }

    fn forget_the_oldest_deserted(&mut self) {
        let is_deserted = |roll: &Rc<Roll>| Rc::strong_count(roll) == 1;
        let deserted: BTreeSet<u64> =
            self.filling.values().filter(|roll| is_deserted(roll)).map(|roll| roll.number).collect();
        if let Some(&newest_to_go) = deserted.iter().nth_back(MOST_DESERTED) {
            self.filling.retain(|_, roll| roll.number > newest_to_go || !is_deserted(roll));
        }
        self.kept = self.filling.len();
    }
}

/// A member that is still queued.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub roll: &'a Roll,
    pub pipe: ClientId,
    /// How many presents leave its queue if it is latched.
    pub place: usize,
    /// Its time, if it is ready.
    pub ready_for: Option<Time>,
}

/// The queued members of each full group, from the oldest group.
pub fn full<'a>(members: impl Iterator<Item = Member<'a>>) -> impl Iterator<Item = Vec<Member<'a>>> {
    let mut groups: BTreeMap<u64, Vec<Member<'_>>> = BTreeMap::new();
    for member in members.filter(|member| member.roll.is_full()) {
        groups.entry(member.roll.number).or_default().push(member);
    }
    groups.into_values()
}

/// The earliest display time for a full group; `None` until all of it is ready.
pub fn due_time(members: &[Member<'_>]) -> Option<Time> {
    members.iter().try_fold(Time::ASAP, |latest, member| Some(latest.max(member.ready_for?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deserted_groups_are_remembered_within_bounds_and_awaited_ones_always() {
        let (mut groups, pair) = (Groups::default(), |name: usize| Group::new(name.to_string(), 2));
        let awaited = groups.join(pair(0));
        let last = 10 * MOST_DESERTED;
        (1..=last).for_each(|name| drop(groups.join(pair(name))));
        assert!(groups.filling.len() <= 2 * MOST_DESERTED + 2, "{}", groups.filling.len());
        assert!(groups.join(pair(last - MOST_DESERTED + 1)).is_full());
        groups.join(pair(0));
        assert!(awaited.is_full());
    }
}
