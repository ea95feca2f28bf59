//! The subcommands for frame tests and for playing, run as a user runs them.

mod common;
mod compare;
mod expect;
mod frames;
mod golden;
mod handover;
mod jpeg;
mod play;
mod playlists;
mod processes;
mod profiles;
mod record;
mod scaling;
mod show;
mod slides;
mod videos;
