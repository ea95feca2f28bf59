use imagepipe_sdk::{AlphaFormat, LayerChanges, PixelFormat, Rotation, Transform};
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};
use imagepipe_tests_support::{Compositor, Renderer, launcher};

use crate::check;

with_both_renderers!(each_output_shows_its_own_layers, a_layer_spans_two_outputs, a_rotated_output_is_captured_upright);

fn two_outputs(renderer: Renderer) -> Compositor {
    Compositor::with(launcher().output("50x40").output("61x33").renderer(renderer))
}

fn each_output_shows_its_own_layers(renderer: Renderer) {
    let compositor = two_outputs(renderer);
    let (left, right) = (Layer::new(Picture::rgb(30, 30), 4, 5), Layer::new(Picture::rgb(61, 11), 0, 11));
    let _shown = [left.show(&compositor), right.show_with(&compositor, &LayerChanges::default().output("HEADLESS-2"))];
    compositor.step(1);
    assert_shows(&compositor.capture_output("HEADLESS-1"), &[left], 0);
    assert_shows(&compositor.capture_output("HEADLESS-2"), &[right], 0);
}

fn a_layer_spans_two_outputs(renderer: Renderer) {
    let compositor = two_outputs(renderer);
    let picture = Picture::noise(PixelFormat::NV12, 25, 19, Packing::Odd);
    let mut layer = Layer { rotation: Rotation::Clockwise180, ..Layer::new(picture, 0, 0).sized(57, 36) };
    let shown = layer.show(&compositor);
    for x in [20, 49, 50, -7, 31] {
        layer.position = (x, 2);
        shown.pipe.configure(&layer.changes()).unwrap();
        compositor.step(1);
        assert_shows(&compositor.capture_output("HEADLESS-1"), std::slice::from_ref(&layer), 1);
        assert_shows(&compositor.capture_output("HEADLESS-2"), &[Layer { position: (x - 50, 2), ..layer.clone() }], 1);
    }
}

fn a_rotated_output_is_captured_upright(renderer: Renderer) {
    for (rotation, size) in [(90, (41, 70)), (180, (70, 41)), (270, (41, 70))] {
        let config = format!("[[output]]\nname = \"HEADLESS-1\"\nrotation = {rotation}\n");
        let compositor = Compositor::with(launcher().output("70x41").config(config).renderer(renderer));
        let flipped = Picture { transform: Transform::FlipVertical, ..Picture::rgb(30, 21) };
        let plain = Layer::new(flipped, 2, 3);
        check(&compositor, std::slice::from_ref(&plain), 0);
        let capture = compositor.capture();
        assert_eq!((capture.width(), capture.height()), size);

        let glass =
            Picture::noise(PixelFormat::ARGB8888, 13, 17, Packing::Tight).with_alpha(AlphaFormat::Premultiplied);
        let turned = Layer { rotation: Rotation::Clockwise90, ..Layer::new(glass, 11, 9).sized(45, 40) };
        check(&compositor, &[plain, turned], 2);
    }
}
