//! What the benchmark holds the renderer against: the same textured quads on the same device, and nothing else.
//!
//! Textures and target are private and optimally tiled, and the sampler is the nearest one. A frame is one render
//! pass with a bind and a draw for each layer: no barrier, constant, scissor change or import.

use ash::vk;
use imagepipe_graphics::{Rect, Size};
use imagepipe_vulkan::{Error, Owned};

use crate::adapter::Options;
use crate::device::Device;
use crate::formats::{COPY_USAGE, TARGET, TARGET_FORMAT};
use crate::pipelines::{Bindings, Pipelines};
use crate::queue::Queue;
use crate::target::{Target, viewport};
use crate::texture::{Texture, rect_2d};

pub struct BareDraws {
    queue: Queue,
    target: Target,
    layers: Vec<(Bindings, Texture)>,
    /// Without blending, and with.
    quads: [Owned<vk::Pipeline>; 2],
    pipelines: Pipelines,
}

impl BareDraws {
    /// Each layer is `size` of tightly packed, premultiplied `AR24`. The first is opaque, and the rest are blended.
    pub fn new(size: Size, layers: &[&[u8]]) -> Result<Self, Error> {
        let device = &Device::open(&Options::default()).map_err(Error::Failed)?;
        let (mut queue, pipelines) = (Queue::new(device)?, Pipelines::empty(device, vk::Filter::NEAREST)?);
        let quad = |blend| pipelines.compile(code!("bare_quad"), code!("bare_texture"), blend);
        let quads = [quad(false)?, quad(true)?];
        let target = Target::over(Texture::private(device, TARGET_FORMAT, size, TARGET.usage)?, size, &pipelines)?;

        queue.prepare_staging()?;
        queue.begin()?;
        queue.barrier(&[target.texture.acquire()]);
        let layers = layers.iter().map(|pixels| {
            let texture = Texture::private(device, TARGET_FORMAT, size, COPY_USAGE)?;
            queue.barrier(&[texture.acquire()]);
            queue.upload(&texture, size, 4, pixels, size.width as usize * 4)?;
            Ok((pipelines.bind(vec![texture.view(Default::default())?])?, texture))
        });
        let layers = layers.collect::<Result<_, Error>>()?;
        queue.barrier(&[]);
        queue.finish()?;
        Ok(Self { queue, target, layers, quads, pipelines })
    }

    /// Draws one frame, and waits for it.
    pub fn draw(&mut self) -> Result<(), Error> {
        self.queue.begin()?;
        let (layout, commands, whole) =
            (&self.pipelines.layout, self.queue.commands(), Rect::from_size(self.target.size));
        let (raw, graphics) = (&layout.driver().raw, vk::PipelineBindPoint::GRAPHICS);
        self.target.begin_pass(&self.queue, &self.pipelines, whole);
        // SAFETY: the render pass is open, and the pipelines and sets were made for it and for this layout.
        unsafe {
            raw.cmd_set_viewport(commands, 0, &[viewport(whole)]);
            raw.cmd_set_scissor(commands, 0, &[rect_2d(whole)]);
            for (index, (bindings, _)) in self.layers.iter().enumerate() {
                if let Some(quad) = self.quads.get(index) {
                    raw.cmd_bind_pipeline(commands, graphics, **quad);
                }
                raw.cmd_bind_descriptor_sets(commands, graphics, **layout, 0, &[bindings.set], &[]);
                raw.cmd_draw(commands, 4, 1, 0, 0);
            }
            raw.cmd_end_render_pass(commands);
        }
        self.queue.finish()
    }

    /// The last frame as tightly packed `XR24`, to check that both sides drew the same.
    pub fn pixels(&mut self) -> Result<Vec<u8>, Error> {
        let whole = Rect::from_size(self.target.size);
        let mut pixels = vec![0; whole.area() as usize * 4];
        self.queue.begin()?;
        self.target.copy_out(&mut self.queue, whole, &[whole], &mut pixels, whole.width() as usize * 4)?;
        Ok(pixels)
    }
}
