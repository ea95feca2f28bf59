//! Spells a [`Commit`] out as atomic properties.
//!
//! Properties outlive whoever set them, so those that change the picture are always written, even to their defaults.
//!
//! A plane with no `IN_FENCE_FD` waits for its buffer's implicit fences. A producer could add one that never signals
//! after it has presented, and so stop the whole output. Acquire fences have already been awaited, so every plane
//! that needs no fence is given one that has signalled.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use drm::control::atomic::AtomicModeReq;
use drm::control::{AtomicCommitFlags, Device as _, from_u32};
use imagepipe_protocol::AlphaFormat;

use super::properties::{Objects, Properties, color_choices};
use crate::card::{Change, Commit, CrtcId, How, PlaneId, PlaneState};
use crate::node::Node;

const ROTATE_0: u64 = 1;
const LINK_GOOD: u64 = 0;

pub fn commit(
    node: &Node,
    objects: &Objects,
    signalled: Option<BorrowedFd<'_>>,
    commit: &Commit<'_>,
    how: How,
) -> io::Result<()> {
    let mut flags = match how {
        How::Test => AtomicCommitFlags::TEST_ONLY,
        How::Flip => AtomicCommitFlags::NONBLOCK | AtomicCommitFlags::PAGE_FLIP_EVENT,
        How::Blocking => AtomicCommitFlags::empty(),
    };
    flags.set(
        AtomicCommitFlags::ALLOW_MODESET,
        !matches!(commit.change, Change::Planes | Change::On { modeset: false, .. }),
    );
    let (mut request, mut blobs) = (Request::new(objects, commit, signalled), Blobs { node, made: Vec::new() });
    if let Change::On { mode, .. } = &commit.change {
        request.set(commit.crtc.0, [("MODE_ID", blobs.add(&mode.timings.ok_or(io::ErrorKind::InvalidInput)?)?)]);
    }
    if let (Some(damage), Some((plane, _))) = (commit.damage, commit.planes.first())
        && !damage.is_empty()
        && request.ask(plane.0, |properties| properties.settable("FB_DAMAGE_CLIPS")).is_some()
    {
        let edges = damage.rects().iter().flat_map(|rect| [rect.left, rect.top, rect.right, rect.bottom]);
        let clips = blobs.add(&edges.map(|edge| edge as i32).collect::<Vec<_>>()[..])?;
        request.set(plane.0, [("FB_DAMAGE_CLIPS", clips)]);
    }
    let mut raw = AtomicModeReq::new();
    for (object, property, value) in request.values {
        if let (Some(object), Some(property)) = (from_u32(object), from_u32(property)) {
            raw.add_raw_property(object, property, value);
        }
    }
    node.atomic_commit(flags, raw)
}

struct Request<'a> {
    objects: &'a Objects,
    /// Object, property and value.
    values: Vec<(u32, u32, u64)>,
}

impl<'a> Request<'a> {
    /// All but the blobs.
    fn new(objects: &'a Objects, commit: &Commit<'_>, signalled: Option<BorrowedFd<'_>>) -> Self {
        let (mut request, crtc) = (Self { objects, values: Vec::new() }, commit.crtc.0);
        match &commit.change {
            Change::Planes => {}
            Change::On { connector, adaptive_sync, modeset, .. } => {
                request.set(connector.0, [("CRTC_ID", crtc.into()), ("link-status", LINK_GOOD)]);
                request.set(connector.0, [("HDR_OUTPUT_METADATA", 0)]);
                let signal = objects.get(&connector.0).into_iter().flat_map(Properties::plain_signal);
                // A signal that is there has bandwidth for its depth, and no other depth comes without a modeset.
                request.set(connector.0, signal.filter(|(name, _)| *modeset || *name != "max bpc"));
                request.set(crtc, [("ACTIVE", 1), ("VRR_ENABLED", (*adaptive_sync).into())]);
                request.set(crtc, [("DEGAMMA_LUT", 0), ("CTM", 0), ("GAMMA_LUT", 0)]);
            }
            Change::Off { connectors } => {
                connectors.iter().for_each(|connector| request.set(connector.0, [("CRTC_ID", 0)]));
                request.set(crtc, [("ACTIVE", 0), ("MODE_ID", 0)]);
            }
        }
        for (index, (plane, state)) in commit.planes.iter().enumerate() {
            let fence = commit.fence.filter(|_| index == 0).or(signalled);
            match state {
                Some(state) => request.show(*plane, commit.crtc, state, fence),
                None => request.set(plane.0, [("FB_ID", 0), ("CRTC_ID", 0)]),
            }
        }
        request
    }

