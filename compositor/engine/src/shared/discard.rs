//! Discardable images: one least-recently-used order over all clients, kept within a budget.
//!
//! What keeps the *compositor* safe is never a client's lock: an image that is accessed, queued or displayed is known to
//! be so here. Eviction punches out a memfd's pages, which leaves every mapping valid. A GPU's memory cannot be emptied,
//! so the compositor lets go of it, and it is freed when the holders have too.
//!
//! Unlocking tells the compositor nothing. So each image is filed under the last use that is known of, and filed again
//! if it turns out to have had a later one when its turn comes.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use imagepipe_os::memfd;
use imagepipe_protocol::Time;
use imagepipe_protocol::wire::Generation;
use imagepipe_workers::Worker;
use serde_json::{Value, json};
use tracing::{debug, warn};

use super::image::{Contents, Index, SharedImage};
use super::pressure;
use crate::config::Discardable;
use crate::event::{Event, Events};
use crate::ids::Ticket;
use crate::outbox::Answer;

/// While locks hold it over the budget, it looks again this often.
const RETRY: Duration = Duration::from_millis(200);
/// How many images and lock slots it looks at in one turn of the loop.
const LOOKS_AT_ONCE: usize = 128;

/// One walk through the images, from the least recently used.
struct Pass {
    keep: u64,
    /// It ends at the first image that has been used since.
    began: Option<Time>,
    evicted: u64,
    caller: Option<Ticket>,
}

pub struct Discards {
    config: Discardable,
    index: Rc<Index>,
    events: Events,
    evictor: Worker,
    watches_pressure: bool,
    passes: VecDeque<Pass>,
    retry_at: Option<Time>,
    evictions: u64,
    evicted_bytes: u64,
}

impl Discards {
    pub fn new(config: Discardable, index: Rc<Index>, events: Events) -> Self {
        let (evictor, passes) = (Worker::new("evictor"), VecDeque::new());
        Self {
            config,
            index,
            events,
            evictor,
            watches_pressure: false,
            passes,
            retry_at: None,
            evictions: 0,
            evicted_bytes: 0,
        }
    }

    /// Has images that were just locked or renewed count against the budget, if they have memory. Returns whether the
    /// call's answer must wait for the evictor: for their old pages, or for the room that they take.
    pub fn make_resident(&mut self, images: &[Rc<SharedImage>]) -> bool {
        let mut has_grown = false;
        for image in images.iter().filter(|image| image.generation() != Generation::NONE) {
            image.discardable.set(true);
            if image.contents.get() == Contents::Discarded {
                image.contents.set(Contents::NeverWritten);
            }
            has_grown |= image.file(Some(imagepipe_os::now())).is_none();
        }
        let mut pass = Pass { keep: self.config.budget, began: None, evicted: 0, caller: None };
        if has_grown {
            if !std::mem::replace(&mut self.watches_pressure, true) {
                pressure::watch(&self.config, self.events.clone());
            }
            let is_over = self.walk(&mut pass);
            self.plan_retry(if is_over { RETRY } else { Duration::ZERO });
        }
        pass.evicted > 0 || images.iter().any(|image| image.evicting.get())
    }

    pub fn answer_after_evictions(&self, ticket: Ticket, answer: Answer) {
        let events = self.events.clone();
        self.evictor.run(move || events(Event::Answered(ticket, answer)));
    }

    /// Evicts until `keep` bytes are left, or nothing else can go.
    pub fn trim(&mut self, keep: u64, caller: Option<Ticket>) {
        if caller.is_some() || !self.passes.iter().any(|pass| pass.began.is_none() && pass.keep <= keep) {
            self.passes.push_back(Pass { keep: keep.min(self.config.budget), began: None, evicted: 0, caller });
        }
    }

    pub fn go_on(&mut self) -> Option<Time> {
        if self.retry_at.take_if(|time| *time <= imagepipe_os::now()).is_some() {
            self.trim(self.config.budget, None);
        }
        let Some(mut pass) = self.passes.pop_front() else { return self.retry_at };
        if !self.walk(&mut pass) {
            self.passes.push_front(pass);
            return Some(Time::ASAP);
        }
        match pass.caller {
            Some(ticket) => self.answer_after_evictions(ticket, Answer::Trimmed(pass.evicted)),
            None if pass.evicted > 0 => debug!("memory is short: {} bytes evicted", pass.evicted),
            None => {}
        }
        self.retry_at = None;
        self.plan_retry(RETRY);
        if self.passes.is_empty() { self.retry_at } else { Some(Time::ASAP) }
    }

    fn plan_retry(&mut self, delay: Duration) {
        if self.index.resident_bytes() > self.config.budget && self.passes.is_empty() {
            self.retry_at.get_or_insert(imagepipe_os::now() + delay);
        }
    }

    /// Takes a pass a little further, and says whether it is over.
    fn walk(&mut self, pass: &mut Pass) -> bool {
        let now = imagepipe_os::now();
        let (began, mut looks) = (*pass.began.get_or_insert(now), 0);
        while looks < LOOKS_AT_ONCE {
            let next = self.index.least_recently_used().filter(|(filed, _)| *filed <= began);
            let Some((filed, image)) = next.filter(|_| self.index.resident_bytes() > pass.keep) else { return true };
            looks += 1 + image.locks.borrow().len();
            // A client can write any time into its slot.
            let used = image.last_used().min(began);
            if used > filed {
                image.file(Some(used));
            } else if self.evict(&image) {
                pass.evicted += image.properties.size_bytes;
            } else {
                image.file(Some(now.max(began + Duration::from_nanos(1))));
            }
        }
        false
    }

    /// Evicts the image unless it is in use, or someone locks it first.
    fn evict(&mut self, image: &Rc<SharedImage>) -> bool {
        // A holder whose slot is revoked in vain finds out from a call to lock that the contents are intact.
        if image.is_in_use() || !image.locks.borrow().values().all(|lock| lock.slot().try_revoke()) {
            return false;
        }
        image.evicting.set(true);
        self.evictions += 1;
        self.evicted_bytes += image.properties.size_bytes;
        let (key, in_place, events) = (image.key, image.empties_in_place(), self.events.clone());
        let backing = image.discard();
        self.evictor.run(move || {
            if let Some(memory) = backing.image().ok().filter(|_| in_place).map(|image| image.plane_memory(0))
                && let Err(error) = memfd::discard(memory, memory.size())
            {
                warn!("cannot give back an evicted image's memory: {error}");
            }
            drop(backing);
            events(Event::Evicted(key));
        });
        true
    }

    pub fn status(&self) -> Value {
        json!({
            "discardable_budget": self.config.budget,
            "discardable_bytes": self.index.resident_bytes(),
            "evictions": self.evictions,
            "evicted_bytes": self.evicted_bytes,
        })
    }
}
