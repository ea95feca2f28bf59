//! `imagepipe serve`: puts the parts together and runs the event loop.

mod args;
mod child;
mod devices;
mod event_loop;
mod signals;
mod splash;
mod wakers;

pub use args::{BackendKind, ClockArg, RendererKind, ServeArgs};
pub use event_loop::{exit, run};
