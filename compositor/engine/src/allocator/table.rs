//! The calls on tokens and collections, from every client.

use std::collections::{BTreeSet, HashMap};
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use imagepipe_os::unguessable;
use imagepipe_protocol::{Constraints, Error, ErrorKind, Token};
use imagepipe_workers::Worker;

use super::collection::{Collection, Participant, Role, State};
use crate::account::Account;
use crate::buffers::{
    Buffers, Consumer, Layouts, Order, Supplier, check_request, negotiate, negotiate_if_quick, negotiate_while,
};
use crate::config::{Limit, Limits};
use crate::event::{Event, Events};
use crate::ids::{ClientId, CollectionKey, Ticket};
use crate::outbox::{Answer, Outbox};

/// For the negotiations that would hold up the loop, which so hold up only one another.
static NEGOTIATOR: Worker = Worker::polite("negotiator");

struct Member {
    account: Account,
    /// Those in which it has a participant that is present.
    collections: BTreeSet<CollectionKey>,
    /// For each of its calls that waits for buffers, the collection.
    waits: Vec<CollectionKey>,
}

impl Member {
    fn stop_waiting(&mut self, key: CollectionKey) {
        self.waits.iter().position(|awaited| *awaited == key).map(|index| self.waits.swap_remove(index));
    }
}

pub struct Allocator {
    collections: HashMap<CollectionKey, Collection>,
    tokens: HashMap<Token, CollectionKey>,
    members: HashMap<ClientId, Member>,
    next_key: u64,
    limits: Limits,
    supplier: Supplier,
    layouts: Arc<Layouts>,
    events: Events,
    outbox: Outbox,
}

impl Allocator {
    pub fn new(limits: Limits, supplier: Supplier, events: Events, outbox: Outbox) -> Self {
        let (collections, tokens, members, layouts) = Default::default();
        Self { collections, tokens, members, next_key: 0, limits, supplier, layouts, events, outbox }
    }

    /// Call it before the compositor takes part in a negotiation: renderers are replaced, and outputs come and go.
    pub fn set_layouts(&mut self, layouts: Layouts) {
        self.layouts = Arc::new(layouts);
    }

    pub fn add_client(&mut self, client: ClientId, account: Account) {
        self.members.insert(client, Member { account, collections: BTreeSet::new(), waits: Vec::new() });
    }

    pub fn start_collection(&mut self, client: ClientId) -> Result<Token, Error> {
        self.check_joining(client, None)?;
        Ok(self.insert(client, State::Negotiating))
    }

