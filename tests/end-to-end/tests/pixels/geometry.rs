use imagepipe_sdk::{Buffer, Filter, ImageFormat, LayerChanges, PixelFormat, Region, Rotation, Transform};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{BLACK, BLUE, Compositor, GREEN, RED, Renderer, WHITE, assert_picture, launcher};

use crate::{check, start};

with_both_renderers!(
    every_flip_and_rotation,
    a_flip_comes_before_a_clockwise_turn,
    nearest_takes_the_later_pixel_on_a_boundary,
    destinations_far_larger_than_the_screen,
    the_longest_images,
    the_largest_image,
    long_images_have_no_seams,
    the_default_is_centred_and_fitted,
);

fn orientations(layer: &Layer) -> impl Iterator<Item = Layer> {
    Transform::ALL.iter().flat_map(move |&transform| {
        Rotation::ALL.iter().map(move |&rotation| {
            let sideways = matches!(rotation, Rotation::Clockwise90 | Rotation::Clockwise270);
            let size = if sideways { (layer.size.1, layer.size.0) } else { layer.size };
            Layer { picture: Picture { transform, ..layer.picture.clone() }, rotation, size, ..layer.clone() }
        })
    })
}

fn nearest(layer: &Layer) -> Layer {
    Layer { filter: Filter::Nearest, ..layer.clone() }
}

fn every_flip_and_rotation(renderer: Renderer) {
    let compositor = start(renderer);
    let kinds = [
        (PixelFormat::XRGB8888, Packing::Aligned),
        (PixelFormat::NV12, Packing::Aligned),
        (PixelFormat::YUYV, Packing::Odd),
    ];
    for (format, packing) in kinds {
        let picture = Picture { crop: Region::new(3, 1, 26, 17), ..Picture::noise(format, 31, 23, packing) };
        for unscaled in orientations(&Layer::new(picture, -2, -3)) {
            let scaled = Layer { position: (30, 9), ..unscaled.clone().sized(52, 47) };
            check(&compositor, &[nearest(&scaled), unscaled], format.is_yuv().into());
            check(&compositor, &[scaled], 1);
        }
    }
}

/// Anchors the model, too.
fn a_flip_comes_before_a_clockwise_turn(renderer: Renderer) {
    let compositor = start(renderer);
    let pipe = compositor.pipe();
    pipe.configure(&LayerChanges::default().position((0, 0)).rotation(Rotation::Clockwise90)).unwrap();
    let format =
        Picture { transform: Transform::FlipHorizontal, ..Picture::noise(PixelFormat::XBGR8888, 2, 2, Packing::Tight) };
    let bytes = [RED, GREEN, BLUE, WHITE].map(|[red, green, blue]| [red, green, blue, 0]);
    pipe.show(pipe.image(&format.image_format(), bytes.as_flattened()).id);
    compositor.step(1);
    assert_picture(&compositor.capture(), 0, |x, y| match (x, y) {
        (0, 0) => WHITE,
        (1, 0) => GREEN,
        (0, 1) => BLUE,
        (1, 1) => RED,
        _ => BLACK,
    });
}

fn nearest_takes_the_later_pixel_on_a_boundary(renderer: Renderer) {
    let compositor = start(renderer);
    // Halving puts every centre on a boundary, and these other ratios put some there.
    for (from, to) in [((100, 80), (50, 40)), ((14, 22), (49, 33)), ((60, 60), (45, 9))] {
        let layer = nearest(&Layer::new(Picture::rgb(from.0, from.1), 1, 2).sized(to.0, to.1));
        orientations(&layer).step_by(3).for_each(|layer| check(&compositor, &[layer], 0));
    }
}

fn destinations_far_larger_than_the_screen(renderer: Renderer) {
    let compositor = start(renderer);
    // Each has the image's middle on screen, where four pixels meet, but for the last three.
    let places = [
        ((i32::MIN + 30, i32::MIN + 20), (u32::MAX, u32::MAX)),
        ((-1_000_000_001, -499_980), (2_000_000_060, 1_000_000)),
        ((-40_000, 3), (80_071, 47)),
        ((5, 7), (u32::MAX, u32::MAX)),
        ((i32::MIN, i32::MIN), ((1 << 31) + 40, (1 << 31) + 30)),
        ((i32::MAX, i32::MAX), (u32::MAX, u32::MAX)),
    ];
    for (position, size) in places {
        for turned in orientations(&Layer::new(Picture::rgb(1000, 6), 0, 0)).step_by(3) {
            let layer = Layer { position, size, ..turned };
            check(&compositor, &[nearest(&layer)], 0);
            check(&compositor, &[layer], 1);
        }
    }
}

