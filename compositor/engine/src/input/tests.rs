//! Random input, among layers and outputs that come and go, checked against what each pipe should have heard.

use std::collections::{BTreeMap, BTreeSet};

use imagepipe_graphics::{Orientation, Point, Rect, Size};
use imagepipe_protocol::{Input, InputKind, Rotation};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use super::router::{Deliveries, Router};
use super::screen::{Screen, after_motion, under_device};
use crate::ids::ClientId;
use crate::scene::{Spot, Target};

const SIZE: Size = Size::new(8, 6);

fn screen(name: &str, left: i64, rotation: Rotation) -> Screen {
    let (area, picture) = (Rect::new(left, 0, SIZE), Rect::from_size(SIZE));
    Screen { name: name.into(), size: SIZE, area, picture, orientation: rotation.into(), is_lit: true }
}

/// Side by side.
fn screens(lit: [bool; 2]) -> Vec<Screen> {
    let both = [screen("A", 0, Rotation::None), screen("B", 8, Rotation::Clockwise90)];
    both.into_iter().zip(lit).map(|(screen, is_lit)| Screen { is_lit, ..screen }).collect()
}

fn pixel_at((x, y): Point) -> Rect {
    Rect::new(x.floor() as i64, y.floor() as i64, Size::new(1, 1))
}

#[derive(Clone, Debug)]
enum Step {
    Input(Input, usize),
    Layers(Vec<Target>),
    Power([bool; 2]),
}

fn orientation() -> impl Strategy<Value = Orientation> {
    any::<[bool; 3]>().prop_map(|[flip_x, flip_y, transpose]| Orientation { flip_x, flip_y, transpose })
}

fn layers() -> impl Strategy<Value = Vec<Target>> {
    let one = (0..4u64, subsequence(InputKind::ALL, 1..=3), -2..12i64, -2..4i64, 1..14u32, 1..8u32);
    prop::collection::vec(one, 0..5).prop_map(|mut layers| {
        let mut seen = BTreeSet::new();
        layers.retain(|(id, ..)| seen.insert(*id));
        let target = |(id, kinds, x, y, width, height)| {
            let bounds = Rect::new(x, y, Size::new(width, height));
            // The image's points are then those among the outputs.
            let spot = Spot { source: bounds, destination: bounds, bounds };
            Target { id: ClientId(id), z: 0, kinds, spot, orientation: Orientation::UPRIGHT }
        };
        layers.into_iter().map(target).collect()
    })
}

fn step() -> impl Strategy<Value = Step> {
    let input = (0..2u32, -2..20i32, -2..14i32).prop_flat_map(|(id, x, y)| {
        let (code, position) = (id, (f64::from(x) / 2.0, f64::from(y) / 2.0));
        select(vec![
            Input::TouchDown { id, position },
            Input::TouchMove { id, position },
            Input::TouchUp { id },
            Input::TouchCancel { id },
            Input::PointerMove { position },
            Input::ButtonDown { code },
            Input::ButtonUp { code },
            Input::Scroll { delta: position },
            Input::KeyDown { code },
            Input::KeyUp { code },
        ])
    });
    prop_oneof![
        20 => (input, 0..2usize).prop_map(|(input, screen)| Step::Input(input, screen)),
        3 => layers().prop_map(Step::Layers),
        1 => [prop::bool::weighted(0.7), prop::bool::weighted(0.7)].prop_map(Step::Power),
    ]
}

/// What the pipes believe, from what they were told.
#[derive(Clone, Debug, Default, PartialEq)]
struct Beliefs {
    fingers: BTreeMap<u32, ClientId>,
    pointer: Option<(ClientId, Point)>,
    buttons: BTreeSet<u32>,
    focus: Option<ClientId>,
    keys: BTreeSet<u32>,
}

impl Beliefs {
    fn hovered(&self) -> Option<ClientId> {
        self.pointer.map(|(id, _)| id)
    }

    fn hear(&mut self, told: &Deliveries) {
        for &(to, input) in told {
            let (has_pointer, has_keys) = (self.hovered() == Some(to), self.focus == Some(to));
            let makes_sense = match input {
                Input::TouchDown { id, .. } => self.fingers.insert(id, to).is_none(),
                Input::TouchMove { id, .. } => self.fingers.get(&id) == Some(&to),
                Input::TouchUp { id } | Input::TouchCancel { id } => self.fingers.remove(&id) == Some(to),
                Input::PointerMove { position } => self.pointer.replace((to, position)).is_none() || has_pointer,
                Input::PointerLeave => has_pointer && self.buttons.is_empty() && self.pointer.take().is_some(),
                Input::ButtonDown { code } => has_pointer && self.buttons.insert(code),
                Input::ButtonUp { code } => has_pointer && self.buttons.remove(&code),
                Input::Scroll { .. } => has_pointer,
                Input::FocusIn => self.focus.replace(to).is_none(),
                Input::FocusOut => {
                    self.keys.clear();
                    self.focus.take() == Some(to)
                }
                Input::KeyDown { code } => has_keys && self.keys.insert(code),
                Input::KeyUp { code } => has_keys && self.keys.remove(&code),
                _ => false,
            };
            assert!(makes_sense, "{to} was told {input:?}, in {told:?}");
        }
    }
}

