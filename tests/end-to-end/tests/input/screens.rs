//! Touches on outputs that sleep or mirror.

use crate::common::*;

#[test]
fn a_screen_that_goes_to_sleep_cancels_its_touches_and_takes_no_more() {
    let compositor = Compositor::start();
    let (pipe, power) = (whole_screen(&compositor), |power| OutputChanges::default().power(power));
    inject(&compositor, &[down(1.0, 2.0)]);
    compositor.control().configure_output("", &power(false)).unwrap();
    inject(&compositor, &[down(3.0, 4.0), TouchUp { id: 0 }]);
    compositor.control().configure_output("", &power(true)).unwrap();
    inject(&compositor, &[down(5.0, 6.0)]);
    assert_eq!(heard(&pipe), [down(1.0, 2.0), TouchCancel { id: 0 }, down(5.0, 6.0)]);
}

#[test]
fn a_touch_on_a_mirror_lands_on_what_it_shows_there() {
    let config = "[output]\nname = 'HEADLESS-2'\nmirror = 'HEADLESS-1'\nrotation = 90";
    let compositor = Compositor::with(launcher().output("64x48").output("40x32").config(config));
    let pipe = whole_screen(&compositor);
    // The picture is at half its size, 8 rows down.
    for input in [down(10.0, 7.0), TouchUp { id: 0 }, down(10.0, 11.0)] {
        compositor.control().inject("HEADLESS-2", input).unwrap();
    }
    assert_eq!(heard(&pipe), [down(20.0, 6.0)]);
}
