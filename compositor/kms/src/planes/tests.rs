use imagepipe_graphics::{LayerId, Size};
use imagepipe_protocol::{ColorSpace, ImageFormat, MemoryKind, Modifier, Region, Transform};
use proptest::prelude::*;

use super::*;
use crate::card::PlaneKind;
use crate::tests::{image, plane};

const SCREEN: Size = Size::new(16, 12);
const CANVAS: FramebufferId = FramebufferId(1000);

/// Gives its verdicts in turn, and then accepts everything. A layer's framebuffer has the layer's number.
#[derive(Default)]
struct Moody {
    verdicts: Vec<bool>,
    accepted: Option<Vec<Option<PlaneState>>>,
    tests: usize,
}

impl Judge for Moody {
    fn framebuffer(&mut self, layer: &Layer) -> Result<FramebufferId, &'static str> {
        Ok(FramebufferId(layer.id.0 as u32))
    }

    fn accepts(&mut self, planes: &[Option<PlaneState>]) -> bool {
        self.tests += 1;
        let verdict = self.verdicts.pop().unwrap_or(true);
        if verdict {
            self.accepted = Some(planes.to_vec());
        }
        verdict
    }
}

fn planes(overlays: u32) -> Vec<Plane> {
    (0..=overlays).map(|id| plane(id, if id == 0 { PlaneKind::Primary } else { PlaneKind::Overlay }, &[1])).collect()
}

fn plan(layers: Vec<Layer>, planes: &[Plane], judge: &mut Moody) -> (Frame, Plan) {
    let numbered = layers.into_iter().zip(0..).map(|(layer, id)| Layer { id: LayerId(id), ..layer });
    let frame = Frame::new(SCREEN, numbered.collect(), true);
    let plan = assign(&frame, planes, PlaneState::full_screen(CANVAS, SCREEN), judge);
    (frame, plan)
}

fn argb() -> ImageFormat {
    ImageFormat::new(8, 8).pixel_format(PixelFormat::ARGB8888)
}

fn layer(format: ImageFormat) -> Layer {
    Layer::new(LayerId(0), image(&format, MemoryKind::DmaBuf), Rect::from_size(Size::new(8, 8)))
}

fn any_layer() -> impl Strategy<Value = Layer> {
    let place = (-6..14i64, -6..10i64, prop_oneof![3 => Just((8, 8)), 1 => (1..40u32, 1..40u32)]);
    let rarely = || prop::bool::weighted(0.15);
    (place, prop::sample::select(AlphaFormat::ALL), [rarely(), rarely(), rarely()]).prop_map(
        |((x, y, (width, height)), alpha_format, [memfd, faded, nearest])| {
            let kind = if memfd { MemoryKind::Memfd } else { MemoryKind::DmaBuf };
            let (image, destination) = (image(&argb().alpha_format(alpha_format), kind), Size::new(width, height));
            Layer {
                opacity: if faded { 0.5 } else { 1.0 },
                filter: if nearest { Filter::Nearest } else { Filter::Linear },
                ..Layer::new(LayerId(0), image, Rect::new(x, y, destination))
            }
        },
    )
}

fn any_planes() -> impl Strategy<Value = Vec<Plane>> {
    prop::collection::vec(any::<[bool; 2]>(), 1..7).prop_map(|abilities| {
        let with = |(plane, [has_opacity, blends_non_premultiplied]): (_, [bool; 2])| Plane {
            has_opacity,
            blends_non_premultiplied,
            ..plane
        };
        planes(6).into_iter().zip(abilities).map(with).collect()
    })
}

proptest! {
    #[test]
    fn any_plan_shows_the_frames_picture_and_was_accepted(
        layers in prop::collection::vec(any_layer(), 0..8),
        planes in any_planes(),
        verdicts in prop::collection::vec(prop::bool::weighted(0.7), 0..40),
    ) {
        let mut judge = Moody { verdicts, ..Moody::default() };
        let (frame, plan) = plan(layers, &planes, &mut judge);
        let canvas_alone = Plan::composited(&frame, &planes, PlaneState::full_screen(CANVAS, SCREEN), "").planes;
        prop_assert_eq!(&plan.planes, &judge.accepted.unwrap_or(canvas_alone));
        prop_assert_eq!(plan.uses_canvas(), plan.planes[0].unwrap().framebuffer == CANVAS);
        prop_assert!(!plan.placements.contains(&Placement::Composited("")));

        // What the hardware stacks up, from the bottom.
        let mut stack: Vec<(LayerId, Rect)> = Vec::new();
        for (plane, state) in planes.iter().zip(&plan.planes) {
            let Some(state) = state else { continue };
            if state.framebuffer == CANVAS {
                let placed = frame.layers.iter().zip(&plan.placements);
                let drawn = placed.filter(|(_, placement)| matches!(placement, Placement::Composited(_)));
                stack.extend(drawn.map(|(layer, _)| (layer.id, layer.destination)));
                continue;
            }
            let layer = frame.layers.iter().find(|layer| layer.id.0 == u64::from(state.framebuffer.0)).unwrap();
            stack.push((layer.id, state.destination));
            prop_assert!(Rect::from_size(SCREEN).contains(state.destination));
            prop_assert!(Rect::from_size(Size::new(8 << 16, 8 << 16)).contains(state.source));
            prop_assert!(layer.image.is_dma_buf() && !(layer.is_scaled() && layer.filter == Filter::Nearest));
            prop_assert!(layer.opacity == 1.0 || plane.has_opacity);
            prop_assert!(state.alpha_format != AlphaFormat::NonPremultiplied || plane.blends_non_premultiplied);
            prop_assert!(layer.is_opaque() || plane.kind == PlaneKind::Overlay);
        }
        for (x, y) in (0..SCREEN.width).flat_map(|x| (0..SCREEN.height).map(move |y| (x, y))) {
            let pixel = Rect::new(x.into(), y.into(), Size::new(1, 1));
            let shown = stack.iter().filter(|(_, rect)| rect.contains(pixel)).map(|(id, _)| *id);
            let wanted = frame.layers.iter().filter(|layer| layer.destination.contains(pixel)).map(|layer| layer.id);
            prop_assert_eq!(shown.collect::<Vec<_>>(), wanted.collect::<Vec<_>>(), "at {}, {}", x, y);
        }
    }

    #[test]
    fn with_enough_willing_planes_nothing_is_composited(places in prop::collection::vec((-7..15i64, -7..11i64), 1..7)) {
        let at = |&(x, y)| Layer { destination: Rect::new(x, y, Size::new(8, 8)), ..layer(argb()) };
        let (_, plan) = plan(places.iter().map(at).collect(), &planes(places.len() as u32 - 1), &mut Moody::default());
        prop_assert!(!plan.uses_canvas());
    }
}

