//! The layer keys `crop` and `scaling`.

use imagepipe_sdk::{Filter, LayerChanges, PixelFormat, Region, Rotation, Scaling, Transform};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Renderer, assert_picture, launcher};

use crate::start;

with_both_renderers!(
    a_crop_counts_from_the_display_rect_before_flips_and_turns,
    a_crop_is_cut_to_the_image_and_an_empty_one_is_all,
    contain_draws_nothing_in_the_rest_of_its_box,
    cover_is_cut_to_its_box,
);

fn picture(format: PixelFormat) -> Picture {
    Picture { crop: Region::new(3, 1, 26, 17), ..Picture::noise(format, 31, 23, Packing::Odd) }
}

fn backdrop() -> Layer {
    Layer::new(Picture::noise(PixelFormat::XRGB8888, 75, 53, Packing::Tight), 0, 0)
}

/// As the model sees a layer that shows this part of the stored pixels.
fn showing(layer: &Layer, crop: Region) -> Layer {
    Layer { picture: Picture { crop, ..layer.picture.clone() }, ..layer.clone() }
}

fn a_crop_counts_from_the_display_rect_before_flips_and_turns(renderer: Renderer) {
    let compositor = start(renderer);
    for format in [PixelFormat::XRGB8888, PixelFormat::NV12] {
        for (&transform, &rotation) in Transform::ALL.iter().zip(Rotation::ALL.iter().rev()) {
            for (filter, size) in [(Filter::Linear, (50, 41)), (Filter::Nearest, (50, 41)), (Filter::Linear, (9, 9))] {
                let placed = Layer::new(Picture { transform, ..picture(format) }, 5, 4);
                let layer = Layer { rotation, filter, size, ..placed };
                let _shown = layer.show_with(&compositor, &layer.changes().crop(Region::new(4, 2, 9, 9)));
                compositor.step(1);
                assert_shows(&compositor.capture(), &[showing(&layer, Region::new(7, 3, 9, 9))], 1);
            }
        }
    }
}

fn a_crop_is_cut_to_the_image_and_an_empty_one_is_all(renderer: Renderer) {
    let compositor = start(renderer);
    let layer = Layer::new(picture(PixelFormat::XRGB8888), 5, 4).sized(52, 34);
    let (shown, all) = (layer.show(&compositor), layer.picture.crop);
    let cases = [
        (Region::new(20, 10, u32::MAX, u32::MAX), Region::new(23, 11, 6, 7)),
        (Region::new(2, 2, 0, 5), all),
        (Region::new(0, 0, 4, 4), Region::new(3, 1, 4, 4)),
        (Region::new(1, 0, 4, 4), Region::new(4, 1, 4, 4)),
        (Region::new(u32::MAX, u32::MAX, u32::MAX, u32::MAX), all),
    ];
    for (crop, stored) in cases {
        shown.pipe.configure(&LayerChanges::default().crop(crop)).unwrap();
        compositor.step(1);
        assert_shows(&compositor.capture(), &[showing(&layer, stored)], 1);
    }
}

fn contain_draws_nothing_in_the_rest_of_its_box(renderer: Renderer) {
    let compositor = start(renderer);
    let square = Layer::new(Picture::noise(PixelFormat::XRGB8888, 10, 10, Packing::Tight), 20, 6).sized(20, 20);
    let zone = LayerChanges::default().position((5, 6)).size((50, 20)).scaling(Scaling::Contain);
    let _shown = (backdrop().show(&compositor), square.show_with(&compositor, &zone));
    compositor.step(1);
    assert_shows(&compositor.capture(), &[backdrop(), square], 1);
}

/// Inside the box it is the larger layer's very pixels, and outside what lies below, on a turned output too.
fn cover_is_cut_to_its_box(renderer: Renderer) {
    for rotation in [0, 90] {
        let settings = format!("[[output]]\nname = 'HEADLESS-1'\nrotation = {rotation}");
        let compositor = Compositor::with(launcher().output("75x53").config(settings).renderer(renderer));
        let _backdrop = backdrop().show(&compositor);
        compositor.step(1);
        let below = compositor.capture();
        let large = Layer::new(Picture::noise(PixelFormat::XRGB8888, 10, 10, Packing::Tight), 5, 3).sized(40, 40);
        let shown = large.show(&compositor);
        compositor.step(1);
        let whole = compositor.capture();
        shown
            .pipe
            .configure(&LayerChanges::default().position((5, 16)).size((40, 15)).scaling(Scaling::Cover))
            .unwrap();
        compositor.step(1);
        assert_picture(&compositor.capture(), 0, |x, y| match (5..45).contains(&x) && (16..31).contains(&y) {
            true => whole.pixel(x, y),
            false => below.pixel(x, y),
        });
    }
}
