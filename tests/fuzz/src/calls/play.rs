//! What the clients and the display do.

use std::os::fd::AsFd;
use std::time::Duration;

use imagepipe_engine::{
    AllocatorCall, Answer, ClientId, ControlCall, Offered, OutputsCall, PipeCall, PresentCall, Request, SharingCall,
};
use imagepipe_graphics::{BackendEvent, DeviceAction, DeviceEvent};
use imagepipe_protocol::wire::{PresentExtras, SyncPoint};
use imagepipe_protocol::{AccessMode, CollectionId, ImageId, Mailbox, SyncToken, Time, Token};

use super::bystander::add_image;
use super::driver::Driver;
use crate::fences::{Fence, Fences};
use crate::rig::memory;
use crate::values::Values;

const ACTORS: usize = 3;

struct Actor {
    id: ClientId,
    images: Vec<u32>,
    scopes: Vec<u64>,
    mailboxes: Vec<Mailbox>,
    /// That of its latest present.
    time: Time,
}

pub struct Play<'a> {
    values: Values<'a>,
    driver: &'a mut Driver,
    fences: Fences,
    /// The latest id of an image or a collection.
    number: u32,
    tokens: Vec<Token>,
    mailboxes: Vec<Mailbox>,
    sync_tokens: Vec<SyncToken>,
}

fn offer(fences: &[Fence]) -> Vec<Offered<'_>> {
    fences.iter().map(|(fd, kind)| Offered { fd: fd.as_fd(), kind: *kind }).collect()
}

impl<'a> Play<'a> {
    /// Until the input is used up. Returns the last clients, which may have closed.
    pub fn run(values: Values<'a>, driver: &'a mut Driver) -> ([ClientId; ACTORS], Fences) {
        let (fences, number, tokens, mailboxes, sync_tokens) = Default::default();
        let mut play = Self { values, driver, fences, number, tokens, mailboxes, sync_tokens };
        let mut actors = [(); ACTORS].map(|()| play.connect());
        while !play.values.is_empty() {
            let index = play.values.below(ACTORS as u32) as usize;
            if play.driver.may_call(actors[index].id) {
                play.act(&mut actors[index]);
            } else if let Some(recorder) = actors.iter().find(|actor| play.driver.may_call(actor.id))
                && play.driver.clients.contains_key(&actors[index].id)
            {
                play.driver.call(recorder.id, Request::Control(ControlCall::NextFrame));
            } else {
                play.reconnect(&mut actors[index]);
            }
        }
        (actors.map(|actor| actor.id), play.fences)
    }

    fn connect(&mut self) -> Actor {
        let id = self.driver.connect(2 + self.values.below(2), self.values.one_in(8));
        Actor { id, images: Vec::new(), scopes: Vec::new(), mailboxes: Vec::new(), time: Time::ASAP }
    }

    fn reconnect(&mut self, actor: &mut Actor) {
        self.driver.disconnect(actor.id, None);
        *actor = self.connect();
    }

    fn act(&mut self, actor: &mut Actor) {
        match self.values.below(64) {
            0..16 if actor.images.is_empty() => self.add_image(actor),
            0..16 => self.present(actor),
            16..22 => _ = self.driver.ask(actor.id, Request::Control(ControlCall::Step(self.values.number(3)))),
            22..26 => self.fences.finish_one(&mut self.values),
            26 => self.add_image(actor),
            27 => self.negotiate(actor),
            28..31 => self.allocate(actor),
            31..41 => self.share(actor),
            41..47 => self.change_pipe(actor),
            47..58 => self.control(actor),
            58..61 => self.use_display(),
            61 => self.driver.settle(),
            _ => self.reconnect(actor),
        }
    }

    fn new_image(&mut self, actor: &mut Actor) -> u32 {
        self.number += 1;
        actor.images.push(self.number);
        self.number
    }

    fn add_image(&mut self, actor: &mut Actor) {
        let number = self.new_image(actor);
        add_image(self.driver, actor.id, number, &memory(), self.values.image_format(12));
    }

