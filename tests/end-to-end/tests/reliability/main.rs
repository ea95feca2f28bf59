//! No producer can freeze, crash, starve or spy on the screen. Each test has a healthy producer beside the faulty one,
//! and aims only at a compositor or bus that it started itself.

mod access;
mod arena;
mod compatibility;
mod deaths;
mod descriptors;
mod extremes;
mod hangs;
mod hostile_fences;
mod hostile_memory;
mod limits;
mod paused;
mod rationing;
mod slow_clients;
mod turns;
