//! Passes each call to the part that serves it.

use imagepipe_protocol::Error;

use super::Engine;
use crate::buffers::Layouts;
use crate::clock::Barrier;
use crate::config::Limit;
use crate::ids::{ClientId, Ticket};
use crate::outbox::Answer;
use crate::request::{AllocatorCall, ControlCall, PipeCall, PresentCall, Request, SharingCall, Wait};
use crate::shared::Existing;

/// A call's answer, or `None` if a part will give it.
type Served = Result<Option<Answer>, Error>;

const DONE: Served = Ok(Some(Answer::Done));

impl Engine {
    /// The answer comes as a [`Notice`](crate::Notice). After an error, [`Self::refuse`] the call.
    pub fn serve(&mut self, ticket: Ticket, request: Request<'_>) -> Result<Wait, Error> {
        let wait = request.wait();
        let answer = match request {
            Request::Pipe(call) => self.serve_pipe(ticket, call),
            Request::Allocator(call) => self.serve_allocator(ticket, call),
            Request::Sharing(call) => self.serve_sharing(ticket, call),
            Request::Outputs(call) => Ok(Some(self.outputs.listing.serve(ticket.client, call))),
            Request::Control(call) => self.serve_control(ticket, call),
        }?;
        answer.into_iter().for_each(|answer| self.outbox.answer(ticket, Ok(answer)));
        Ok(wait)
    }

    /// Answers a call with an error, and closes the pipe if the call or the error is of that sort.
    pub fn refuse(&mut self, ticket: Ticket, error: Error) {
        self.outbox.answer(ticket, Err(error));
    }

    /// Sees to the release fences of a present that is refused before it gets here, or whose pipe has closed.
    pub fn refuse_present(&mut self, id: ClientId, call: PresentCall<'_>) {
        self.pipes.refuse_present(id, call, &self.open_account());
    }

    fn serve_pipe(&mut self, ticket: Ticket, call: PipeCall<'_>) -> Served {
        let (id, now) = (ticket.client, self.clock.now());
        let (image, added, account) = match call {
            PipeCall::AddCollection(collection, token) => {
                self.update_layouts();
                return self
                    .pipes
                    .images(id)
                    .0
                    .add_collection(ticket, collection, &token, &mut self.allocator)
                    .and(Ok(None));
            }
            PipeCall::RemoveCollection(collection) => {
                self.allocator.detach_pipe(id, self.pipes.images(id).0.remove_collection(collection)?);
                return self.answer_after_cleaning(ticket);
            }
            PipeCall::AddImage(image, collection, index, format) => {
                let (images, account) = self.pipes.images(id);
                (image, images.add_image(image, (collection, index), &format, &self.allocator)?, account)
            }
            PipeCall::AddSharedImage(image, mailbox) => {
                let (images, account) = self.pipes.images(id);
                (image, images.add_shared_image(image, (id, &mailbox), &self.shared)?, account)
            }
            PipeCall::RemoveImage(image) => {
                self.pipes.images(id).0.remove_image(image)?;
                return self.answer_after_cleaning(ticket);
            }
            PipeCall::Present(call) => return self.pipes.present(ticket, call, &mut self.outputs, now).and(Ok(None)),
            PipeCall::Configure(changes) => return self.pipes.configure(id, changes, &mut self.outputs).and(DONE),
            PipeCall::Flush => {
                self.pipes.flush(id, &self.outputs, now);
                return DONE;
            }
            PipeCall::SetCursor(cursor) => {
                self.seat.set_cursor(id, cursor);
                return DONE;
            }
            PipeCall::GetTiming(count) => {
                return Ok(Some(Answer::Timing(self.pipes.timing(id, count, &mut self.outputs, now)?)));
            }
        };
        self.jobs.import(ticket, image, added, account);
        Ok(None)
    }

    fn serve_allocator(&mut self, ticket: Ticket, call: AllocatorCall<'_>) -> Served {
        let (id, allocator, token) = (ticket.client, &mut self.allocator, |token| Some(Answer::Token(token)));
        match call {
            AllocatorCall::StartCollection => allocator.start_collection(id).map(token),
            AllocatorCall::DuplicateToken(of) => allocator.duplicate(id, &of).map(token),
            AllocatorCall::ImportCollection(buffers) => allocator.import(id, &buffers).map(token),
            AllocatorCall::SetConstraints(of, wants) => allocator.set_constraints(ticket, &of, wants).and(Ok(None)),
            AllocatorCall::WaitForBuffers(of, first) => allocator.wait(ticket, &of, first).and(Ok(None)),
            AllocatorCall::CloseToken(of) if allocator.close_token(ticket, &of)? => self.answer_after_cleaning(ticket),
            AllocatorCall::CloseToken(_) => Ok(None),
        }
    }

