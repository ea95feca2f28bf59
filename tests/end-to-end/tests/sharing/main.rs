//! Shared images, access scopes, sync tokens and eviction, as `docs/protocol.md` has them.

mod access;
mod batches;
mod common;
mod creation;
mod demo;
mod eviction;
mod lifetime;
mod locks;
mod opaque;
mod presents;
mod soundness;
mod sync_tokens;
mod vulkan_state;