    fn present(&mut self, actor: &mut Actor) {
        let (acquire, release) = (self.fences.acquire(&mut self.values), self.fences.release(&mut self.values));
        let mut extras = PresentExtras { options: self.values.present_options(), ..Default::default() };
        actor.time = match self.values.below(64) {
            63 => Time::from_nanos(self.values.pick(&[0, 1 << 61, u64::MAX - 50_000_000, u64::MAX])),
            62 => {
                extras
                    .acquire_points
                    .extend(acquire.iter().map(|(fd, _)| SyncPoint { timeline: fd.as_fd(), point: 1 }));
                actor.time
            }
            later => actor.time.max(self.driver.now) + Duration::from_millis(u64::from(later % 4) * 9),
        };
        let image = ImageId(*self.values.recent(&actor.images).expect("it has one"));
        let present =
            PresentCall { image, time: actor.time, acquire: offer(&acquire), release: offer(&release), extras };
        self.driver.serve(actor.id, Request::Pipe(PipeCall::Present(present)));
    }

    fn change_pipe(&mut self, actor: &mut Actor) {
        let number = self.values.recent(&actor.images).copied().unwrap_or(0);
        let call = match self.values.below(12) {
            0..6 => PipeCall::Configure(self.values.layer()),
            6 => PipeCall::SetCursor(self.values.cursor()),
            7 => PipeCall::GetTiming(self.values.number(4)),
            8 | 9 => {
                actor.time = Time::ASAP;
                PipeCall::Flush
            }
            which => {
                actor.images.retain(|&image| image != number);
                if which == 10 {
                    PipeCall::RemoveImage(ImageId(number))
                } else {
                    PipeCall::RemoveCollection(CollectionId(number))
                }
            }
        };
        self.driver.call(actor.id, Request::Pipe(call));
    }

    fn ask_for_token(&mut self, id: ClientId, call: AllocatorCall<'_>) -> Token {
        if let Some(Answer::Token(token)) = self.driver.ask(id, Request::Allocator(call)) {
            self.tokens.push(token);
        }
        self.tokens.last().cloned().unwrap_or("".into())
    }

    /// All the steps to an image in negotiated buffers, which [`Self::allocate`] would seldom take in order.
    fn negotiate(&mut self, actor: &mut Actor) {
        let (id, number) = (actor.id, self.new_image(actor));
        let own = self.ask_for_token(id, AllocatorCall::StartCollection);
        let pipes = self.ask_for_token(id, AllocatorCall::DuplicateToken(own.clone()));
        for request in [
            Request::Pipe(PipeCall::AddCollection(CollectionId(number), pipes)),
            Request::Allocator(AllocatorCall::SetConstraints(own.clone(), self.values.constraints())),
            Request::Allocator(AllocatorCall::WaitForBuffers(own, None)),
            Request::Pipe(PipeCall::AddImage(ImageId(number), CollectionId(number), 0, self.values.image_format(4))),
        ] {
            self.driver.call(id, request);
        }
    }

    fn allocate(&mut self, actor: &Actor) {
        let token = self.values.recent(&self.tokens).cloned().unwrap_or("".into());
        let call = match self.values.below(8) {
            0 | 1 => return drop(self.ask_for_token(actor.id, AllocatorCall::StartCollection)),
            2 => return drop(self.ask_for_token(actor.id, AllocatorCall::DuplicateToken(token))),
            3 => {
                let collection = CollectionId(100 + self.values.below(8));
                return self.driver.call(actor.id, Request::Pipe(PipeCall::AddCollection(collection, token)));
            }
            4 | 5 => AllocatorCall::SetConstraints(token, self.values.constraints()),
            6 => AllocatorCall::WaitForBuffers(
                token,
                self.values.sometimes(2, |values| values.number(4).wrapping_sub(1)),
            ),
            _ => AllocatorCall::CloseToken(token),
        };
        self.driver.call(actor.id, Request::Allocator(call));
    }

    fn sync_token(&mut self) -> SyncToken {
        let token = self.values.recent(&self.sync_tokens).map_or("", SyncToken::as_str);
        match self.values.below(8) {
            6 => format!("{}:{}", token.rsplit_once(':').unwrap_or_default().0, self.values.number(4)).as_str().into(),
            7 => format!("unverified:0:{}", self.values.number(4)).as_str().into(),
            _ => token.into(),
        }
    }

