//! Every instruction set that the machine has draws exactly what the scalar reference does, and the reference stays
//! close to exact arithmetic.

mod colours;
mod exact;
mod reference;
mod scene;
mod smooth;
mod stored;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Orientation, Rect, RenderError, Size};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::{AlphaFormat, ColorSpace, Filter, ImageFormat, Modifier, PixelFormat, Region};
use imagepipe_render_cpu::InstructionSet;
use proptest::collection::vec;
use proptest::prelude::*;
use scene::{LayerPlan, UNTOUCHED, image_of, noise, renderer};

/// Wider than two of the widest blocks, and higher than a band.
const SCREEN: Size = Size::new(150, 41);
const IMAGE: Size = Size::new(170, 60);

#[track_caller]
fn assert_same(found: &[[u8; 4]], expected: &[[u8; 4]], size: Size, who: &str) {
    assert_eq!(found.len(), expected.len());
    if let Some(index) = found.iter().zip(expected).position(|(found, expected)| found != expected) {
        let (x, y) = (index % size.width as usize, index / size.width as usize);
        panic!("{who} drew {:?} at ({x}, {y}), not {:?}", found[index], expected[index]);
    }
}

/// Returns the picture.
#[track_caller]
fn assert_all_match_the_reference(size: Size, layers: Vec<Layer>, cull: bool) -> Vec<[u8; 4]> {
    let expected = reference::draw(size, &layers);
    let frame = Frame::new(size, layers, cull);
    for set in InstructionSet::available() {
        assert_same(&scene::draw(&mut *renderer(set, 1), &frame, &frame.damage), &expected, size, set.name());
    }
    expected
}

fn filling(format: &ImageFormat, bytes: &[u8]) -> Layer {
    let image = image_of(format, bytes);
    Layer::new(LayerId(0), image.clone(), Rect::from_size(image.size()))
}

fn opaque_noise(size: Size) -> Layer {
    let format = ImageFormat::new(size.width, size.height).pixel_format(PixelFormat::XRGB8888);
    filling(&format, &noise(7, (size.width * size.height * 4) as usize))
}

fn build(plans: &[LayerPlan]) -> Vec<Layer> {
    plans.iter().map(LayerPlan::build).collect()
}

