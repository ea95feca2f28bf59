//! One client's part in shared images: what it holds, and the scopes that it has open.

use std::cell::Cell;
use std::collections::HashMap;
use std::rc::{Rc, Weak};

use imagepipe_protocol::wire::AccessEnd;
use imagepipe_protocol::{AccessMode, Error, ErrorKind, Mailbox};

use super::image::{Contents, Holding, Scope, SharedImage};
use super::locks::{LockSlot, Locks};
use crate::account::{Account, Resource};
use crate::config::{Limit, Limits};
use crate::fence::{Fences, Offered, ReleaseFence, Waiter, check_count};
use crate::ids::ClientId;
use crate::outbox::Answer;

pub struct Held {
    holding: Rc<Holding>,
    pub is_creator: bool,
    pub imports: u64,
    pub writable: bool,
}

impl Held {
    pub fn image(&self) -> &Rc<SharedImage> {
        self.holding.image()
    }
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
            Held { holding, is_creator: false, imports: 0, writable: false }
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
        let holding = held.holding.clone();
        let image = holding.image();
        image.check_access(mode)?;
        let (fences, stand_in) = image.unfinished.borrow_mut().fences_for(mode, &self.account)?;
        if let Some(stand_in) = stand_in {
            self.stand_ins.retain(|earlier| earlier.strong_count() > 0);
            self.stand_ins.push(Rc::downgrade(&stand_in));
            self.limits.check(Limit::Fences, self.account.held(Resource::Fences))?;
        }
        let initialized = image.contents.get() == Contents::Initialized;
        self.scopes_begun += 1;
        self.scopes.insert(self.scopes_begun, Scope::begin(holding, mode));
        Ok(Answer::AccessBegun { scope: self.scopes_begun, fences, initialized })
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
        let image = self.scopes.get(&number).ok_or_else(unknown)?.holding.image().clone();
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
        Ok(image.claims.get() > 0)
    }

    /// Adds a lock to its slot for an image that it holds.
    pub fn lock(&mut self, image: &SharedImage) -> Result<Answer, Error> {
        let count = self.limits.get(Limit::SharedImages).try_into().unwrap_or(u32::MAX);
        let locks = match &mut self.locks {
            Some(locks) => locks,
            none => none.insert(Locks::new(count, &self.account)?),
        };
        let mut slots = image.locks.borrow_mut();
        let slot = slots.entry(self.id).or_insert_with(|| LockSlot::new(locks));
        slot.slot().grant();
        let intact = image.contents.get() == Contents::Initialized;
        Ok(Answer::Locked { table: locks.descriptor(), slot: slot.index(), intact })
    }

    /// Ends its scopes and locks, and returns its holds.
    pub fn leave(self) -> Vec<Rc<Holding>> {
        self.held.values().for_each(|held| drop(held.image().locks.borrow_mut().remove(&self.id)));
        self.stand_ins.iter().filter_map(Weak::upgrade).for_each(|stand_in| drop(stand_in.take()));
        self.held.into_values().map(|held| held.holding).collect()
    }
}
