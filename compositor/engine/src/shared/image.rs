//! One shared image: who holds it, who is reading or writing it, and what they have yet to finish.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::{Rc, Weak};
use std::sync::Arc;

use imagepipe_os::unguessable;
use imagepipe_protocol::wire::Generation;
use imagepipe_protocol::{AccessMode, Error, ErrorKind, Mailbox, MemoryKind, SharedImageProperties, Time, VulkanState};

use super::locks::LockSlot;
use super::unfinished::Unfinished;
use crate::account::Account;
use crate::buffers::Backing;
use crate::fence::FenceKey;
use crate::ids::{ClientId, SharedKey};
use crate::status::{Shape, SharedImageStatus};

/// Every living image. Each takes itself out when it goes.
#[derive(Default)]
pub struct Index {
    by_key: RefCell<BTreeMap<SharedKey, Weak<SharedImage>>>,
    by_mailbox: RefCell<BTreeMap<String, SharedKey>>,
    /// The discardable ones that have their memory, and its size.
    by_use: RefCell<BTreeMap<(Time, SharedKey), Weak<SharedImage>>>,
    resident_bytes: Cell<u64>,
    made: Cell<u64>,
}

impl Index {
    pub fn get(&self, key: SharedKey) -> Option<Rc<SharedImage>> {
        self.by_key.borrow().get(&key)?.upgrade()
    }

    pub fn find(&self, mailbox: &Mailbox) -> Option<Rc<SharedImage>> {
        self.get(*self.by_mailbox.borrow().get(mailbox.as_str())?)
    }

    pub fn count(&self) -> usize {
        self.by_key.borrow().len()
    }

    pub fn oldest(&self, count: usize) -> Vec<Rc<SharedImage>> {
        self.by_key.borrow().values().take(count).filter_map(Weak::upgrade).collect()
    }

    /// With the time that it is filed under.
    pub fn least_recently_used(&self) -> Option<(Time, Rc<SharedImage>)> {
        self.by_use.borrow().first_key_value().and_then(|((time, _), image)| Some((*time, image.upgrade()?)))
    }

    pub fn resident_bytes(&self) -> u64 {
        self.resident_bytes.get()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    NeverWritten,
    Initialized,
    /// A write was abandoned. That is no presenter's fault, so a present waits for the next write.
    Spoilt,
    Discarded,
}

pub struct SharedImage {
    pub key: SharedKey,
    pub mailbox: Mailbox,
    pub properties: SharedImageProperties,
    pub contents: Cell<Contents>,
    /// The presents that are queued or not yet released.
    pub claims: Cell<usize>,
    pub unfinished: RefCell<Unfinished>,
    pub discardable: Cell<bool>,
    /// Whether its pages are still on their way back to the kernel, so that a write could be lost.
    pub evicting: Cell<bool>,
    pub locks: RefCell<BTreeMap<ClientId, LockSlot>>,
    backing: RefCell<Arc<Backing>>,
    /// Of its latest memory.
    generation: Cell<Generation>,
    vulkan_state: Cell<Option<VulkanState>>,
    readers: Cell<usize>,
    writing: Cell<bool>,
    /// By client, and in the order of their coming, in which the first pays.
    holdings: RefCell<BTreeMap<ClientId, Weak<Holding>>>,
    payers: RefCell<BTreeMap<u64, (ClientId, Account)>>,
    touched: Cell<Time>,
    filed: Cell<Option<Time>>,
    index: Rc<Index>,
}

impl SharedImage {
    pub fn new(index: &Rc<Index>, properties: SharedImageProperties, backing: Backing, initialized: bool) -> Rc<Self> {
        index.made.update(|made| made + 1);
        let image = Rc::new(Self {
            key: SharedKey(index.made.get()),
            mailbox: unguessable().into(),
            properties,
            backing: RefCell::new(Arc::new(backing)),
            generation: Cell::new(Generation::FIRST),
            vulkan_state: Cell::new(None),
            contents: Cell::new(if initialized { Contents::Initialized } else { Contents::NeverWritten }),
            claims: Cell::new(0),
            unfinished: RefCell::default(),
            discardable: Cell::new(false),
            evicting: Cell::new(false),
            locks: RefCell::default(),
            readers: Cell::new(0),
            writing: Cell::new(false),
            holdings: RefCell::default(),
            payers: RefCell::default(),
            touched: Cell::new(Time::ASAP),
            filed: Cell::new(None),
            index: index.clone(),
        });
        index.by_key.borrow_mut().insert(image.key, Rc::downgrade(&image));
        index.by_mailbox.borrow_mut().insert(image.mailbox.to_string(), image.key);
        image
    }

