//! One client's part in shared images: what it holds, and the scopes that it has open.

use std::cell::Cell;
use std::collections::HashMap;
use std::os::fd::OwnedFd;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use imagepipe_protocol::wire::{AccessEnd, Generation, LockOutcome};
use imagepipe_protocol::{AccessMode, Error, ErrorKind, Mailbox};

use super::image::{Contents, Holding, Scope, SharedImage};
use super::locks::{LockSlot, Locks};
use crate::account::{Account, Resource};
use crate::config::{Limit, Limits};
use crate::fence::{Fences, Offered, ReleaseFence, Waiter, check_count};
use crate::ids::ClientId;
use crate::outbox::{Answer, Lock, SharedHandle};

pub struct Held {
    holding: Rc<Holding>,
    pub is_creator: bool,
    pub imports: u64,
    pub writable: bool,
    /// Of the memory that it was last given, until it is told of that memory's eviction.
    pub generation: Generation,
}

impl Held {
    pub fn image(&self) -> &Rc<SharedImage> {
        self.holding.image()
    }

    /// Gives the client the image's present memory.
    pub fn hand_out(&mut self, writable: bool) -> Box<SharedHandle> {
        let image = self.holding.image();
        (self.writable, self.generation) = (self.writable || writable, image.generation());
        let (mailbox, properties) = (image.mailbox.clone(), image.properties.clone());
        Box::new(SharedHandle { mailbox, properties, backing: image.backing(), generation: self.generation, writable })
    }
}

pub struct Granted {
    pub table: Arc<OwnedFd>,
    /// For each image that was asked for.
    pub locks: Vec<Lock>,
    /// Those that were locked.
    pub images: Vec<Rc<SharedImage>>,
}

pub struct Member {
    id: ClientId,
    account: Account,
    limits: Limits,
    held: HashMap<Mailbox, Held>,
    scopes: HashMap<u64, Scope>,
    scopes_begun: u64,
    stand_ins: Vec<Weak<Cell<Option<ReleaseFence>>>>,
    locks: Option<Rc<Locks>>,
}

