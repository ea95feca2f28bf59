//! Every image that the renderer knows, and how each layer is to be drawn.
//!
//! An image that cannot be read in place gets room for a copy when it is added, if that fits a budget. A layer is
//! resampled by the CPU if its image got none, or is many times the layer's size on screen. So the memory has a fixed
//! bound, and a frame's copying is in proportion to the pixels that its layers cover, whatever producers present.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use ash::vk;
use imagepipe_graphics::{Image, ImageKey, Layer, Rect, Reduction, Size, Way};
use imagepipe_protocol::Modifier;
use imagepipe_vulkan::{Doing, Result, refuse};
use tracing::{debug, warn};

use crate::device::Device;
use crate::pipelines::Pipelines;
use crate::placement::display_rect;
use crate::queue::Queue;
use crate::resample::Scratch;
use crate::source::Source;
use crate::texture::Texture;

const COPY_BUDGET_BYTES: u64 = 512 << 20;
/// Enough for 8K in 32 bits.
const LARGEST_COPY_BYTES: u64 = 144 << 20;
/// What a copy costs however small it is.
const COPY_OVERHEAD_BYTES: u64 = 16 << 10;
/// Copying more pixels than this for each one on screen is slower than resampling.
const MOST_COPIED_PER_SHOWN: u64 = 32;
/// Copying this many pixels is quicker than interrupting the render pass.
const ALWAYS_COPIED: u64 = 256 * 256;

