//! Random images and layers, and a way to draw them.

use std::num::NonZeroUsize;
use std::os::fd::AsFd;
use std::sync::Arc;

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Memory, Orientation, Rect, Renderer, Size};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::{
    AlphaFormat, ColorSpace, Filter, ImageFormat, PixelFormat, Plane, Primaries, Region, Transfer,
};
use imagepipe_render_cpu::{InstructionSet, Options, create_with};
use proptest::prelude::*;
use proptest::sample::select;

/// What a target holds before it is drawn into.
pub const UNTOUCHED: u8 = 0x5a;

pub fn renderer(instructions: InstructionSet, threads: usize) -> Box<dyn Renderer> {
    create_with(&Options { threads: NonZeroUsize::new(threads) }, instructions)
}

pub fn image_of(format: &ImageFormat, bytes: &[u8]) -> Arc<Image> {
    let memory = Memory::allocate("image", bytes.len() as u64).unwrap();
    Mapping::read_write(&memory, memory.size()).unwrap().bytes_mut().unwrap().copy_from_slice(bytes);
    Image::new(format, None, vec![Arc::new(memory)]).unwrap()
}

/// Bytes of every value, with many at the extremes.
pub fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut state = seed;
    let byte = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        match state >> 61 {
            0 => 0,
            1 => 255,
            _ => (state >> 48) as u8,
        }
    };
    (0..length).map(byte).collect()
}

/// The same memory, as if it were a display's.
pub fn on_a_display(format: &ImageFormat, image: &Image) -> Arc<Image> {
    let memory = &image.memory()[0];
    let memory = Memory::of_device(memory.as_fd().try_clone_to_owned().unwrap(), 0, memory.size(), None).unwrap();
    Image::new(format, None, vec![Arc::new(memory)]).unwrap()
}

/// Returns the pixels, which must be the same in ordinary memory and in a display's.
pub fn draw(renderer: &mut dyn Renderer, frame: &Frame, repaint: &Damage) -> Vec<[u8; 4]> {
    let [ordinary, displayed] = [false, true].map(|displayed| draw_once(renderer, frame, repaint, displayed));
    assert!(ordinary == displayed, "a display's memory got another picture");
    ordinary
}

/// Draws into an unaligned target with padded rows, checks that the padding is left alone, and returns the pixels.
pub fn draw_once(renderer: &mut dyn Renderer, frame: &Frame, repaint: &Damage, displayed: bool) -> Vec<[u8; 4]> {
    let Size { width, height } = frame.size;
    let (row_bytes, stride) = (width as usize * 4, width * 4 + 7);
    let format = ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888).bytes_per_row(stride).offset(3u32);
    let target = image_of(&format, &vec![UNTOUCHED; 3 + (stride * height) as usize]);
    let target = if displayed { on_a_display(&format, &target) } else { target };
    assert!(renderer.draw(frame, &target, repaint).unwrap().is_none());
    let (before, rows) = target.memory()[0].mapping().unwrap().bytes().split_at(3);
    let rows = rows.chunks(stride as usize);
    assert!(rows.clone().flat_map(|row| &row[row_bytes..]).chain(before).all(|&byte| byte == UNTOUCHED));
    rows.flat_map(|row| row[..row_bytes].as_chunks().0).copied().collect()
}

#[derive(Clone, Debug)]
pub struct LayerPlan {
    pub format: ImageFormat,
    bytes: usize,
    seed: u64,
    pub destination: Rect,
    pub orientation: Orientation,
    pub opacity: f32,
    pub filter: Filter,
}

impl LayerPlan {
    pub fn build(&self) -> Layer {
        let image = image_of(&self.format, &noise(self.seed, self.bytes));
        let Self { orientation, opacity, filter, .. } = *self;
        Layer { orientation, opacity, filter, ..Layer::new(LayerId(self.seed), image, self.destination) }
    }
}

pub fn frame(size: Size, plans: &[LayerPlan], cull: bool) -> Frame {
    Frame::new(size, plans.iter().map(LayerPlan::build).collect(), cull)
}

