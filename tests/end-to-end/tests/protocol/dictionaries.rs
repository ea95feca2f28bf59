//! What an `a{sv}` may hold.

use imagepipe_tests_support::raw::{ALLOCATOR, COMPOSITOR, Dict, IMAGE_PIPE, LAYER, RECORDER, Variant};

use crate::common::*;
use crate::errors::{NO_FENCES, assert_closes, format_4x4, raw_with_image, token_from};

fn one<'a>(key: &'a str, value: impl Into<Variant<'a>>) -> Dict<'a> {
    Dict::from([(key, value.into())])
}

#[test]
fn an_integer_may_have_any_type_that_holds_it() {
    let compositor = Compositor::start();
    let mut client = raw_with_image(&compositor);
    let eights: [Variant<'_>; 7] =
        [8u8.into(), 8i16.into(), 8u16.into(), 8i32.into(), 8u32.into(), 8i64.into(), 8u64.into()];
    for (id, eight) in (2u32..).zip(eights) {
        let mut format = format_4x4();
        format.insert("coded_width", eight);
        client.call(IMAGE_PIPE, "AddImage", &(id, 1u32, 0u32, format)).unwrap();
    }
    client.call(LAYER, "Configure", &(one("position", (3u8, 5u64)),)).unwrap();
    client.send(LAYER, "Present", &(8u32, 0u64, NO_FENCES, NO_FENCES, one("z", 7u64)));
    compositor.step(1);
    assert_rectangle(&compositor.capture(), (3, 5, 8, 4), WHITE);
}

#[test]
fn configure_names_the_bad_key_and_applies_none_of_the_others() {
    let compositor = Compositor::start();
    let mut client = raw_with_image(&compositor);
    client.send(IMAGE_PIPE, "PresentImage", &(1u32, 0u64, NO_FENCES, NO_FENCES));
    let bad: [(&str, Variant<'_>); 14] = [
        ("colour", 1u32.into()),
        ("damage", Vec::<(u32, u32, u32, u32)>::new().into()),
        ("z", "top".into()),
        ("z", 1.0.into()),
        ("z", (1u64 << 31).into()),
        ("size", (-1i32, 4i32).into()),
        ("size", (4u32, 4u32, 4u32).into()),
        ("opacity", 1.5.into()),
        ("opacity", (-0.5).into()),
        ("opacity", f64::NAN.into()),
        ("output", "NOWHERE".into()),
        ("rotation", 45u32.into()),
        ("filter", "cubic".into()),
        ("name", "n".repeat(257).into()),
    ];
    for (key, value) in bad {
        let changes = Dict::from([(key, value), ("visible", false.into())]);
        client.call(LAYER, "Configure", &(changes,)).expect_err(key).assert_is("InvalidArgument", &[key]);
    }
    client.call(LAYER, "Configure", &(one("name", "n".repeat(256)),)).unwrap();
    compositor.step(1);
    assert_pixel(&compositor.capture(), 32, 24, WHITE);
}

#[test]
fn a_bad_key_in_a_format_or_a_present_closes_the_pipe() {
    let compositor = Compositor::start();
    let bad: [(&str, Variant<'_>); 3] =
        [("colour", 1u32.into()), ("coded_width", "4".into()), ("coded_height", (-4i32).into())];
    for (key, value) in bad {
        let mut format = format_4x4();
        format.insert(key, value);
        let arguments = (2u32, 1u32, 0u32, format);
        assert_closes(raw_with_image(&compositor), IMAGE_PIPE, "AddImage", &arguments, "InvalidArgument", &[key]);
    }
    for (key, options) in
        [("colour", one("colour", 1u32)), ("damage", one("damage", 1u32)), ("opacity", one("opacity", 2.0))]
    {
        let release = fence();
        let arguments = (1u32, 0u64, NO_FENCES, vec![raw::Fd::from(&release)], options);
        assert_closes(raw_with_image(&compositor), LAYER, "Present", &arguments, "InvalidArgument", &[key]);
        assert!(release.wait(PATIENCE).unwrap());
    }
}

#[test]
fn a_value_that_no_image_can_have_is_an_invalid_image() {
    let compositor = Compositor::start();
    let bad: [(&str, Variant<'_>); 3] =
        [("alpha_format", 3u32.into()), ("transform", 4u32.into()), ("color_space", "p3".into())];
    for (key, value) in bad {
        let mut format = format_4x4();
        format.insert(key, value);
        let arguments = (2u32, 1u32, 0u32, format);
        assert_closes(raw_with_image(&compositor), IMAGE_PIPE, "AddImage", &arguments, "InvalidImage", &[key]);
    }
}

#[test]
fn bad_constraints_are_only_a_reply_and_leave_the_token_unspent() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    let token = token_from(&mut client, "AllocateSharedCollection", &());
    for (key, constraints) in [
        ("colour", one("colour", 1u32)),
        ("usage", one("usage", "gpu")),
        ("usage", one("usage", vec!["telepathy"])),
        ("memory", one("memory", vec!["tape"])),
        ("min_buffer_count", one("min_buffer_count", -1i32)),
        ("depth", one("image_formats", vec![one("depth", 8u32)])),
        ("pixel_format", one("image_formats", vec![one("min_coded_width", 8u32)])),
    ] {
        let refusal = client.call(ALLOCATOR, "SetConstraints", &(&token, constraints)).expect_err(key);
        refusal.assert_is("InvalidArgument", &[key]);
    }
    client.call(ALLOCATOR, "SetConstraints", &(&token, one("min_size_bytes", 16u8))).unwrap();
    client.call(ALLOCATOR, "WaitForBuffersAllocated", &(&token,)).unwrap();
}

#[test]
fn connect_and_start_name_their_bad_keys() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    for (interface, method, key) in [
        (COMPOSITOR, "Connect", "colour"),
        (COMPOSITOR, "Connect", "restricted"),
        (RECORDER, "Start", "colour"),
        (RECORDER, "Start", "lossless"),
    ] {
        client.call(interface, method, &(one(key, 1u32),)).unwrap_err().assert_is("InvalidArgument", &[key]);
    }
    client.expect_open();
}
