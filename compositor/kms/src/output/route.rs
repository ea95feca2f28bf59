use crate::card::{Change, Commit, ConnectorId, CrtcId, Plane, PlaneState};

/// The parts of the device that belong to one output.
pub struct Route {
    pub name: String,
    pub connector: ConnectorId,
    pub crtc: CrtcId,
    /// The primary plane and then the overlays, from the bottom up.
    pub planes: Vec<Plane>,
    pub adaptive_sync: bool,
}

impl Route {
    /// Given one state for each plane.
    pub fn commit<'a>(&self, states: &[Option<PlaneState>]) -> Commit<'a> {
        let planes = self.planes.iter().map(|plane| plane.id).zip(states.iter().copied());
        Commit::new(self.crtc, Change::Planes, planes.collect())
    }
}
