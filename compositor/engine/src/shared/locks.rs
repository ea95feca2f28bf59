//! Each holder of a discardable image locks it through a slot in its own [`LockTable`], so a client that dies or
//! scribbles affects only its own locks.

use std::cell::RefCell;
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::Arc;

use imagepipe_os::lock_table::{LockTable, Slot};
use imagepipe_protocol::Error;

use crate::account::{Account, Charge, Resource};
use crate::fence::no_room;

/// One client's table.
pub struct Locks {
    table: LockTable,
    fd: Arc<OwnedFd>,
    /// How many slots have ever been used, and which of those are free again.
    slots: RefCell<(u32, Vec<u32>)>,
    _charge: Charge,
}

impl Locks {
    pub fn new(slots: u32, account: &Account) -> Result<Rc<Self>, Error> {
        let (table, fd) = LockTable::create(slots).map_err(no_room)?;
        let _charge = account.charge(&[(Resource::Descriptors, 1)]);
        Ok(Rc::new(Self { table, fd: Arc::new(fd), slots: RefCell::default(), _charge }))
    }

    pub fn descriptor(&self) -> Arc<OwnedFd> {
        self.fd.clone()
    }
}

/// Goes back to its table when dropped.
pub struct LockSlot {
    locks: Rc<Locks>,
    index: u32,
}

impl LockSlot {
    pub fn new(locks: &Rc<Locks>) -> Self {
        let (used, freed) = &mut *locks.slots.borrow_mut();
        let index = freed.pop().unwrap_or(*used);
        *used = (index + 1).max(*used);
        let slot = Self { locks: locks.clone(), index };
        slot.slot().clear();
        slot
    }

    pub fn index(&self) -> u32 {
        self.index
    }

    pub fn slot(&self) -> &Slot {
        self.locks.table.slot(self.index).expect("a table has a slot for each image that its client may hold")
    }
}

impl Drop for LockSlot {
    fn drop(&mut self) {
        self.slot().clear();
        self.locks.slots.borrow_mut().1.push(self.index);
    }
}
