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
    let mut request = Request { node, objects, values: AtomicModeReq::new(), blobs: Vec::new() };
    let crtc = commit.crtc.0;
    let mut flags = match how {
        How::Test => AtomicCommitFlags::TEST_ONLY,
        How::Flip => AtomicCommitFlags::NONBLOCK | AtomicCommitFlags::PAGE_FLIP_EVENT,
        How::Blocking => AtomicCommitFlags::empty(),
    };
    flags.set(AtomicCommitFlags::ALLOW_MODESET, !matches!(commit.change, Change::Planes));
    match &commit.change {
        Change::Planes => {}
        Change::On { connector, mode, adaptive_sync } => {
            let timings = request.blob(&mode.timings.ok_or(io::ErrorKind::InvalidInput)?)?;
            request.set(connector.0, [("CRTC_ID", crtc.into()), ("link-status", LINK_GOOD)]);
            request.set(connector.0, [("HDR_OUTPUT_METADATA", 0)]);
            request.choose(connector.0, "Colorspace", "Default");
            request.set(crtc, [("ACTIVE", 1), ("MODE_ID", timings), ("VRR_ENABLED", (*adaptive_sync).into())]);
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
    if let (Some(damage), Some((plane, _))) = (commit.damage, commit.planes.first())
        && !damage.is_empty()
        && request.ask(plane.0, |properties| properties.settable("FB_DAMAGE_CLIPS")).is_some()
    {
        let edges = damage.rects().iter().flat_map(|rect| [rect.left, rect.top, rect.right, rect.bottom]);
        let clips = request.blob(&edges.map(|edge| edge as i32).collect::<Vec<_>>()[..])?;
        request.set(plane.0, [("FB_DAMAGE_CLIPS", clips)]);
    }
    node.atomic_commit(flags, std::mem::take(&mut request.values))
}

struct Request<'a> {
    node: &'a Node,
    objects: &'a Objects,
    values: AtomicModeReq,
    /// A commit keeps its own references to these.
    blobs: Vec<u64>,
}

impl Request<'_> {
    fn ask<T>(&self, object: u32, question: impl FnOnce(&Properties) -> Option<T>) -> Option<T> {
        self.objects.get(&object).and_then(question)
    }

    /// Passes over properties that the object lacks: it then behaves as their defaults say.
    fn set<const N: usize>(&mut self, object: u32, values: [(&str, u64); N]) {
        for (name, value) in values {
            let property = self.ask(object, |properties| properties.settable(name));
            if let (Some(object), Some(property)) = (from_u32(object), property.and_then(from_u32)) {
                self.values.add_raw_property(object, property, value);
            }
        }
    }

    fn choose(&mut self, object: u32, name: &str, choice: &str) {
        if let Some(value) = self.ask(object, |properties| properties.choice(name, choice)) {
            self.set(object, [(name, value)]);
        }
    }

    fn blob<T: ?Sized>(&mut self, data: &T) -> io::Result<u64> {
        let blob = self.node.create_property_blob(data)?.into();
        self.blobs.push(blob);
        Ok(blob)
    }

    fn show(&mut self, PlaneId(plane): PlaneId, crtc: CrtcId, state: &PlaneState, fence: Option<BorrowedFd<'_>>) {
        let PlaneState { source, destination, .. } = *state;
        self.set(plane, [("FB_ID", state.framebuffer.0.into()), ("CRTC_ID", crtc.0.into())]);
        self.set(plane, [("SRC_X", source.left as u64), ("SRC_Y", source.top as u64)]);
        self.set(plane, [("SRC_W", source.width().into()), ("SRC_H", source.height().into())]);
        self.set(plane, [("CRTC_X", destination.left as u64), ("CRTC_Y", destination.top as u64)]);
        self.set(plane, [("CRTC_W", destination.width().into()), ("CRTC_H", destination.height().into())]);
        self.set(plane, [("rotation", ROTATE_0), ("alpha", (state.opacity * 65535.0).round() as u64)]);
        if let Some(zpos) = self.ask(plane, Properties::zpos) {
            self.set(plane, [("zpos", zpos)]);
        }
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

impl Drop for Request<'_> {
    fn drop(&mut self) {
        for &blob in &self.blobs {
            let _ = self.node.destroy_property_blob(blob);
        }
    }
}