fn the_longest_images(renderer: Renderer) {
    let compositor = start(renderer);
    for (format, packing) in [
        (PixelFormat::XRGB8888, Packing::Aligned),
        (PixelFormat::XRGB8888, Packing::Odd),
        (PixelFormat::NV12, Packing::Odd),
    ] {
        let (wide, tall) = (Picture::noise(format, 16384, 4, packing), Picture::noise(format, 4, 16384, packing));
        let far_ends = [Layer::new(wide.clone(), 70 - 16384, 0), Layer::new(tall.clone(), 0, 50 - 16384)];
        check(&compositor, &far_ends, format.is_yuv().into());
        let shrunk = [
            Layer::new(wide.clone(), 9, 0).sized(61, 20),
            Layer::new(tall, 0, 0).sized(8, 53),
            Layer::new(wide, 73, 30).sized(1, 7),
        ];
        check(&compositor, &shrunk.each_ref().map(nearest), format.is_yuv().into());
        check(&compositor, &shrunk, 1);
    }
}

/// Only the corner that is shown is ever touched, so it takes little memory.
fn the_largest_image(renderer: Renderer) {
    const SIDE: u32 = 16384;
    let mut corner = Layer::new(Picture::rgb(75, 53), 0, 0);
    let mut buffer = Buffer::memfd(u64::from(SIDE * SIDE * 4)).unwrap();
    let bytes = buffer.view_mut().unwrap();
    for (x, y) in corner.picture.pixels(corner.picture.crop) {
        let start = ((SIDE - 53 + y) * SIDE + SIDE - 75 + x) as usize * 4;
        bytes[start..][..4].copy_from_slice(corner.picture.block(0, x, y, 4));
    }
    drop(bytes);
    let compositor = start(renderer);
    let pipe = compositor.pipe();
    pipe.configure(&LayerChanges::default().position((75 - SIDE as i32, 53 - SIDE as i32))).unwrap();
    pipe.show(pipe.import(&ImageFormat::new(SIDE, SIDE).pixel_format(PixelFormat::XRGB8888), buffer).id);
    compositor.step(1);
    assert_shows(&compositor.capture(), &[corner], 0);
}

/// Vulkan copies an unaligned image in tiles, here three of them, and the output is wider than some devices can draw.
fn long_images_have_no_seams(renderer: Renderer) {
    let compositor = Compositor::with(launcher().output("9000x3").renderer(renderer));
    for format in [PixelFormat::XRGB8888, PixelFormat::NV12, PixelFormat::YUYV] {
        let wide = Picture { crop: Region::new(1, 0, 8300, 2), ..Picture::noise(format, 8302, 2, Packing::Odd) };
        let tall = Picture { crop: Region::new(0, 3, 2, 8300), ..Picture::noise(format, 2, 8303, Packing::Odd) };
        let layers = [
            Layer::new(wide.clone(), 0, -1),
            Layer::new(wide, 3, 1).sized(8990, 1),
            Layer { rotation: Rotation::Clockwise90, ..Layer::new(tall, -5, 2).sized(9100, 1) },
        ];
        check(&compositor, &layers, 1);
    }
}

fn the_default_is_centred_and_fitted(renderer: Renderer) {
    let compositor = Compositor::with(launcher().output("80x48").renderer(renderer));
    let shaped = |pixel_aspect_ratio| Picture { pixel_aspect_ratio, ..Picture::rgb(20, 20) };
    let none = LayerChanges::default;
    let cases = [
        (Picture::rgb(80, 48), none(), (0, 0), (80, 48)),
        (Picture::rgb(20, 20), none(), (16, 0), (48, 48)),
        (Picture::rgb(200, 50), none(), (0, 14), (80, 20)),
        (Picture { crop: Region::new(2, 3, 10, 20), ..Picture::rgb(50, 30) }, none(), (28, 0), (24, 48)),
        (shaped((2, 1)), none(), (0, 4), (80, 40)),
        (shaped((1, 2)), none(), (28, 0), (24, 48)),
        (shaped((2, 1)), none().position((3, 4)), (3, 4), (40, 20)),
        (shaped((2, 1)), none().rotation(Rotation::Clockwise270), (28, 0), (24, 48)),
        (Picture::rgb(20, 20), none().size((30, 10)), (25, 19), (30, 10)),
    ];
    for (picture, changes, position, size) in cases {
        let rotation = changes.rotation.unwrap_or(Rotation::None);
        let layer = Layer { position, size, rotation, ..Layer::new(picture, 0, 0) };
        let _shown = layer.show_with(&compositor, &changes);
        compositor.step(1);
        assert_shows(&compositor.capture(), &[layer], 1);
    }
}
