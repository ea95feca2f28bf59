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
    /// Given a state for each plane, from the bottom up.
    pub fn commit<'a>(&self, states: &[Option<PlaneState>]) -> Commit<'a> {
        let stacked = |(plane, state): (&Plane, &Option<PlaneState>)| {
            (plane.id, state.map(|state| PlaneState { zpos: *plane.zpos.start(), ..state }))
        };
        Commit::new(self.interface, self.crtc, Change::Planes, self.planes.iter().zip(states).map(stacked).collect())
    }
}