    fn ask<T>(&self, object: u32, question: impl FnOnce(&Properties) -> Option<T>) -> Option<T> {
        self.objects.get(&object).and_then(question)
    }

    /// Passes over properties that the object lacks: it then behaves as their defaults say.
    fn set(&mut self, object: u32, values: impl IntoIterator<Item = (&'static str, u64)>) {
        for (name, value) in values {
            let property = self.ask(object, |properties| properties.settable(name));
            self.values.extend(property.map(|property| (object, property, value)));
        }
    }

    fn choose(&mut self, object: u32, name: &'static str, choice: &str) {
        if let Some(value) = self.ask(object, |properties| properties.choice(name, choice)) {
            self.set(object, [(name, value)]);
        }
    }

    fn show(&mut self, PlaneId(plane): PlaneId, crtc: CrtcId, state: &PlaneState, fence: Option<BorrowedFd<'_>>) {
        let PlaneState { source, destination, .. } = *state;
        self.set(plane, [("FB_ID", state.framebuffer.0.into()), ("CRTC_ID", crtc.0.into())]);
        self.set(plane, [("SRC_X", source.left as u64), ("SRC_Y", source.top as u64)]);
        self.set(plane, [("SRC_W", source.width().into()), ("SRC_H", source.height().into())]);
        self.set(plane, [("CRTC_X", destination.left as u64), ("CRTC_Y", destination.top as u64)]);
        self.set(plane, [("CRTC_W", destination.width().into()), ("CRTC_H", destination.height().into())]);
        self.set(plane, [("rotation", ROTATE_0), ("alpha", (state.opacity * 65535.0).round() as u64)]);
        self.set(plane, [("zpos", state.zpos)]);
        let premultiplied = state.alpha_format != AlphaFormat::NonPremultiplied;
        self.choose(plane, "pixel blend mode", if premultiplied { "Pre-multiplied" } else { "Coverage" });
        for (name, choice) in color_choices(state.color_space).into_iter().flatten() {
            self.choose(plane, name, choice);
        }
        if let Some(fence) = fence {
            self.set(plane, [("IN_FENCE_FD", fence.as_raw_fd() as u64)]);
        }
    }
}

/// A commit keeps its own references to these.
struct Blobs<'a> {
    node: &'a Node,
    made: Vec<u64>,
}

impl Blobs<'_> {
    fn add<T: ?Sized>(&mut self, data: &T) -> io::Result<u64> {
        let blob = self.node.create_property_blob(data)?.into();
        self.made.push(blob);
        Ok(blob)
    }
}

impl Drop for Blobs<'_> {
    fn drop(&mut self) {
        for &blob in &self.made {
            let _ = self.node.destroy_property_blob(blob);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::card::{ConnectorId, FramebufferId, Interface};
    use crate::kernel::properties::Property;
    use crate::tests::{INTERVAL, SCREEN, mode};

    #[test]
    fn lighting_undoes_the_range_and_stacking_that_another_session_left_and_with_a_modeset_its_depth() {
        let ranged = |id, value, range| Property { id: Some(id), value, range: Some(range), ..Property::default() };
        for (depths, expected) in [(6..=12, 8), (8..=16, 8), (10..=12, 10)] {
            let choices = vec![("Automatic".into(), 0), ("Full".into(), 1)];
            let range = Property { id: Some(102), value: 1, choices, range: None };
            let connector = [("max bpc".into(), ranged(101, 12, depths)), ("Broadcast RGB".into(), range)];
            let plane = [("zpos".into(), ranged(103, 7, 0..=254))];
            let objects = Objects::from([(1, Properties(connector.into())), (21, Properties(plane.into()))]);

            let (connector, mode) = (ConnectorId(1), mode(SCREEN, INTERVAL));
            let state = PlaneState { zpos: 2, ..PlaneState::full_screen(FramebufferId(5), SCREEN) };
            let values = |modeset| {
                let change = Change::On { connector, mode, adaptive_sync: false, modeset };
                let commit = Commit::new(Interface::Atomic, CrtcId(11), change, vec![(PlaneId(21), Some(state))]);
                Request::new(&objects, &commit, None).values
            };
            assert_eq!(values(true), [(1, 102, 0), (1, 101, expected), (21, 103, 2)]);
            assert_eq!(values(false), [(1, 102, 0), (21, 103, 2)]);
        }
    }
}
