//! What each surface shows, as of its last commit.

use std::collections::HashMap;
use std::rc::Rc;

use smithay::wayland::compositor::{
    self, BufferAssignment, Cacheable, RectangleKind, RegionAttributes, SubsurfaceCachedState, SurfaceAttributes,
    SurfaceData, TraversalAction, with_states,
};
use smithay::wayland::presentation::PresentationFeedbackCachedState;
use smithay::wayland::viewporter::{ViewportCachedState, ensure_viewport_valid};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{DisplayHandle, Resource};

use crate::damage::Damage;
use crate::dmabuf::Dmabufs;
use crate::geometry::{Point, Rect, Shape};
use crate::picture::Picture;
use crate::waiters::Waiters;
use crate::{limits, shm};

pub struct Content {
    pub picture: Rc<Picture>,
    pub shape: Shape,
    pub opaque: bool,
}

#[derive(Default)]
pub struct Surface {
    pub content: Option<Content>,
    /// These two are since it was last presented.
    pub damage: Damage,
    pub waiters: Waiters,
    copies: shm::Copies,
    shm_bytes: u64,
}

/// A surface and its subsurfaces from the bottom up, with their positions.
///
/// These belong to the parent's commit. Smithay would apply the order at once, and a position with the child's commit.
#[derive(Default)]
struct Stacking(Option<Vec<(WlSurface, Point)>>);

impl Cacheable for Stacking {
    fn commit(&mut self, _: &DisplayHandle) -> Self {
        Self(self.0.take())
    }

    fn merge_into(self, into: &mut Self, _: &DisplayHandle) {
        into.0 = self.0.or(into.0.take());
    }
}

/// To be called just before each commit.
pub fn note_stacking(parent: &WlSurface) {
    let mut order = Vec::new();
    compositor::with_surface_tree_upward(
        parent,
        (),
        |surface, _, ()| {
            if surface == parent { TraversalAction::DoChildren(()) } else { TraversalAction::SkipChildren }
        },
        |surface, states, ()| {
            let position = states.cached_state.get::<SubsurfaceCachedState>().pending().location;
            order.push((surface.clone(), position.to_f64()));
        },
        |_, _, ()| true,
    );
    with_states(parent, |states| states.cached_state.get::<Stacking>().pending().0 = Some(order));
}

/// Whether a point of a surface is in its input region.
pub fn takes_input(surface: &WlSurface, point: Point) -> bool {
    with_states(surface, |states| {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        attributes.current().input_region.as_ref().is_none_or(|region| {
            let last = region.rects.iter().rfind(|(_, rectangle)| Rect::from(*rectangle).has(point));
            matches!(last, Some((RectangleKind::Add, _)))
        })
    })
}

#[derive(Default)]
pub struct Surfaces(HashMap<WlSurface, Surface>);

impl Surfaces {
    pub fn add(&mut self, surface: &WlSurface) {
        self.0.insert(surface.clone(), Surface::default());
        if self.of_same_client(surface).count() > limits::SURFACES {
            limits::refuse_owner(surface, format!("more than {} surfaces", limits::SURFACES));
        }
    }

    pub fn remove(&mut self, surface: &WlSurface) {
        self.0.remove(surface);
        // It names the surface itself, which would keep both for ever.
        with_states(surface, |states| *states.cached_state.get::<Stacking>() = Default::default());
    }

    fn of_same_client(&self, surface: &WlSurface) -> impl Iterator<Item = &Surface> {
        self.0.iter().filter(|(id, _)| id.id().same_client_as(&surface.id())).map(|(_, other)| other)
    }

    pub fn get_mut(&mut self, surface: &WlSurface) -> Option<&mut Surface> {
        self.0.get_mut(surface)
    }

    pub fn content(&self, surface: &WlSurface) -> Option<&Content> {
        self.0.get(surface)?.content.as_ref()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&WlSurface, &mut Surface)> {
        self.0.iter_mut()
    }

    /// Notes a commit. Gives whether it attached a buffer or took one away, if either. The buffer is left for
    /// [`absorb`](Self::absorb), so that a burst of commits costs one copy.
    pub fn commit(&mut self, id: &WlSurface) -> Option<bool> {
        let surface = self.get_mut(id)?;
        let attached = with_states(id, |states| {
            let mut attributes = states.cached_state.get::<SurfaceAttributes>();
            let buffer = &mut attributes.current().buffer;
            match buffer.take_if(|buffer| matches!(buffer, BufferAssignment::Removed)) {
                Some(_) => Some(false),
                None => buffer.is_some().then_some(true),
            }
        });
        if attached == Some(false) {
            (surface.content, surface.copies, surface.shm_bytes) = Default::default();
        }
        attached
    }

    /// Takes in a surface's commits.
    pub fn absorb(&mut self, id: &WlSurface, dmabufs: &mut Dmabufs) {
        let used: u64 = self.of_same_client(id).map(|surface| surface.shm_bytes).sum();
        let Some(surface) = self.get_mut(id) else { return };
        let allowance = limits::SHM_BYTES - (used - surface.shm_bytes);
        if let Err(reason) = with_states(id, |states| surface.absorb(states, dmabufs, allowance)) {
            limits::refuse_owner(id, reason);
        }
    }

