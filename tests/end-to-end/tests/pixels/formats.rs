use imagepipe_os::{descriptor, memfd};
use imagepipe_sdk::{AlphaFormat, Buffer, ColorSpace, Filter, ImageFormat, PixelFormat, Region, Rotation, Transform};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{BLACK, Renderer, assert_all, assert_picture};

use crate::{check, start};

with_both_renderers!(
    every_format_in_every_packing,
    every_format_scaled,
    large_unaligned_images_in_small_layers,
    every_colour_space,
    colour_bars_have_their_published_colours,
    the_smallest_images,
    nothing_outside_the_crop_bleeds_in,
    sealed_and_read_only_memory_shows_and_stays_as_it_was,
    a_buffer_presented_again_shows_its_new_pixels,
);

const PACKINGS: [Packing; 3] = [Packing::Aligned, Packing::Tight, Packing::Odd];

fn formats_and_packings() -> impl Iterator<Item = (PixelFormat, Packing)> {
    PixelFormat::ALL.iter().flat_map(|&format| PACKINGS.map(|packing| (format, packing)))
}

fn unfiltered_tolerance(format: PixelFormat) -> u8 {
    let exact = [PixelFormat::ARGB8888, PixelFormat::XRGB8888, PixelFormat::ABGR8888, PixelFormat::XBGR8888];
    let packed = [PixelFormat::RGB888, PixelFormat::BGR888, PixelFormat::GR88, PixelFormat::R8];
    (!exact.contains(&format) && !packed.contains(&format)).into()
}

fn every_format_in_every_packing(renderer: Renderer) {
    let compositor = start(renderer);
    for (format, packing) in formats_and_packings() {
        let odd = Picture::noise(format, 37, 21, packing);
        let cropped = Picture { crop: Region::new(3, 5, 30, 15), ..odd.clone() };
        let even = Picture::noise(format, 64, 24, packing);
        let layers = [Layer::new(odd, -1, 1), Layer::new(cropped, 41, -3), Layer::new(even, 6, 27)];
        check(&compositor, &layers, unfiltered_tolerance(format));
    }
}

fn every_format_scaled(renderer: Renderer) {
    let compositor = start(renderer);
    let is_sampled = compositor.status()["renderer"]["hardware"] == true;
    for (format, packing) in formats_and_packings() {
        let small = Picture::noise(format, 13, 9, packing);
        let large = Picture { crop: Region::new(1, 3, 90, 55), ..Picture::noise(format, 96, 60, packing) };
        let layers = [Layer::new(small, -2, 1).sized(41, 50), Layer::new(large, 40, 5).sized(33, 44)];
        check(&compositor, &layers, if is_sampled { 2 } else { 1 });
        let nearest = layers.map(|layer| Layer { filter: Filter::Nearest, ..layer });
        check(&compositor, &nearest, unfiltered_tolerance(format));
    }
}

/// Vulkan does not copy these, but has the CPU resample them.
fn large_unaligned_images_in_small_layers(renderer: Renderer) {
    let compositor = start(renderer);
    for (index, &format) in PixelFormat::ALL.iter().enumerate() {
        let (transform, rotation) = (Transform::ALL[index / 3 % 4], Rotation::ALL[index % 4]);
        let picture = Picture::noise(format, 301, 263, Packing::Odd);
        let layer = Layer::new(Picture { crop: Region::new(3, 1, 297, 261), transform, ..picture }, -270, -240);
        let shrunk = Layer { position: (33, 2), rotation, ..layer.clone().sized(40, 27) };
        let enlarged = Layer { position: (-3, 30), rotation, ..layer.clone().sized(5000, 2000) };
        let nearest = Layer { filter: Filter::Nearest, ..shrunk.clone() };
        check(&compositor, &[layer, nearest], unfiltered_tolerance(format));
        check(&compositor, &[shrunk.clone(), enlarged], 1);
        for alpha in
            [AlphaFormat::Premultiplied, AlphaFormat::NonPremultiplied].into_iter().filter(|_| format.has_alpha())
        {
            let glass = Layer { picture: Picture { alpha, ..shrunk.picture.clone() }, opacity: 0.8, ..shrunk.clone() };
            check(&compositor, &[Layer::new(Picture::rgb(75, 53), 0, 0), glass], 2);
        }
    }
}

fn every_colour_space(renderer: Renderer) {
    let compositor = start(renderer);
    for &format in PixelFormat::ALL.iter().filter(|format| format.is_yuv()) {
        let spaces = ColorSpace::ALL.iter().filter(|&&space| space != ColorSpace::Srgb).zip(0..);
        let layers = spaces.map(|(&color_space, index)| {
            let picture = Picture { color_space, ..Picture::noise(format, 24, 26, Packing::Aligned) };
            Layer::new(picture, index % 3 * 25, index / 3 * 26)
        });
        check(&compositor, &layers.collect::<Vec<_>>(), 1);
    }
}

