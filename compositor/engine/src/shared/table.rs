//! The calls on shared images, from every client.

use std::collections::HashMap;
use std::rc::Rc;

use imagepipe_graphics::RenderThread;
use imagepipe_protocol::wire::{AccessEnd, Generation, MOST_LOCKS_AT_ONCE, list};
use imagepipe_protocol::{AccessMode, Error, ErrorKind, Mailbox, SharedImageDescription, Time, Usage};
use serde_json::Value;

use super::creation::{self, Made, Plan};
use super::discard::Discards;
use super::image::{Holding, Index, SharedImage};
use super::member::{Granted, Member};
use super::opaque::Existing;
use crate::account::Account;
use crate::buffers::{Backing, Buffers, Consumer, Supplier, writes};
use crate::config::{Config, Limits};
use crate::event::{Event, Events};
use crate::fence::{Fences, Finished, Offered, Waiter};
use crate::ids::{ClientId, SharedKey, Ticket};
use crate::outbox::{Answer, Notice, Outbox};
use crate::status::SharedImageStatus;

/// So that many images cannot make `Status` huge.
const MOST_IN_STATUS: usize = 1024;

pub struct SharedImages {
    index: Rc<Index>,
    members: HashMap<ClientId, Member>,
    discards: Discards,
    supplier: Supplier,
    render: RenderThread,
    fences: Fences,
    limits: Limits,
    events: Events,
    outbox: Outbox,
}