    pub fn backing(&self) -> Arc<Backing> {
        self.backing.borrow().clone()
    }

    pub fn generation(&self) -> Generation {
        if matches!(**self.backing.borrow(), Backing::Evicted(_)) { Generation::NONE } else { self.generation.get() }
    }

    /// Whether eviction takes its pages and leaves its descriptors valid.
    pub fn empties_in_place(&self) -> bool {
        self.properties.memory == Some(MemoryKind::Memfd)
    }

    /// A client's memfd is not the compositor's to empty, and the budget needs a size.
    pub fn can_be_discardable(&self) -> bool {
        let is_allocated =
            matches!(&**self.backing.borrow(), Backing::Known { buffers, .. } if buffers.settings.is_some());
        is_allocated || (!self.empties_in_place() && self.properties.size_bytes > 0)
    }

    /// Returns the memory, which the image keeps only if it can be emptied in place.
    pub fn discard(&self) -> Arc<Backing> {
        self.contents.set(Contents::Discarded);
        self.file(None);
        match self.empties_in_place() {
            true => self.backing(),
            false => self.backing.replace_with(|backing| Arc::new(backing.evicted())),
        }
    }

    pub fn renew(&self, backing: Backing) {
        self.backing.replace(Arc::new(backing));
        self.generation.update(|Generation(count)| Generation(count + 1));
        self.charge_payer();
    }

    fn charge_payer(&self) {
        self.payers.borrow().values().take(1).for_each(|(_, account)| self.backing.borrow().charge_to(account));
    }

    pub fn holders(&self) -> Vec<ClientId> {
        self.holdings.borrow().keys().copied().collect()
    }

    /// How the last write left its contents, if it said.
    pub fn vulkan_state(&self) -> Option<VulkanState> {
        self.vulkan_state.get().filter(|_| self.contents.get() == Contents::Initialized)
    }

    pub fn set_vulkan_state(&self, state: Option<VulkanState>) {
        self.vulkan_state.set(state);
        self.backing.borrow().image().into_iter().for_each(|image| image.set_vulkan_state(state));
    }

    pub fn is_ready_to_show(&self) -> bool {
        !self.writing.get() && !self.unfinished.borrow().has_writes() && self.contents.get() == Contents::Initialized
    }

    /// For a present with nothing else to wait for: whether anything is on the way that it could show.
    pub fn check_presentable(&self) -> Result<(), Error> {
        if self.writing.get() || self.contents.get() == Contents::Spoilt {
            Ok(())
        } else {
            self.check_access(AccessMode::Read)
        }
    }

    pub fn check_access(&self, mode: AccessMode) -> Result<(), Error> {
        let conflict =
            |what: String| Err(ErrorKind::AccessConflict.because(format!("cannot {mode} the image: {what}")));
        let uninitialized = |why| Err(ErrorKind::Uninitialized.because(format!("the image {why}; write it first")));
        let readers = self.readers.get();
        match (mode, self.contents.get()) {
            (_, contents) if contents == Contents::Discarded || self.evicting.get() => {
                Err(ErrorKind::Discarded.because("the image was evicted; lock it, and write it again"))
            }
            _ if self.writing.get() => conflict("it is being written".into()),
            (AccessMode::Read, Contents::NeverWritten) => uninitialized("has no contents"),
            (AccessMode::Read, Contents::Spoilt) => uninitialized("was left half written"),
            (AccessMode::Read, _) => Ok(()),
            _ if readers > 0 => conflict(format!("it is being read by {readers}, counting presents on screen")),
            _ => Ok(()),
        }
    }

    /// A write that is abandoned spoils the image, whatever was written after it: that may have been only a part.
    pub fn finish(&self, fence: FenceKey, has_signalled: bool) {
        if self.unfinished.borrow_mut().finish(fence) && !has_signalled {
            self.contents.set(Contents::Spoilt);
        }
    }

    fn is_locked(&self) -> bool {
        self.locks.borrow().values().any(|lock| lock.slot().is_locked())
    }

    pub fn is_in_use(&self) -> bool {
        let accessed = self.writing.get() || self.readers.get() > 0 || self.unfinished.borrow().count() > 0;
        accessed || self.claims.get() > 0 || self.evicting.get() || self.is_locked()
    }

    pub fn touch(&self) {
        self.touched.set(imagepipe_os::now());
    }

    pub fn last_used(&self) -> Time {
        self.locks.borrow().values().map(|lock| lock.slot().unlocked_at()).fold(self.touched.get(), Time::max)
    }

