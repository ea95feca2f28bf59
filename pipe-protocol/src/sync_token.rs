text_id! {
    /// A point in one connection's sequence of calls. Once verified, it can be handed to another process.
    SyncToken
}

/// What a [`SyncToken`] says.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SyncTokenParts<'a> {
    /// `tag` is the number that the connection gave `GenSyncToken`.
    Unverified { tag: u64, point: u64 },
    /// `timeline` is the compositor's secret name for the connection.
    Verified { timeline: &'a str, point: u64 },
}

impl SyncToken {
    /// Whether other connections can wait for it.
    pub fn is_verified(&self) -> bool {
        matches!(self.parts(), Some(SyncTokenParts::Verified { .. }))
    }

    #[doc(hidden)]
    pub fn parts(&self) -> Option<SyncTokenParts<'_>> {
        let (rest, point) = self.0.rsplit_once(':')?;
        let point = point.parse().ok()?;
        match rest.split_once(':')? {
            ("unverified", tag) => Some(SyncTokenParts::Unverified { tag: tag.parse().ok()?, point }),
            ("verified", timeline) => Some(SyncTokenParts::Verified { timeline, point }),
            _ => None,
        }
    }
}

impl From<SyncTokenParts<'_>> for SyncToken {
    fn from(parts: SyncTokenParts<'_>) -> Self {
        Self(match parts {
            SyncTokenParts::Unverified { tag, point } => format!("unverified:{tag}:{point}"),
            SyncTokenParts::Verified { timeline, point } => format!("verified:{timeline}:{point}"),
        })
    }
}

choice! {
    /// Why a wait for a sync token ended.
    pub enum WaitOutcome: str {
        /// Every call before the token's point has taken effect.
        Reached = "reached",
        /// No connection that is open made the token, and nor did one that has closed.
        OwnerGone = "owner-gone",
        /// Its connection has made no such token.
        NeverIssued = "never-issued",
        /// Its connection is waiting for this one. Only older compositors say so.
        Cycle = "cycle",
    }
}
