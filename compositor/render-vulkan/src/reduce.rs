//! Has the GPU make the reduced copies of `smooth` layers: down the image's columns, and then along its rows.

use std::rc::Rc;

use ash::vk;
use imagepipe_graphics::{Damage, Frame, ImageKey, Layer, Rect, Reduction, Reductions, Size};
use imagepipe_vulkan::Result;
use tracing::debug;

use crate::device::Device;
use crate::formats::TARGET_FORMAT;
use crate::pass::Pass;
use crate::pipelines::{Bindings, Pipelines};
use crate::placement::Placement;
use crate::queue::Queue;
use crate::source::Source;
use crate::sources::Supply;
use crate::target::Target;
use crate::texture::Texture;

/// A texture that is drawn into, and then from.
struct Stage {
    bindings: Bindings,
    target: Target,
}

impl Stage {
    fn new(device: &Rc<Device>, pipelines: &Pipelines, size: Size) -> Result<Self> {
        let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::SAMPLED;
        let texture = Texture::private(device, TARGET_FORMAT, size, usage)?;
        let bindings = pipelines.bind(vec![texture.view(Default::default())?])?;
        Ok(Self { bindings, target: Target::over(texture, size, pipelines)? })
    }

    fn fill(&self, placement: Placement, from: vk::DescriptorSet, pipelines: &Pipelines, queue: &mut Queue) {
        let Self { target, .. } = self;
        queue.barrier(&[target.texture.acquire()]);
        let (device, repaint, window) = (pipelines.layout.driver(), &Damage::everything(target.size), placement.area);
        let mut pass = Pass { device, pipelines, queue, target, repaint, window, bound: None };
        pass.draw(placement, Some(from), false, &[window]);
        pass.close();
    }
}

pub struct Reducer {
    device: Rc<Device>,
    /// The first of the two is kept for the next present of a video.
    copies: Reductions<[Stage; 2]>,
}

impl Reducer {
    pub fn new(device: &Rc<Device>) -> Self {
        Self { device: device.clone(), copies: Reductions::default() }
    }

    /// Whether the textures for all of a frame's layers are within the budget and the device's limits.
    pub fn has_room(&self, frame: &Frame) -> bool {
        let reductions = frame.layers.iter().filter_map(|layer| Reduction::of(layer, Rect::from_size(frame.size)));
        let limits = &self.device.limits;
        let longest =
            limits.max_image_dimension2_d.min(limits.max_framebuffer_width).min(limits.max_framebuffer_height);
        let fits = |window: Rect| window.width().max(window.height()) <= longest;
        reductions.clone().all(|reduction| fits(first_window(reduction)))
            && reductions.map(bytes).sum::<u64>() <= Reduction::MOST_BYTES
    }

    /// The queue must be idle.
    pub fn forget(&mut self, image: ImageKey) {
        self.copies.forget(image);
    }

    /// Records the reducing of the layers that need it, and makes those copies their supplies. No command that has
    /// been recorded or is in flight may use a copy. A layer that cannot have one is left to be drawn as `linear`.
    pub fn reduce(
        &mut self,
        layers: &mut [(&Layer, Supply<'_>)],
        frame: Size,
        has_room: bool,
        pipelines: &Pipelines,
        queue: &mut Queue,
    ) -> Result<()> {
        let wanted = layers.iter_mut().filter(|_| has_room).filter_map(|(layer, supply)| match *supply {
            Supply::Textures(source) if source.tiles.len() == 1 => {
                let reduction = Reduction::of(layer, Rect::from_size(frame))?;
                Some((*layer, source, reduction, self.copies.take(layer, reduction), supply))
            }
            _ => None,
        });
        let wanted: Vec<_> = wanted.collect();
        self.copies.trim();
        for (layer, source, reduction, kept, supply) in wanted {
            let stage = |window: Rect| Stage::new(&self.device, pipelines, window.size());
            let new = || Result::<_>::Ok(([stage(first_window(reduction))?, stage(reduction.window)?], false));
            let (stages, is_current) = match kept.map_or_else(new, Ok) {
                Ok(copy) => copy,
                Err(error) => {
                    let reason = error.unless_lost()?;
                    debug!("a smooth layer is drawn with the linear filter: {reason}");
                    continue;
                }
            };
            if !is_current {
                record(layer, source, reduction, &stages, pipelines, queue);
            }
            *supply = Supply::Reduced(reduction, stages[1].bindings.set);
            self.copies.keep(layer, reduction, stages, bytes(reduction));
        }
        Ok(())
    }
}

/// The source's columns that the window is made of, and its rows.
fn first_window(Reduction { source, size, window }: Reduction) -> Rect {
    let (from, to) = (i64::from(source.width()), i64::from(size.width));
    let (left, right) = ((window.left - 1).max(0) * from / to, (((window.right + 1) * from + to - 1) / to).min(from));
    Rect { left, right, ..window }
}

fn bytes(reduction: Reduction) -> u64 {
    reduction.bytes() + 4 * first_window(reduction).area()
}

fn record(
    layer: &Layer,
    image: &Source,
    reduction: Reduction,
    stages: &[Stage; 2],
    pipelines: &Pipelines,
    queue: &mut Queue,
) {
    let (Reduction { source, size, window }, tile, first) = (reduction, &image.tiles[0], first_window(reduction));
    let shared: Vec<&Texture> = image.textures().filter(|texture| texture.is_imported()).collect();
    queue.acquire(&shared);
    let in_tile = source.moved(-tile.area.held.left, -tile.area.held.top);
    let down = Placement::reducing(Some(layer.image.layout()), in_tile, 1, size.height, first);
    stages[0].fill(down, tile.bindings.set, pipelines, queue);
    let in_first = Rect::new(-first.left, -first.top, Size::new(source.width(), size.height));
    stages[1].fill(
        Placement::reducing(None, in_first, 0, size.width, window),
        stages[0].bindings.set,
        pipelines,
        queue,
    );
    queue.release(&shared);
}
