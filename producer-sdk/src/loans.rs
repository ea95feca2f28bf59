//! Which bytes of which files this process has open to the CPU, whichever descriptor or mapping they were reached by.
//!
//! Cells can be shared freely. A plain slice cannot, so it is refused while anything else in the process could write
//! what it reads or touch what it writes, and the other way round. Other processes cannot be seen from here.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use imagepipe_os::dma_buf::Access;

use crate::{Error, Result};

/// A device and an inode.
pub(crate) type FileId = (u64, u64);

#[derive(Clone)]
struct Entry {
    loan: u64,
    file: FileId,
    bytes: Range<u64>,
    writes: bool,
    as_slices: bool,
}

impl Entry {
    fn rules_out(&self, other: &Self) -> bool {
        let overlaps =
            self.file == other.file && self.bytes.start < other.bytes.end && other.bytes.start < self.bytes.end;
        overlaps && self.loan != other.loan && (self.writes || other.writes) && (self.as_slices || other.as_slices)
    }
}

fn table() -> MutexGuard<'static, Vec<Entry>> {
    static TABLE: Mutex<Vec<Entry>> = Mutex::new(Vec::new());
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}

fn check(table: &[Entry], wanted: &Entry) -> Result<()> {
    if table.iter().any(|entry| entry.rules_out(wanted)) {
        return Err(Error::InvalidInput(
            "this process already has those bytes open, and a slice cannot share them with a writer; \
             drop the other guard, or use `view`, `view_mut` or `rows` for both"
                .into(),
        ));
    }
    Ok(())
}

/// One guard's entries in the table, until it is dropped.
#[derive(Debug)]
pub(crate) struct Loan(u64);

impl Loan {
    /// For cells.
    pub fn new(parts: impl IntoIterator<Item = (FileId, Range<u64>)>, access: Access) -> Result<Self> {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let loan = Self(NEXT.fetch_add(1, Relaxed));
        for (file, bytes) in parts {
            let entry = Entry { loan: loan.0, file, bytes, writes: access == Access::ReadWrite, as_slices: false };
            let mut table = table();
            check(&table, &entry)?;
            table.push(entry);
        }
        Ok(loan)
    }

    /// From now on, for slices too.
    pub fn allow_slices(&self) -> Result<()> {
        let mut table = table();
        let mut own = table.iter().filter(|entry| entry.loan == self.0);
        own.try_for_each(|entry| check(&table, &Entry { as_slices: true, ..entry.clone() }))?;
        table.iter_mut().filter(|entry| entry.loan == self.0).for_each(|entry| entry.as_slices = true);
        Ok(())
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        table().retain(|entry| entry.loan != self.0);
    }
}
