//! An output that keeps its frame, against one that lays out every frame anew.

use std::collections::BTreeSet;
use std::os::fd::OwnedFd;
use std::rc::Rc;

use imagepipe_graphics::{Image, ImageKey, RenderError, RenderThread, Renderer, RendererInfo};
use imagepipe_protocol::{AlphaFormat, PixelFormat};
use proptest::prelude::*;

use super::*;
use crate::ids::ClientId;

const SCREEN: Size = Size::new(24, 16);
const IMAGE: Size = Size::new(12, 12);
const PIPES: u64 = 5;

struct Idle;

impl Renderer for Idle {
    fn info(&self) -> RendererInfo {
        RendererInfo::default()
    }

    fn import(&mut self, _: &Image) -> Result<(), RenderError> {
        Ok(())
    }

    fn forget(&mut self, _: ImageKey) {}

    fn draw(&mut self, _: &Frame, _: &Image, _: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        Ok(None)
    }
}

#[derive(Clone, Debug)]
enum Operation {
    Present { pipe: u64, moves_to: Option<(i64, i64)>, is_opaque: bool, damage: Option<(i64, i64)> },
    Close(u64),
    Refresh,
}

fn operation() -> impl Strategy<Value = Operation> {
    let place = prop::option::weighted(0.1, (-1..5i64, 0..2i64));
    prop_oneof![
        12 => (1..=PIPES, place, prop::bool::weighted(0.9), prop::option::of((0..12i64, 0..12i64)))
            .prop_map(|(pipe, moves_to, is_opaque, damage)| Operation::Present { pipe, moves_to, is_opaque, damage }),
        1 => (1..=PIPES).prop_map(Operation::Close),
        8 => Just(Operation::Refresh),
    ]
}

#[derive(Clone, Default)]
struct Pipes {
    shown: BTreeMap<u64, Placed>,
    owed_feedback: BTreeSet<u64>,
}

impl Layers for Pipes {
    fn scene(&self, output: &Output) -> Vec<Placed> {
        self.shown.values().map(|placed| output.receive(placed.clone())).collect()
    }

    fn take_feedback(&mut self, layer: LayerId) -> Option<FeedbackId> {
        self.owed_feedback.take(&layer.0).map(|pipe| (ClientId(pipe), self.shown[&pipe].serial))
    }
}

fn image(is_opaque: bool) -> Arc<Image> {
    let canvas = Image::canvas(IMAGE).unwrap();
    let clear =
        canvas.layout().to_format().pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::Premultiplied);
    if is_opaque { canvas } else { Image::new(&clear, None, canvas.memory().to_vec()).unwrap() }
}

/// All that the back end and the producers get from a refresh.
fn refresh(output: &mut Output, mut pipes: Pipes, display: Time) -> impl PartialEq + std::fmt::Debug + use<> {
    let frame = output.take_changes().0.then(|| output.next_frame(&mut pipes, None, display)).flatten()?;
    let layers = frame.layers.iter().map(|it| (it.id, it.image.key(), it.lease.clone(), it.visible.clone()));
    let feedback = output.in_flight.take().map(|frame| frame.feedback);
    Some((layers.collect::<Vec<_>>(), frame.background.clone(), frame.damage.clone(), frame.display_time, feedback))
}

proptest! {
    #[test]
    fn a_kept_frame_is_the_one_that_laying_out_gives_and_holds_no_earlier_present(
        operations in prop::collection::vec(operation(), 0..80),
        rotation in prop::sample::select(Rotation::ALL),
        is_mirror: bool,
    ) {
        let render = RenderThread::spawn(Box::new(|_| Ok(Box::new(Idle)))).unwrap();
        let [mut keeping, mut plain] = [(); 2].map(|()| {
            let info = OutputInfo::new("A".into(), SCREEN, Duration::from_millis(16));
            let flattener = Flattener::new(render.clone(), Arc::new(drop));
            let mut output = Output::new(info, ClockKind::Manual, &Config::default(), flattener);
            let area = if is_mirror { Size::new(30, 30) } else { Orientation::from(rotation).size(SCREEN) };
            let view = View { rotation, mirror: is_mirror.then(|| "B".into()), backdrop: Backdrop::default() };
            output.place(Rect::from_size(area), view);
            output
        });
        let mut pipes = Pipes::default();
        for (step, operation) in (1..).zip(operations) {
            let (before, after) = match operation {
                Operation::Present { pipe, moves_to, is_opaque, damage } => {
                    let before = pipes.shown.get(&pipe);
                    let place = moves_to.map(|(x, y)| Rect::new(6 * x, 6 * y, IMAGE));
                    let place = place.or(before.map(|it| it.layer.destination)).unwrap_or(Rect::from_size(IMAGE));
                    let after = Placed {
                        layer: Layer::new(LayerId(pipe), image(is_opaque), place),
                        process: Peer::NOBODY,
                        z: 0,
                        serial: before.map_or(1000 * step, |before| before.serial + 1),
                        damage: damage.map(|(x, y)| Rc::new(Damage::from_iter([Rect::new(x, y, Size::new(3, 3))]))),
                    };
                    pipes.owed_feedback.insert(pipe);
                    (pipes.shown.insert(pipe, after.clone()), Some(after))
                }
                Operation::Close(pipe) => (pipes.shown.remove(&pipe), None),
                Operation::Refresh => {
                    let [ours, expected] =
                        [&mut keeping, &mut plain].map(|it| refresh(it, pipes.clone(), Time::from_nanos(step)));
                    prop_assert_eq!(ours, expected);
                    prop_assert!(keeping.keeps_layout());
                    pipes.owed_feedback.clear();
                    continue;
                }
            };
            match after.filter(|after| before.as_ref().is_some_and(|before| after.lies_as(before))) {
                Some(after) => keeping.renew(after),
                None => keeping.mark_dirty(),
            }
            plain.mark_dirty();
            prop_assert_eq!(before.map(|it| it.layer.lease.watch()).map_or(0, |lease| lease.strong_count()), 0);
        }
    }
}
