//! Orders calls across connections.
//!
//! A connection's calls act in order, so a point has been reached by the time that its token exists, and no wait has
//! anything to wait for. All that is left is to tell a real token from any other.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use imagepipe_os::unguessable;
use imagepipe_protocol::wire::{SyncTokenParts, quote};
use imagepipe_protocol::{Error, ErrorKind, SyncToken, WaitOutcome};

use crate::ids::ClientId;

#[derive(Debug, Default)]
pub struct SyncTokens {
    /// For each connection that has made a token: the name of its timeline, and its latest tag.
    owners: HashMap<ClientId, (String, u64)>,
    /// How many points each of those timelines has.
    points: HashMap<String, u64>,
    /// Signs each token, which so proves itself once its owner has gone and been forgotten.
    key: RandomState,
}

impl SyncTokens {
    pub fn issue(&mut self, client: ClientId, tag: u64) -> SyncToken {
        let owner = self.owners.entry(client).or_insert_with(|| (unguessable(), tag));
        owner.1 = tag;
        let name = owner.0.clone();
        let point = *self.points.entry(name.clone()).and_modify(|point| *point += 1).or_insert(1);
        self.signed(&name, point)
    }

    pub fn verify(&self, client: ClientId, token: &SyncToken) -> Result<SyncToken, Error> {
        if token.is_verified() {
            return Ok(token.clone());
        }
        let (name, point) = self.locate(client, token)?;
        let unmade = || format!("this connection has not made {}", quote(token.as_str()));
        let made = (1..=self.points[name]).contains(&point);
        made.then(|| self.signed(name, point)).ok_or_else(|| ErrorKind::InvalidArgument.because(unmade()))
    }

    pub fn wait(&self, client: ClientId, token: &SyncToken) -> Result<WaitOutcome, Error> {
        let (name, point) = self.locate(client, token)?;
        Ok(match self.points.get(name) {
            Some(&points) if (1..=points).contains(&point) => WaitOutcome::Reached,
            Some(_) => WaitOutcome::NeverIssued,
            None if self.signed(name, point) == *token => WaitOutcome::Reached,
            None => WaitOutcome::OwnerGone,
        })
    }

    pub fn remove_client(&mut self, client: ClientId) {
        self.owners.remove(&client).map(|(name, _)| self.points.remove(&name));
    }

    fn signed(&self, name: &str, point: u64) -> SyncToken {
        SyncTokenParts::Verified { timeline: &format!("{name}-{:x}", self.key.hash_one((name, point))), point }.into()
    }

    /// The token's timeline and point, as seen by `client`.
    fn locate<'a>(&'a self, client: ClientId, token: &'a SyncToken) -> Result<(&'a str, u64), Error> {
        match token.parts() {
            Some(SyncTokenParts::Verified { timeline, point }) => {
                Ok((timeline.split_once('-').map_or(timeline, |(name, _)| name), point))
            }
            Some(SyncTokenParts::Unverified { tag, point }) => match self.owners.get(&client) {
                Some((name, own)) if *own == tag => Ok((name, point)),
                _ => Err(ErrorKind::UnverifiedToken.because(
                    "the sync token is another connection's; its maker must pass it to VerifySyncTokens first",
                )),
            },
            None => Err(ErrorKind::InvalidArgument.because(format!("{} is not a sync token", quote(token.as_str())))),
        }
    }
}