    /// Files it among the resident images under this time, or with `None` takes it out. Returns its old time.
    pub fn file(&self, time: Option<Time>) -> Option<Time> {
        let (mut by_use, size) = (self.index.by_use.borrow_mut(), self.properties.size_bytes);
        let old = self.filed.replace(time);
        if let Some(old) = old {
            by_use.remove(&(old, self.key));
            self.index.resident_bytes.update(|bytes| bytes - size);
        }
        if let Some(time) = time {
            by_use.insert((time, self.key), self.index.by_key.borrow()[&self.key].clone());
            self.index.resident_bytes.update(|bytes| bytes + size);
        }
        old
    }

    pub fn status(&self) -> SharedImageStatus {
        let (format, payers) = (&self.properties.format, self.payers.borrow());
        let size = format.coded_width.zip(format.coded_height);
        SharedImageStatus {
            shape: size.zip(format.pixel_format).map(|((width, height), format)| Shape { width, height, format }),
            memory: self.properties.memory.map_or("opaque", |kind| kind.code()),
            size_bytes: self.properties.size_bytes,
            payer: payers.values().next().map(|(client, _)| client.0),
            holders: payers.len(),
            readers: self.readers.get(),
            writing: self.writing.get(),
            initialized: self.contents.get() == Contents::Initialized,
            fences: self.unfinished.borrow().count(),
            state: match self.contents.get() {
                _ if !self.discardable.get() => "non-discardable",
                Contents::Discarded => "discarded",
                _ if self.is_locked() => "locked",
                _ => "unlocked",
            },
        }
    }
}

impl Drop for SharedImage {
    fn drop(&mut self) {
        self.file(None);
        self.index.by_key.borrow_mut().remove(&self.key);
        self.index.by_mailbox.borrow_mut().remove(self.mailbox.as_str());
    }
}

/// Keeps an image alive for a client, which has one for all its uses of it. When the payer's goes, the next holder pays.
pub struct Holding {
    image: Rc<SharedImage>,
    client: ClientId,
    rank: u64,
}

impl Holding {
    pub fn of(image: &Rc<SharedImage>, client: ClientId, account: &Account) -> Rc<Self> {
        let (mut holdings, mut payers) = (image.holdings.borrow_mut(), image.payers.borrow_mut());
        holdings.get(&client).and_then(Weak::upgrade).unwrap_or_else(|| {
            let rank = payers.keys().next_back().map_or(0, |last| last + 1);
            let holding = Rc::new(Self { image: image.clone(), client, rank });
            payers.insert(rank, (client, account.clone()));
            holdings.insert(client, Rc::downgrade(&holding));
            holding
        })
    }

    pub fn image(&self) -> &Rc<SharedImage> {
        &self.image
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.image.payers.borrow_mut().remove(&self.rank);
        self.image.holdings.borrow_mut().remove(&self.client);
        self.image.charge_payer();
    }
}

/// An open access scope. Dropping it is what its owner's death does.
pub struct Scope {
    pub holding: Rc<Holding>,
    pub mode: AccessMode,
    /// What a write leaves behind.
    pub outcome: Contents,
}

impl Scope {
    pub fn begin(holding: Rc<Holding>, mode: AccessMode) -> Self {
        let image = holding.image();
        match mode {
            AccessMode::Read => image.readers.update(|readers| readers + 1),
            _ => image.writing.set(true),
        }
        Self { holding, mode, outcome: Contents::Spoilt }
    }
}

impl Drop for Scope {
    fn drop(&mut self) {
        let image = self.holding.image();
        image.touch();
        match self.mode {
            AccessMode::Read => image.readers.update(|readers| readers - 1),
            _ => {
                image.writing.set(false);
                image.contents.set(self.outcome);
            }
        }
    }
}

/// A present's hold on a shared image. It keeps the image from being evicted, and from the latch on it is a reader.
pub struct Claim {
    holding: Rc<Holding>,
    reading: Option<Scope>,
}

impl Claim {
    pub fn new(holding: Rc<Holding>) -> Self {
        holding.image().claims.update(|claims| claims + 1);
        Self { holding, reading: None }
    }

    pub fn begin_reading(&mut self) {
        self.reading = Some(Scope::begin(self.holding.clone(), AccessMode::Read));
    }

    pub fn is_reading(&self) -> bool {
        self.reading.is_some()
    }

    /// Whether this one protects the image from all that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        self.is_reading() && Rc::ptr_eq(self.holding.image(), other.holding.image())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.holding.image().claims.update(|claims| claims - 1);
    }
}