/// A length, and a part of it.
fn cropped_side(most: u32) -> impl Strategy<Value = (u32, u32, u32)> {
    let margin = || prop_oneof![Just(0u32), 0..4u32];
    (margin(), prop_oneof![1 => 1..4u32, 4 => 1..=most], margin())
        .prop_map(|(before, shown, after)| (before + shown + after, before, shown))
}

/// With odd offsets and strides, in memory that ends with the last pixel. Also gives that memory's size.
fn format(among: &'static [PixelFormat], most: Size) -> impl Strategy<Value = (ImageFormat, usize)> {
    let pixel_format = prop_oneof![Just(PixelFormat::ARGB8888), select(among), select(among)];
    let colours = prop::option::weighted(0.2, (select(Primaries::ALL), select(Transfer::ALL)));
    let appearance = (pixel_format, select(AlphaFormat::ALL), select(&ColorSpace::ALL[1..]), colours);
    (appearance, cropped_side(most.width), cropped_side(most.height), 0..6u32).prop_map(
        |((pixel_format, alpha, space, colours), (width, x, shown_width), (height, y, shown_height), padding)| {
            let mut end = 0;
            let planes = pixel_format.planes().iter().map(|shape| {
                let plane = Plane { offset: end + padding, stride: shape.row_bytes(width) as u32 + padding };
                end += plane.stride * shape.rows(height);
                plane
            });
            let mut format = ImageFormat::new(width, height)
                .pixel_format(pixel_format)
                .planes(planes.collect::<Vec<_>>())
                .display_rect(Region::new(x, y, shown_width, shown_height))
                .alpha_format(alpha)
                .color_space(if pixel_format.is_yuv() { space } else { ColorSpace::Srgb });
            (format.primaries, format.transfer) = colours.unzip();
            (format, end as usize)
        },
    )
}

/// Where a destination starts along one axis, and its length.
fn placement(screen: u32) -> impl Strategy<Value = (i64, u32)> {
    let reach = i64::from(screen);
    let huge = prop_oneof![Just(u32::MAX), screen..=u32::MAX];
    prop_oneof![
        6 => (-8..reach, 1..=screen),
        2 => (-8..reach, 1..12u32),
        1 => huge.prop_flat_map(move |length| {
            let last = reach - i64::from(length);
            (prop_oneof![Just(0), Just(last), last..=0], Just(length))
        }),
    ]
}

/// A layer of an image of up to `most` pixels.
pub fn layer(screen: Size, most: Size) -> impl Strategy<Value = LayerPlan> {
    layer_in(PixelFormat::ALL, screen, most)
}

pub fn layer_in(formats: &'static [PixelFormat], screen: Size, most: Size) -> impl Strategy<Value = LayerPlan> {
    let opacity = prop_oneof![6 => Just(1.0), 3 => 0.001..1.0f32, 1 => select(&[0.5, 1e-9, 0.999_999_9][..])];
    let look = (any::<[bool; 3]>(), opacity, select(Filter::ALL));
    (format(formats, most), any::<u64>(), placement(screen.width), placement(screen.height), 0..8, look).prop_map(
        move |(
            (format, bytes),
            seed,
            (x, width),
            (y, height),
            sizing,
            ([flip_x, flip_y, transpose], opacity, filter),
        )| {
            let orientation = Orientation { flip_x, flip_y, transpose };
            let shown = format.display_rect.unwrap();
            let own = orientation.size(Size::new(shown.width, shown.height));
            let destination = match sizing {
                0..3 => Rect::new(x.max(-8) / 2, y.max(-8) / 2, own),
                3 => Rect::new(x.max(-8), y, Size::new(own.width, height)),
                4 => Rect::from_size(screen),
                _ => Rect::new(x, y, Size::new(width, height)),
            };
            LayerPlan { format, bytes, seed, destination, orientation, opacity, filter }
        },
    )
}

pub fn damage(screen: Size) -> impl Strategy<Value = Damage> {
    let (width, height) = (i64::from(screen.width), i64::from(screen.height));
    let rect = (-4..width, -4..height, 1..screen.width, 1..screen.height)
        .prop_map(|(x, y, width, height)| Rect::new(x, y, Size::new(width, height)));
    prop::collection::vec(rect, 0..5).prop_map(Damage::from_iter)
}
