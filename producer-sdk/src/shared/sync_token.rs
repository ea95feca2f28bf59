//! Sync tokens, which order one connection's calls after another's.

use std::sync::{Arc, PoisonError};

use imagepipe_protocol::wire::{SHARED_IMAGES, SyncTokenParts};
use zbus::message::Body;

use crate::connection::{Link, Points, parse};
use crate::{Connection, Error, Pending, Result, SyncToken, WaitOutcome};

impl Link {
    pub(crate) fn sync_token(self: &Arc<Self>) -> Result<SyncToken> {
        let Points { tag, issued } = &self.sharing.points;
        // Held while sending, so that threads' calls leave in the order of their numbers.
        let mut issued = issued.lock().unwrap_or_else(PoisonError::into_inner);
        *issued += 1;
        self.request(SHARED_IMAGES, "GenSyncToken", &(*tag,), |_| Ok(()))?;
        Ok(SyncTokenParts::Unverified { tag: *tag, point: *issued }.into())
    }
}

/// `org.imagepipe.SharedImages1`: ordering calls across connections.
impl Connection {
    /// Marks the point at which all of this connection's earlier calls have taken effect, with no round trip. The token
    /// is unverified, so other connections refuse it until it has been [verified](Self::verify_sync_tokens).
    pub fn gen_sync_token(&self) -> Result<SyncToken> {
        self.link.sync_token()
    }

    /// Makes this connection's tokens fit to hand to others, in one round trip for all of them, or none if they are
    /// verified already.
    pub fn verify_sync_tokens(&self, tokens: &mut [SyncToken]) -> Result<()> {
        let unverified: Vec<&mut SyncToken> = tokens.iter_mut().filter(|token| !token.is_verified()).collect();
        if unverified.is_empty() {
            return Ok(());
        }
        let texts: Vec<&str> = unverified.iter().map(|token| token.as_str()).collect();
        let verified: Vec<String> =
            self.request(SHARED_IMAGES, "VerifySyncTokens", &(texts,), |body| parse(body))?.wait()?;
        unverified.into_iter().zip(verified).for_each(|(token, text)| *token = text.into());
        Ok(())
    }

    /// Puts this connection's later calls after the token's point. The outcome tells a real token from any other.
    /// The calling thread does not wait, unless it waits for the reply.
    pub fn wait_sync_token(&self, token: &SyncToken) -> Result<Pending<WaitOutcome>> {
        let decode = |body: &Body| parse::<&str>(body)?.parse().map_err(Error::malformed);
        self.request(SHARED_IMAGES, "WaitSyncToken", &(token.as_str(),), decode)
    }
}
