use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use imagepipe_protocol::{Constraints, Error, ErrorKind, MAX_FENCES, Token};

use crate::buffers::{Buffers, writes};
use crate::ids::{ClientId, Ticket};
use crate::outbox::{Answer, Outbox};

/// The most descriptors that every D-Bus library takes in one message.
const BUFFERS_IN_A_PART: usize = MAX_FENCES;

#[derive(Debug)]
pub enum Role {
    Unspent,
    Constrained(Arc<Constraints>),
    /// It stands for the compositor; `attached` until the pipe removes the collection.
    Pipe {
        attached: bool,
    },
}

#[derive(Debug)]
pub struct Participant {
    /// `None` once it is closed. What it was spent on still counts.
    pub token: Option<Token>,
    pub owner: ClientId,
    pub role: Role,
    /// Each with the index from which it wants a part of the buffers, if not all.
    pub waiters: Vec<(Ticket, Option<u32>)>,
    answered: bool,
}

impl Participant {
    pub fn new(token: Token, owner: ClientId) -> Self {
        Self { token: Some(token), owner, role: Role::Unspent, waiters: Vec::new(), answered: false }
    }

    pub fn is_attached(&self) -> bool {
        matches!(self.role, Role::Pipe { attached: true })
    }

    /// Whether its owner still has a part in the collection.
    pub fn is_present(&self) -> bool {
        self.token.is_some() || self.is_attached()
    }

    fn may_write(&self) -> bool {
        let Role::Constrained(constraints) = &self.role else { return true };
        let usage = constraints.usage.as_deref().unwrap_or_default();
        usage.is_empty() || writes(usage)
    }
}

#[derive(Debug)]
pub enum State {
    Negotiating,
    /// The call that spent the last token, if there was one, is answered when the buffers exist.
    Allocating(Option<Ticket>),
    Settled(Result<Arc<Buffers>, Error>),
}

#[derive(Debug)]
pub struct Collection {
    /// In the order in which their tokens were made.
    pub participants: Vec<Participant>,
    pub state: State,
    pub payer: ClientId,
    /// Tells a long negotiation that nobody is left to care.
    pub deserted: Arc<AtomicBool>,
}

impl Collection {
    pub fn is_fully_spent(&self) -> bool {
        !self.participants.iter().any(|participant| matches!(participant.role, Role::Unspent))
    }

    /// Whether nobody can have a use for it any more. Once its pipes have removed it and the others have their
    /// buffers, that is so even with tokens open: a producer need not close them at each resize.
    pub fn is_finished(&self) -> bool {
        let had_pipe = self.participants.iter().any(|participant| matches!(participant.role, Role::Pipe { .. }));
        let settled = matches!(self.state, State::Settled(_));
        let served = |participant: &Participant| match participant.role {
            Role::Pipe { attached } => !attached && participant.waiters.is_empty(),
            _ => had_pipe && settled && participant.answered,
        };
        !matches!(self.state, State::Allocating(_))
            && self.participants.iter().all(|participant| !participant.is_present() || served(participant))
    }

    /// Answers every waiter, if the outcome is known.
    pub fn answer_waiters(&mut self, outbox: &Outbox) {
        let State::Settled(outcome) = &self.state else { return };
        for participant in &mut self.participants {
            for (ticket, first) in std::mem::take(&mut participant.waiters) {
                let answer =
                    match outcome {
                        Ok(buffers) => first.map(|first| part(buffers, first)).transpose().map(|part| {
                            Answer::Allocated { buffers: buffers.clone(), writable: participant.may_write(), part }
                        }),
                        // A limit closes the connection that hears of it, which must only be the one whose limit it is.
                        Err(error) if error.kind == ErrorKind::LimitExceeded && ticket.client != self.payer => {
                            Err(ErrorKind::CollectionFailed.because(format!("for its creator, {}", error.message)))
                        }
                        Err(error) => Err(error.clone()),
                    };
                // The collection must outlast a participant that has more parts to fetch.
                participant.answered |= match &answer {
                    Ok(Answer::Allocated { buffers, part: Some(part), .. }) => part.end == buffers.memory.len(),
                    _ => first.is_none() || outcome.is_err(),
                };
                outbox.answer(ticket, answer);
            }
        }
    }
}

fn part(buffers: &Buffers, first: u32) -> Result<Range<usize>, Error> {
    let (first, count) = (first as usize, buffers.memory.len());
    let past =
        || ErrorKind::IndexOutOfRange.because(format!("the collection has no buffers from {first} on, only {count}"));
    (first < count).then(|| first..count.min(first + BUFFERS_IN_A_PART)).ok_or_else(past)
}