struct World {
    router: Router,
    beliefs: Beliefs,
    layers: Vec<Target>,
    screens: Vec<Screen>,
    /// Each with the index of its screen.
    pointer: Option<(usize, Point)>,
    fingers: BTreeMap<u32, usize>,
}

impl World {
    fn takes(&self, id: ClientId, kind: InputKind) -> bool {
        self.layers.iter().any(|layer| layer.id == id && layer.kinds.contains(&kind))
    }

    fn top(&self, kind: InputKind, index: usize, point: Point) -> Option<ClientId> {
        let (screen, pixel) = (&self.screens[index], pixel_at(point).moved(8 * index as i64, 0));
        let mut under = self.layers.iter().filter(|layer| layer.spot.bounds.contains(pixel));
        let top = under.find(|layer| layer.kinds.contains(&kind));
        top.filter(|_| screen.is_lit && screen.area.contains(pixel)).map(|layer| layer.id)
    }

    fn take(&mut self, step: Step) {
        let before = self.beliefs.clone();
        let told = match step.clone() {
            Step::Input(input, index) => self.router.route(input, Some(&self.screens[index])),
            Step::Layers(layers) => {
                self.layers.clone_from(&layers);
                self.router.follow_layers(layers)
            }
            Step::Power(lit) => {
                self.screens = screens(lit);
                self.router.follow_screens(&self.screens)
            }
        };
        self.beliefs.hear(&told);
        self.check_fingers(&step, &before, &told);
        self.check_pointer(&step, &before);
        let focus = self.layers.iter().find(|layer| layer.kinds.contains(&InputKind::Keys)).map(|layer| layer.id);
        assert_eq!(self.beliefs.focus, focus);
        let owner = match step {
            Step::Input(Input::KeyDown { .. }, _) => focus,
            Step::Input(Input::KeyUp { code }, _) => focus.filter(|_| before.keys.contains(&code)),
            Step::Input(Input::ButtonDown { .. } | Input::Scroll { .. }, _) => before.hovered(),
            Step::Input(Input::ButtonUp { code }, _) => before.hovered().filter(|_| before.buttons.contains(&code)),
            _ => None,
        };
        if let (Some(owner), Step::Input(input, _)) = (owner, step) {
            assert!(told.contains(&(owner, input)), "{input:?} was lost");
        }
    }

    fn check_fingers(&mut self, step: &Step, before: &Beliefs, told: &Deliveries) {
        let mut expected = before.fingers.clone();
        match *step {
            Step::Input(Input::TouchDown { id, position }, index) => {
                expected.remove(&id);
                expected.extend(self.top(InputKind::Touch, index, position).map(|top| (id, top)));
                self.fingers.insert(id, index);
            }
            Step::Input(Input::TouchMove { id, position: (x, y) }, index) if self.screens[index].is_lit => {
                let moved = Input::TouchMove { id, position: (x + 8.0 * index as f64, y) };
                assert_eq!(*told, Vec::from_iter(expected.get(&id).map(|&owner| (owner, moved))));
            }
            Step::Input(input @ (Input::TouchUp { id } | Input::TouchCancel { id }), _) => {
                assert_eq!(*told, Vec::from_iter(expected.remove(&id).map(|owner| (owner, input))));
            }
            _ => assert!(!told.iter().any(|(_, input)| matches!(input, Input::TouchUp { .. }))),
        }
        expected.retain(|id, owner| self.takes(*owner, InputKind::Touch) && self.screens[self.fingers[id]].is_lit);
        assert_eq!(self.beliefs.fingers, expected);
    }

    fn check_pointer(&mut self, step: &Step, before: &Beliefs) {
        let mut held = before.buttons.clone();
        match *step {
            Step::Input(Input::PointerMove { position }, index) => self.pointer = Some((index, position)),
            Step::Input(Input::ButtonUp { code }, _) => _ = held.remove(&code),
            _ => {}
        }
        self.pointer.take_if(|(index, _)| !self.screens[*index].is_lit);
        let dragged = before.hovered().filter(|&id| !held.is_empty() && self.takes(id, InputKind::Pointer));
        let expected = self.pointer.and_then(|(index, (x, y))| {
            Some((dragged.or(self.top(InputKind::Pointer, index, (x, y)))?, (x + 8.0 * index as f64, y)))
        });
        assert_eq!(self.beliefs.pointer, expected);
    }
}

