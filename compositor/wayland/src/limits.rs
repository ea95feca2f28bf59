//! What one client may use, and how it is told that it has used more.

use std::ffi::CString;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use smithay::wayland::compositor::CompositorClientState;
use wayland_server::backend::{ClientData, ClientId, DisconnectReason};
use wayland_server::protocol::__interfaces::WL_DISPLAY_INTERFACE;
use wayland_server::{Client, DisplayHandle, Resource};

pub const CLIENTS: usize = 256;
/// Smithay walks subsurfaces by recursion, so this bounds the stack too.
pub const SURFACES: usize = 256;
pub const SIDE: u32 = 16_384;
/// Of the wl_shm buffers that a client's surfaces show.
pub const SHM_BYTES: u64 = 256 << 20;
/// Of events, beyond what the socket holds.
pub const UNREAD_BYTES: usize = 1 << 20;
/// As many as can change together.
pub const LAYERS: usize = 64;
const OBJECTS: usize = 10_000;
/// Twice what a socket holds, so only a client that never lets the bridge catch up gets there.
const REQUESTS: u32 = 50_000;

/// `wl_display.error.no_memory`.
const NO_MEMORY: u32 = 2;

#[derive(Default)]
pub struct Account {
    pub compositor: CompositorClientState,
    /// Requests since the other clients last had a turn.
    in_turn: AtomicU32,
    /// Changes to surfaces and regions, which pile up until a commit takes effect.
    uncommitted: AtomicU32,
    gone: AtomicBool,
}

impl Account {
    pub fn of(client: &Client) -> &Self {
        client.get_data().expect("every client is given an account")
    }

    pub fn is_gone(&self) -> bool {
        self.gone.load(Relaxed)
    }

    pub fn end_turn(&self) {
        self.in_turn.store(0, Relaxed);
    }

    pub fn committed(&self) {
        self.uncommitted.store(0, Relaxed);
    }

    pub fn count_request(&self) -> Result<(), String> {
        count(&self.in_turn, "requests with no pause")
    }

    pub fn count_change(&self) -> Result<(), String> {
        count(&self.uncommitted, "changes with no commit")
    }
}

fn count(counter: &AtomicU32, what: &str) -> Result<(), String> {
    if counter.fetch_add(1, Relaxed) < REQUESTS { Ok(()) } else { Err(format!("more than {REQUESTS} {what}")) }
}

impl ClientData for Account {
    fn disconnected(&self, _: ClientId, reason: DisconnectReason) {
        let was_gone = self.gone.swap(true, Relaxed);
        if let (false, DisconnectReason::ProtocolError(error)) = (was_gone, reason) {
            tracing::warn!("a Wayland client is disconnected: {}: {}", error.object_interface, error.message);
        }
    }
}

pub fn check_objects(display: &DisplayHandle, client: &Client) {
    let backend = display.backend_handle();
    let mut objects = 0;
    let _ = backend.with_all_objects_for(client.id(), |_| objects += 1);
    if objects > OBJECTS {
        refuse(display, client, format!("more than {OBJECTS} objects"));
    }
}

/// Disconnects a client, with a protocol error that says why.
pub fn refuse(display: &DisplayHandle, client: &Client, reason: String) {
    let backend = display.backend_handle();
    if let Ok(object) = backend.object_for_protocol_id(client.id(), &WL_DISPLAY_INTERFACE, 1) {
        backend.post_error(object, NO_MEMORY, CString::new(reason).unwrap_or_default());
    }
}

pub fn refuse_owner(resource: &impl Resource, reason: String) {
    if let (Some(backend), Some(client)) = (resource.handle().upgrade(), resource.client()) {
        refuse(&backend.into(), &client, reason);
    }
}
