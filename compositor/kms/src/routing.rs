//! Picks a mode, a CRTC and planes for each connector. It does no I/O.

#![forbid(unsafe_code)]

use std::cmp::Reverse;
use std::time::Duration;

use imagepipe_graphics::{Mode, Rect};
use imagepipe_protocol::wire::list;

use crate::card::{Connector, CrtcId, DisplayMode, Plane, PlaneId, PlaneKind};

/// 60 asks for 59.94 too, but not for 50.
const HERTZ_TOLERANCE: f64 = 1.0;

/// Of overlays that other CRTCs could use too, one output takes no more than this.
const MOST_SHARED_OVERLAYS: usize = 4;

/// The connector's mode that is nearest to `wanted`, if any is near. One with no rate of its own takes any.
pub fn find_mode(connector: &Connector, wanted: Mode) -> Result<DisplayMode, String> {
    let miss = |mode: &DisplayMode| wanted.hertz.map_or(0.0, |hertz| (mode.hertz() - hertz).abs());
    let paced = |&mode: &DisplayMode| match wanted.hertz.filter(|_| mode.rate_is_assumed) {
        Some(hertz) => DisplayMode { interval: Duration::from_secs_f64(1.0 / hertz), ..mode },
        None => mode,
    };
    let near =
        connector.modes.iter().map(paced).filter(|mode| mode.size == wanted.size && miss(mode) < HERTZ_TOLERANCE);
    near.min_by(|a, b| a.interlaced.cmp(&b.interlaced).then(miss(a).total_cmp(&miss(b))))
        .ok_or_else(|| format!("{} has no mode {wanted}; it has {}", connector.name, list(&connector.modes)))
}

/// What to try, in order: the wanted mode, the preferred one, and then ever less in case bandwidth is short, giving up
/// rate before size. Interlaced modes come last.
pub fn modes_to_try(connector: &Connector, wanted: Option<Mode>) -> Vec<DisplayMode> {
    let rank = |mode: &DisplayMode| (mode.interlaced, Reverse(Rect::from_size(mode.size).area()), mode.interval);
    let first = wanted.and_then(|wanted| find_mode(connector, wanted).ok());
    let preferred = connector.modes.iter().copied().min_by_key(|mode| mode.interlaced);
    let mut lesser = connector.modes.clone();
    lesser.retain(|mode| first.iter().chain(&preferred).any(|better| rank(mode) > rank(better)));
    lesser.sort_by_key(rank);
    let mut modes = Vec::new();
    for mode in first.into_iter().chain(preferred).chain(lesser) {
        if !modes.contains(&mode) {
            modes.push(mode);
        }
    }
    modes
}

/// A CRTC for as many connectors as possible, the earlier ones first. Keeping the present one spares a blank screen.
pub fn route(connectors: &[&Connector], taken: &[CrtcId]) -> Vec<Option<CrtcId>> {
    /// Finds `index` a CRTC, moving others where they have a choice.
    fn claim(index: usize, connectors: &[&Connector], routes: &mut [Option<CrtcId>], tried: &mut Vec<CrtcId>) -> bool {
        let connector = connectors[index];
        let mut choices = connector.possible_crtcs.clone();
        choices.sort_by_key(|&crtc| {
            let lit = connectors.iter().any(|other| other.crtc == Some(crtc));
            (routes.contains(&Some(crtc)), connector.crtc != Some(crtc), lit)
        });
        for crtc in choices {
            if tried.contains(&crtc) {
                continue;
            }
            tried.push(crtc);
            let holder = routes.iter().position(|&route| route == Some(crtc));
            if holder.is_none_or(|holder| claim(holder, connectors, routes, tried)) {
                routes[index] = Some(crtc);
                return true;
            }
        }
        false
    }
    let mut routes = vec![None; connectors.len()];
    for index in 0..connectors.len() {
        claim(index, connectors, &mut routes, &mut taken.to_vec());
    }
    routes
}

/// A primary plane for `crtc`, and then overlays above it, from the bottom up and each with one `zpos`.
pub fn planes_for(crtc: CrtcId, planes: &[Plane], taken: &[PlaneId]) -> Option<Vec<Plane>> {
    let usable = |plane: &Plane, kind| plane.kind == kind && is_free_for(crtc, plane, taken);
    let primaries = planes.iter().filter(|plane| usable(plane, PlaneKind::Primary));
    let primary = primaries.min_by_key(|plane| plane.crtc.is_none())?;
    let mut overlays: Vec<_> = planes.iter().filter(|plane| usable(plane, PlaneKind::Overlay)).collect();
    overlays.sort_by_key(|plane| (plane.zpos.end(), plane.zpos.start(), plane.id.0));
    let (mut stack, mut shared) = (vec![at(primary, *primary.zpos.start())], 0);
    for plane in overlays {
        let below = stack.last().map(|below| (*below.zpos.start(), below.id.0))?;
        let zpos = below.0.saturating_add(1).clamp(*plane.zpos.start(), *plane.zpos.end());
        let is_shared = plane.possible_crtcs.len() > 1;
        if (zpos, plane.id.0) > below && (!is_shared || shared < MOST_SHARED_OVERLAYS) {
            shared += usize::from(is_shared);
            stack.push(at(plane, zpos));
        }
    }
    Some(stack)
}

/// A cursor plane for `crtc`, as high as it goes.
pub fn cursor_plane_for(crtc: CrtcId, planes: &[Plane], taken: &[PlaneId]) -> Option<Plane> {
    let found = planes.iter().find(|plane| plane.kind == PlaneKind::Cursor && is_free_for(crtc, plane, taken));
    found.map(|plane| at(plane, *plane.zpos.end()))
}

fn is_free_for(crtc: CrtcId, plane: &Plane, taken: &[PlaneId]) -> bool {
    plane.possible_crtcs.contains(&crtc)
        && plane.crtc.is_none_or(|current| current == crtc)
        && !taken.contains(&plane.id)
}

fn at(plane: &Plane, zpos: u64) -> Plane {
    Plane { zpos: zpos..=zpos, ..plane.clone() }
}
