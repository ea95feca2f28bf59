//! Records the drawing of a frame, or of the window of it that the target holds.

use ash::vk;
use bytemuck::Zeroable;
use imagepipe_graphics::{Damage, Frame, Layer, Rect, Reduction};
use imagepipe_protocol::ImageLayout;
use imagepipe_render_cpu::Painter;
use imagepipe_vulkan::{Driver, Result};

use crate::pipelines::Pipelines;
use crate::placement::{Constants, Placement, Shader, TileArea, place};
use crate::queue::Queue;
use crate::resample::{SCRATCH_SIZE, Scratch};
use crate::sources::Supply;
use crate::target::{Target, viewport};
use crate::texture::{Texture, rect_2d, split};

pub struct Pass<'a> {
    pub device: &'a Driver,
    pub pipelines: &'a Pipelines,
    pub queue: &'a mut Queue,
    pub target: &'a Target,
    pub repaint: &'a Damage,
    /// The part of the frame that the target holds.
    pub window: Rect,
    /// The pipeline that is bound, while the render pass is open.
    pub bound: Option<vk::Pipeline>,
}

pub fn is_repainted(layer: &Layer, repaint: &Damage) -> bool {
    repaint.clip(&layer.visible).next().is_some()
}

impl Pass<'_> {
    /// What is repainted of the window, as the target counts it.
    pub fn rects(&self) -> Vec<Rect> {
        self.repaint.clip(&[self.window]).map(|rect| self.in_target(rect)).collect()
    }

    pub fn record(&mut self, frame: &Frame, layers: &[(&Layer, Supply<'_>)], painter: &mut Painter) -> Result<()> {
        let sources = layers.iter().filter_map(|(_, supply)| match supply {
            Supply::Textures(source) if source.is_in_place() => Some(source.textures()),
            _ => None,
        });
        let mut shared: Vec<&Texture> = sources.flatten().chain([&self.target.texture]).collect();
        shared.sort_unstable_by_key(|texture| *texture.image);
        shared.dedup_by_key(|texture| *texture.image);
        self.queue.acquire(&shared);

        // A layer that was left out hides nothing, so what it covered needs a start too.
        let left_out = layers.len() < frame.layers.iter().filter(|layer| is_repainted(layer, self.repaint)).count();
        let black = if left_out { &[self.window] } else { &frame.background[..] };
        let everywhere = Placement { area: self.window, shader: Shader::Black, constants: Constants::zeroed() };
        self.draw(everywhere, None, false, black);
        let views = Reduction::views(frame);
        for (layer, supply) in layers {
            match supply {
                Supply::Resampled(scratch) => {
                    views.iter().try_for_each(|&view| self.resample(layer, scratch, painter, view))?;
                    if views.len() > 1 {
                        painter.trim();
                    }
                }
                Supply::Textures(source) => source.tiles.iter().for_each(|tile| {
                    self.draw_tile(layer, Some(layer.image.layout()), tile.area, tile.bindings.set);
                }),
                Supply::Reduced(reduction, set) => {
                    let area = TileArea { owned: Rect::from_size(reduction.size), held: reduction.window };
                    self.draw_tile(&reduction.layer(layer), None, area, *set);
                }
            }
        }
        painter.trim();
        self.close();
        self.queue.release(&shared);
        Ok(())
    }

    fn draw_tile(&mut self, layer: &Layer, layout: Option<&ImageLayout>, tile: TileArea, set: vk::DescriptorSet) {
        if let Some(placement) = place(layer, layout, tile, self.window, !self.device.is_software) {
            self.draw(placement, Some(set), !layer.is_opaque(), &layer.visible);
        }
    }

    fn resample(&mut self, layer: &Layer, scratch: &Scratch, painter: &mut Painter, view: Rect) -> Result<()> {
        // It was readable when the frame was prepared.
        let Ok(pixels) = layer.image.read() else { return Ok(()) };
        let (repaint, window) = (self.repaint, self.window);
        let rects = repaint.clip(&layer.visible).filter_map(|rect| rect.intersection(window)?.intersection(view));
        for area in rects.flat_map(|rect| split(rect, SCRATCH_SIZE)) {
            self.close();
            let opacity = scratch.fill(self.queue, painter, layer, &pixels, [view, area])?;
            self.draw(Placement::one_to_one(area, opacity), Some(scratch.bindings.set), !layer.is_opaque(), &[area]);
        }
        Ok(())
    }

    /// Draws what is to be repainted of `visible`.
    pub fn draw(&mut self, placement: Placement, set: Option<vk::DescriptorSet>, blend: bool, visible: &[Rect]) {
        let Placement { area, shader, constants } = placement;
        let mut rects = self.repaint.clip(visible).filter_map(|rect| rect.intersection(area)).peekable();
        if rects.peek().is_none() {
            return;
        }
        if self.bound.is_none() {
            let bounds = self.rects().into_iter().reduce(Rect::bounds).expect("something is repainted");
            self.target.begin_pass(self.queue, self.pipelines, bounds);
        }
        let (raw, commands, layout) = (&self.device.raw, self.queue.commands(), *self.pipelines.layout);
        let (pipeline, graphics) = (self.pipelines.get(shader, blend), vk::PipelineBindPoint::GRAPHICS);
        // SAFETY: the render pass is open, the pipeline, set and constants suit it, and the scissors are in its area.
        unsafe {
            if self.bound.replace(pipeline) != Some(pipeline) {
                raw.cmd_bind_pipeline(commands, graphics, pipeline);
            }
            if let Some(set) = set {
                raw.cmd_bind_descriptor_sets(commands, graphics, layout, 0, &[set], &[]);
            }
            raw.cmd_push_constants(commands, layout, vk::ShaderStageFlags::VERTEX, 0, bytemuck::bytes_of(&constants));
            raw.cmd_set_viewport(commands, 0, &[viewport(self.in_target(area))]);
            for rect in rects {
                raw.cmd_set_scissor(commands, 0, &[rect_2d(self.in_target(rect))]);
                raw.cmd_draw(commands, 4, 1, 0, 0);
            }
        }
    }

    pub fn close(&mut self) {
        if self.bound.take().is_some() {
            // SAFETY: a pipeline is bound only while the render pass is open.
            unsafe { self.device.raw.cmd_end_render_pass(self.queue.commands()) };
        }
    }

    fn in_target(&self, rect: Rect) -> Rect {
        rect.moved(-self.window.left, -self.window.top)
    }
}
