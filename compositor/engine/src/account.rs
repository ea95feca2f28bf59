//! Counts what each client makes the compositor hold. A [`Charge`] lives inside the thing that it stands for, so the
//! counts are right on every path, whichever thread drops it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use imagepipe_protocol::Error;

use crate::config::{Limit, Limits};

#[derive(Clone, Copy, Debug)]
pub enum Resource {
    Descriptors,
    Fences,
    AllocatedBytes,
    ImportedBytes,
}

#[derive(Debug, Default)]
struct Counts([AtomicU64; 4]);

/// The sum of all accounts, closed ones included.
#[derive(Clone, Debug, Default)]
pub struct Totals(Arc<Counts>);

impl Totals {
    pub fn open_account(&self) -> Account {
        Account { own: Arc::default(), totals: self.clone() }
    }

    pub fn held(&self, resource: Resource) -> u64 {
        self.0.0[resource as usize].load(Relaxed)
    }
}

#[derive(Clone, Debug)]
pub struct Account {
    own: Arc<Counts>,
    totals: Totals,
}

impl Account {
    pub fn held(&self, resource: Resource) -> u64 {
        self.own.0[resource as usize].load(Relaxed)
    }

    /// Charges that it has inherited from others can take it past its limits on memory. It can then take on no more.
    pub fn check_inherited(&self, limits: &Limits) -> Result<(), Error> {
        limits.check(Limit::AllocatedMemory, self.held(Resource::AllocatedBytes))?;
        limits.check(Limit::ImportedMemory, self.held(Resource::ImportedBytes))
    }

    pub fn charge(&self, items: &[(Resource, u64)]) -> Charge {
        let mut amounts = [0; 4];
        items.iter().for_each(|&(resource, amount)| amounts[resource as usize] += amount);
        self.adjust(amounts, AtomicU64::fetch_add);
        Charge { payer: Mutex::new(self.clone()), amounts }
    }

    fn adjust(&self, amounts: [u64; 4], change: fn(&AtomicU64, u64, std::sync::atomic::Ordering) -> u64) {
        for (index, &amount) in amounts.iter().enumerate().filter(|(_, amount)| **amount > 0) {
            change(&self.own.0[index], amount, Relaxed);
            change(&self.totals.0.0[index], amount, Relaxed);
        }
    }
}

#[derive(Debug)]
pub struct Charge {
    payer: Mutex<Account>,
    amounts: [u64; 4],
}

impl Charge {
    pub fn move_to(&self, account: &Account) {
        let mut payer = self.payer.lock().unwrap_or_else(PoisonError::into_inner);
        payer.adjust(self.amounts, AtomicU64::fetch_sub);
        account.adjust(self.amounts, AtomicU64::fetch_add);
        *payer = account.clone();
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.payer.get_mut().unwrap_or_else(PoisonError::into_inner).adjust(self.amounts, AtomicU64::fetch_sub);
    }
}
