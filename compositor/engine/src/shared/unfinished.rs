//! The work on one image whose scope has ended and whose fences have not signalled.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::os::fd::{AsFd, OwnedFd};
use std::rc::Rc;

use imagepipe_protocol::{AccessMode, Error, MAX_FENCES};

use crate::account::Account;
use crate::fence::{AcquireFence, FenceKey, ReleaseFence, no_room};

/// One fence of the compositor's that stands for many, where a reply has no room for them all. It signals when they
/// have finished, or when it is taken because whoever asked has gone.
pub type StandIn = Rc<Cell<Option<ReleaseFence>>>;

#[derive(Default)]
pub struct Unfinished {
    writes: BTreeMap<FenceKey, AcquireFence>,
    reads: BTreeMap<FenceKey, AcquireFence>,
    /// Each stands for all that a scope of this mode waits for, up to this key.
    stand_ins: Vec<(AccessMode, FenceKey, StandIn)>,
}

impl Unfinished {
    pub fn add(&mut self, mode: AccessMode, fences: Vec<AcquireFence>) {
        let work = if mode == AccessMode::Read { &mut self.reads } else { &mut self.writes };
        work.extend(fences.into_iter().map(|fence| (fence.key(), fence)));
    }

    pub fn count(&self) -> usize {
        self.writes.len() + self.reads.len()
    }

    pub fn has_writes(&self) -> bool {
        !self.writes.is_empty()
    }

    /// Returns whether it was a write's.
    pub fn finish(&mut self, key: FenceKey) -> bool {
        let was_write = self.writes.remove(&key).is_some();
        self.reads.remove(&key);
        let (write, read) = (self.writes.keys().next(), self.reads.keys().next());
        self.stand_ins.retain(|(mode, last, _)| {
            write.into_iter().chain(read.filter(|_| *mode != AccessMode::Read)).any(|oldest| oldest <= last)
        });
        was_write
    }

    /// What a new scope must wait for: every write, and for a writer the reads as well. With the stand-in, if the
    /// older ones needed one.
    pub fn fences_for(
        &mut self,
        mode: AccessMode,
        account: &Account,
    ) -> Result<(Vec<OwnedFd>, Option<StandIn>), Error> {
        let sorts = [Some(&self.writes), (mode != AccessMode::Read).then_some(&self.reads)];
        let mut newest: Vec<&AcquireFence> =
            sorts.into_iter().flatten().flat_map(|work| work.values().rev().take(MAX_FENCES + 1)).collect();
        newest.sort_by_key(|fence| std::cmp::Reverse(fence.key()));
        let older = (newest.len() > MAX_FENCES).then(|| newest.split_off(MAX_FENCES - 1)[0].key());
        let fences = newest.iter().rev().map(|fence| fence.as_fd().try_clone_to_owned());
        let mut fences = fences.collect::<Result<Vec<_>, _>>().map_err(no_room)?;
        let Some(last) = older else { return Ok((fences, None)) };
        let (signal, fence) = ReleaseFence::own(account)?;
        fences.push(fence);
        let stand_in = Rc::new(Cell::new(Some(signal)));
        // One that nobody else refers to has been taken.
        self.stand_ins.retain(|(_, _, earlier)| Rc::weak_count(earlier) > 0);
        self.stand_ins.push((mode, last, stand_in.clone()));
        Ok((fences, Some(stand_in)))
    }
}