    pub fn import(&mut self, client: ClientId, buffers: &[Vec<BorrowedFd<'_>>]) -> Result<Token, Error> {
        self.check_joining(client, None)?;
        let buffers = Buffers::import(buffers, &self.members[&client].account, &self.limits)?;
        Ok(self.insert(client, State::Settled(Ok(Arc::new(buffers)))))
    }

    fn insert(&mut self, client: ClientId, state: State) -> Token {
        self.next_key += 1;
        let key = CollectionKey(self.next_key);
        self.collections
            .insert(key, Collection { participants: Vec::new(), state, payer: client, deserted: Arc::default() });
        self.issue_token(client, key)
    }

    fn issue_token(&mut self, client: ClientId, key: CollectionKey) -> Token {
        let token = Token::from(unguessable());
        self.tokens.insert(token.clone(), key);
        self.collection(key).participants.push(Participant::new(token.clone(), client));
        self.member(client).collections.insert(key);
        token
    }

    pub fn duplicate(&mut self, client: ClientId, token: &Token) -> Result<Token, Error> {
        let (key, _) = self.find_unspent(token)?;
        self.limits.check(Limit::Participants, self.collections[&key].participants.len() + 1)?;
        self.check_joining(client, Some(key))?;
        Ok(self.issue_token(client, key))
    }

    /// Answers `ticket` once the buffers exist, if this was the last token, so that the next call can use them.
    pub fn set_constraints(&mut self, ticket: Ticket, token: &Token, constraints: Constraints) -> Result<(), Error> {
        self.find_unspent(token)?;
        self.check_constraints(&constraints)?;
        self.spend(ticket, token, Role::Constrained(Arc::new(constraints))).map(drop)
    }

    /// Spends a token on the compositor's own constraints. It answers `ticket` as [`Self::set_constraints`] does.
    pub fn attach_pipe(&mut self, ticket: Ticket, token: &Token) -> Result<CollectionKey, Error> {
        self.spend(ticket, token, Role::Pipe { attached: true })
    }

    fn spend(&mut self, ticket: Ticket, token: &Token, role: Role) -> Result<CollectionKey, Error> {
        let (key, index) = self.find_unspent(token)?;
        if self.collections[&key].participants[index].owner != ticket.client {
            self.check_joining(ticket.client, Some(key))?;
        }
        let participant = &mut self.collection(key).participants[index];
        let previous = std::mem::replace(&mut participant.owner, ticket.client);
        participant.role = role;
        self.member(ticket.client).collections.insert(key);
        self.progress(key, previous, Some(ticket));
        Ok(key)
    }

    pub fn wait(&mut self, ticket: Ticket, token: &Token, first: Option<u32>) -> Result<(), Error> {
        let (key, index) = self.find(token)?;
        if let State::Settled(Ok(buffers)) = &self.collections[&key].state
            && buffers.settings.is_none()
        {
            return Err(
                ErrorKind::InvalidArgument.because("an imported collection's token is only for AddBufferCollection")
            );
        }
        self.limits.check(Limit::Waiters, self.members[&ticket.client].waits.len() + 1)?;
        self.member(ticket.client).waits.push(key);
        self.collection(key).participants[index].waiters.push((ticket, first));
        self.progress(key, ticket.client, None);
        Ok(())
    }

    /// Returns whether that was the end of the collection. If not, it answers `ticket` as [`Self::set_constraints`] does.
    pub fn close_token(&mut self, ticket: Ticket, token: &Token) -> Result<bool, Error> {
        let (key, index) = self.find(token)?;
        let owner = self.collections[&key].participants[index].owner;
        self.withdraw(key, index, "its token was closed");
        let is_the_end = self.collections[&key].is_finished();
        self.progress(key, owner, (!is_the_end).then_some(ticket));
        Ok(is_the_end)
    }

    pub fn detach_pipe(&mut self, client: ClientId, key: CollectionKey) {
        let mut participants = self.collection(key).participants.iter_mut();
        if let Some(participant) = participants.find(|one| one.owner == client && one.is_attached()) {
            participant.role = Role::Pipe { attached: false };
        }
        self.progress(key, client, None);
    }

    /// For a collection that a pipe is attached to.
    pub fn buffers(&self, key: CollectionKey) -> Result<&Arc<Buffers>, Error> {
        let reason = match &self.collections[&key].state {
            State::Settled(Ok(buffers)) => return Ok(buffers),
            State::Settled(Err(error)) => format!("it failed with {error}"),
            _ => "every token must be used or closed first; wait with WaitForBuffersAllocated".into(),
        };
        Err(ErrorKind::NotAllocated.because(format!("the collection has no buffers: {reason}")))
    }

    pub fn remove_client(&mut self, client: ClientId) {
        let Some(member) = self.members.remove(&client) else { return };
        for key in BTreeSet::from_iter(member.waits) {
            let participants = self.collections.get_mut(&key).into_iter().flat_map(|awaited| &mut awaited.participants);
            participants.for_each(|participant| participant.waiters.retain(|(ticket, _)| ticket.client != client));
        }
        for key in member.collections {
            let collection = self.collection(key);
            if matches!(collection.state, State::Negotiating) {
                let failure = ErrorKind::CollectionFailed.because("a token's owner disconnected before the allocation");
                collection.state = State::Settled(Err(failure));
            }
            self.answer_waiters(key);
            for index in (0..self.collections[&key].participants.len()).rev() {
                let participant = &mut self.collection(key).participants[index];
                if participant.owner == client {
                    if participant.is_attached() {
                        participant.role = Role::Pipe { attached: false };
                    }
                    self.withdraw(key, index, "its token's owner disconnected");
                }
            }
            self.progress(key, client, None);
        }
    }

    /// Another thread has finished with a collection.
    pub fn allocated(&mut self, key: CollectionKey, buffers: Result<Buffers, Error>) {
        let collection = self.collection(key);
        let before = std::mem::replace(&mut collection.state, State::Settled(buffers.map(Arc::new)));
        let (payer, State::Allocating(ticket)) = (collection.payer, before) else { return };
        self.progress(key, payer, ticket);
    }

    fn withdraw(&mut self, key: CollectionKey, index: usize, reason: &str) {
        let participants = &mut self.collection(key).participants;
        let (token, waiters) = (participants[index].token.take(), std::mem::take(&mut participants[index].waiters));
        if matches!(participants[index].role, Role::Unspent) {
            participants.remove(index);
        }
        token.and_then(|token| self.tokens.remove(&token));
        for (ticket, _) in waiters {
            self.member(ticket.client).stop_waiting(key);
            self.outbox.answer(ticket, Err(ErrorKind::CollectionFailed.because(format!("the wait ended: {reason}"))));
        }
    }

    /// Does whatever a change by or to `client` has made possible, and answers `ticket` when that is done.
    fn progress(&mut self, key: CollectionKey, client: ClientId, mut ticket: Option<Ticket>) {
        self.pass_on_charges(key, client);
        let collection = &self.collections[&key];
        collection.deserted.store(!collection.participants.iter().any(Participant::is_present), Relaxed);
        if matches!(collection.state, State::Negotiating) && collection.is_fully_spent() && !collection.is_finished() {
            self.collection(key).state = match self.allocate(key) {
                Some(outcome) => State::Settled(outcome.map(Arc::new)),
                None => State::Allocating(ticket.take()),
            };
        }
        ticket.into_iter().for_each(|ticket| self.outbox.answer(ticket, Ok(Answer::Done)));
        self.answer_waiters(key);
        if self.collections[&key].is_finished() {
            for participant in self.collections.remove(&key).into_iter().flat_map(|gone| gone.participants) {
                participant.token.and_then(|token| self.tokens.remove(&token));
                self.members.get_mut(&participant.owner).map(|member| member.collections.remove(&key));
            }
        }
    }

    /// If `client` has no part left in the collection, someone who does pays for it.
    fn pass_on_charges(&mut self, key: CollectionKey, client: ClientId) {
        let collection = self.collections.get_mut(&key).expect("callers hold live keys");
        let mut owners = collection.participants.iter().filter(|one| one.is_present()).map(|one| one.owner);
        if owners.clone().any(|owner| owner == client) {
            return;
        }
        self.members.get_mut(&client).map(|member| member.collections.remove(&key));
        if let Some(heir) = owners.next().filter(|_| collection.payer == client) {
            match &collection.state {
                State::Allocating(_) => return,
                State::Settled(Ok(buffers)) => buffers.charge_to(&self.members[&heir].account),
                _ => {}
            }
            collection.payer = heir;
        }
    }

    /// `None` if the outcome will come as an event.
    fn allocate(&self, key: CollectionKey) -> Option<Result<Buffers, Error>> {
        let Collection { participants, payer, deserted, .. } = &self.collections[&key];
        let constraints = participants.iter().filter_map(|participant| match &participant.role {
            Role::Constrained(constraints) => Some(constraints.clone()),
            _ => None,
        });
        let constraints: Vec<Arc<Constraints>> = constraints.collect();
        let consumer = self.consumer(participants.iter().filter(|one| one.is_attached()).count() as u64);
        let events = self.events.clone();
        let deliver = move |made| events(Event::Allocated(key, made));
        let (supplier, payer, limits) = (self.supplier.clone(), self.members[payer].account.clone(), self.limits);
        let later = deliver.clone();
        let fill = move |agreed: Result<_, Error>| match agreed.and_then(|agreed| Order::new(agreed, &payer, &limits)) {
            Ok(order) => supplier.fill(order, later),
            Err(error) => Some(Err(error)),
        };
        if let Some(agreed) = negotiate_if_quick(&constraints.iter().map(Arc::as_ref).collect::<Vec<_>>(), &consumer) {
            return fill(agreed);
        }
        let deserted = deserted.clone();
        NEGOTIATOR.run(move || {
            let participants: Vec<_> = constraints.iter().map(Arc::as_ref).collect();
            let agreed = negotiate_while(&participants, &consumer, &|_| !deserted.load(Relaxed));
            let agreed =
                agreed.unwrap_or_else(|| Err(ErrorKind::CollectionFailed.because("all participants have left")));
            fill(agreed).into_iter().for_each(deliver);
        });
        None
    }

    fn answer_waiters(&mut self, key: CollectionKey) {
        let collection = self.collections.get_mut(&key).expect("callers hold live keys");
        if matches!(collection.state, State::Settled(_)) {
            for (ticket, _) in collection.participants.iter().flat_map(|participant| &participant.waiters) {
                self.members.entry(ticket.client).and_modify(|member| member.stop_waiting(key));
            }
            collection.answer_waiters(&self.outbox);
        }
    }

    pub fn consumer(&self, pipes: u64) -> Consumer {
        Consumer { pipes, has_dma_buf: self.supplier.has_dma_buf(), layouts: self.layouts.clone() }
    }

    /// Refuses at once what is past a limit on its own, so that the others in the collection are not blamed.
    fn check_constraints(&self, constraints: &Constraints) -> Result<(), Error> {
        let entries = constraints.image_formats.as_deref().unwrap_or_default();
        if let Some(index) = entries.iter().position(|entry| entry.pixel_format.is_none()) {
            return Err(
                ErrorKind::InvalidArgument.because(format!("entry {index} of image_formats needs pixel_format"))
            );
        }
        let pairs = entries.iter().map(|entry| entry.modifiers.as_ref().map_or(1, Vec::len).max(1));
        self.limits.check(Limit::Formats, pairs.sum::<usize>())?;
        let mut alone = constraints.clone();
        alone.min_size_bytes = alone.min_size_bytes.max(Some(1));
        // With several formats, which one wins depends on the others.
        alone.image_formats.take_if(|formats| formats.len() > 1);
        negotiate(&[&alone], &self.consumer(0)).map_or(Ok(()), |agreed| check_request(&agreed.request, 0, &self.limits))
    }

    /// Whether `client` may have one more token, in this collection or in a new one.
    fn check_joining(&self, client: ClientId, key: Option<CollectionKey>) -> Result<(), Error> {
        let Member { account, collections, .. } = &self.members[&client];
        if key.is_none_or(|key| !collections.contains(&key)) {
            self.limits.check(Limit::Collections, collections.len() + 1)?;
            account.check_inherited(&self.limits)?;
        }
        let participants = collections.iter().flat_map(|key| &self.collections[key].participants);
        self.limits.check(Limit::Tokens, participants.filter(|one| one.owner == client && one.is_present()).count() + 1)
    }

    fn find(&self, token: &Token) -> Result<(CollectionKey, usize), Error> {
        let found = self.tokens.get(token).and_then(|&key| {
            let index = self.collections[&key].participants.iter().position(|one| one.token.as_ref() == Some(token));
            Some((key, index?))
        });
        found.ok_or_else(|| {
            ErrorKind::UnknownToken.because("the token was never issued, was closed, or its owner has disconnected")
        })
    }

    fn find_unspent(&self, token: &Token) -> Result<(CollectionKey, usize), Error> {
        let (key, index) = self.find(token)?;
        match self.collections[&key].participants[index].role {
            Role::Unspent => Ok((key, index)),
            _ => {
                Err(ErrorKind::UnknownToken.because("the token has been used; duplicate it first to add a participant"))
            }
        }
    }

    fn collection(&mut self, key: CollectionKey) -> &mut Collection {
        self.collections.get_mut(&key).expect("callers hold live keys")
    }

    fn member(&mut self, client: ClientId) -> &mut Member {
        self.members.get_mut(&client).expect("only connected clients call or wait")
    }
}