    /// The surfaces of a tree that have content, from the bottom up, and where they are from its root's corner.
    pub fn tree(&self, root: &WlSurface) -> Vec<(WlSurface, Rect)> {
        let Some(content) = self.content(root) else { return Vec::new() };
        let stacking = with_states(root, |states| states.cached_state.get::<Stacking>().current().0.clone());
        let mut tree = Vec::new();
        for (surface, position) in stacking.unwrap_or_default() {
            if surface == *root {
                tree.push((surface, content.shape.surface));
            } else if compositor::get_parent(&surface).as_ref() == Some(root) {
                tree.extend(self.tree(&surface).into_iter().map(|(child, area)| (child, area.moved(position))));
            }
        }
        tree
    }
}

impl Surface {
    /// Whether it needs a present even if its picture is the one on screen.
    pub fn is_awaited(&self) -> bool {
        !self.waiters.is_empty() || self.damage.area() > 0.0
    }

    fn absorb(&mut self, states: &SurfaceData, dmabufs: &mut Dmabufs, allowance: u64) -> Result<(), String> {
        let mut attributes = states.cached_state.get::<SurfaceAttributes>();
        let attributes = attributes.current();
        let changes = std::mem::take(&mut attributes.damage);
        let buffer = match attributes.buffer.take() {
            Some(BufferAssignment::NewBuffer(buffer)) => Some(buffer),
            _ => None,
        };
        if buffer.is_some() {
            self.waiters.discarded();
        }
        self.waiters.callbacks.append(&mut attributes.frame_callbacks);
        let mut feedbacks = states.cached_state.get::<PresentationFeedbackCachedState>();
        self.waiters.feedbacks.append(&mut feedbacks.current().callbacks);

        let old = self.content.take();
        let old_shape = old.as_ref().map(|old| old.shape);
        let Some(area) = buffer.as_ref().map_or(old_shape.map(|shape| shape.buffer), size_of) else { return Ok(()) };
        let shape = shape_of(area, states, attributes)?;
        let picture = match (buffer, old) {
            (None, Some(old)) => old.picture,
            (None, None) => return Ok(()),
            (Some(buffer), old) => {
                let damage = if old_shape == Some(shape) { damage_of(&changes, shape) } else { Damage::all(area) };
                if old_shape != Some(shape) {
                    self.damage = Damage::default();
                }
                self.damage.merge(&damage);
                match dmabufs.picture(&buffer) {
                    Some(picture) => {
                        (self.copies, self.shm_bytes) = Default::default();
                        picture
                    }
                    None => {
                        // If it was never presented, its copy is free again.
                        drop(old);
                        self.copy(&buffer, &damage, allowance)?
                    }
                }
            }
        };
        let is_covering = |region| fills(region, shape.surface);
        let opaque = !picture.image.has_alpha() || attributes.opaque_region.as_ref().is_some_and(is_covering);
        self.content = Some(Content { picture, shape, opaque });
        Ok(())
    }

    fn copy(&mut self, buffer: &WlBuffer, damage: &Damage, allowance: u64) -> Result<Rc<Picture>, String> {
        let format = shm::describe(buffer).ok_or("the buffer is of no known kind")?;
        if shm::bytes(&format) > allowance {
            return Err(format!("more than {} MiB of wl_shm buffers on surfaces", limits::SHM_BYTES >> 20));
        }
        self.shm_bytes = shm::bytes(&format);
        let image = self.copies.update(buffer, format, damage)?;
        buffer.release();
        Ok(Rc::new(Picture { image, lent: None }))
    }
}

fn size_of(buffer: &WlBuffer) -> Option<Rect> {
    smithay::backend::renderer::buffer_dimensions(buffer).map(|size| Rect::sized(size.w, size.h))
}

fn shape_of(buffer: Rect, states: &SurfaceData, attributes: &SurfaceAttributes) -> Result<Shape, String> {
    if buffer.width.max(buffer.height) > limits::SIDE.into() {
        return Err(format!("a buffer of {}x{}; a side may have {} pixels", buffer.width, buffer.height, limits::SIDE));
    }
    let plain = Shape::new(buffer, attributes.buffer_transform, attributes.buffer_scale);
    if !ensure_viewport_valid(states, (plain.surface.width as i32, plain.surface.height as i32).into()) {
        return Err("the viewport reaches outside the buffer".into());
    }
    let viewport = *states.cached_state.get::<ViewportCachedState>().current();
    Ok(plain.through(viewport.src.map(Rect::from), viewport.size().map(|size| Rect::sized(size.w, size.h))))
}

fn damage_of(changes: &[compositor::Damage], shape: Shape) -> Damage {
    let in_buffer = changes.iter().filter_map(|change| match *change {
        compositor::Damage::Buffer(part) => Some(part.into()),
        compositor::Damage::Surface(part) => Some(shape.to_buffer(shape.surface.overlap(part.into())?).grown()),
    });
    let mut damage = Damage::default();
    in_buffer.filter_map(|part| shape.buffer.overlap(part)).for_each(|part| damage.add(part));
    damage
}

/// Misses a region that takes several rectangles to do it, which costs only speed.
fn fills(region: &RegionAttributes, surface: Rect) -> bool {
    let mut since_last_hole = region.rects.iter().rev().take_while(|(kind, _)| matches!(kind, RectangleKind::Add));
    since_last_hole.any(|(_, rectangle)| Rect::from(*rectangle).covers(surface))
}
