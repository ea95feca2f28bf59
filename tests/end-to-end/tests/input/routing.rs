//! Who gets what.

use crate::common::*;

const ALL: &[InputKind] = InputKind::ALL;

#[test]
fn events_go_to_the_top_layer_that_takes_their_kind_and_pass_through_the_others() {
    let compositor = Compositor::start();
    let bottom = whole_screen(&compositor);
    let (touch, deaf) = (square(&compositor, (10, 10), &[InputKind::Touch]), square(&compositor, (10, 10), &[]));
    let scroll = Scroll { delta: (0.0, -15.0) };
    inject(&compositor, &[down(12.0, 15.5), point(12.0, 15.5), scroll, KeyDown { code: KEY_A }]);
    assert_eq!(heard(&touch), [down(2.0, 5.5)]);
    assert_eq!(heard(&bottom), [point(12.0, 15.5), scroll, KeyDown { code: KEY_A }]);

    let beside = TouchDown { id: 7, position: (30.0, 15.0) };
    inject(&compositor, &[beside, TouchUp { id: 0 }]);
    assert_eq!((heard(&bottom), heard(&touch)), (vec![beside], vec![TouchUp { id: 0 }]));

    bottom.configure(&layer().z(1)).unwrap();
    compositor.step(1);
    inject(&compositor, &[down(12.0, 15.5)]);
    assert_eq!((heard(&bottom), heard(&touch), heard(&deaf)), (vec![down(12.0, 15.5)], vec![], vec![]));
}

#[test]
fn a_touch_and_a_drag_stay_with_the_layer_where_they_began() {
    let compositor = Compositor::start();
    let (below, pipe) = (whole_screen(&compositor), square(&compositor, (10, 10), ALL));
    heard(&below);
    let slide = |position| TouchMove { id: 0, position };
    inject(&compositor, &[down(11.0, 11.0), slide((2.0, 40.0)), TouchUp { id: 0 }]);
    assert_eq!(heard(&pipe), [down(1.0, 1.0), slide((-8.0, 30.0)), TouchUp { id: 0 }]);

    inject(&compositor, &[point(11.0, 11.0), ButtonDown { code: LEFT }, point(50.0, 5.0)]);
    assert_eq!(heard(&pipe), [point(1.0, 1.0), ButtonDown { code: LEFT }, point(40.0, -5.0)]);
    assert_eq!(heard(&below), []);
    inject(&compositor, &[ButtonUp { code: LEFT }]);
    assert_eq!((heard(&pipe), heard(&below)), (vec![ButtonUp { code: LEFT }, PointerLeave], vec![point(50.0, 5.0)]));
}

#[test]
fn a_layer_that_goes_out_of_reach_is_left_with_nothing_down() {
    for change in [layer().visible(false), layer().opacity(0.0), layer().input([]), layer().position((500, 0))] {
        let compositor = Compositor::start();
        let (below, pipe) = (whole_screen(&compositor), square(&compositor, (0, 0), ALL));
        assert_eq!(heard(&below), [FocusOut]);
        inject(&compositor, &[down(1.0, 1.0), point(2.0, 2.0), ButtonDown { code: LEFT }, KeyDown { code: KEY_A }]);
        pipe.configure(&change).unwrap();
        assert_eq!(heard(&pipe).len(), 4, "nothing changes before the refresh");
        compositor.step(1);
        assert_eq!(heard(&pipe), [TouchCancel { id: 0 }, ButtonUp { code: LEFT }, PointerLeave, FocusOut]);
        inject(&compositor, &[TouchUp { id: 0 }, ButtonUp { code: LEFT }, KeyUp { code: KEY_A }]);
        assert_eq!((heard(&pipe), heard(&below)), (vec![], vec![point(2.0, 2.0), FocusIn]), "{change:?}");
    }
}

#[test]
fn the_keys_come_with_the_first_picture_and_go_back_when_its_pipe_closes_even_if_it_lingers() {
    let compositor = Compositor::start();
    let (below, dialog) = (whole_screen(&compositor), compositor.pipe());
    dialog.configure(&layer().input(ALL).linger(PATIENCE)).unwrap();
    compositor.step(1);
    assert_eq!((heard(&below), heard(&dialog)), (vec![], vec![]));
    dialog.show(dialog.solid(64, 48, BLUE).id);
    let time = compositor.step(1);
    let event = dialog.take_input().unwrap();
    assert_eq!((event.input, event.time, heard(&below)), (FocusIn, time, vec![FocusOut]));
    drop(dialog);
    compositor.step(1);
    inject(&compositor, &[KeyDown { code: KEY_A }, down(5.0, 5.0)]);
    assert_eq!(heard(&below), [FocusIn, KeyDown { code: KEY_A }, down(5.0, 5.0)]);
}

#[test]
fn what_is_pressed_twice_is_let_go_in_between() {
    let compositor = Compositor::start();
    let (pipe, key) = (whole_screen(&compositor), KeyDown { code: KEY_A });
    inject(&compositor, &[down(1.0, 1.0), down(2.0, 2.0), key, key]);
    assert_eq!(heard(&pipe), [down(1.0, 1.0), TouchCancel { id: 0 }, down(2.0, 2.0), key, KeyUp { code: KEY_A }, key]);
}

#[test]
fn a_layer_across_two_outputs_is_touched_on_each() {
    let compositor = Compositor::with(launcher().output("64x48").output("32x32"));
    let pipe = square(&compositor, (54, 0), ALL);
    // The first is past the first output's edge, and so on none of its pixels.
    inject(&compositor, &[down(66.0, 3.0), down(60.0, 3.0), TouchUp { id: 0 }]);
    compositor.control().inject("HEADLESS-2", down(2.0, 3.0)).unwrap();
    assert_eq!(heard(&pipe), [down(6.0, 3.0), TouchUp { id: 0 }, down(12.0, 3.0)]);
}
