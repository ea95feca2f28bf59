//! The names and types on the wire, and what is said of bad ones.

use imagepipe_protocol::wire::INPUT;
use imagepipe_tests_support::raw::{COMPOSITOR, Dict, IMAGE_PIPE, LAYER, Variant};

use crate::common::*;

fn event<const N: usize>(kind: &'static str, keys: [(&'static str, Variant<'static>); N]) -> Dict<'static> {
    keys.into_iter().chain([("type", kind.into())]).collect()
}

fn pair(x: f64, y: f64) -> Variant<'static> {
    (x, y).into()
}

#[test]
fn a_client_without_the_sdk_gets_each_type_with_its_keys() {
    let compositor = Compositor::start();
    let (mut pipe, buffer) = (compositor.raw(), Buffer::memfd(64 * 48 * 4).unwrap());
    let token = compositor.control().import_collection(&[&buffer]).unwrap();
    let format = ImageFormat::new(64, 48).pixel_format(PixelFormat::XRGB8888);
    let none = Vec::<raw::Fd<'_>>::new;
    pipe.call(IMAGE_PIPE, "AddBufferCollection", &(1u32, token.as_str())).unwrap();
    pipe.call(IMAGE_PIPE, "AddImage", &(1u32, 1u32, 0u32, format.to_dict())).unwrap();
    let takes = Dict::from([("input", vec!["touch", "pointer", "keys"].into())]);
    let present = pipe.send(LAYER, "Present", &(1u32, 0u64, none(), none(), takes));
    let time = compositor.step(1).as_nanos();
    pipe.reply(present).unwrap();

    let (finger, at, code) = (|| ("id", 3u32.into()), || ("position", pair(1.5, 2.0)), || ("code", 30u32.into()));
    let injected = [
        event("touch-down", [finger(), at()]),
        event("touch-move", [finger(), at()]),
        event("touch-up", [finger()]),
        event("touch-down", [finger(), at()]),
        event("touch-cancel", [finger()]),
        event("pointer-move", [at()]),
        event("button-down", [code()]),
        event("button-up", [code()]),
        event("scroll", [("delta", pair(0.0, 15.0))]),
        event("key-down", [code()]),
        event("key-up", [code()]),
    ];
    let mut driver = compositor.raw();
    injected.iter().for_each(|event| drop(driver.call(COMPOSITOR, "Inject", event).unwrap()));
    driver.call(COMPOSITOR, "Inject", &event("touch-down", [at()])).unwrap();
    pipe.call(LAYER, "Configure", &Dict::from([("input", vec!["touch"].into())])).unwrap();
    compositor.step(1);
    let last = [event("touch-down", [("id", 0u32.into()), at()]), event("pointer-leave", []), event("focus-out", [])];
    for (index, mut expected) in [event("focus-in", [])].into_iter().chain(injected).chain(last).enumerate() {
        let signal = pipe.next_message().unwrap();
        let (header, body) = (signal.header(), signal.body());
        assert_eq!(
            format!("{}.{}", header.interface().unwrap(), header.member().unwrap()),
            "org.imagepipe.Input1.Event"
        );
        expected.insert("time", (if index > 12 { time * 2 } else { time }).into());
        assert_eq!(body.deserialize::<Dict<'_>>().unwrap(), expected);
    }
}

#[test]
fn a_bad_injection_is_explained_and_reaches_nobody() {
    let compositor = Compositor::start();
    let (pipe, mut driver) = (whole_screen(&compositor), compositor.raw());
    let at = || ("position", pair(1.0, 1.0));
    for (event, words) in [
        (Dict::from([at()]), &["type is required"][..]),
        (event("tap", [at()]), &["tap", "touch-down"]),
        (event("focus-in", []), &["focus-in", "key-up"]),
        (event("pointer-leave", []), &["pointer-leave"]),
        (event("touch-down", []), &["position is required"]),
        (event("key-down", []), &["code is required"]),
        (event("scroll", []), &["delta is required"]),
        (event("key-down", [("code", 768u32.into())]), &["code", "767"]),
        (event("pointer-move", [("position", pair(f64::NAN, 1.0))]), &["position", "NaN"]),
        (event("scroll", [("delta", pair(0.0, f64::INFINITY))]), &["delta", "inf"]),
        (event("touch-down", [("position", (1, 1).into())]), &["position", "(dd)"]),
        (event("touch-down", [at(), ("time", 1u64.into())]), &["unknown key", "time"]),
        (event("touch-down", [at(), ("output", "VGA-9".into())]), &["VGA-9", "HEADLESS-1"]),
    ] {
        driver.call(COMPOSITOR, "Inject", &event).unwrap_err().assert_is("InvalidArgument", words);
    }
    assert_eq!(heard(&pipe), []);
    let finger = |id| TouchDown { id, position: (1.0, 1.0) };
    inject(&compositor, &(0..256).map(finger).collect::<Vec<_>>());
    assert!(compositor.control().inject("", finger(256)).unwrap_err().to_string().contains("256 fingers"));
}

#[test]
fn a_bad_cursor_is_explained_and_the_pipe_carries_on() {
    let compositor = Compositor::start();
    let mut pipe = compositor.raw();
    let size = |width: u32, height: u32| ("size", (width, height).into());
    for (bytes, options, words) in [
        (4, Dict::new(), "size is required"),
        (0, Dict::from([size(0, 1)]), "0x1"),
        (4, Dict::from([size(u32::MAX, 1)]), "64x64"),
        (15, Dict::from([size(2, 2)]), "16 bytes"),
        (16, Dict::from([size(2, 2), ("hotspot", (2u32, 0u32).into())]), "hotspot"),
    ] {
        pipe.call(INPUT, "SetCursor", &(vec![0u8; bytes], options)).unwrap_err().assert_is("InvalidArgument", &[words]);
    }
    // The larger one would pass the limit of a message, which closes a pipe.
    let (pipe, picture) = (compositor.pipe(), |side: u32| Cursor::Picture {
        size: (side, side),
        hotspot: (1, 1),
        pixels: vec![0; (side * side * 4) as usize],
    });
    assert!(matches!(pipe.set_cursor(&picture(200)), Err(Error::InvalidInput(_))));
    [picture(64), Cursor::Hidden, Cursor::Arrow].iter().for_each(|cursor| pipe.set_cursor(cursor).unwrap());
}
