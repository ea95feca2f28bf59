//! The filter `smooth`. Vulkan has the CPU reduce for a software driver, so a driver that claims to be a GPU is tried too.

use imagepipe_sdk::{
    AlphaFormat, Filter, LayerChanges, PixelFormat, PresentOptions, Primaries, Region, Rotation, Scaling, Time,
    Transfer, Transform,
};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{BLACK, Compositor, Renderer, Rgb, WHITE, assert_all, assert_picture, assert_pixel_near};
use imagepipe_tests_vulkan_layer::{Fault, StandIn};

use crate::check;

macro_rules! with_every_reducer {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            use super::*;

            #[test]
            fn cpu() {
                $name(&crate::start(Renderer::Cpu));
            }

            #[test]
            fn vulkan() {
                $name(&crate::start(Renderer::Vulkan));
            }

            #[test]
            fn gpu() {
                $name(&crate::driver_faults::start(&StandIn::new(&[Fault::Hardware])));
            }
        }
    )*};
}

with_every_reducer!(
    down_to_half_size_it_is_linear,
    every_format_is_reduced,
    crops_turns_and_stretches_are_reduced,
    fine_lines_become_an_even_grey,
    edges_stay_sharp_and_clear_pixels_leave_no_fringe,
    damage_reaches_as_far_as_the_filter,
    a_present_is_reduced_once,
);

fn smooth(picture: Picture, x: i32, y: i32, width: u32, height: u32) -> Layer {
    Layer { filter: Filter::Smooth, ..Layer::new(picture, x, y).sized(width, height) }
}

/// `AR24`, from red, green, blue and alpha.
fn painted(width: u32, height: u32, paint: impl Fn(u32, u32) -> (Rgb, u8)) -> Picture {
    let mut picture = Picture::noise(PixelFormat::ARGB8888, width, height, Packing::Aligned);
    for (x, y) in picture.pixels(picture.crop) {
        let ([red, green, blue], alpha) = paint(x, y);
        picture.block(0, x, y, 4).copy_from_slice(&[blue, green, red, alpha]);
    }
    picture
}

fn down_to_half_size_it_is_linear(compositor: &Compositor) {
    for (width, height) in [(35, 25), (36, 47), (70, 50), (200, 25)] {
        let [linear, smooth] = [Filter::Linear, Filter::Smooth].map(|filter| {
            let _shown = Layer { filter, ..smooth(Picture::rgb(70, 50), 1, 2, width, height) }.show(compositor);
            compositor.step(1);
            compositor.capture()
        });
        assert_picture(&smooth, 0, |x, y| linear.pixel(x, y));
    }
}

fn every_format_is_reduced(compositor: &Compositor) {
    for (index, &format) in PixelFormat::ALL.iter().enumerate() {
        let picture =
            |packing| Picture { alpha: AlphaFormat::NonPremultiplied, ..Picture::noise(format, 61, 45, packing) };
        let (primaries, transfer) = (Primaries::ALL[index % 3], Transfer::ALL[index % 4]);
        let layers = [
            smooth(picture(Packing::Aligned), 1, 2, 30, 13),
            smooth(picture(Packing::Odd), 33, 0, 7, 22),
            smooth(Picture { primaries, transfer, ..picture(Packing::Aligned) }, 5, 30, 19, 17),
        ];
        check(compositor, &layers, 1 + u8::from(format.has_alpha() || format.is_yuv()));
    }
}

fn crops_turns_and_stretches_are_reduced(compositor: &Compositor) {
    for (&transform, &rotation) in Transform::ALL.iter().zip(Rotation::ALL.iter().rev()) {
        let cropped = Picture { crop: Region::new(3, 1, 290, 250), transform, ..Picture::rgb(301, 263) };
        // The second and third lie mostly off the screen, and are shrunk along one axis only.
        for (x, y, width, height) in [(4, 3, 61, 43), (-900, -30, 2000, 100), (-20, -101, 110, 170), (9, 9, 1, 2)] {
            let layer = Layer { rotation, ..smooth(cropped.clone(), x, y, width, height) };
            check(compositor, &[layer], 2);
        }
    }
    let (whole, below) = (smooth(Picture::rgb(301, 263), -12, 3, 100, 25), Layer::new(Picture::rgb(75, 53), 0, 0));
    let part = Layer {
        opacity: 0.6,
        picture: Picture { crop: Region::new(7, 9, 280, 70), ..whole.picture.clone() },
        ..whole.clone()
    };
    let zone = part.changes().position((0, 3)).size((76, 25)).scaling(Scaling::Cover).crop(part.picture.crop);
    let _shown = (below.show(compositor), whole.show_with(compositor, &zone));
    compositor.step(1);
    assert_shows(&compositor.capture(), &[below, part], 2);
}