impl SharedImages {
    pub fn new(
        config: &Config,
        supplier: Supplier,
        render: RenderThread,
        fences: Fences,
        events: Events,
        outbox: Outbox,
    ) -> Self {
        let index = Rc::<Index>::default();
        let discards = Discards::new(config.discardable.clone(), index.clone(), events.clone());
        Self {
            index,
            members: HashMap::new(),
            discards,
            supplier,
            render,
            fences,
            limits: config.limits,
            events,
            outbox,
        }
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
        existing: Existing<'_>,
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
            held.is_creator = true;
            Answer::Created(held.hand_out(writable))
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
        held.imports += 1;
        Ok(Answer::Imported(held.hand_out(writable)))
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

/// Discardable images.
impl SharedImages {
    /// The call for one image, whose answer cannot tell that the memory has been replaced.
    pub fn lock_memfd(&mut self, ticket: Ticket, mailbox: Mailbox) -> Result<(), Error> {
        let member = self.member(ticket.client);
        if !member.held(&mailbox)?.image().empties_in_place() {
            return Err(ErrorKind::Unsupported.because("the image is not a memfd, so use LockSharedImages"));
        }
        let Granted { table, locks, images } = member.lock(&[mailbox])?;
        let (slot, intact) = (locks[0].slot, locks[0].outcome.is_intact()?);
        self.answer_when_resident(ticket, &images, Answer::Locked { table, slot, intact });
        Ok(())
    }

    /// Makes each image discardable, or brings a memfd back from eviction, and locks it for the client. Room is made
    /// only afterwards, or it could be made of the list's own images.
    pub fn lock(&mut self, ticket: Ticket, mailboxes: &[Mailbox]) -> Result<(), Error> {
        check_count(mailboxes)?;
        let Granted { table, locks, images } = self.member(ticket.client).lock(mailboxes)?;
        self.answer_when_resident(ticket, &images, Answer::LockedMany { table, locks });
        Ok(())
    }

    pub fn unlock(&mut self, client: ClientId, mailboxes: &[Mailbox]) -> Result<Answer, Error> {
        check_count(mailboxes)?;
        let member = self.member(client);
        Ok(Answer::Unlocked(mailboxes.iter().map(|mailbox| member.unlock(mailbox)).collect()))
    }

    /// Gives a holder the image's present memory. If it has none, that is new memory, or else `existing`.
    pub fn renew(&mut self, ticket: Ticket, mailbox: Mailbox, existing: Existing<'_>) -> Result<(), Error> {
        let held = self.member(ticket.client).held(&mailbox)?;
        let (image, writable) = (held.image().clone(), held.writable);
        let made = match (&*image.backing(), existing.descriptors.is_empty()) {
            (Backing::Evicted(Some(order)), true) => {
                let (events, sent) = (self.events.clone(), mailbox.clone());
                let later = move |buffers| events(Event::SharedRenewed(ticket, sent, buffers));
                if let Some(buffers) = self.supplier.fill(order.clone(), later) {
                    self.renewed(ticket, &mailbox, buffers);
                }
                return Ok(());
            }
            (Backing::Evicted(Some(_)), false) => {
                return Err(ErrorKind::InvalidArgument.because("the compositor makes this image's memory; give none"));
            }
            (Backing::Evicted(None), true) => {
                let message =
                    "the image was evicted, and a client made its memory; renew it with a buffer like the last";
                return Err(ErrorKind::Discarded.because(message));
            }
            (Backing::Evicted(None), false) if !writable => {
                return Err(ErrorKind::UsageDenied.because("giving memory needs the usage cpu-write, gpu or video"));
            }
            (Backing::Evicted(None), false) => {
                let payer = self.members[&ticket.client].account();
                Some(creation::of_existing(creation::like(&image.properties), existing, (payer, &self.limits))?)
            }
            _ => None,
        };
        self.install(ticket, &mailbox, made)
    }

    pub fn renewed(&mut self, ticket: Ticket, mailbox: &Mailbox, buffers: Result<Buffers, Error>) {
        let Some(image) = self.index.find(mailbox).filter(|_| self.members.contains_key(&ticket.client)) else {
            return;
        };
        let made = buffers.and_then(|buffers| creation::of_buffers(creation::like(&image.properties), buffers));
        if let Err(error) = made.and_then(|made| self.install(ticket, mailbox, Some(made))) {
            self.outbox.answer(ticket, Err(error));
        }
    }

    /// Of holders that renew at once, the first gives the memory, and all get that.
    fn install(&mut self, ticket: Ticket, mailbox: &Mailbox, made: Option<Box<Made>>) -> Result<(), Error> {
        let image = self.member(ticket.client).held(mailbox)?.image().clone();
        let made = made.filter(|_| image.generation() == Generation::NONE);
        if let Some(made) = made {
            if made.properties != image.properties {
                let message = "the new memory must have the kind, size and layout of the image's first";
                return Err(ErrorKind::InvalidBuffer.because(message));
            }
            // Pipes that have the image do not add it again.
            made.backing.image().into_iter().for_each(|image| self.render.adopt(image));
            image.renew(made.backing);
        }
        let held = self.member(ticket.client).held(mailbox)?;
        let answer = Answer::Imported(held.hand_out(held.writable));
        self.answer_when_resident(ticket, image.discardable.get().then_some(image).as_slice(), answer);
        Ok(())
    }

    fn answer_when_resident(&mut self, ticket: Ticket, images: &[Rc<SharedImage>], answer: Answer) {
        match self.discards.make_resident(images) {
            true => self.discards.answer_after_evictions(ticket, answer),
            false => self.outbox.answer(ticket, Ok(answer)),
        }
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

    /// Tells each holder, once, that it has memory which is no longer the image's.
    pub fn evicted(&mut self, key: SharedKey) {
        let Some(image) = self.index.get(key) else { return };
        image.evicting.set(false);
        for client in image.holders() {
            if let Some(held) = self.members.get_mut(&client).and_then(|member| member.held(&image.mailbox).ok())
                && ![Generation::NONE, image.generation()].contains(&held.generation)
            {
                held.generation = Generation::NONE;
                self.outbox.push(Notice::Evicted(client, image.mailbox.clone()));
            }
        }
    }
}

fn check_count(mailboxes: &[Mailbox]) -> Result<(), Error> {
    match mailboxes.len() {
        ..=MOST_LOCKS_AT_ONCE => Ok(()),
        count => Err(ErrorKind::InvalidArgument.because(format!("{count} images; a call takes {MOST_LOCKS_AT_ONCE}"))),
    }
}
