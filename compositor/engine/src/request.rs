//! Every call that the engine serves, decoded. `docs/protocol.md` says what each does.

use std::os::fd::BorrowedFd;

use imagepipe_protocol::wire::{AccessEnd, PresentExtras};
use imagepipe_protocol::{
    AccessMode, CollectionId, Constraints, Cursor, ImageFormat, ImageId, Input, LayerChanges, Mailbox, OutputChanges,
    SharedImageDescription, SyncToken, Time, Token, Usage,
};

use crate::fence::Offered;

pub enum Request<'a> {
    Pipe(PipeCall<'a>),
    Allocator(AllocatorCall<'a>),
    Sharing(SharingCall<'a>),
    Outputs(OutputsCall),
    Control(ControlCall<'a>),
}

pub enum PipeCall<'a> {
    AddCollection(CollectionId, Token),
    RemoveCollection(CollectionId),
    /// With the buffer's index.
    AddImage(ImageId, CollectionId, u32, ImageFormat),
    AddSharedImage(ImageId, Mailbox),
    RemoveImage(ImageId),
    Present(PresentCall<'a>),
    Configure(LayerChanges),
    Flush,
    GetTiming(u32),
    SetCursor(Cursor),
}

pub struct PresentCall<'a> {
    pub image: ImageId,
    pub time: Time,
    pub acquire: Vec<Offered<'a>>,
    pub release: Vec<Offered<'a>>,
    pub extras: PresentExtras<'a>,
}

pub enum AllocatorCall<'a> {
    StartCollection,
    DuplicateToken(Token),
    SetConstraints(Token, Constraints),
    /// For all the buffers, or for as many as fit any library's message from this index on.
    WaitForBuffers(Token, Option<u32>),
    CloseToken(Token),
    ImportCollection(Vec<Vec<BorrowedFd<'a>>>),
}

pub enum SharingCall<'a> {
    Create(SharedImageDescription, Vec<BorrowedFd<'a>>),
    Import(Mailbox, Vec<Usage>),
    Release(Mailbox),
    Destroy(Mailbox, Option<SyncToken>),
    BeginAccess(Mailbox, AccessMode),
    EndAccess(u64, Vec<Offered<'a>>, AccessEnd<'a>),
    GenSyncToken(u64),
    VerifySyncTokens(Vec<SyncToken>),
    WaitSyncToken(SyncToken),
    Lock(Mailbox),
    LockMany(Vec<Mailbox>),
    UnlockMany(Vec<Mailbox>),
    Renew(Mailbox, Vec<BorrowedFd<'a>>),
    Trim(u64),
}

pub enum OutputsCall {
    List,
    Watch(bool),
}

pub enum ControlCall<'a> {
    Capture(&'a str),
    /// With the output's name.
    Inject(Input, String),
    ConfigureOutput(&'a str, OutputChanges),
    Step(u32),
    Status,
    StartRecording {
        output: String,
        lossless: bool,
        latched_only: bool,
    },
    NextFrame,
    StopRecording,
}

/// What waits for what, once the engine has taken a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wait {
    /// The connection's later calls wait for this one's answer.
    pub holds_later_calls: bool,
    /// It acts only after every call that other clients have written by now: see `Engine::barrier`.
    pub is_barrier: bool,
}

impl Request<'_> {
    pub(crate) fn wait(&self) -> Wait {
        let is_deferred = matches!(
            self,
            Self::Pipe(PipeCall::Present(_))
                | Self::Allocator(AllocatorCall::WaitForBuffers(..))
                | Self::Control(ControlCall::NextFrame | ControlCall::StopRecording)
        );
        let is_barrier = matches!(self, Self::Control(ControlCall::Step(_) | ControlCall::StopRecording));
        Wait { holds_later_calls: !is_deferred, is_barrier }
    }
}