proptest! {
    #[test]
    fn each_event_goes_to_the_right_layer_and_nothing_sticks(steps in prop::collection::vec(step(), 0..120)) {
        let (router, beliefs, layers, pointer, fingers) = Default::default();
        let mut world = World { router, beliefs, layers, screens: screens([true; 2]), pointer, fingers };
        steps.into_iter().chain([Step::Layers(Vec::new())]).for_each(|step| world.take(step));
        prop_assert_eq!(world.beliefs, Beliefs::default());
    }

    #[test]
    fn a_point_on_screen_leads_back_to_the_pixel_that_is_drawn_there(
        orientation in orientation(), x in 0..8i64, y in 0..6i64, zoom in (1..4u32, 1..4u32),
    ) {
        let zoomed = Size::new(SIZE.width * zoom.0, SIZE.height * zoom.1);
        let (source, destination) = (Rect::new(3, 5, SIZE), Rect::new(-7, 11, orientation.size(zoomed)));
        let spot = Spot { source, destination, bounds: destination };
        let target = Target { id: ClientId(1), z: 0, kinds: Vec::new(), spot, orientation };
        let block = Rect::new(x * i64::from(zoom.0), y * i64::from(zoom.1), Size::new(zoom.0, zoom.1));
        let Rect { left, top, right, bottom } = orientation.rect(block, zoomed).moved(-7, 11);
        let middle = ((left + right) as f64 / 2.0, (top + bottom) as f64 / 2.0);
        prop_assert_eq!(target.image_point(middle), (x as f64 + 3.5, y as f64 + 5.5));
    }

    #[test]
    fn a_finger_is_on_the_pixel_that_the_panel_shows_under_it(
        rotation in select(Rotation::ALL), x in 0..8i64, y in 0..6i64,
    ) {
        let (screen, pixel) = (screen("A", 100, rotation), Rect::new(x, y, Size::new(1, 1)));
        let (shown, panel) = (screen.orientation.rect(pixel, SIZE), screen.orientation.size(SIZE));
        let share = |start: i64, length: u32| (start as f64 + 0.5) / f64::from(length);
        prop_assert_eq!(pixel_at(screen.on_panel((share(shown.left, panel.width), share(shown.top, panel.height)))), pixel);
        // A calibration can put it past the edge.
        for corner in [(0.0, 0.0), (1.0, 1.0), (-0.1, 1.1)] {
            prop_assert!(screen.holds(screen.on_panel(corner)));
        }
    }
}

#[test]
fn a_panel_is_over_its_own_output_else_the_built_in_one_else_the_first() {
    let all = ["HDMI-A-1", "DSI-1", "DP-1"].map(|name| screen(name, 0, Rotation::None));
    let under = |screens: &[Screen], tie| under_device(screens, tie).map(|screen| screen.name.clone());
    assert_eq!(under(&all, Some("dp-1")).unwrap(), "DP-1");
    assert_eq!(under(&all, None).unwrap(), "DSI-1");
    assert_eq!(under(&all[..1], None).unwrap(), "HDMI-A-1");
    assert_eq!(under(&all[..2], Some("DP-1")), None, "its own is unplugged");
}

#[test]
fn a_mouse_is_never_turned_and_stays_on_outputs_that_are_lit() {
    let moved = |lit, from: Option<(usize, Point)>, by| {
        let screens = screens(lit);
        let (screen, (x, y)) = after_motion(&screens, from.map(|(index, at)| (&screens[index], at)), by)?;
        Some(format!("{} {},{}", screen.name, x.floor(), y.floor()))
    };
    assert_eq!(moved([true; 2], None, (1.0, 0.0)).unwrap(), "A 5,3");
    assert_eq!(moved([true; 2], Some((1, (1.0, 1.0))), (3.0, 1.0)).unwrap(), "B 4,2");
    assert_eq!(moved([true; 2], Some((0, (7.0, 1.0))), (2.0, 0.0)).unwrap(), "B 1,1");
    assert_eq!(moved([true; 2], Some((1, (1.0, 1.0))), (500.0, -500.0)).unwrap(), "B 7,0");
    assert_eq!(moved([true, false], Some((0, (7.0, 1.0))), (2.0, 0.0)).unwrap(), "A 7,1");
    assert_eq!(moved([false; 2], None, (1.0, 0.0)), None);
    let mirror = [Screen { picture: Rect::new(2, 0, Size::new(4, 6)), ..screen("A", 0, Rotation::None) }];
    assert_eq!(after_motion(&mirror, None, (-500.0, 0.0)).unwrap().1, (2.0, 3.0), "it stays off the bars");
}
