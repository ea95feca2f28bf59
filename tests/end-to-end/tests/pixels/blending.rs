use imagepipe_sdk::{AlphaFormat, LayerChanges, PixelFormat};
use imagepipe_tests_support::Renderer;
use imagepipe_tests_support::reference::{Layer, Packing, Picture, assert_shows};

use crate::{check, start};

with_both_renderers!(
    every_alpha_format_at_every_opacity,
    every_format_fades,
    clear_and_solid_pixels_are_exact,
    colours_above_their_alpha_add_light_and_clamp,
    translucent_layers_stack,
    z_orders_layers_and_then_the_later_pipe_is_on_top,
    what_is_hidden_or_closed_uncovers_what_is_below,
);

fn backdrop() -> Layer {
    Layer::new(Picture::rgb(66, 53), 0, 0)
}

fn argb(width: u32, height: u32, alpha: AlphaFormat) -> Picture {
    Picture::noise(PixelFormat::ARGB8888, width, height, Packing::Aligned).with_alpha(alpha)
}

fn every_alpha_format_at_every_opacity(renderer: Renderer) {
    let compositor = start(renderer);
    for (format, packing) in [(PixelFormat::ARGB8888, Packing::Aligned), (PixelFormat::ABGR8888, Packing::Odd)] {
        for &alpha in AlphaFormat::ALL {
            for opacity in [1.0, 0.999, 0.5, 0.13, 0.001, 0.0] {
                let layer =
                    Layer { opacity, ..Layer::new(Picture::noise(format, 75, 20, packing).with_alpha(alpha), 0, 0) };
                let scaled = Layer { position: (-9, 21), ..layer.clone().sized(101, 31) };
                check(&compositor, &[backdrop(), layer, scaled], 2);
            }
        }
    }
}

/// A format without alpha is opaque whatever `alpha_format` says.
fn every_format_fades(renderer: Renderer) {
    let compositor = start(renderer);
    for &format in PixelFormat::ALL {
        let picture =
            Picture { alpha: AlphaFormat::NonPremultiplied, ..Picture::noise(format, 36, 30, Packing::Tight) };
        let layer = Layer { opacity: 0.7, ..Layer::new(picture, 0, 9) };
        let scaled = Layer { position: (37, 0), ..layer.clone().sized(38, 47) };
        check(&compositor, &[backdrop(), layer, scaled], 2);
    }
}

fn clear_and_solid_pixels_are_exact(renderer: Renderer) {
    let compositor = start(renderer);
    for alpha in [AlphaFormat::Premultiplied, AlphaFormat::NonPremultiplied] {
        let mut stencil = argb(70, 50, AlphaFormat::Opaque);
        for (x, y) in stencil.pixels(stencil.crop) {
            let alpha = &mut stencil.block(0, x, y, 4)[3];
            *alpha = if *alpha < 128 { 0 } else { 255 };
        }
        check(&compositor, &[backdrop(), Layer::new(stencil.with_alpha(alpha), 2, 1)], 0);
    }
}

fn colours_above_their_alpha_add_light_and_clamp(renderer: Renderer) {
    let glowing = Picture { alpha: AlphaFormat::Premultiplied, ..argb(70, 50, AlphaFormat::Opaque) };
    check(&start(renderer), &[backdrop(), Layer::new(glowing, 2, 1)], 1);
}

fn translucent_layers_stack(renderer: Renderer) {
    let above =
        (0..3).map(|index| Layer::new(argb(60 + index as u32, 40, AlphaFormat::Premultiplied), index * 7, index * 6));
    check(&start(renderer), &[backdrop()].into_iter().chain(above).collect::<Vec<_>>(), 2);
}

fn z_orders_layers_and_then_the_later_pipe_is_on_top(renderer: Renderer) {
    let compositor = start(renderer);
    let layers = [0, 1, 2, 3].map(|index| Layer::new(Picture::rgb(40 + index as u32, 30), index * 9, index * 6));
    let shown = layers.each_ref().map(|layer| layer.show(&compositor));
    let cases =
        [([0, 0, 0, 0], [0, 1, 2, 3]), ([i32::MAX, 5, 5, i32::MIN], [3, 1, 2, 0]), ([-1, 0, -2, -1], [2, 0, 3, 1])];
    for (depths, bottom_up) in cases {
        for (shown, z) in shown.iter().zip(depths) {
            shown.pipe.configure(&LayerChanges::default().z(z)).unwrap();
        }
        compositor.step(1);
        assert_shows(&compositor.capture(), &bottom_up.map(|index: usize| layers[index].clone()), 0);
    }
}

fn what_is_hidden_or_closed_uncovers_what_is_below(renderer: Renderer) {
    let compositor = start(renderer);
    let layers = [backdrop(), Layer::new(Picture::rgb(75, 53), 0, 0)];
    let [below, above] = layers.each_ref().map(|layer| layer.show(&compositor));
    let expect = |layers: &[Layer]| {
        compositor.step(1);
        assert_shows(&compositor.capture(), layers, 0);
    };
    expect(&layers);
    for (visible, count) in [(false, 1), (true, 2)] {
        above.pipe.configure(&LayerChanges::default().visible(visible)).unwrap();
        expect(&layers[..count]);
    }
    drop(above);
    expect(&layers[..1]);
    drop(below);
    expect(&[]);
}
