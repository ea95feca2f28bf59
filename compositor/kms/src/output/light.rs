//! Lights a connector: finds a mode and a kind of canvas that the display takes, and shows black.

use std::io;

use imagepipe_graphics::RendererInfo;
use imagepipe_protocol::{Modifier, PixelFormat};
use tracing::debug;

use super::canvases::Canvases;
use super::context::Context;
use super::route::Route;
use crate::card::{CanvasSource, Change, Commit, DisplayMode, How, Plane, PlaneId};

/// Takes the first of `modes` that works. `leftovers` are planes that an earlier session left on the CRTC.
pub fn light(
    context: &Context,
    route: &Route,
    modes: &[DisplayMode],
    leftovers: &[PlaneId],
    dumb_only: bool,
) -> io::Result<(DisplayMode, Canvases)> {
    let mut sources = if dumb_only { Vec::new() } else { gbm_sources(&context.render.info(), &route.planes[0]) };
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
    let primary = route.planes[0].id;
    let others = leftovers.iter().filter(|&&plane| plane != primary).map(|&plane| (plane, None));
    let planes = std::iter::once((primary, Some(canvases.newest()))).chain(others).collect();
    let change = Change::On { connector: route.connector, mode, adaptive_sync: route.adaptive_sync };
    context.card.commit(&Commit::new(route.crtc, change, planes), How::Blocking)?;
    Ok(canvases)
}