/// Anchors the model, too: these are the standard codes of 100% bars.
fn colour_bars_have_their_published_colours(renderer: Renderer) {
    let colours = [[255, 255, 255], [255, 0, 0], [0, 255, 0], [0, 0, 255], [0, 0, 0]];
    let rec601 = [[235, 128, 128], [81, 90, 240], [145, 54, 34], [41, 240, 110], [16, 128, 128]];
    let rec709 = [[235, 128, 128], [63, 102, 240], [173, 42, 26], [32, 240, 118], [16, 128, 128]];
    let compositor = start(renderer);
    for (space, codes) in [(Some(ColorSpace::Rec601), rec601), (None, rec709)] {
        let mut format = ImageFormat::new(10, 1).pixel_format(PixelFormat::YUYV);
        format.color_space = space;
        let pipe = compositor.pipe();
        let whole_screen = Layer { filter: Filter::Nearest, ..Layer::new(Picture::rgb(1, 1), 0, 0).sized(75, 53) };
        pipe.configure(&whole_screen.changes()).unwrap();
        pipe.show(pipe.image(&format, codes.map(|[y, u, v]| [y, u, y, v]).as_flattened()).id);
        compositor.step(1);
        assert_picture(&compositor.capture(), 1, |x, _| colours[x as usize / 15]);
    }
}

fn the_smallest_images(renderer: Renderer) {
    let compositor = start(renderer);
    for (format, packing) in formats_and_packings() {
        let layers = [(1, 1), (1, 3), (3, 1), (2, 2)].into_iter().zip(0..).flat_map(|((width, height), index)| {
            let picture = Picture::noise(format, width, height, packing);
            [Layer::new(picture.clone(), index * 18, 0), Layer::new(picture, index * 18, 9).sized(17, 23)]
        });
        check(&compositor, &layers.collect::<Vec<_>>(), 1);
    }
}

/// Black inside and every bit set outside, so that the faintest trace shows.
fn nothing_outside_the_crop_bleeds_in(renderer: Renderer) {
    let compositor = start(renderer);
    for (format, packing) in formats_and_packings() {
        for crop in [Region::new(2, 2, 6, 4), Region::new(0, 0, 10, 8)] {
            let mut picture = Picture { crop, ..Picture::noise(format, 10, 8, packing) };
            picture.bytes.fill(255);
            let black =
                imagepipe_tests_support::solid_blocks(format, if format.is_yuv() { [16, 128, 128] } else { BLACK });
            for (x, y) in picture.pixels(crop) {
                for (plane, (shape, block)) in format.planes().iter().zip(&black).enumerate() {
                    picture
                        .block(plane, x / shape.block_width, y / shape.block_height, shape.block_bytes)
                        .copy_from_slice(block);
                }
            }
            let _shown = Layer::new(picture, 0, 0).sized(75, 53).show(&compositor);
            compositor.step(1);
            assert_all(&compositor.capture(), BLACK);
        }
    }
}

fn sealed_and_read_only_memory_shows_and_stays_as_it_was(renderer: Renderer) {
    let compositor = start(renderer);
    for (packing, sealed) in PACKINGS.into_iter().flat_map(|packing| [(packing, true), (packing, false)]) {
        let layer = Layer::new(Picture::noise(PixelFormat::XRGB8888, 64, 40, packing), 3, 4);
        let mut buffer = Buffer::memfd(layer.picture.bytes.len() as u64).unwrap();
        buffer.view_mut().unwrap().copy_from_slice(&layer.picture.bytes);
        let mut fd = buffer.into();
        match sealed {
            true => memfd::freeze(&fd).unwrap(),
            false => fd = descriptor::reopen_read_only(&fd).unwrap(),
        }
        let pipe = compositor.pipe();
        pipe.configure(&layer.changes()).unwrap();
        let image = pipe.import(&layer.picture.image_format(), Buffer::from_fd(fd).unwrap());
        pipe.show(image.id);
        compositor.step(1);
        assert!(image.buffer.view().unwrap().to_vec() == layer.picture.bytes);
        assert_shows(&compositor.capture(), &[layer], 0);
    }
}

fn a_buffer_presented_again_shows_its_new_pixels(renderer: Renderer) {
    let compositor = start(renderer);
    for packing in PACKINGS {
        let mut layers = [Layer::new(Picture::noise(PixelFormat::NV12, 40, 30, packing), 3, 4)];
        let mut shown = layers[0].show(&compositor);
        for _ in 0..3 {
            compositor.step(1);
            assert_shows(&compositor.capture(), &layers, 1);
            layers[0].picture.bytes.rotate_left(7);
            shown.image.buffer.view_mut().unwrap().copy_from_slice(&layers[0].picture.bytes);
            shown.pipe.show(shown.image.id);
        }
    }
}
