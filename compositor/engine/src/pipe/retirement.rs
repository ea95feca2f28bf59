//! Holds the release fences of presents that are done with, until nothing reads their bytes.

use std::sync::Weak;

use imagepipe_graphics::Lease;

use super::footprint::Footprint;
use crate::fence::ReleaseFence;
use crate::shared::Claim;

/// What a present keeps until it is released, which dropping this does.
pub struct Release {
    /// First, so that a shared image can be written by the time that the fences say so.
    pub claim: Option<Claim>,
    pub fences: Vec<ReleaseFence>,
}

impl Release {
    fn covers(&self, other: &Self) -> bool {
        self.claim.as_ref().zip(other.claim.as_ref()).is_some_and(|(ours, theirs)| ours.covers(theirs))
    }
}

#[derive(Default)]
pub struct Retirement {
    /// The presents that are, or lately were, on screen.
    readers: Vec<(Weak<()>, Footprint)>,
    /// With no footprint, fences wait for every reader.
    waiting: Vec<(Option<Footprint>, Release)>,
}

impl Retirement {
    /// These bytes count as being read while the returned lease, or a clone of it, exists.
    pub fn lend(&mut self, footprint: Footprint) -> Lease {
        let lease = Lease::default();
        self.readers.retain(|(lease, _)| lease.strong_count() > 0);
        self.readers.push((lease.watch(), footprint));
        lease
    }

    pub fn retire(&mut self, footprint: Option<Footprint>, release: Release) {
        if !release.fences.is_empty() || release.claim.as_ref().is_some_and(Claim::is_reading) {
            // One claim on an image does for all, or presenting it again and again would pile them up.
            self.waiting.retain(|(_, earlier)| !earlier.fences.is_empty() || !release.covers(earlier));
            self.waiting.push((footprint, release));
        }
    }

    /// Keeps the release fences of a present that was refused until everything that the pipe shows has gone.
    pub fn retire_refused(&mut self, fences: Vec<ReleaseFence>) {
        self.retire(None, Release { claim: None, fences });
    }

    /// Signals whatever no longer has to wait, and says how many fences that was.
    pub fn sweep(&mut self) -> usize {
        let before = self.fences();
        self.readers.retain(|(lease, _)| lease.strong_count() > 0);
        self.waiting.retain(|(footprint, _)| {
            self.readers.iter().any(|(_, read)| footprint.as_ref().is_none_or(|footprint| footprint.overlaps(read)))
        });
        before - self.fences()
    }

    pub fn fences(&self) -> usize {
        self.waiting.iter().map(|(_, release)| release.fences.len()).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    pub fn is_finished(&self) -> bool {
        self.readers.is_empty()
    }
}
