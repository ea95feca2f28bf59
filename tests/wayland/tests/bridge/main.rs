//! `imagepipe wayland`, with the small client.

mod bad_clients;
mod command;
mod input;
mod pacing;
mod pictures;
mod surfaces;
mod windows;
