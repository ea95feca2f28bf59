//! Injected input on the real compositor, held to `docs/input.md`. Real devices are tested in the virtual machine.

mod access;
mod common;
mod gestures;
mod positions;
mod readers;
mod routing;
mod screens;
mod waiting;
mod wire;
