//! A Wayland server for kiosks, which is an ordinary producer: it sees the compositor only through the SDK.
//!
//! ```text
//! request ─▶ dispatch ─▶ Smithay ─▶ handlers ─▶ surface, windows ─▶ scene ─▶ screen ─▶ pipes
//! event   ◀── seat ◀── backdrop ◀── input
//! ```
//!
//! It draws nothing. Each visible surface is a layer, and those that change together are presented as a group.

#![deny(unsafe_code)]

mod backdrop;
mod bridge;
mod checks;
mod clients;
mod cursor;
mod damage;
mod dial;
mod dispatch;
mod dmabuf;
mod geometry;
mod handlers;
mod limits;
mod menus;
mod monitor;
mod picture;
mod pipe;
mod scene;
mod screen;
mod seat;
mod shm;
mod socket;
mod state;
mod surface;
mod waiters;
mod windows;

pub use bridge::{Bridge, Options};
pub use socket::Socket;
pub use wayland_server::Client;
