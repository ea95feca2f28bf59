//! Ties sources, targets and the queue together as a [`Renderer`].

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use imagepipe_graphics::{Damage, Frame, Image, ImageKey, Rect, RenderError, Renderer, RendererInfo};
use imagepipe_protocol::PixelFormat;
use imagepipe_render_cpu::Painter;
use imagepipe_vulkan::{Error, Result, refuse};

use crate::device::Device;
use crate::formats::{SOURCE, TARGET, modifiers};
use crate::pass::{Pass, is_repainted};
use crate::pipelines::Pipelines;
use crate::queue::Queue;
use crate::reduce::Reducer;
use crate::sources::{Sources, Supply};
use crate::target::Target;
use crate::texture::split;

pub struct VulkanRenderer {
    /// First, because dropping it waits for the device to stop using the rest.
    queue: Queue,
    sources: Sources,
    reducer: Reducer,
    painter: Painter,
    targets: HashMap<ImageKey, Target>,
    pipelines: Pipelines,
    device: Rc<Device>,
    /// A loss that `forget` noticed and could not report.
    lost: Option<Error>,
}

impl VulkanRenderer {
    pub fn new(device: Rc<Device>) -> Result<Self> {
        let (queue, pipelines) = (Queue::new(&device)?, Pipelines::new(&device)?);
        let (sources, reducer, painter) = (Sources::new(&device), Reducer::new(&device), Painter::default());
        Ok(Self { queue, sources, reducer, painter, targets: HashMap::new(), pipelines, device, lost: None })
    }

    fn draw_frame(&mut self, frame: &Frame, image: &Image, repaint: &Damage) -> Result<Option<OwnedFd>> {
        if image.size() != frame.size {
            return refuse(format!("the target is {:?}, and the frame {:?}", image.size(), frame.size));
        }
        self.lost.take().map_or(Ok(()), Err)?;
        if let Entry::Vacant(entry) = self.targets.entry(image.key()) {
            entry.insert(Target::new(&self.device, &self.pipelines, &mut self.queue, image)?);
        }
        self.queue.begin()?;
        let layers = frame.layers.iter().filter(|layer| is_repainted(layer, repaint)).collect();
        let Self { device, pipelines, queue, sources, reducer, painter, targets, .. } = self;
        sources.device_reduces = reducer.has_room(frame);
        let layers = sources.prepare(layers, frame.size, pipelines, queue)?.into_iter();
        let mut layers: Vec<_> = layers.filter_map(|layer| Some((layer, sources.supply(layer, frame.size)?))).collect();
        reducer.reduce(&mut layers, frame.size, sources.device_reduces, pipelines, queue)?;
        let (target, whole) = (&targets[&image.key()], Rect::from_size(frame.size));
        let mut pass = Pass { device, pipelines, queue, target, repaint, window: whole, bound: None };
        let by_cpu = !target.texture.is_imported() && target.buffer.is_none();
        let mut pixels = match by_cpu.then(|| image.write()).transpose() {
            Ok(pixels) => pixels,
            // The uploads count as done, so they must run.
            Err(error) => return queue.finish().and(refuse(format!("cannot write to the target: {error}"))),
        };
        for window in split(whole, target.size) {
            pass.window = window;
            let rects = pass.rects();
            if rects.is_empty() {
                continue;
            }
            pass.record(frame, &layers, painter)?;
            if let Some(buffer) = &target.buffer {
                pass.queue.copy_out(&target.texture, window, &rects, &buffer.plane);
            } else if let Some(pixels) = &mut pixels {
                target.copy_out(
                    pass.queue,
                    window,
                    &rects,
                    pixels.bytes(),
                    image.layout().planes[0].stride as usize,
                )?;
            }
        }
        match by_cpu {
            true => Ok(None),
            false if image.is_dma_buf() => queue.submit(),
            false => queue.finish().map(|()| None),
        }
    }
}

impl Renderer for VulkanRenderer {
    fn info(&self) -> RendererInfo {
        let sampled =
            |&format| modifiers(&self.device, format, SOURCE).into_iter().map(move |modifier| (format, modifier));
        RendererInfo {
            name: "vulkan",
            device: self.device.adapter.name.clone(),
            hardware: !self.device.is_software,
            sampled_formats: PixelFormat::ALL.iter().flat_map(sampled).collect(),
            target_modifiers: modifiers(&self.device, PixelFormat::XRGB8888, TARGET),
            draws_with_cpu: false,
        }
    }

    fn import(&mut self, image: &Image) -> Result<(), RenderError> {
        self.sources.import(image, &self.pipelines, &mut self.queue).map_err(classify)
    }

    fn forget(&mut self, image: ImageKey) {
        if let Err(lost) = self.queue.wait() {
            self.lost = Some(lost);
        }
        self.sources.forget(image);
        self.reducer.forget(image);
        self.painter.forget(image);
        self.targets.remove(&image);
    }

    fn draw(&mut self, frame: &Frame, image: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        self.draw_frame(frame, image, repaint).map_err(classify)
    }

    fn prepare(&mut self, frame: &Frame, repaint: &Damage) -> bool {
        let Self { sources, reducer, painter, .. } = self;
        sources.device_reduces = reducer.has_room(frame);
        painter.prepare(frame, repaint, |layer| !matches!(sources.supply(layer, frame.size), Some(Supply::Textures(_))))
    }
}

fn classify(error: Error) -> RenderError {
    error.unless_lost().map_or_else(|lost| RenderError::Lost(lost.to_string()), RenderError::Unusable)
}