/// The pixels along the edges have lines on one side only.
fn fine_lines_become_an_even_grey(compositor: &Compositor) {
    for percent in [208, 240, 300, 384, 400, 500, 1130] {
        let (width, height) = (77 * percent / 100, 55 * percent / 100);
        for is_upright in [true, false] {
            let lines =
                painted(width, height, |x, y| ([BLACK, WHITE][if is_upright { x } else { y } as usize % 2], 255));
            let _shown = smooth(lines, -1, -1, 77, 55).show(compositor);
            compositor.step(1);
            assert_picture(&compositor.capture(), 5, |_, _| [127; 3]);
        }
    }
}

fn edges_stay_sharp_and_clear_pixels_leave_no_fringe(compositor: &Compositor) {
    let half = painted(300, 212, |x, _| if x < 160 { ([200, 0, 0], 255) } else { ([0, 255, 0], 0) });
    let _shown = smooth(Picture { alpha: AlphaFormat::NonPremultiplied, ..half }, 0, 0, 75, 53).show(compositor);
    compositor.step(1);
    let red = |x| if x < 39 { 200 } else { [181, 19].get(x as usize - 39).copied().unwrap_or(0) };
    assert_picture(&compositor.capture(), 1, |x, _| [red(x), 0, 0]);
}

fn damage_reaches_as_far_as_the_filter(compositor: &Compositor) {
    let layer = smooth(painted(600, 424, |_, _| (BLACK, 255)), 0, 0, 75, 53);
    let shown = layer.show(compositor);
    compositor.step(1);
    let patch =
        painted(600, 424, |x, y| (if (82..94).contains(&x) && (42..54).contains(&y) { WHITE } else { BLACK }, 255));
    let (image, damage) = (shown.pipe.image(&patch.image_format(), &patch.bytes), [Region::new(82, 42, 12, 12)]);
    shown.pipe.present(image.id, Time::ASAP, &[], &[], &PresentOptions::default().damage(damage)).unwrap();
    compositor.step(1);
    assert_shows(&compositor.capture(), &[Layer { picture: patch, ..layer }], 1);
}

/// What a producer writes to an image on screen shows whether it is read again.
fn a_present_is_reduced_once(compositor: &Compositor) {
    let mut shown = smooth(painted(256, 200, |_, _| ([90; 3], 255)), 0, 0, 75, 53).show(compositor);
    compositor.step(1);
    shown.image.buffer.view_mut().unwrap().fill(200);
    shown.pipe.configure(&LayerChanges::default().opacity(0.5).position((1, 0))).unwrap();
    compositor.step(1);
    assert_pixel_near(&compositor.capture(), 30, 30, [45; 3], 1);
    shown.pipe.configure(&LayerChanges::default().opacity(1.0).position((0, 0))).unwrap();
    shown.pipe.show(shown.image.id);
    compositor.step(1);
    assert_all(&compositor.capture(), [200; 3]);
}

#[test]
fn only_a_gpu_reduces_an_image_where_it_lies() {
    let gpu = StandIn::new(&[Fault::Hardware]);
    for (compositor, way) in
        [(crate::driver_faults::start(&gpu), "in-place"), (crate::start(Renderer::Vulkan), "cpu-copy")]
    {
        let _shown = smooth(Picture::rgb(64, 64), 0, 0, 9, 9).show(&compositor);
        compositor.step(1);
        assert_eq!(compositor.status()["pipes"][0]["image"]["way"], way);
    }
}