    fn serve_sharing(&mut self, ticket: Ticket, call: SharingCall<'_>) -> Served {
        let (id, is_from_restricted) = (ticket.client, self.clients.is_restricted(ticket.client));
        let existing = |descriptors| Existing { descriptors, is_from_restricted };
        match call {
            SharingCall::Create(description, given) => {
                self.update_layouts();
                self.shared.create(ticket, description, existing(given), &self.allocator.consumer(0)).and(Ok(None))
            }
            SharingCall::Import(mailbox, usage) => self.shared.import(id, &mailbox, &usage).map(Some),
            SharingCall::Release(mailbox) => {
                self.shared.release(id, &mailbox)?;
                self.answer_after_cleaning(ticket)
            }
            SharingCall::Destroy(mailbox, after) => {
                self.shared.destroy(id, &mailbox, after.and_then(|token| self.sync_tokens.wait(id, &token).err()))?;
                self.answer_after_cleaning(ticket)
            }
            SharingCall::BeginAccess(mailbox, mode) => {
                // A write that has finished or been abandoned decides the answer, whether or not the loop has heard yet.
                self.check_fences();
                self.shared.begin_access(id, &mailbox, mode).map(Some)
            }
            SharingCall::EndAccess(scope, fences, end) => {
                if self.shared.end_access(id, scope, &fences, &end)? {
                    self.pipes.forget_due_times();
                }
                DONE
            }
            SharingCall::GenSyncToken(tag) => Ok(Some(Answer::SyncToken(self.sync_tokens.issue(id, tag)))),
            SharingCall::VerifySyncTokens(tokens) => {
                self.limits.check(Limit::SyncTokens, tokens.len())?;
                let verified = tokens.iter().map(|token| self.sync_tokens.verify(id, token));
                Ok(Some(Answer::SyncTokens(verified.collect::<Result<_, _>>()?)))
            }
            SharingCall::WaitSyncToken(token) => Ok(Some(Answer::Waited(self.sync_tokens.wait(id, &token)?))),
            SharingCall::Lock(mailbox) => self.shared.lock_memfd(ticket, mailbox).and(Ok(None)),
            SharingCall::LockMany(mailboxes) => self.shared.lock(ticket, &mailboxes).and(Ok(None)),
            SharingCall::UnlockMany(mailboxes) => self.shared.unlock(id, &mailboxes).map(Some),
            SharingCall::Renew(mailbox, given) => self.shared.renew(ticket, mailbox, existing(given)).and(Ok(None)),
            SharingCall::Trim(keep) => {
                // Work that has finished protects nothing, whether or not the loop has heard yet.
                self.check_fences();
                self.shared.trim(ticket, keep);
                Ok(None)
            }
        }
    }

    fn serve_control(&mut self, ticket: Ticket, call: ControlCall<'_>) -> Served {
        match call {
            ControlCall::Capture(output) => self.captures.ask(ticket, self.outputs.find(output)?),
            ControlCall::Inject(input, output) => {
                return self.seat.inject(input, &output, &mut self.pipes, &self.outputs, self.clock.now()).and(DONE);
            }
            ControlCall::ConfigureOutput(output, changes) => {
                self.outputs.configure(ticket, output, changes)?;
                self.pipes.relocate_all(&mut self.outputs);
            }
            ControlCall::Step(refreshes) => self.clock.raise(ticket, Barrier::Step(refreshes), &self.limits)?,
            ControlCall::Status => return Ok(Some(Answer::Status(Box::new(self.status())))),
            ControlCall::StartRecording { output, lossless, latched_only } => {
                let output = self.outputs.find(&output);
                return self.recordings.start(ticket, output, (lossless, latched_only), &self.clock).and(DONE);
            }
            ControlCall::NextFrame => self.recordings.next_frame(ticket)?,
            ControlCall::StopRecording => self.clock.raise(ticket, Barrier::StopRecording, &self.limits)?,
        }
        Ok(None)
    }

    /// What was given up is then no longer charged, so the caller's next call can take its place.
    fn answer_after_cleaning(&mut self, ticket: Ticket) -> Served {
        self.jobs.clean_up(Some((ticket, Answer::Done)));
        Ok(None)
    }

    /// Any image may have to be composited, so a layout counts only if the renderer can read it.
    fn update_layouts(&mut self) {
        let sampled = self.jobs.renderer().sampled_formats.clone();
        self.allocator.set_layouts(Layouts { sampled, scanout: self.outputs.scanout_formats() });
    }
}
