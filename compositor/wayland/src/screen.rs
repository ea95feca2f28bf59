//! Shows a scene through a stack of pipes.
//!
//! All pipes have the same `z`, so that a native pipe is above or below the whole bridge. They stack in the order that
//! they connected, and the surface at each height uses the pipe at that height.

use std::rc::Rc;
use std::time::{Duration, Instant};

use imagepipe_sdk::{Error, new_group};
use smithay::output::Output;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::dial::Dialler;
use crate::geometry::Place;
use crate::limits;
use crate::picture::Image;
use crate::pipe::{Layer, Pipe};
use crate::scene::Scene;
use crate::surface::Surfaces;
use crate::waiters::Waiters;

/// How often a surface that nobody can see is told to draw. Never would hang a program that waits to swap buffers.
const UNSEEN_INTERVAL: Duration = Duration::from_secs(1);

pub struct Screen {
    dialler: Dialler,
    pub pipes: Vec<Pipe>,
    clear: Rc<Image>,
    /// Frame callbacks of presents that reached no display.
    unseen: Waiters,
    /// When those are sent, with those of the surfaces that are on no pipe.
    pub unseen_due: Option<Instant>,
}

/// A pipe has failed, over this surface if any.
struct Failure(Error, Option<WlSurface>);

impl Screen {
    pub fn new(dialler: Dialler, clear: Rc<Image>) -> Self {
        Self { dialler, pipes: Vec::new(), clear, unseen: Waiters::default(), unseen_due: None }
    }

    /// Presents what has changed, and passes on what the compositor has said. Gives whether it must be called again.
    pub fn update(&mut self, scene: &Scene, surfaces: &mut Surfaces, place: Place, output: &Output) -> bool {
        let mut layers = layers_of(scene, surfaces, place);
        if let Some(extra) = layers.get(limits::LAYERS) {
            limits::refuse_owner(&extra.surface, format!("more than {} surfaces on screen", limits::LAYERS));
            layers.truncate(limits::LAYERS);
        }
        if layers.is_empty() && self.dialler.layer.linger.is_some_and(|linger| !linger.is_zero()) {
            // A picture lingers when its pipe closes.
            self.pipes.clear();
        }
        // An answer can let a frame go, and sending that can read more answers.
        let shown =
            self.collect(output).and_then(|()| self.show(&layers, surfaces)).and_then(|()| self.collect(output));
        self.pace_unseen(&layers, surfaces);
        let Err(Failure(error, surface)) = shown else { return false };
        if let Some(surface) = surface.filter(|_| !error.is_compositor_gone()) {
            limits::refuse_owner(&surface, format!("the surface cannot be shown: {error}"));
        }
        // The others may be waiting for it in a group.
        self.pipes.clear();
        true
    }

    fn pace_unseen(&mut self, layers: &[Layer], surfaces: &mut Surfaces) {
        let is_due = self.unseen_due.take_if(|due| *due <= Instant::now()).is_some();
        let hidden = surfaces.iter_mut().filter(|(id, _)| !layers.iter().any(|layer| layer.surface == **id));
        let all = hidden.map(|(_, surface)| &mut surface.waiters).chain([&mut self.unseen]);
        for waiters in all.filter(|waiters| !waiters.is_empty()) {
            if is_due {
                *waiters = Waiters::default();
            } else {
                self.unseen_due.get_or_insert_with(|| Instant::now() + UNSEEN_INTERVAL);
            }
        }
    }

    fn collect(&mut self, output: &Output) -> Result<(), Failure> {
        self.pipes.iter_mut().try_for_each(|pipe| {
            let collected = pipe.collect(output, &mut self.unseen);
            collected.map_err(|error| Failure(error, pipe.showing.take().map(|layer| layer.surface)))
        })
    }

    fn show(&mut self, layers: &[Layer], surfaces: &mut Surfaces) -> Result<(), Failure> {
        let blame = |height: usize| move |error| Failure(error, layers.get(height).map(|layer| layer.surface.clone()));
        for height in self.pipes.len()..layers.len() {
            self.pipes.push(Pipe::new(self.dialler.connect().map_err(blame(height))?));
        }
        let mut changed = Vec::new();
        for (height, pipe) in self.pipes.iter_mut().enumerate() {
            let layer = layers.get(height);
            pipe.covered = layer.is_some_and(|layer| {
                layers[height + 1..]
                    .iter()
                    .any(|above| above.opaque && above.view.on_output.covers(layer.view.on_output))
            });
            let is_awaited = layer.and_then(|layer| surfaces.get_mut(&layer.surface)).is_some_and(|it| it.is_awaited());
            if is_awaited || pipe.showing.as_ref() != layer {
                changed.push(height);
            }
        }
        if !changed.iter().all(|&height| self.pipes[height].can_present()) {
            return Ok(());
        }
        // Adding images takes round trips, and can fail. Presents do neither.
        let prepare =
            |&height: &usize| self.pipes[height].prepare(layers.get(height), &self.clear).map_err(blame(height));
        let images: Vec<u32> = changed.iter().map(prepare).collect::<Result<_, _>>()?;
        let group = (changed.len() > 1).then(|| new_group(changed.len() as u32));
        let group = group.transpose().map_err(|error| Failure(error, None))?;
        for (height, image) in changed.into_iter().zip(images) {
            let layer = layers.get(height).and_then(|layer| Some((layer, surfaces.get_mut(&layer.surface)?)));
            self.pipes[height].present(image, layer, group.clone()).map_err(blame(height))?;
        }
        Ok(())
    }
}

fn layers_of(scene: &Scene, surfaces: &Surfaces, place: Place) -> Vec<Layer> {
    let layers = scene.0.iter().filter_map(|placed| {
        let content = surfaces.content(&placed.surface)?;
        let view = place.view(content.shape, placed.area)?;
        Some(Layer { surface: placed.surface.clone(), picture: content.picture.clone(), view, opaque: content.opaque })
    });
    layers.collect()
}
