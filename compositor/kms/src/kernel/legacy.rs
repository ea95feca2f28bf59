//! Carries a [`Commit`] out by the calls that came before atomic modesetting.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;

use drm::control::dumbbuffer::DumbBuffer;
use drm::control::{Device as _, Mode, PageFlipFlags, RawResourceHandle, connector, crtc, from_u32};

use super::properties::Objects;
use crate::card::{Change, Commit, How};
use crate::node::Node;

/// What each CRTC was lit with, since a change of framebuffer that is no flip must repeat it.
#[derive(Default)]
pub struct Legacy(RefCell<HashMap<crtc::Handle, (connector::Handle, Mode)>>);

impl Legacy {
    pub fn commit(&self, node: &Node, objects: &Objects, commit: &Commit<'_>, how: How) -> io::Result<()> {
        let crtc = handle(commit.crtc.0)?;
        match &commit.change {
            _ if how == How::Test => return Err(io::ErrorKind::Unsupported.into()),
            Change::Off { .. } => return node.set_crtc(crtc, None, (0, 0), &[], None),
            Change::On { connector, mode, .. } => {
                let lit = (handle(connector.0)?, mode.timings.ok_or(io::ErrorKind::InvalidInput)?);
                self.0.borrow_mut().insert(crtc, lit);
                clear_leftovers(node, objects, commit, crtc, lit.0);
            }
            Change::Planes => {}
        }
        let primary = commit.planes.first().and_then(|(_, state)| *state).ok_or(io::ErrorKind::InvalidInput)?;
        let framebuffer = handle(primary.framebuffer.0)?;
        if how == How::Flip {
            return node.page_flip(crtc, framebuffer, PageFlipFlags::EVENT, None);
        }
        let (connector, mode) = *self.0.borrow().get(&crtc).ok_or(io::ErrorKind::InvalidInput)?;
        node.set_crtc(crtc, Some(framebuffer), (0, 0), &[connector], Some(mode))
    }
}

fn handle<T: From<RawResourceHandle>>(id: u32) -> io::Result<T> {
    from_u32(id).ok_or(io::ErrorKind::InvalidInput.into())
}

/// Undoes what another session left. A driver may lack any of these calls, and then has nothing to undo.
fn clear_leftovers(node: &Node, objects: &Objects, commit: &Commit<'_>, crtc: crtc::Handle, output: connector::Handle) {
    #[expect(deprecated, reason = "without atomic modesetting there is no cursor plane")]
    let _ = node.set_cursor(crtc, None::<&DumbBuffer>);
    for plane in commit.planes.iter().skip(1).filter_map(|(plane, _)| from_u32(plane.0)) {
        let _ = node.set_plane(plane, crtc, None, 0, (0, 0, 0, 0), (0, 0, 0, 0));
    }
    if let Some(steps) = node.get_crtc(crtc).ok().map(|info| info.gamma_length()).filter(|&steps| steps > 1) {
        let ramp: Vec<_> = (0..u64::from(steps)).map(|step| (step * 0xffff / u64::from(steps - 1)) as u16).collect();
        let _ = node.set_gamma(crtc, &ramp, &ramp, &ramp);
    }
    let Some(properties) = objects.get(&output.into()) else { return };
    // Setting one can be a whole modeset, so those that are right are left alone.
    for (name, value) in properties.plain_signal().filter(|&(name, value)| properties.value(name) != Some(value)) {
        if let Some(property) = properties.settable(name).and_then(from_u32) {
            let _ = node.set_property(output, property, value);
        }
    }
}
