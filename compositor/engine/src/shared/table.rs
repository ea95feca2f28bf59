//! The calls on shared images, from every client.

use std::collections::HashMap;
use std::os::fd::BorrowedFd;
use std::rc::Rc;

use imagepipe_protocol::wire::{AccessEnd, list};
use imagepipe_protocol::{AccessMode, Error, ErrorKind, Mailbox, MemoryKind, SharedImageDescription, Time, Usage};
use serde_json::Value;

use super::creation::{self, Made, Plan};
use super::discard::Discards;
use super::image::{Holding, Index, SharedImage};
use super::member::Member;
use crate::account::Account;
use crate::buffers::{Backing, Buffers, Consumer, Supplier, writes};
use crate::config::{Config, Limits};
use crate::event::{Event, Events};
use crate::fence::{Fences, Finished, Offered, Waiter};
use crate::ids::{ClientId, SharedKey, Ticket};
use crate::outbox::{Answer, Outbox, SharedHandle};
use crate::status::SharedImageStatus;

/// So that many images cannot make `Status` huge.
const MOST_IN_STATUS: usize = 1024;

pub struct SharedImages {
    index: Rc<Index>,
    members: HashMap<ClientId, Member>,
    discards: Discards,
    supplier: Supplier,
    fences: Fences,
    limits: Limits,
    events: Events,
    outbox: Outbox,
}

impl SharedImages {
    pub fn new(config: &Config, supplier: Supplier, fences: Fences, events: Events, outbox: Outbox) -> Self {
        let index = Rc::<Index>::default();
        let discards = Discards::new(config.discardable.clone(), index.clone(), events.clone());
        Self { index, members: HashMap::new(), discards, supplier, fences, limits: config.limits, events, outbox }
    }

    pub fn add_client(&mut self, client: ClientId, account: Account) {
        self.members.insert(client, Member::new(client, account, self.limits));
    }

    /// Returns whether it had scopes, so that a queued present may have become ready or stopped being so, and its holds
    /// on images, which are for the caller to drop.
    pub fn remove_client(&mut self, client: ClientId) -> Option<(bool, Vec<Rc<Holding>>)> {
        let member = self.members.remove(&client)?;
        let (had_scopes, holdings) = (member.has_begun_scopes(), member.leave());
        if had_scopes {
            self.fences.abandon(client).iter().for_each(|fence| self.fence_finished(fence));
        }
        Some((had_scopes, holdings))
    }

    fn member(&mut self, client: ClientId) -> &mut Member {
        self.members.get_mut(&client).expect("only connected clients call")
    }

    /// Answers `ticket` once the memory exists.
    pub fn create(
        &mut self,
        ticket: Ticket,
        mut description: SharedImageDescription,
        existing: Vec<BorrowedFd<'_>>,
        consumer: &Consumer,
    ) -> Result<(), Error> {
        let member = &self.members[&ticket.client];
        member.check_room()?;
        match creation::plan(&mut description, existing, consumer, member.account(), &self.limits)? {
            Plan::Made(made) => self.add(ticket, Ok(made)),
            Plan::Order(order) => {
                let (events, sent) = (self.events.clone(), Box::new(description.clone()));
                let later = move |buffers| events(Event::SharedAllocated(ticket, sent, buffers));
                if let Some(buffers) = self.supplier.fill(order, later) {
                    self.allocated(ticket, description, buffers);
                }
            }
        }
        Ok(())
    }

    pub fn allocated(&mut self, ticket: Ticket, description: SharedImageDescription, buffers: Result<Buffers, Error>) {
        self.add(ticket, buffers.and_then(|buffers| creation::of_buffers(description, buffers)));
    }

    fn add(&mut self, ticket: Ticket, made: Result<Box<Made>, Error>) {
        let Some(member) = self.members.get_mut(&ticket.client) else { return };
        let created = made.map(|made| {
            let writable = writes(&made.properties.usage);
            let image = SharedImage::new(&self.index, made.properties, made.backing, made.initialized);
            let held = member.hold(&image);
            (held.is_creator, held.writable) = (true, writable);
            Answer::Created(handle(&image, writable))
        });
        self.outbox.answer(ticket, created);
    }

    /// No `usage` means all of the image's.
    pub fn import(&mut self, client: ClientId, mailbox: &Mailbox, usage: &[Usage]) -> Result<Answer, Error> {
        let (image, member) = (self.find(mailbox)?, self.member(client));
        let allowed = &image.properties.usage;
        if let Some(denied) = usage.iter().find(|usage| !allowed.contains(usage)) {
            return Err(
                ErrorKind::UsageDenied.because(format!("the image was made for {}, not {denied}", list(allowed)))
            );
        }
        if member.held(mailbox).is_err() {
            member.check_room()?;
        }
        let (writable, held) = (writes(if usage.is_empty() { allowed } else { usage }), member.hold(&image));
        (held.imports, held.writable) = (held.imports + 1, held.writable || writable);
        Ok(Answer::Imported(handle(&image, writable)))
    }

