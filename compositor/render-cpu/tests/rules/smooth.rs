//! Reduced copies: however they are made, in parts, kept or shared among threads, the picture is the reference's.

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Lease, Rect, Reduction, Size};
use imagepipe_protocol::{Filter, ImageFormat, PixelFormat};
use imagepipe_render_cpu::InstructionSet;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::reference;
use crate::scene::{self, UNTOUCHED, image_of, noise, renderer};

fn shrunk(format: PixelFormat, from: Size, to: Size) -> Layer {
    let format = ImageFormat::new(from.width, from.height).pixel_format(format);
    let image = image_of(&format, &noise(3, Rect::from_size(from).area() as usize * 4));
    Layer { filter: Filter::Smooth, ..Layer::new(LayerId(0), image, Rect::from_size(to)) }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    /// The screen is so small that the copy often holds only a window of the layer.
    #[test]
    fn a_layer_that_moves_and_is_drawn_in_parts_matches_the_reference(
        plan in scene::layer(Size::new(50, 36), Size::new(400, 200)),
        ratios in (1..7u32, 1..7u32),
        steps in vec((-20..9i64, -9..9i64, scene::damage(Size::new(50, 36))), 1..5),
    ) {
        let (size, layer) = (Size::new(50, 36), plan.build());
        let own = layer.orientation.size(layer.source.size());
        let shown = Size::new(own.width * 9 / (10 * ratios.0) + 1, own.height * 9 / (10 * ratios.1) + 1);
        let mut renderers: Vec<_> = InstructionSet::available().into_iter().map(|set| renderer(set, 1)).collect();
        for (x, y, damage) in steps {
            let layers = vec![Layer { filter: Filter::Smooth, destination: Rect::new(x, y, shown), ..layer.clone() }];
            let mut expected = reference::draw(size, &layers);
            for (at, pixel) in (0..).zip(&mut expected) {
                if damage.clip(&[Rect::new(at % 50, at / 50, Size::new(1, 1))]).next().is_none() {
                    *pixel = [UNTOUCHED; 4];
                }
            }
            let frame = Frame::new(size, layers, true);
            prop_assert!(renderers.iter_mut().all(|renderer| scene::draw(&mut **renderer, &frame, &damage) == expected));
        }
    }
}

#[test]
fn threads_and_slices_of_preparation_change_nothing() {
    for (format, size) in [(PixelFormat::XRGB8888, Size::new(300, 70)), (PixelFormat::NV12, Size::new(3, 1))] {
        let frame = Frame::new(size, vec![shrunk(format, Size::new(1500, 900), size)], true);
        let expected = reference::draw(size, &frame.layers);
        assert!(scene::draw(&mut *renderer(InstructionSet::best(), 3), &frame, &frame.damage) == expected);

        let mut renderer = renderer(InstructionSet::best(), 1);
        let slices = (0..99).take_while(|_| !renderer.prepare(&frame, &frame.damage)).count();
        assert!((4..9).contains(&slices), "{slices} slices");
        // Only what was prepared can now give the picture.
        frame.layers[0].image.write().unwrap().bytes().fill(0);
        assert!(scene::draw(&mut *renderer, &frame, &frame.damage) == expected);
    }
}

#[test]
fn a_present_is_reduced_once_wherever_it_moves() {
    let (size, image) = (Size::new(20, 20), Image::canvas(Size::new(90, 90)).unwrap());
    let mut layer = Layer { filter: Filter::Smooth, ..Layer::new(LayerId(0), image.clone(), Rect::from_size(size)) };
    let mut renderer = renderer(InstructionSet::best(), 1);
    let mut level_after = |stored: u8, layer: &Layer| {
        image.write().unwrap().bytes().fill(stored);
        scene::draw(&mut *renderer, &Frame::new(size, vec![layer.clone()], true), &Damage::everything(size))[0][0]
    };
    assert_eq!(level_after(10, &layer), 10);
    layer.destination = layer.destination.moved(-3, -5);
    assert_eq!(level_after(20, &layer), 10);
    layer.lease = Lease::default();
    assert_eq!(level_after(20, &layer), 20);
}

#[test]
fn a_frame_whose_copies_do_not_fit_together_is_drawn_in_bands() {
    let (size, shown) = (Size::new(1024, 512), Size::new(1024, 1024));
    let top = Layer { opacity: 0.5, ..shrunk(PixelFormat::XRGB8888, Size::new(1024, 2100), shown) };
    // Each has a large window, of which one pixel is left to see.
    let dot =
        |x| Layer { id: LayerId(x as u64), window: Some(Rect::new(x, 255 + x % 2, Size::new(1, 1))), ..top.clone() };
    let crowded = Frame::new(size, (1..40).map(dot).chain([top.clone()]).collect(), true);
    assert!(Reduction::views(&crowded).len() > 1);
    let mut renderer = renderer(InstructionSet::best(), 1);
    let mut drawn = scene::draw(&mut *renderer, &crowded, &crowded.damage);
    let alone = scene::draw(&mut *renderer, &Frame::new(size, vec![top], true), &crowded.damage);
    for at in (1..40).map(|x| (255 + x % 2) * 1024 + x) {
        assert_ne!(std::mem::replace(&mut drawn[at], alone[at]), alone[at]);
    }
    assert!(drawn == alone);
}