/// Where a layer's pixels come from.
pub enum Supply<'a> {
    Textures(&'a Source),
    Resampled(&'a Scratch),
    /// The texture of its reduction's window.
    Reduced(Reduction, vk::DescriptorSet),
}

#[derive(Default)]
struct Entry {
    /// `None` for an image that is always resampled.
    source: Option<Source>,
    /// What it takes of the budget.
    bytes: u64,
    warned: bool,
}

pub struct Sources {
    device: Rc<Device>,
    entries: HashMap<ImageKey, Entry>,
    copy_bytes: u64,
    scratch: Option<Scratch>,
    /// Whether the device has room to reduce the `smooth` layers of the frame in hand.
    pub device_reduces: bool,
}

impl Sources {
    pub fn new(device: &Rc<Device>) -> Self {
        Self { device: device.clone(), entries: HashMap::new(), copy_bytes: 0, scratch: None, device_reduces: true }
    }

    fn get(&self, image: ImageKey) -> Option<&Source> {
        self.entries.get(&image)?.source.as_ref()
    }

    /// For a layer that [`Self::prepare`] kept. The choice does not depend on damage, which so cannot change a pixel.
    pub fn supply(&self, layer: &Layer, frame: Size) -> Option<Supply<'_>> {
        let shown = layer.bounds().intersection(Rect::from_size(frame)).map_or(0, Rect::area);
        let worth_copying = display_rect(&layer.image).area() <= ALWAYS_COPIED.max(shown * MOST_COPIED_PER_SHOWN);
        let is_best = |source: &Source| match layer.reduced_size() {
            // The CPU reduces an image sooner than it copies it, and far sooner than it runs a shader.
            Some(_) => {
                self.device_reduces
                    && !self.device.is_software
                    && source.way() != Way::CpuCopy
                    && source.tiles.len() == 1
            }
            None => worth_copying || source.is_in_place(),
        };
        let source = self.get(layer.image.key()).filter(|source| is_best(source) || !layer.image.is_cpu_readable());
        source.map(Supply::Textures).or(self.scratch.as_ref().map(Supply::Resampled))
    }

    pub fn import(&mut self, image: &Image, pipelines: &Pipelines, queue: &mut Queue) -> Result<()> {
        if self.entries.contains_key(&image.key()) {
            return Ok(());
        }
        let entry = match Source::in_place(&self.device, pipelines, image) {
            Err(error) if image.layout().modifier == Modifier::LINEAR => {
                let reason = error.unless_lost()?;
                debug!("a {} image is copied at each present: {reason}", image.layout().pixel_format);
                match self.make_copy(image, pipelines, queue) {
                    Err(error) if image.is_cpu_readable() => {
                        let reason = error.unless_lost()?;
                        debug!("it is resampled by the CPU instead: {reason}");
                        Entry::default()
                    }
                    copy => copy?,
                }
            }
            in_place => Entry { source: Some(in_place?), ..Entry::default() },
        };
        image.note_way(entry.source.as_ref().map_or(Way::CpuCopy, Source::way));
        self.copy_bytes += entry.bytes;
        self.entries.insert(image.key(), entry);
        Ok(())
    }

    fn make_copy(&mut self, image: &Image, pipelines: &Pipelines, queue: &mut Queue) -> Result<Entry> {
        self.prepare_scratch(pipelines, queue)?;
        let bytes = Source::copy_bytes(image) + COPY_OVERHEAD_BYTES;
        if bytes > LARGEST_COPY_BYTES.min(COPY_BUDGET_BYTES - self.copy_bytes) {
            return refuse(format!("a copy would take {bytes} bytes, and others take {}", self.copy_bytes));
        }
        let mut copy = Source::copy(&self.device, pipelines, image)?;
        match copy.import_buffers(&self.device, image) {
            Err(error) if image.is_cpu_readable() => {
                let reason = error.unless_lost()?;
                debug!("the CPU copies it: {reason}");
            }
            imported => imported?,
        }
        Ok(Entry { source: Some(copy), bytes, warned: false })
    }

    fn prepare_scratch(&mut self, pipelines: &Pipelines, queue: &mut Queue) -> Result<()> {
        if self.scratch.is_none() {
            queue.prepare_staging()?;
            self.scratch = Some(Scratch::new(&self.device, pipelines)?);
        }
        Ok(())
    }

    /// The queue must be idle.
    pub fn forget(&mut self, image: ImageKey) {
        self.copy_bytes -= self.entries.remove(&image).map_or(0, |entry| entry.bytes);
    }

    /// Gets the layers' images ready to draw, recording the uploads of new presents. Returns the layers that are.
    pub fn prepare<'a>(
        &mut self,
        layers: Vec<&'a Layer>,
        frame: Size,
        pipelines: &Pipelines,
        queue: &mut Queue,
    ) -> Result<Vec<&'a Layer>> {
        let mut layers = self.keeping(layers, |this, layer| {
            this.import(&layer.image, pipelines, queue)?;
            let textures = this.get(layer.image.key()).into_iter().flat_map(Source::textures);
            textures.for_each(|texture| texture.expect(layer.image.vulkan_state()));
            if !matches!(this.supply(layer, frame), Some(Supply::Textures(_))) {
                layer.image.read().doing("read it")?;
                this.prepare_scratch(pipelines, queue)?;
            }
            Ok(())
        })?;

        let stale = layers.iter().filter_map(|layer| match self.supply(layer, frame) {
            Some(Supply::Textures(copy)) if copy.is_stale(layer) => Some((layer.image.key(), copy)),
            _ => None,
        });
        // By key, so that an image in two layers is copied once.
        let stale: HashMap<ImageKey, &Source> = stale.collect();
        if !stale.is_empty() {
            let textures = stale.values().flat_map(|copy| copy.textures());
            queue.barrier(&textures.map(Texture::acquire).collect::<Vec<_>>());
            let mut stale: HashSet<ImageKey> = stale.into_keys().collect();
            layers = self.keeping(layers, |this, layer| {
                let entry = stale.take(&layer.image.key()).and_then(|key| this.entries.get_mut(&key));
                entry.and_then(|entry| entry.source.as_mut()).map_or(Ok(()), |copy| copy.upload(queue, layer))
            })?;
        }
        for layer in &layers {
            let source = self.supply(layer, frame);
            layer.image.note_way(if let Some(Supply::Textures(source)) = source { source.way() } else { Way::CpuCopy });
        }
        Ok(layers)
    }

    /// Runs `step` on each layer, and leaves out those for which it fails.
    fn keeping<'a>(
        &mut self,
        layers: Vec<&'a Layer>,
        mut step: impl FnMut(&mut Self, &Layer) -> Result<()>,
    ) -> Result<Vec<&'a Layer>> {
        let mut kept = Vec::with_capacity(layers.len());
        for layer in layers {
            match step(self, layer) {
                Ok(()) => kept.push(layer),
                Err(error) => {
                    let reason = error.unless_lost()?;
                    if !std::mem::replace(&mut self.entries.entry(layer.image.key()).or_default().warned, true) {
                        warn!("the image of pipe {} is left out: {reason}", layer.id.0);
                    }
                    layer.image.note_way(Way::LeftOut(reason));
                }
            }
        }
        Ok(kept)
    }
}