    pub fn release(&mut self, client: ClientId, mailbox: &Mailbox) -> Result<(), Error> {
        let member = self.member(client);
        let held = member.held(mailbox)?;
        let not_imported =
            || ErrorKind::UnknownMailbox.because("this connection made the image; use DestroySharedImage");
        held.imports = held.imports.checked_sub(1).ok_or_else(not_imported)?;
        member.let_go_if_unused(mailbox);
        Ok(())
    }

    /// Ends the creator's hold, unless `refusal` is why not.
    pub fn destroy(&mut self, client: ClientId, mailbox: &Mailbox, refusal: Option<Error>) -> Result<(), Error> {
        let member = self.member(client);
        let held = member.held(mailbox)?;
        if !held.is_creator {
            let message = "only its creator destroys an image, once; use ReleaseSharedImage";
            return Err(ErrorKind::UnknownMailbox.because(message));
        }
        refusal.map_or(Ok(()), Err)?;
        held.is_creator = false;
        member.let_go_if_unused(mailbox);
        Ok(())
    }

    /// A hold for a pipe, which needs no import.
    pub fn hold_for_pipe(&self, client: ClientId, mailbox: &Mailbox) -> Result<Rc<Holding>, Error> {
        let account = self.members[&client].account();
        account.check_inherited(&self.limits)?;
        Ok(Holding::of(&self.find(mailbox)?, client, account))
    }

    pub fn begin_access(&mut self, client: ClientId, mailbox: &Mailbox, mode: AccessMode) -> Result<Answer, Error> {
        self.member(client).begin_access(mailbox, mode)
    }

    /// Returns whether the image is in some pipe's queue.
    pub fn end_access(
        &mut self,
        client: ClientId,
        scope: u64,
        offered: &[Offered<'_>],
        end: &AccessEnd<'_>,
    ) -> Result<bool, Error> {
        let member = self.members.get_mut(&client).expect("only connected clients call");
        member.end_access(scope, offered, end, &self.fences)
    }

    pub fn fence_finished(&self, fence: &Finished) {
        if let Waiter::Image(key) = fence.waiter
            && let Some(image) = self.index.get(key)
        {
            image.finish(fence.key, fence.outcome.is_ok());
        }
    }

    /// Makes the image discardable, or brings it back from eviction, and locks it for the client.
    pub fn lock(&mut self, ticket: Ticket, mailbox: &Mailbox) -> Result<(), Error> {
        let held = self.member(ticket.client).held(mailbox)?;
        let image = held.image().clone();
        if !image.discardable.get() {
            if !held.is_creator {
                return Err(ErrorKind::InvalidArgument
                    .because("the image is not discardable, and only its creator can make it so"));
            }
            let allocated = matches!(&*image.backing, Backing::Known { buffers, .. } if buffers.settings.is_some());
            if !allocated || image.properties.memory != Some(MemoryKind::Memfd) {
                let message =
                    "only a memfd that the compositor allocated can be taken back; create the image with memory memfd";
                return Err(ErrorKind::Unsupported.because(message));
            }
        }
        let lock = self.member(ticket.client).lock(&image)?;
        match self.discards.make_resident(&image) {
            true => self.discards.answer_after_evictions(ticket, lock),
            false => self.outbox.answer(ticket, Ok(lock)),
        }
        Ok(())
    }

    /// Answers once the memory is back with the kernel.
    pub fn trim(&mut self, ticket: Ticket, keep: u64) {
        self.discards.trim(keep, Some(ticket));
    }

    pub fn relieve_pressure(&mut self) {
        self.discards.trim(0, None);
    }

    /// Evicts a little, if there is cause. Returns when to call it again.
    pub fn go_on_trimming(&mut self) -> Option<Time> {
        self.discards.go_on()
    }

    pub fn evicted(&self, key: SharedKey) {
        self.index.get(key).into_iter().for_each(|image| image.evicting.set(false));
    }

    fn find(&self, mailbox: &Mailbox) -> Result<Rc<SharedImage>, Error> {
        self.index.find(mailbox).ok_or_else(|| {
            ErrorKind::UnknownMailbox
                .because("no image has this mailbox: it was never made, or all its holders have let go")
        })
    }

    pub fn status(&self) -> (Value, Vec<SharedImageStatus>) {
        let mut summary = self.discards.status();
        summary["count"] = self.index.count().into();
        (summary, self.index.oldest(MOST_IN_STATUS).iter().map(|image| image.status()).collect())
    }
}

fn handle(image: &SharedImage, writable: bool) -> Box<SharedHandle> {
    let (mailbox, properties) = (image.mailbox.clone(), image.properties.clone());
    Box::new(SharedHandle { mailbox, properties, backing: image.backing.clone(), writable })
}
