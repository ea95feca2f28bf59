//! The D-Bus transport: sockets, the handshake, and a file for each interface. It decodes calls, passes them to the
//! engine, and sends what the engine has to say. What is allowed, and what becomes of whom, is the engine's to decide.
//!
//! zbus is used as a codec only. The sockets are read here, a few calls from each in turn, which is what keeps each
//! client's calls in order, its memory bounded, and its share of the loop fair.

#![forbid(unsafe_code)]

mod barriers;
mod bus;
mod call;
mod connection;
mod connections;
mod delivery;
mod encode;
mod handshake;
mod interfaces;
mod listener;
mod moves;
mod run_queue;
mod server;
mod service;
mod statuses;

pub use listener::Listener;
pub use server::Server;
