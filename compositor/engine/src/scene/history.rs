//! Finds a frame's damage by comparing it with the output's previous frame.

use std::collections::BTreeMap;

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Rect, Size};

use super::placed::{Placed, Pose};

#[derive(Clone, Debug, Default)]
struct Drawn {
    /// `None` for a layer that is new.
    pose: Option<Pose>,
    serial: u64,
    /// The number of the last frame that it was in.
    frame: u64,
    /// Among that frame's layers.
    index: usize,
    visible: Vec<Rect>,
}

impl Drawn {
    /// Adds what differs now that it is `layer`, made from `placed`. It leaves `None` if that is the very same.
    fn add_changes(&self, layer: &Layer, placed: &Placed, damage: &mut Option<Damage>) {
        let has_stayed = self.pose == Some(placed.pose());
        match &placed.damage {
            _ if has_stayed && self.serial == placed.serial => {}
            Some(changed) if has_stayed && self.serial + 1 == placed.serial => {
                let changed: Damage = changed.rects().iter().filter_map(|&rect| on_screen(rect, layer)).collect();
                damage.get_or_insert_default().extend(changed.clip(&layer.visible));
            }
            _ => damage.get_or_insert_default().extend(self.visible.iter().chain(&layer.visible).copied()),
        }
    }
}

/// The layers of the last frame. It keeps no image alive.
#[derive(Clone, Debug, Default)]
pub struct History {
    layers: BTreeMap<LayerId, Drawn>,
    frames: u64,
}

impl History {
    /// Remembers the frame of `scene`, and returns its damage; `None` if it shows the very presents of the last, in the
    /// same way.
    pub fn advance(&mut self, frame: &Frame, scene: &[Placed]) -> Option<Damage> {
        self.frames += 1;
        let mut damage: Option<Damage> = None;
        for (index, (layer, placed)) in Placed::behind(frame, scene).enumerate() {
            let drawn = self.layers.entry(layer.id).or_default();
            drawn.add_changes(layer, placed, &mut damage);
            (drawn.pose, drawn.serial) = (Some(placed.pose()), placed.serial);
            (drawn.frame, drawn.index) = (self.frames, index);
            drawn.visible.clone_from(&layer.visible);
        }
        self.layers.retain(|_, drawn| {
            if drawn.frame != self.frames {
                damage.get_or_insert_default().extend(drawn.visible.iter().copied());
            }
            drawn.frame == self.frames
        });
        damage
    }

    /// The damage of a frame that differs from the last only in these layers of it.
    pub fn damage_of<'a>(&self, layers: impl Iterator<Item = (&'a Layer, &'a Placed)>) -> Damage {
        let mut damage = None;
        layers.for_each(|(layer, placed)| self.layers[&layer.id].add_changes(layer, placed, &mut damage));
        damage.unwrap_or_default()
    }

    /// Remembers a new present of a layer that has stayed where it was.
    pub fn renew(&mut self, placed: &Placed) {
        self.layers.entry(placed.layer.id).and_modify(|drawn| drawn.serial = placed.serial);
    }

    /// Among the last frame's layers.
    pub fn index_of(&self, layer: LayerId) -> Option<usize> {
        self.layers.get(&layer).map(|drawn| drawn.index)
    }
}

/// Whether equal stored pixels look the same in both, so that damage from one to the other means something.
pub fn same_appearance(first: &Image, second: &Image) -> bool {
    let appearance = |image: &Image| {
        let layout = image.layout();
        (
            layout.pixel_format,
            layout.display_rect,
            layout.alpha_format,
            layout.color_space,
            layout.primaries,
            layout.transfer,
        )
    };
    appearance(first) == appearance(second)
}

/// The frame's pixels that these pixels of the layer's image have a part in.
fn on_screen(changed: Rect, layer: &Layer) -> Option<Rect> {
    let (layout, size) = (layer.image.layout(), layer.source.size());
    // Filtering reaches one pixel further, and so does a shared chroma sample.
    let reach = i64::from(layer.is_scaled()) + i64::from(layout.pixel_format.is_yuv());
    let changed = grown(changed, reach).moved(-layer.source.left, -layer.source.top);
    let changed = layer.orientation.rect(changed.intersection(Rect::from_size(size))?, size);
    let scaled = scaled_outwards(changed, layer.orientation.size(size), layer.destination.size());
    // A reduced pixel is made of what lies under its neighbours too.
    let scaled = grown(scaled, layer.reduced_size().is_some().into());
    Some(scaled.moved(layer.destination.left, layer.destination.top))
}

fn grown(rect: Rect, by: i64) -> Rect {
    Rect { left: rect.left - by, top: rect.top - by, right: rect.right + by, bottom: rect.bottom + by }
}

fn scaled_outwards(rect: Rect, from: Size, to: Size) -> Rect {
    let down = |value: i64, from: u32, to: u32| (value as u64 * u64::from(to) / u64::from(from)) as i64;
    let up = |value: i64, from: u32, to: u32| (value as u64 * u64::from(to)).div_ceil(from.into()) as i64;
    Rect {
        left: down(rect.left, from.width, to.width),
        top: down(rect.top, from.height, to.height),
        right: up(rect.right, from.width, to.width),
        bottom: up(rect.bottom, from.height, to.height),
    }
}
