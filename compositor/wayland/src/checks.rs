//! What is asked of a request before Smithay sees it. A check may disconnect the client.

use smithay::reexports::wayland_protocols::xdg::shell::server::{xdg_positioner, xdg_wm_base};
use smithay::wayland::compositor::{BufferAssignment, SurfaceAttributes, get_role, with_states};
use smithay::wayland::shell::xdg::{XDG_POPUP_ROLE, XDG_TOPLEVEL_ROLE};
use wayland_server::Resource;
use wayland_server::protocol::{wl_shm, wl_shm_pool};

use crate::limits::{self, Account};
use crate::state::State;

/// For the requests whose effects pile up until a commit.
pub fn change<I: Resource>(_: &State, object: &I, _: &mut I::Request) {
    if let Some(Err(reason)) = object.client().map(|client| Account::of(&client).count_change()) {
        limits::refuse_owner(object, reason);
    }
}

/// Smithay panics at a size of 0.
pub fn pool(_: &State, pool: &wl_shm_pool::WlShmPool, request: &mut wl_shm_pool::Request) {
    if let wl_shm_pool::Request::Resize { size: size @ ..=0 } = request {
        pool.post_error(wl_shm::Error::InvalidStride, format!("a pool cannot be resized to {size} bytes"));
    }
}

/// The protocol allows an anchor of no size, and Smithay does not.
pub fn positioner(_: &State, _: &xdg_positioner::XdgPositioner, request: &mut xdg_positioner::Request) {
    if let xdg_positioner::Request::SetAnchorRect { width, height, .. } = request {
        [width, height].into_iter().filter(|side| **side == 0).for_each(|side| *side = 1);
    }
}

/// Only a fresh surface, or one that was a window or a popup before, can become one.
pub fn shell(state: &State, shell: &xdg_wm_base::XdgWmBase, request: &mut xdg_wm_base::Request) {
    let xdg_wm_base::Request::GetXdgSurface { surface, .. } = request else { return };
    let is_new = |attributes: &SurfaceAttributes| matches!(attributes.buffer, Some(BufferAssignment::NewBuffer(_)));
    let is_attached = with_states(surface, |states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        is_new(attributes.pending()) || is_new(attributes.current())
    });
    match get_role(surface) {
        Some(XDG_TOPLEVEL_ROLE | XDG_POPUP_ROLE) => {}
        Some(role) => shell.post_error(xdg_wm_base::Error::Role, format!("the surface already has the role {role}")),
        None if is_attached || state.surfaces.content(surface).is_some() => {
            shell.post_error(xdg_wm_base::Error::InvalidSurfaceState, "the surface already has a buffer");
        }
        None => {}
    }
}
