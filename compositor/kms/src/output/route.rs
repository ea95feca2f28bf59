use std::time::Duration;

use imagepipe_graphics::Size;
use imagepipe_protocol::Rotation;

use crate::card::{Change, Commit, ConnectorId, CrtcId, Interface, Plane, PlaneState};
use crate::driver::Driver;

/// The parts of the device that belong to one output, and how they are to be used.
pub struct Route {
    pub name: String,
    pub connector: ConnectorId,
    pub crtc: CrtcId,
    /// The primary plane and then the overlays, from the bottom up.
    pub planes: Vec<Plane>,
    pub cursor: Option<Plane>,
    pub adaptive_sync: bool,
    pub rotation: Rotation,
    pub offered: Vec<(Size, Duration)>,
    /// Whether the CRTC already drove the connector when it was taken.
    pub was_lit: bool,
    /// Before the output is lit, the best to try.
    pub interface: Interface,
    pub driver: Driver,
}

impl Route {
    /// From the bottom up, and so with the cursor's last.
    pub fn all_planes(&self) -> impl Iterator<Item = &Plane> {
        self.planes.iter().chain(&self.cursor)
    }

    /// Given a state for each plane, from the bottom up. Those past the last are left as they are.
    pub fn commit<'a>(&self, states: &[Option<PlaneState>]) -> Commit<'a> {
        let stacked = |(plane, state): (&Plane, &Option<PlaneState>)| {
            (plane.id, state.map(|state| PlaneState { zpos: *plane.zpos.start(), ..state }))
        };
        Commit::new(self.interface, self.crtc, Change::Planes, self.all_planes().zip(states).map(stacked).collect())
    }
}