/// The most that a pixel of `layer` may differ from exact arithmetic.
fn allowed_error(layer: &Layer) -> f64 {
    let layout = layer.image.layout();
    let decoding = match layout.pixel_format {
        format if format.is_yuv() => 0.56,
        _ if layout.encoding().colours().iter().any(|field| field.bits != 8) => 0.5,
        _ => 0.0,
    };
    let rounded_alpha = if layout.needs_floats() && !layer.image.is_opaque() { 0.5 } else { 0.0 };
    let decoding =
        decoding + rounded_alpha + if layout.alpha_format == AlphaFormat::NonPremultiplied { 0.5 } else { 0.0 };
    let filtering = match (layer.is_scaled(), layer.image.is_opaque()) {
        (false, _) => 0.0,
        (true, true) => 0.53,
        (true, false) => 1.06,
    };
    1e-9 + decoding + filtering + if layer.is_opaque() { 0.0 } else { 0.52 }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 600, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn one_layer_matches_the_reference(plan in scene::layer(SCREEN, IMAGE)) {
        assert_all_match_the_reference(SCREEN, vec![plan.build()], true);
    }

    #[test]
    fn the_reference_is_close_to_exact_arithmetic(mut plan in scene::layer(Size::new(40, 30), Size::new(50, 50))) {
        let size = Size::new(40, 30);
        (plan.format.primaries, plan.format.transfer) = (None, None);
        plan.filter = if plan.filter == Filter::Smooth { Filter::Linear } else { plan.filter };
        let layers = [opaque_noise(size), plan.build()];
        let (below, drawn) = (reference::draw(size, &layers[..1]), reference::draw(size, &layers));
        for (index, (below, drawn)) in (0..).zip(below.into_iter().zip(drawn)) {
            let exact = exact::blend(&layers[1], index % 40, index / 40, below);
            let error = (0..3).map(|channel| (exact[channel] - f64::from(drawn[channel])).abs()).fold(0.0, f64::max);
            prop_assert!(error <= allowed_error(&layers[1]), "pixel {index} is {drawn:?}, and exactly {exact:?}");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn stacks_match_the_reference(plans in vec(scene::layer(SCREEN, IMAGE), 0..12), cull: bool) {
        assert_all_match_the_reference(SCREEN, build(&plans), cull);
    }

    /// Narrow parts of these take a path of their own, and wide ones do not.
    #[test]
    fn layers_that_need_no_sampling_match_the_reference(
        plans in vec(scene::layer_in(&[PixelFormat::ARGB8888, PixelFormat::XRGB8888], SCREEN, IMAGE), 1..10),
        aligned: bool,
        cull: bool,
    ) {
        let in_place = |mut plan: LayerPlan| {
            let shown = plan.format.display_rect.unwrap();
            let (x, y) = if aligned { (0, 0) } else { (plan.destination.left.max(-8), plan.destination.top.max(-8)) };
            plan.destination = Rect::new(x, y, Size::new(shown.width, shown.height));
            plan.orientation = Orientation::UPRIGHT;
            plan.build()
        };
        assert_all_match_the_reference(SCREEN, plans.into_iter().map(in_place).collect(), cull);
    }

    #[test]
    fn any_number_of_layers_may_cover_the_screen(plans in vec(scene::layer(SCREEN, IMAGE), 2..16)) {
        let size = Size::new(150, 3);
        let covering = |layer| Layer { destination: Rect::from_size(size), ..layer };
        assert_all_match_the_reference(size, build(&plans).into_iter().map(covering).collect(), false);
    }

    /// One renderer draws them all, so whatever it keeps from a frame must not show in the next.
    #[test]
    fn only_the_damage_is_drawn_and_as_in_a_whole_frame(
        frames in vec((vec(scene::layer(Size::new(400, 100), IMAGE), 0..5), scene::damage(Size::new(400, 100))), 1..4),
    ) {
        let size = Size::new(400, 100);
        let mut used = renderer(InstructionSet::best(), 1);
        for (plans, damage) in frames {
            let frame = scene::frame(size, &plans, true);
            let whole = scene::draw(&mut *renderer(InstructionSet::best(), 1), &frame, &frame.damage);
            let mut expected = vec![[UNTOUCHED; 4]; whole.len()];
            for rect in damage.clip(&[Rect::from_size(size)]) {
                for y in rect.top..rect.bottom {
                    let row = (y * 400 + rect.left) as usize..(y * 400 + rect.right) as usize;
                    expected[row.clone()].copy_from_slice(&whole[row]);
                }
            }
            assert_same(&scene::draw(&mut *used, &frame, &damage), &expected, size, "a used renderer");
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4, failure_persistence: None, ..ProptestConfig::default() })]

    /// Large enough for cells to be cut, and for two bands of a transposed layer.
    #[test]
    fn wide_frames_match_the_reference(plans in vec(scene::layer(Size::new(1100, 140), Size::new(1200, 150)), 3..7)) {
        assert_all_match_the_reference(Size::new(1100, 140), build(&plans), true);
    }

    #[test]
    fn threads_change_nothing(plans in vec(scene::layer(Size::new(1600, 1000), IMAGE), 4..9)) {
        let frame = scene::frame(Size::new(1600, 1000), &plans, true);
        let draw = |threads| scene::draw(&mut *renderer(InstructionSet::best(), threads), &frame, &frame.damage);
        let alone = draw(1);
        for threads in [2, 5] {
            assert_same(&draw(threads), &alone, frame.size, &format!("{threads} threads"));
        }
    }

    #[test]
    fn thousands_of_small_layers_match_the_reference(plans in vec(scene::layer(Size::new(9, 9), Size::new(9, 9)), 20)) {
        let (size, kinds) = (Size::new(60, 40), build(&plans));
        let place = |(index, kind): (i64, &Layer)| {
            Layer { destination: Rect::new(index * 7 % 61 - 2, index * 11 % 41 - 2, Size::new(5, 4)), ..kind.clone() }
        };
        assert_all_match_the_reference(size, (0..2000).zip(kinds.iter().cycle()).map(place).collect(), true);
    }
}

fn orientations() -> impl Iterator<Item = Orientation> {
    (0..8).map(|bits| Orientation { flip_x: bits & 1 != 0, flip_y: bits & 2 != 0, transpose: bits & 4 != 0 })
}

/// Its planes are transposed in parts, and two rows that share their chroma are decoded together.
#[test]
fn video_matches_the_reference_however_it_is_turned_and_cropped() {
    let formats = [PixelFormat::NV12, PixelFormat::NV21, PixelFormat::I420, PixelFormat::YUV444];
    let crops = [(0, 0, 132, 70), (1, 1, 130, 67), (2, 1, 67, 68), (1, 2, 129, 33), (0, 1, 3, 2051)];
    for (format, (x, y, width, height)) in formats.into_iter().flat_map(|format| crops.map(|crop| (format, crop))) {
        let whole = ImageFormat::new(u32::next_multiple_of(x + width, 2), u32::next_multiple_of(y + height, 2))
            .pixel_format(format);
        let bytes = noise(3, (3 * (x + width + 1) * (y + height + 1)) as usize);
        let layer = filling(&whole.display_rect(Region::new(x, y, width, height)), &bytes);
        for orientation in orientations() {
            let size = orientation.size(Size::new(width, height));
            let turned = Layer { orientation, destination: Rect::from_size(size), ..layer.clone() };
            assert_all_match_the_reference(size, vec![turned], true);
        }
    }
}

/// The kernel changes at half size, and the rows that it takes at once at full size.
#[test]
fn linear_scaling_matches_the_reference_on_both_sides_of_each_change_of_method() {
    let size = Size::new(48, 36);
    for (width, height) in [(47, 35), (49, 37), (95, 71), (96, 72), (97, 73), (103, 20), (20, 150)] {
        for orientation in orientations() {
            let layer = opaque_noise(orientation.size(Size::new(width, height)));
            assert_all_match_the_reference(
                size,
                vec![Layer { orientation, destination: Rect::from_size(size), ..layer }],
                true,
            );
        }
    }
}

/// Higher than a band of transposed layers, and cut into cells in both directions.
#[test]
fn a_stack_of_transposed_layers_matches_the_reference() {
    let size = Size::new(300, 280);
    for orientation in orientations().filter(|orientation| orientation.transpose) {
        let below = Layer { orientation, destination: Rect::from_size(size), ..opaque_noise(orientation.size(size)) };
        let above = Layer { opacity: 0.5, destination: Rect::new(3, 5, Size::new(290, 270)), ..below.clone() };
        assert_all_match_the_reference(size, vec![below, above], true);
    }
}

#[test]
fn every_value_of_the_packed_formats_and_of_straight_alpha_is_rounded_to_the_nearest() {
    let square = ImageFormat::new(256, 256);
    let all = 0..=u16::MAX;
    let tens = all.clone().flat_map(|value| (u32::from(value % 1024) * 0x10_0401).to_le_bytes());
    let straight = all.clone().map(u16::to_le_bytes).flat_map(|[colour, alpha]| [colour, !colour, colour, alpha]);
    let cases: [(_, Vec<u8>); 3] = [
        (square.clone().pixel_format(PixelFormat::RGB565), all.flat_map(u16::to_le_bytes).collect()),
        (square.clone().pixel_format(PixelFormat::XRGB2101010), tens.collect()),
        (square.pixel_format(PixelFormat::ABGR8888).alpha_format(AlphaFormat::NonPremultiplied), straight.collect()),
    ];
    for (format, bytes) in cases {
        assert_all_match_the_reference(Size::new(256, 256), vec![filling(&format, &bytes)], true);
    }
}

#[test]
fn every_half_float_matches_the_reference_in_every_transfer() {
    let others = noise(1, 6 << 16);
    let pixel = |(red, others): (u16, &[u8])| [&red.to_le_bytes(), others].concat();
    let bytes: Vec<u8> = (0..=u16::MAX).zip(others.chunks(6)).flat_map(pixel).collect();
    for (&transfer, &alpha) in imagepipe_protocol::Transfer::ALL.iter().zip(AlphaFormat::ALL.iter().cycle()) {
        let format = ImageFormat::new(256, 256).pixel_format(PixelFormat::ABGR16161616F);
        let layer = filling(&format.transfer(transfer).alpha_format(alpha), &bytes);
        assert_all_match_the_reference(Size::new(256, 256), vec![layer], true);
    }
}

#[test]
fn video_black_white_and_grey_are_exact() {
    for &space in &ColorSpace::ALL[1..] {
        let (black, white) = if space.is_full_range() { (0, 255) } else { (16, 235) };
        let format = ImageFormat::new(4, 1).pixel_format(PixelFormat::YUYV).color_space(space);
        let layer = filling(&format, &[black, 128, white, 128, 100, 128, 100, 128]);
        let grey = if space.is_full_range() { 100 } else { 98 };
        let expected = [0, 255, grey, grey].map(|level| [level, level, level, 255]);
        assert_eq!(assert_all_match_the_reference(Size::new(4, 1), vec![layer], true), expected, "{space}");
    }
}

#[test]
fn an_image_that_cannot_be_read_is_refused_or_left_out() {
    let format = ImageFormat::new(8, 8).pixel_format(PixelFormat::XRGB8888).modifier(Modifier(0x0100_0000_0000_0001));
    let (tiled, mut renderer) = (filling(&format, &[255; 256]), renderer(InstructionSet::best(), 1));
    assert!(matches!(renderer.import(&tiled.image), Err(RenderError::Unusable(why)) if why.contains("linear")));
    let (size, above) = (Size::new(8, 8), opaque_noise(Size::new(3, 3)));
    let frame = Frame::new(size, vec![tiled, above.clone()], true);
    assert_eq!(scene::draw(&mut *renderer, &frame, &frame.damage), reference::draw(size, &[above]));
}

/// The top layer is a part of the target itself, and so would show whatever had been put there too early.
#[test]
fn a_display_gets_only_finished_pixels() {
    let size = Size::new(40, 20);
    let format = ImageFormat::new(size.width, size.height).pixel_format(PixelFormat::XRGB8888);
    let part = Region::new(9, 5, 20, 10);
    let stored = filling(&format.clone().display_rect(part), &[UNTOUCHED; 40 * 20 * 4]);
    let target = scene::on_a_display(&format, &stored.image);
    let layers = vec![opaque_noise(size), Layer { destination: part.into(), opacity: 0.5, ..stored }];
    let (expected, frame) = (reference::draw(size, &layers), Frame::new(size, layers, true));
    renderer(InstructionSet::best(), 1).draw(&frame, &target, &frame.damage).unwrap();
    assert_same(target.read().unwrap().plane(0).as_chunks().0, &expected, size, "the renderer");
}

#[test]
fn a_target_of_another_size_is_refused() {
    let (frame, target) = (Frame::new(Size::new(8, 9), Vec::new(), true), Image::canvas(Size::new(8, 8)).unwrap());
    let drawn = renderer(InstructionSet::best(), 1).draw(&frame, &target, &Damage::everything(frame.size));
    assert!(matches!(drawn, Err(RenderError::Unusable(why)) if why.contains("8x8") && why.contains("8x9")));
}

#[test]
fn a_producer_that_keeps_writing_spoils_only_its_own_layer() {
    let (below, place) = (opaque_noise(SCREEN), Rect::new(0, 0, Size::new(SCREEN.width, 20)));
    let format = ImageFormat::new(64, 64).pixel_format(PixelFormat::NV12);
    let torn = Layer { destination: place, opacity: 0.5, ..filling(&format, &[0; 64 * 96]) };
    let memory = Arc::clone(&torn.image.memory()[0]);
    let expected = reference::draw(SCREEN, std::slice::from_ref(&below));
    let (frame, done) = (Frame::new(SCREEN, vec![below, torn], true), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut mapping = Mapping::read_write(&*memory, memory.size()).unwrap();
            for seed in 0..300 {
                mapping.bytes_mut().unwrap().copy_from_slice(&noise(seed, 64 * 96));
            }
            done.store(true, Ordering::Relaxed);
        });
        let (mut renderer, covered) = (renderer(InstructionSet::best(), 1), place.area() as usize);
        for _ in (0..1000).take_while(|&round| round == 0 || !done.load(Ordering::Relaxed)) {
            let drawn = scene::draw_once(&mut *renderer, &frame, &frame.damage, false);
            assert_eq!(drawn[covered..], expected[covered..]);
        }
    });
}
