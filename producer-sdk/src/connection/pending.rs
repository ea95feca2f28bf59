use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use zbus::DynamicType;
use zbus::message::Body;

use super::link::{Link, PEER, Slot, method_call, refusal};
use crate::{Error, Fence, Result, deadline_after};

/// A reply that the compositor gives later. Wait for it, look in on it, or drop it: the call stands either way.
pub struct Pending<T> {
    link: Arc<Link>,
    slot: Slot,
    decode: fn(&Body) -> Result<T>,
}

impl<T> Pending<T> {
    /// Blocks until the reply is in, the connection ends, or its [timeout](crate::Connection::set_timeout) passes.
    pub fn wait(&self) -> Result<T> {
        self.wait_until(self.link.deadline())?.ok_or(Error::TimedOut)
    }

    /// As [`wait`](Self::wait), but gives `None` after `timeout`.
    pub fn wait_timeout(&self, timeout: Duration) -> Result<Option<T>> {
        self.wait_until(deadline_after(timeout))
    }

    /// The reply, if it has come.
    pub fn try_wait(&self) -> Result<Option<T>> {
        self.wait_timeout(Duration::ZERO)
    }

    /// Whether the reply has been read. This reads no more, so it cannot take in news that an event loop then misses.
    pub fn is_answered(&self) -> bool {
        self.slot.get().is_some()
    }

    fn wait_until(&self, deadline: Option<Instant>) -> Result<Option<T>> {
        let Some(reply) = self.link.wait(deadline, &[], |_| self.slot.get())? else { return Ok(None) };
        match refusal(reply) {
            Some(error) => Err(self.link.classify(error)),
            None => (self.decode)(&reply.body()).map(Some),
        }
    }
}

impl<T> Clone for Pending<T> {
    fn clone(&self) -> Self {
        Self { link: self.link.clone(), slot: self.slot.clone(), decode: self.decode }
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").field("answered", &self.is_answered()).finish()
    }
}

impl Link {
    /// Sends a call whose reply `decode` will read.
    pub fn request<T>(
        self: &Arc<Self>,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
        decode: fn(&Body) -> Result<T>,
    ) -> Result<Pending<T>> {
        let slot = self.send(method_call(interface, method, arguments)?)?;
        Ok(Pending { link: self.clone(), slot, decode })
    }

    pub fn round_trip(self: &Arc<Self>) -> Result<()> {
        self.request(PEER, "Ping", &(), |_| Ok(()))?.wait()
    }

    pub fn wait_for_any_fence(self: &Arc<Self>, fences: &[&Fence]) -> Result<()> {
        let pollable = fences.iter().map(|fence| fence.pollable()).collect::<Result<Vec<_>>>()?;
        let outcome = |_: &mut _| fences.iter().map(|fence| fence.is_signalled()).find(|is| !matches!(is, Ok(false)));
        match self.wait(self.deadline(), &pollable, outcome)?.ok_or(Error::TimedOut)? {
            Ok(_) => Ok(()),
            // A dying compositor closes its descriptors one by one, so the socket may not show it yet.
            Err(error) => self.round_trip().and(Err(error)),
        }
    }
}
