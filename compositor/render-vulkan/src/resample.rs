//! Draws layers whose images are too costly to copy, at a cost that depends only on the pixels repainted.
//!
//! A producer can present a gigabyte that no driver will import, in a layer of one pixel, a thousand times over. For
//! such a layer the CPU reads just the texels that the screen samples, into one scratch texture that all of them share.
//! Where that takes more than weighing four texels, the CPU renderer's [`Painter`] does it.

use std::rc::Rc;

use imagepipe_graphics::{Layer, Pixels, Rect, Size};
use imagepipe_protocol::encoding::Field;
use imagepipe_protocol::{AlphaFormat, ImageLayout, PlaneShape};
use imagepipe_render_cpu::Painter;
use imagepipe_vulkan::Result;

use crate::device::Device;
use crate::formats::{COPY_USAGE, TARGET_FORMAT};
use crate::pipelines::{Bindings, Pipelines};
use crate::placement::{Tap, taps};
use crate::queue::Queue;
use crate::texture::Texture;
use crate::yuv::Yuv;

pub const SCRATCH_SIZE: Size = Size::new(1024, 1024);

pub struct Scratch {
    pub bindings: Bindings,
    texture: Texture,
}

impl Scratch {
    pub fn new(device: &Rc<Device>, pipelines: &Pipelines) -> Result<Self> {
        let texture = Texture::private(device, TARGET_FORMAT, SCRATCH_SIZE, COPY_USAGE)?;
        Ok(Self { bindings: pipelines.bind(vec![texture.view(Default::default())?])?, texture })
    }

    /// Records the filling of the top left corner with what the layer adds to `area` of the frame, which lies in `view`.
    /// Returns the opacity that is still to be applied.
    pub fn fill(
        &self,
        queue: &mut Queue,
        painter: &mut Painter,
        layer: &Layer,
        pixels: &Pixels<'_>,
        [view, area]: [Rect; 2],
    ) -> Result<f32> {
        queue.barrier(&[self.texture.acquire()]);
        let (colours, opacity) = match layer.reduced_size().is_some() || layer.image.layout().needs_floats() {
            true => (painter.paint(layer, pixels, view, area), layer.opacity),
            false => (resample(layer, pixels, area), 1.0),
        };
        queue.upload(&self.texture, area.size(), 4, colours.as_flattened(), area.width() as usize * 4)?;
        queue.barrier(&[]);
        Ok(opacity)
    }
}

/// Rows of premultiplied blue, green, red and alpha.
fn resample(layer: &Layer, pixels: &Pixels<'_>, area: Rect) -> Vec<[u8; 4]> {
    let (texels, [across, down]) = (Texels::new(layer.image.layout(), pixels), taps(layer, area));
    let sample = |columns: &[Tap; 2], rows: &[Tap; 2]| {
        let mut sum = [0.0; 4];
        for row in rows.iter().filter(|tap| tap.weight > 0.0) {
            for column in columns.iter().filter(|tap| tap.weight > 0.0) {
                let (texel, weight) = (texels.get(column.texel, row.texel), column.weight * row.weight);
                sum = std::array::from_fn(|channel| sum[channel] + texel[channel] * weight);
            }
        }
        let [red, green, blue, alpha] = sum.map(|value| (value * layer.opacity * 255.0 + 0.5) as u8);
        [blue, green, red, alpha]
    };
    let pairs = down.iter().flat_map(|y| across.iter().map(move |x| (x, y)));
    pairs.map(|(x, y)| if layer.orientation.transpose { sample(y, x) } else { sample(x, y) }).collect()
}

/// One component of every pixel.
struct Component<'a> {
    field: Field,
    shape: PlaneShape,
    bytes: &'a [u8],
    stride: usize,
}

impl Component<'_> {
    fn code(&self, x: usize, y: usize) -> u32 {
        let PlaneShape { block_bytes, block_width, block_height, .. } = self.shape;
        let (block, shift) = ((x >> block_width.ilog2()) * block_bytes as usize, self.field.shifts[x % 2]);
        let first = (y >> block_height.ilog2()) * self.stride + block + shift as usize / 8;
        // No field touches more than two bytes.
        let word = u16::from_le_bytes([self.bytes[first], self.bytes.get(first + 1).copied().unwrap_or(0)]);
        u32::from(word) >> (shift % 8) & self.field.largest()
    }

    fn fraction(&self, x: usize, y: usize) -> f32 {
        self.code(x, y) as f32 / self.field.largest().max(1) as f32
    }
}

struct Texels<'a> {
    colours: [Component<'a>; 3],
    /// `None` if the image is opaque.
    alpha: Option<Component<'a>>,
    is_premultiplied: bool,
    yuv: Option<Yuv>,
}

impl<'a> Texels<'a> {
    fn new(layout: &ImageLayout, pixels: &'a Pixels<'_>) -> Self {
        let encoding = layout.encoding();
        let component = |field: Field| Component {
            field,
            shape: encoding.planes()[field.plane],
            bytes: pixels.plane(field.plane),
            stride: layout.planes[field.plane].stride as usize,
        };
        Self {
            colours: encoding.colours().map(component),
            alpha: encoding.alpha().filter(|_| layout.alpha_format != AlphaFormat::Opaque).map(component),
            is_premultiplied: layout.alpha_format == AlphaFormat::Premultiplied,
            yuv: Yuv::new(layout),
        }
    }

    /// Premultiplied red, green, blue and alpha, from 0 to 1.
    fn get(&self, x: usize, y: usize) -> [f32; 4] {
        if let Some(yuv) = &self.yuv {
            return yuv.to_rgba(self.colours.each_ref().map(|colour| colour.code(x, y) as u16));
        }
        let alpha = self.alpha.as_ref().map_or(1.0, |alpha| alpha.fraction(x, y));
        let factor = if self.is_premultiplied { 1.0 } else { alpha };
        let [red, green, blue] = self.colours.each_ref().map(|colour| colour.fraction(x, y) * factor);
        [red, green, blue, alpha]
    }
}
