//! All of the compositor's protocol state and all of its policy, owned by one thread.
//!
//! [`Request`]s, [`Event`]s and the time go in. [`Notice`]s for clients and frames for the back end come out. The
//! [`Engine`] only introduces the parts to one another, and no part imports it. `docs/architecture.md` is the map.

#![deny(unsafe_code)]

mod account;
mod allocator;
mod arrangement;
mod backdrop;
mod buffers;
mod clients;
mod clock;
mod config;
mod engine;
mod event;
mod fence;
mod ids;
mod input;
mod listing;
mod outbox;
mod output;
mod outputs;
mod pipe;
mod ration;
mod readers;
mod refresh;
mod render_jobs;
mod request;
mod scene;
mod schedule;
mod shared;
mod status;
mod sync_tokens;
mod turns;
mod watchdog;

pub use account::{Account, Charge, Resource};
pub use arrangement::Splashes;
pub use buffers::{Backing, MakeDmaBufs};
pub use clients::descriptor_budget;
pub use config::{Config, Limit, Limits};
pub use engine::{Engine, Parts};
pub use event::{Event, Events};
pub use fence::{Offered, no_room, prepare_signalling};
pub use ids::{ClientId, Peer, Ticket, Topic};
pub use outbox::{Answer, Notice, SharedHandle};
pub use request::{AllocatorCall, ControlCall, OutputsCall, PipeCall, PresentCall, Request, SharingCall, Wait};
pub use schedule::ClockKind;
pub use watchdog::Heartbeat;
