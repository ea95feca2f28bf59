//! Compiles only while every block of Rust in README.md and docs/ does, and uses nothing deprecated.

#![allow(unused, clippy::all)]
#![deny(deprecated, unused_must_use)]

include!(concat!(env!("OUT_DIR"), "/examples.rs"));
