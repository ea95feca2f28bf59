//! Lights a connector: finds an interface, a mode and a kind of canvas that the display takes, and shows black. If
//! it has that mode already, it keeps its signal and its picture until the first frame.

use std::io;

use imagepipe_graphics::RendererInfo;
use imagepipe_protocol::{Modifier, PixelFormat};
use tracing::{debug, warn};

use super::canvases::Canvases;
use super::context::Context;
use super::route::Route;
use crate::card::{CanvasSource, Change, Commit, DisplayMode, How, Interface, Plane, PlaneId};
use crate::node::during;

/// Takes the first of `modes` that works, and cuts `route` down to what does. `leftovers` are planes that an earlier
/// session left on the CRTC.
pub fn light(
    context: &Context,
    route: &mut Route,
    modes: &[DisplayMode],
    leftovers: &[PlaneId],
) -> io::Result<(DisplayMode, Canvases)> {
    let best = route.interface;
    // Fences are tried once there is something to test them on.
    route.interface = best.min(Interface::Atomic);
    let (mode, canvases) = match first_that_works(context, route, modes, leftovers) {
        Err(atomic) if route.interface == Interface::Atomic => {
            route.interface = Interface::Legacy;
            let both = |legacy| io::Error::other(format!("{atomic}; with the legacy calls, {legacy}"));
            let lit = first_that_works(context, route, modes, leftovers).map_err(both)?;
            warn!("{}: only the legacy calls light it; with atomic ones, {atomic}", route.name);
            lit
        }
        lit => lit?,
    };
    if route.interface == Interface::Legacy {
        route.planes.truncate(1);
        (route.cursor, route.adaptive_sync) = (None, false);
    } else if best == Interface::Fenced && route.driver.in_fences {
        route.interface = Interface::Fenced;
        if let Err(error) = context.card.commit(&route.commit(&[Some(canvases.newest())]), How::Test) {
            warn!("{}: {} takes no fences ({error}), so commits wait for the GPU", route.name, route.driver.name);
            route.interface = Interface::Atomic;
        }
    }
    if route.driver.fixed_primary_layout.unwrap_or(route.planes.len() == 1) {
        route.planes[0].fixed_layout = Some(canvases.layout());
    }
    for plane in route.planes.iter_mut().filter(|plane| plane.color_spaces.is_empty()) {
        plane.color_spaces.extend(route.driver.plane_color_space);
    }
    Ok((mode, canvases))
}

/// The error is that of the best mode with the humblest buffers.
fn first_that_works(
    context: &Context,
    route: &Route,
    modes: &[DisplayMode],
    leftovers: &[PlaneId],
) -> io::Result<(DisplayMode, Canvases)> {
    let with_gbm = route.driver.gbm_canvases && route.interface != Interface::Legacy;
    let mut sources = if with_gbm { gbm_sources(&context.render.info(), &route.planes[0]) } else { Vec::new() };
    sources.push(CanvasSource::Dumb);
    let mut first_error = None;
    for (&mode, source) in modes.iter().flat_map(|mode| sources.iter().map(move |source| (mode, source))) {
        match modeset(context, route, mode, source, leftovers) {
            Ok(canvases) => return Ok((mode, canvases)),
            Err(error) => {
                debug!("{}: {mode} with {source:?} buffers does not work: {error}", route.name);
                first_error = first_error.or((*source == CanvasSource::Dumb).then_some(error));
            }
        }
    }
    Err(first_error.unwrap_or_else(|| io::Error::other("it has no mode")))
}

/// Best first. Tiled buffers can need more of the display's bandwidth than there is, and another device's are often
/// of no use to it at all, so linear is tried separately.
fn gbm_sources(renderer: &RendererInfo, primary: &Plane) -> Vec<CanvasSource> {
    let mut shared = renderer.target_modifiers.clone();
    shared.retain(|&modifier| !renderer.draws_with_cpu && primary.formats.contains(&(PixelFormat::XRGB8888, modifier)));
    let linear = shared.contains(&Modifier::LINEAR).then(|| vec![Modifier::LINEAR]);
    let any = shared.iter().any(|&modifier| modifier != Modifier::LINEAR).then_some(shared);
    any.into_iter().chain(linear).map(CanvasSource::Gbm).collect()
}

fn modeset(
    context: &Context,
    route: &Route,
    mode: DisplayMode,
    source: &CanvasSource,
    leftovers: &[PlaneId],
) -> io::Result<Canvases> {
    let canvases = Canvases::new(&context.card, &context.render, source.clone(), mode.size)?;
    let mut commit = route.commit(&[Some(canvases.newest())]);
    commit.planes.extend(leftovers.iter().filter(|&&plane| plane != route.planes[0].id).map(|&plane| (plane, None)));
    let on = |modeset| Change::On { connector: route.connector, mode, adaptive_sync: route.adaptive_sync, modeset };
    commit.change = on(false);
    if route.was_lit && route.interface != Interface::Legacy && context.card.commit(&commit, How::Test).is_ok() {
        let all_but_the_picture = Commit::new(route.interface, route.crtc, on(false), commit.planes[1..].to_vec());
        if context.card.commit(&all_but_the_picture, How::Blocking).is_ok() {
            debug!("{}: it has the mode {mode} already", route.name);
            return Ok(canvases);
        }
    }
    commit.change = on(true);
    context.card.commit(&commit, How::Blocking).map_err(during(&format!("setting the mode {mode}")))?;
    Ok(canvases)
}