    fn share(&mut self, actor: &mut Actor) {
        let which = if self.mailboxes.is_empty() { 0 } else { self.values.below(20) };
        let known = if which == 2 || actor.mailboxes.is_empty() { &self.mailboxes } else { &actor.mailboxes };
        let [mailbox, other] = [(); 2].map(|()| self.values.recent(known).cloned().unwrap_or("".into()));
        let existing = (matches!(which, 0 | 1 | 18) && self.values.one_in(4)).then(memory);
        let existing = existing.iter().map(AsFd::as_fd).collect();
        let fences;
        let call = match which {
            0 | 1 => SharingCall::Create(self.values.shared_image(), existing),
            _ if which == 2 || actor.mailboxes.is_empty() => {
                SharingCall::Import(mailbox, self.values.sometimes(4, Values::usage).unwrap_or_default())
            }
            3..6 => {
                let image = ImageId(self.new_image(actor));
                return self.driver.call(actor.id, Request::Pipe(PipeCall::AddSharedImage(image, mailbox)));
            }
            6..10 => match actor.scopes.pop().filter(|_| which > 6) {
                Some(scope) => {
                    fences = self.fences.acquire(&mut self.values);
                    SharingCall::EndAccess(scope, offer(&fences), self.values.access_end())
                }
                None => SharingCall::BeginAccess(mailbox, self.values.pick(AccessMode::ALL)),
            },
            10 => SharingCall::Release(mailbox),
            11 => SharingCall::Destroy(mailbox, self.values.one_in(2).then(|| self.sync_token())),
            12 => SharingCall::GenSyncToken(0),
            13 if self.values.one_in(2) => SharingCall::VerifySyncTokens(vec![self.sync_token()]),
            13 => SharingCall::WaitSyncToken(self.sync_token()),
            14 => SharingCall::Lock(mailbox),
            15 => SharingCall::LockMany(vec![mailbox, other]),
            16 | 17 => SharingCall::UnlockMany(if which == 16 { vec![mailbox] } else { vec![mailbox, other] }),
            18 => SharingCall::Renew(mailbox, existing),
            _ => SharingCall::Trim((self.values.number(2) / 2).into()),
        };
        if self.values.one_in(8) {
            // The client may be gone before a worker has the answer.
            return self.driver.call(actor.id, Request::Sharing(call));
        }
        match self.driver.ask(actor.id, Request::Sharing(call)) {
            Some(Answer::Created(handle) | Answer::Imported(handle)) => {
                self.mailboxes.push(handle.mailbox.clone());
                actor.mailboxes.push(handle.mailbox);
            }
            Some(Answer::AccessBegun { scope, .. }) => actor.scopes.push(scope),
            Some(Answer::SyncToken(token)) => self.sync_tokens.push(token),
            _ => {}
        }
    }

    fn control(&mut self, actor: &Actor) {
        let values = &mut self.values;
        let output = values.output_name();
        let request = match values.below(20) {
            0..8 => Request::Control(ControlCall::Inject(values.input(), output.into())),
            8..11 => Request::Control(ControlCall::ConfigureOutput(output, values.output())),
            11 => Request::Control(ControlCall::Capture(output)),
            12 => Request::Control(ControlCall::Status),
            13 | 14 => {
                let (output, lossless, latched_only) = (output.into(), values.one_in(4), values.one_in(2));
                Request::Control(ControlCall::StartRecording { output, lossless, latched_only })
            }
            15 | 16 => Request::Control(ControlCall::NextFrame),
            17 => Request::Control(ControlCall::StopRecording),
            18 => Request::Outputs(OutputsCall::Watch(!values.one_in(4))),
            _ => Request::Outputs(OutputsCall::List),
        };
        self.driver.call(actor.id, request);
    }

    fn use_display(&mut self) {
        let event = match self.values.below(8) {
            0..5 => {
                let (mut input, (x, y)) = (self.values.input(), self.values.position());
                input.position_mut().into_iter().for_each(|at| *at = (at.0 / 32.0, at.1 / 32.0));
                let action =
                    self.values.pick(&[DeviceAction::Motion((x.into(), y.into())), DeviceAction::Input(input)]);
                let output = self.values.sometimes(4, |values| values.output_name().into());
                BackendEvent::Input(DeviceEvent { action, output, time: self.driver.now })
            }
            5 => BackendEvent::Redraw(self.values.output_name().into()),
            _ => {
                self.driver.settle();
                self.driver.rig.display.plug([(); 2].map(|()| !self.values.one_in(3)))
            }
        };
        self.driver.tell(event);
    }
}
