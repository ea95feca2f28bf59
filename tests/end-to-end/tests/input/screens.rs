//! Outputs that go dark, turn, or mirror another.

use crate::common::*;

fn change(compositor: &Compositor, output: &str, changes: OutputChanges) {
    compositor.control().configure_output(output, &changes).unwrap();
}

fn power(on: bool) -> OutputChanges {
    OutputChanges::default().power(on)
}

#[test]
fn a_dark_output_lets_go_of_touches_and_the_pointer_and_takes_no_more_but_the_keys_work() {
    let compositor = Compositor::start();
    let (pipe, key) = (whole_screen(&compositor), KeyDown { code: KEY_A });
    inject(&compositor, &[down(1.0, 1.0), point(2.0, 2.0), ButtonDown { code: LEFT }]);
    heard(&pipe);
    change(&compositor, "", power(false));
    inject(&compositor, &[down(3.0, 3.0), point(4.0, 4.0), ButtonDown { code: LEFT }, key]);
    assert_eq!(heard(&pipe), [TouchCancel { id: 0 }, ButtonUp { code: LEFT }, PointerLeave, key]);

    change(&compositor, "", power(true));
    inject(&compositor, &[TouchMove { id: 0, position: (5.0, 5.0) }, TouchUp { id: 0 }, down(6.0, 6.0)]);
    assert_eq!(heard(&pipe), [down(6.0, 6.0)]);
}

#[test]
fn turning_an_output_cancels_its_touches_and_no_others() {
    let compositor = Compositor::with(launcher().output("64x48").output("32x16"));
    let pipe = square(&compositor, (54, 0), &[InputKind::Touch]);
    inject(&compositor, &[down(60.0, 1.0)]);
    compositor.control().inject("HEADLESS-2", TouchDown { id: 1, position: (1.0, 1.0) }).unwrap();
    assert_eq!(heard(&pipe).len(), 2);
    change(&compositor, "HEADLESS-2", OutputChanges::default().rotation(Rotation::Clockwise90));
    inject(&compositor, &[TouchUp { id: 0 }]);
    assert_eq!(heard(&pipe), [TouchCancel { id: 1 }, TouchUp { id: 0 }]);
}

#[test]
fn a_touch_on_a_mirror_lands_on_what_it_shows_there_even_while_the_original_is_dark() {
    let config = "[output]\nname = 'HEADLESS-2'\nmirror = 'HEADLESS-1'\nrotation = 90";
    let compositor = Compositor::with(launcher().output("64x48").output("40x32").config(config));
    let pipe = whole_screen(&compositor);
    change(&compositor, "HEADLESS-1", power(false));
    // The picture is at half its size, 8 rows down.
    for input in [down(10.0, 7.0), TouchUp { id: 0 }, down(10.0, 11.0)] {
        compositor.control().inject("HEADLESS-2", input).unwrap();
    }
    assert_eq!(heard(&pipe), [down(20.0, 6.0)]);
}