impl Member {
    pub fn new(id: ClientId, account: Account, limits: Limits) -> Self {
        let (held, scopes, stand_ins) = Default::default();
        Self { id, account, limits, held, scopes, scopes_begun: 0, stand_ins, locks: None }
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub fn has_begun_scopes(&self) -> bool {
        self.scopes_begun > 0
    }

    /// Whether it may hold one more image.
    pub fn check_room(&self) -> Result<(), Error> {
        self.limits.check(Limit::SharedImages, self.held.len() + 1)?;
        self.account.check_inherited(&self.limits)
    }

    pub fn hold(&mut self, image: &Rc<SharedImage>) -> &mut Held {
        self.held.entry(image.mailbox.clone()).or_insert_with(|| {
            let holding = Holding::of(image, self.id, &self.account);
            Held { holding, is_creator: false, imports: 0, writable: false, generation: Generation::NONE }
        })
    }

    pub fn held(&mut self, mailbox: &Mailbox) -> Result<&mut Held, Error> {
        let unknown =
            || ErrorKind::UnknownMailbox.because("this connection does not hold such an image; import it first");
        self.held.get_mut(mailbox).ok_or_else(unknown)
    }

    pub fn let_go_if_unused(&mut self, mailbox: &Mailbox) {
        if let Some(held) = self.held.get(mailbox).filter(|held| !held.is_creator && held.imports == 0) {
            held.image().locks.borrow_mut().remove(&self.id);
            self.held.remove(mailbox);
        }
    }

    pub fn begin_access(&mut self, mailbox: &Mailbox, mode: AccessMode) -> Result<Answer, Error> {
        self.limits.check(Limit::AccessScopes, self.scopes.len() + 1)?;
        let held = self.held(mailbox)?;
        if mode == AccessMode::Write && !held.writable {
            return Err(ErrorKind::UsageDenied.because("writing needs the usage cpu-write, gpu or video"));
        }
        let (holding, generation) = (held.holding.clone(), held.image().generation());
        if generation == Generation::NONE || generation != held.generation {
            let message = "the memory that this connection has of the image was evicted; lock it, and renew it";
            return Err(ErrorKind::Discarded.because(message));
        }
        let image = holding.image();
        image.check_access(mode)?;
        let (fences, stand_in) = image.unfinished.borrow_mut().fences_for(mode, &self.account)?;
        if let Some(stand_in) = stand_in {
            self.stand_ins.retain(|earlier| earlier.strong_count() > 0);
            self.stand_ins.push(Rc::downgrade(&stand_in));
            self.limits.check(Limit::Fences, self.account.held(Resource::Fences))?;
        }
        let (initialized, vulkan) = (image.contents.get() == Contents::Initialized, image.vulkan_state());
        self.scopes_begun += 1;
        self.scopes.insert(self.scopes_begun, Scope::begin(holding, mode));
        Ok(Answer::AccessBegun { scope: self.scopes_begun, fences, initialized, generation, vulkan })
    }

    /// Returns whether the image is in some pipe's queue.
    pub fn end_access(
        &mut self,
        number: u64,
        offered: &[Offered<'_>],
        end: &AccessEnd<'_>,
        fences: &Fences,
    ) -> Result<bool, Error> {
        let count = offered.len() + end.points.len();
        check_count(count, "access")?;
        self.limits.check(Limit::Fences, self.account.held(Resource::Fences) + count as u64)?;
        let unknown =
            || ErrorKind::InvalidArgument.because(format!("this connection has no open access scope {number}"));
        let scope = self.scopes.get(&number).ok_or_else(unknown)?;
        let (image, is_write) = (scope.holding.image().clone(), scope.mode == AccessMode::Write);
        if end.vulkan.is_some() && !is_write {
            let message = "only a write gives vulkan_layout; reads overlap, so each leaves the image as it found it";
            return Err(ErrorKind::InvalidArgument.because(message));
        }
        let watch = fences.watch_for(Waiter::Image(image.key), self.id, &self.account);
        let (mut work, mut initialized) = (watch.all(&[], &end.points)?, end.initialized);
        for &fence in offered {
            match watch.descriptor(fence) {
                // The outcome must not depend on whether that happened just before this call or just after.
                Err(error) if error.kind == ErrorKind::FenceAbandoned => initialized = false,
                watched => work.extend(watched?),
            }
        }
        let mut scope = self.scopes.remove(&number).expect("it was just found");
        scope.outcome = if initialized { Contents::Initialized } else { Contents::Spoilt };
        image.unfinished.borrow_mut().add(scope.mode, work);
        if is_write {
            image.set_vulkan_state(end.vulkan);
        }
        Ok(image.claims.get() > 0)
    }

    /// Adds a lock to its slot for each image that can have one.
    pub fn lock(&mut self, mailboxes: &[Mailbox]) -> Result<Granted, Error> {
        let count = self.limits.get(Limit::SharedImages).try_into().unwrap_or(u32::MAX);
        let table = match &mut self.locks {
            Some(locks) => locks,
            none => none.insert(Locks::new(count, &self.account)?),
        };
        let mut images = Vec::new();
        let locks = mailboxes.iter().map(|mailbox| {
            let refused = |outcome| Lock { outcome, slot: 0, generation: Generation::NONE };
            let Some(held) = self.held.get(mailbox) else { return refused(LockOutcome::UnknownMailbox) };
            let image = held.image();
            match image.discardable.get() {
                false if !held.is_creator => return refused(LockOutcome::NotDiscardable),
                false if !image.can_be_discardable() => return refused(LockOutcome::Unsupported),
                _ => images.push(image.clone()),
            }
            let mut slots = image.locks.borrow_mut();
            let slot = slots.entry(self.id).or_insert_with(|| LockSlot::new(table));
            slot.slot().grant();
            let is_intact = image.contents.get() == Contents::Initialized;
            let outcome = if is_intact { LockOutcome::Intact } else { LockOutcome::Empty };
            Lock { outcome, slot: slot.index(), generation: image.generation() }
        });
        Ok(Granted { table: table.descriptor(), locks: locks.collect(), images })
    }

    pub fn unlock(&self, mailbox: &Mailbox) -> LockOutcome {
        let Some(held) = self.held.get(mailbox) else { return LockOutcome::UnknownMailbox };
        match held.image().locks.borrow().get(&self.id).is_some_and(|lock| lock.slot().release()) {
            true => LockOutcome::Unlocked,
            false => LockOutcome::NotLocked,
        }
    }

    /// Ends its scopes and locks, and returns its holds.
    pub fn leave(self) -> Vec<Rc<Holding>> {
        self.held.values().for_each(|held| drop(held.image().locks.borrow_mut().remove(&self.id)));
        self.stand_ins.iter().filter_map(Weak::upgrade).for_each(|stand_in| drop(stand_in.take()));
        self.held.into_values().map(|held| held.holding).collect()
    }
}
