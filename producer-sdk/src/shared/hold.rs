//! A connection's hold on a shared image, which outlasts any one memory of it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use imagepipe_os::lock_table::Slot;
use imagepipe_protocol::wire::SHARED_IMAGES;

use crate::connection::{Contents, Link};
use crate::{Error, Mailbox, Pending, Result, SyncToken};

/// One creation or import, which dropping undoes.
pub(super) struct Hold {
    pub link: Arc<Link>,
    pub mailbox: Mailbox,
    pub contents: Arc<Contents>,
    /// Its place in the connection's lock table, from the first lock on.
    pub slot: OnceLock<u32>,
    created: bool,
    destroy_after: OnceLock<SyncToken>,
    ended: bool,
}

impl Hold {
    pub fn new(link: &Arc<Link>, mailbox: Mailbox, created: bool) -> Arc<Self> {
        let (contents, (slot, destroy_after)) = (link.sharing.locks.contents_of(&mailbox), Default::default());
        Arc::new(Self { link: link.clone(), mailbox, contents, slot, created, destroy_after, ended: false })
    }

    pub fn slot(&self) -> Option<&Slot> {
        self.link.sharing.locks.table.get()?.slot(*self.slot.get()?)
    }

    pub fn destroy_after(self: Arc<Self>, token: &SyncToken) -> Result<()> {
        if !self.created || self.destroy_after.set(token.clone()).is_err() {
            return Err(Error::InvalidInput("only its creator destroys an image, once; drop an imported one".into()));
        }
        if let Some(mut hold) = Arc::into_inner(self) {
            hold.end()?.wait()?;
            hold.ended = true;
        }
        Ok(())
    }

    fn end(&mut self) -> Result<Pending<()>> {
        let mailbox = self.mailbox.as_str();
        if self.created {
            let after = self.destroy_after.take();
            let arguments = (mailbox, after.as_ref().map_or("", SyncToken::as_str));
            self.link.request(SHARED_IMAGES, "DestroySharedImage", &arguments, |_| Ok(()))
        } else {
            self.link.request(SHARED_IMAGES, "ReleaseSharedImage", &(mailbox,), |_| Ok(()))
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        // Only a token can be refused, and that must not leave the hold in place.
        let refusable = self.destroy_after.get().is_some();
        if !self.ended && self.end().is_ok_and(|reply| refusable && reply.wait().is_err()) {
            let _ = self.end();
        }
    }
}

impl fmt::Debug for Hold {
    // The mailbox is a secret, and stays out of logs.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hold").field("created", &self.created).finish_non_exhaustive()
    }
}