#[test]
fn each_miss_has_its_name() {
    let nv12 = || ImageFormat::new(10, 10).pixel_format(PixelFormat::NV12).display_rect(Region::new(0, 0, 8, 8));
    let scaled = || Layer { destination: Rect::from_size(SCREEN), ..layer(argb()) };
    let memfd = || Layer { image: image(&argb(), MemoryKind::Memfd), ..layer(argb()) };
    let glass = || layer(argb().alpha_format(AlphaFormat::Premultiplied));
    let mut planes = planes(1);
    planes[1].formats.push((PixelFormat::NV12, Modifier::LINEAR));
    planes[1].color_spaces.push(ColorSpace::Rec709);
    for (layers, refusals, reason) in [
        (vec![memfd()], 0, "not-dma-buf"),
        (vec![layer(argb().transform(Transform::FlipVertical))], 0, "rotated-or-flipped"),
        (vec![Layer { filter: Filter::Nearest, ..scaled() }], 0, "nearest-filter"),
        (
            vec![Layer { filter: Filter::Smooth, destination: Rect::new(0, 0, Size::new(3, 8)), ..layer(argb()) }],
            0,
            "smooth-filter",
        ),
        (vec![layer(argb().primaries(imagepipe_protocol::Primaries::DisplayP3))], 0, "color-conversion"),
        (vec![layer(nv12().transfer(imagepipe_protocol::Transfer::Hlg))], 0, "color-conversion"),
        (vec![layer(nv12().display_rect(Region::new(1, 0, 8, 8)))], 0, "unaligned-crop"),
        (vec![layer(argb().pixel_format(PixelFormat::RGB565))], 0, "format-unsupported"),
        (vec![layer(argb().modifier(Modifier(7)))], 0, "modifier-unsupported"),
        (vec![layer(nv12().color_space(ColorSpace::Rec601))], 0, "color-space-unsupported"),
        (vec![Layer { opacity: 0.5, ..layer(argb()) }], 0, "opacity-unsupported"),
        (vec![layer(argb().alpha_format(AlphaFormat::NonPremultiplied))], 0, "alpha-format-unsupported"),
        (vec![scaled(), memfd()], 0, "under-composited-layer"),
        (vec![glass(), glass()], 0, "no-free-plane"),
        (vec![scaled()], 2, "scaling-refused"),
        (vec![layer(nv12())], 1, "test-commit-refused"),
    ] {
        let (_, plan) = plan(layers, &planes, &mut Moody { verdicts: vec![false; refusals], ..Moody::default() });
        assert_eq!(plan.placements[0], Placement::Composited(reason));
    }
}

#[test]
fn what_hangs_off_the_screen_is_cropped_from_the_source() {
    let image = image(&argb().display_rect(Region::new(2, 1, 6, 7)), MemoryKind::DmaBuf);
    let doubled = Layer::new(LayerId(0), image, Rect::new(-4, 4, Size::new(12, 14)));
    let state = plan(vec![doubled], &planes(0), &mut Moody::default()).1.planes[0].unwrap();
    assert_eq!(state.destination, Rect::new(0, 4, Size::new(8, 8)));
    assert_eq!(state.source, Rect::new(4 << 16, 1 << 16, Size::new(4 << 16, 4 << 16)));
}

#[test]
fn a_plane_reads_only_what_a_crop_and_a_window_leave() {
    let (source, window) = (Rect::new(2, 1, Size::new(6, 4)), Some(Rect::new(4, 0, Size::new(4, 8))));
    let translucent = layer(argb().alpha_format(AlphaFormat::Premultiplied));
    let covering = Layer { source, window, destination: Rect::new(-1, 2, Size::new(12, 8)), ..translucent };
    let state = plan(vec![covering], &planes(1), &mut Moody::default()).1.planes[1].unwrap();
    assert_eq!(state.destination, Rect::new(3, 2, Size::new(4, 8)));
    assert_eq!(state.source, Rect::new(4 << 16, 1 << 16, Size::new(2 << 16, 4 << 16)));
}

#[test]
fn a_device_that_refuses_everything_is_not_asked_for_ever() {
    let dots = (0..16).map(|x| Layer { destination: Rect::new(x, 0, Size::new(1, 1)), ..layer(argb()) });
    let mut judge = Moody { verdicts: vec![false; 1000], ..Moody::default() };
    let (_, plan) = plan(dots.collect(), &planes(8), &mut judge);
    assert_eq!((judge.tests, plan.placements[0]), (MOST_TESTS, Placement::Composited("too-many-layers")));
}
