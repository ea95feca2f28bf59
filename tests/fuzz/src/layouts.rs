//! Any layout that passes the protocol's checks, placed anyhow, against the CPU renderer.

use std::sync::Arc;

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Memory, Orientation, Rect, Renderer, Size};
use imagepipe_protocol::{Filter, ImageFormat, ImageLayout};
use imagepipe_render_cpu::{InstructionSet, Options, create_with};

use crate::values::Values;

const SIDE: u32 = 40;

/// Returns how many layers were drawn.
pub fn check(input: &[u8]) -> usize {
    let mut values = Values::new(input);
    let size = Size::new(1 + values.below(90), 1 + values.below(20));
    let layers = (0..=values.below(4)).filter_map(|id| layer(&mut values, id)).collect();
    let frame = Frame::new(size, layers, true);
    let cut =
        Rect::new(values.below(90).into(), values.below(20).into(), Size::new(values.number(40), values.number(9)));
    let screen = Rect::from_size(size);
    let pieces: Vec<Rect> = screen.without(cut).chain(screen.intersection(cut)).collect();

    let options = Options { threads: Some(std::num::NonZeroUsize::MIN) };
    let whole = draw(&mut *create_with(&options, InstructionSet::best()), &frame, &[screen]);
    for instructions in InstructionSet::available() {
        assert!(draw(&mut *create_with(&options, instructions), &frame, &pieces) == whole, "{instructions:?} differs");
    }
    frame.layers.len()
}

fn draw(renderer: &mut dyn Renderer, frame: &Frame, pieces: &[Rect]) -> Vec<u8> {
    let canvas = Image::canvas(frame.size).expect("a canvas");
    for &piece in pieces {
        renderer.draw(frame, &canvas, &Damage::from_iter([piece])).expect("drawing");
    }
    canvas.read().expect("a canvas").plane(0).to_vec()
}

fn layer(values: &mut Values<'_>, id: u32) -> Option<Layer> {
    let image = image(&values.image_format(SIDE), values.bytes(32))?;
    let ((x, y), size) = (values.position(), Size::new(values.number(100).max(1), values.number(40).max(1)));
    let orientation = Orientation { flip_x: values.one_in(2), flip_y: values.one_in(2), transpose: values.one_in(2) };
    let size = if values.one_in(2) { size } else { orientation.size(Rect::from(image.layout().display_rect).size()) };
    let (filter, opacity) = (values.pick(Filter::ALL), values.pick(&[1.0, 1.0, 0.5, 1e-9]));
    Some(Layer {
        orientation,
        filter,
        opacity,
        ..Layer::new(LayerId(id.into()), image, Rect::new(x.into(), y.into(), size))
    })
}

/// In memory that ends with its last pixel.
fn image(format: &ImageFormat, pattern: &[u8]) -> Option<Arc<Image>> {
    let layout =
        ImageLayout::new(format, None, &[1 << 20]).ok().filter(|layout| layout.width.max(layout.height) <= 16_384)?;
    let length = (0..layout.planes.len()).filter_map(|plane| layout.plane_bytes(plane)).map(|bytes| bytes.end).max()?;
    let memory = Memory::allocate("fuzz", length).expect("a memfd");
    let bytes: Vec<u8> =
        (0..length as usize).map(|at| pattern.get(at % 37).unwrap_or(&99).wrapping_add((at / 7) as u8)).collect();
    rustix::io::pwrite(&memory, &bytes, 0).expect("writing");
    Image::new(format, None, vec![Arc::new(memory)]).ok().filter(|image| image.is_cpu_readable())
}
