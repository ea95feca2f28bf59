//! `imagepipe input`, and the SDK's `Screen` behind it.

use crate::common::*;

const SHIFT: u32 = 42;
const CTRL: u32 = 29;

fn chord(codes: &[u32]) -> Vec<Input> {
    codes.iter().map(|&code| KeyDown { code }).chain(codes.iter().rev().map(|&code| KeyUp { code })).collect()
}

#[test]
fn each_action_is_heard_as_a_person_would_do_it() {
    let compositor = Compositor::start();
    let pipe = whole_screen(&compositor);
    let act = |arguments: &[&str]| {
        assert_eq!(finish(compositor.command("imagepipe").arg("input").args(arguments)), (0, String::new()));
        heard(&pipe)
    };
    assert_eq!(act(&["tap", "20,12.5"]), [down(20.0, 12.5), TouchUp { id: 0 }]);
    assert_eq!(act(&["click", "63,0"]), [point(63.0, 0.0), ButtonDown { code: LEFT }, ButtonUp { code: LEFT }]);
    let slides = (1..=16).map(|step| TouchMove { id: 0, position: (f64::from(2 + step * 2), f64::from(40 - step)) });
    let swipe: Vec<Input> = [down(2.0, 40.0)].into_iter().chain(slides).chain([TouchUp { id: 0 }]).collect();
    assert_eq!(act(&["swipe", "2,40", "34,24"]), swipe);
    for (name, codes) in [
        ("Return", &[28][..]),
        ("A", &[KEY_A]),
        ("1", &[2]),
        ("164", &[164]),
        ("ctrl+c", &[CTRL, 46]),
        ("ctrl++", &[CTRL, SHIFT, 13]),
    ] {
        assert_eq!(act(&["key", name]), chord(codes), "{name}");
    }
    let typed = [&[12][..], &[SHIFT, 35], &[23], &[57], &[SHIFT, 40], &[43], &[SHIFT, 53], &[15], &[28]];
    assert_eq!(act(&["type", "-Hi \"\\?\t\n"]), typed.map(chord).concat());
}

#[test]
fn key_names_mean_what_they_do_to_linux() {
    let compositor = Compositor::start();
    let (pipe, mut known) = (whole_screen(&compositor), 0);
    for line in std::fs::read_to_string("/usr/include/linux/input-event-codes.h").unwrap().lines() {
        if let ["#define", name, code, ..] = line.split_whitespace().collect::<Vec<_>>()[..]
            && name.starts_with("KEY_")
            && let Ok(code @ 1..=255) = code.parse()
            && compositor.screen().key(name).is_ok()
        {
            assert_eq!(heard(&pipe), chord(&[code]), "{name}");
            known += 1;
        }
    }
    assert!(known >= 100, "only {known} are known");
}

#[test]
fn it_acts_on_the_output_and_the_socket_that_are_named() {
    let compositor = Compositor::with(launcher().output("8x8").output("32x32"));
    let pipe = square(&compositor, (8, 0), &[InputKind::Touch]);
    let mut tap = command("imagepipe");
    tap.args(["input", "tap", "12,3", "--output", "HEADLESS-2", "--socket"]).arg(compositor.socket());
    assert_eq!((finish(&mut tap).0, heard(&pipe)), (0, vec![down(12.0, 3.0), TouchUp { id: 0 }]));
}

#[test]
fn a_mistake_is_explained_and_leaves_nothing_down() {
    let compositor = Compositor::start();
    let pipe = whole_screen(&compositor);
    for (arguments, words) in [
        (&["tap", "64,0"][..], "outside the output, which is 64x48"),
        (&["click", "nan,0"], "outside the output"),
        (&["swipe", "1,1", "1,48"], "1,48 is outside"),
        (&["tap", "20"], "such as 200,120"),
        (&["tap", "1,1", "--output", "VGA-9"], "HEADLESS-1"),
        (&["key", "ctrl+entre"], "no key is named \"entre\""),
        (&["key", ""], "no key is named"),
        (&["type", "café"], "'é'"),
    ] {
        let (status, said) = finish(compositor.command("imagepipe").arg("input").args(arguments));
        assert!(status != 0 && said.contains(words), "{arguments:?}: {said}");
    }
    assert_eq!(heard(&pipe), []);
    assert!(compositor.screen().key("ctrl+9999").unwrap_err().to_string().contains("767"));
    assert_eq!(heard(&pipe), chord(&[CTRL]));
}
