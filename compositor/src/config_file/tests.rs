use imagepipe_engine::Limit;
use imagepipe_graphics::{Mode, Size};
use imagepipe_protocol::Rotation;

use super::*;

/// The example in the manual, so that it cannot go stale.
fn example() -> &'static str {
    let manual = include_str!("../../../docs/running.md");
    manual.split("```toml\n").nth(1).unwrap().split("```").next().unwrap()
}

fn mistake(text: &str) -> String {
    parse(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn the_manuals_example_is_read() {
    let config = parse(example().as_bytes()).unwrap();
    let output = config.output("HDMI-A-1").unwrap();
    assert_eq!(output.mode, Some(Mode { size: Size::new(1920, 1080), hertz: Some(60.0) }));
    assert_eq!((output.position, output.rotation), (Some((0, 0)), Some(Rotation::Clockwise90)));
    assert_eq!(config.devices.render.unwrap(), Path::new("/dev/dri/renderD128"));
    assert_eq!(config.access.users, [1001]);
}

#[test]
fn byte_order_marks_and_crlf_change_nothing() {
    let plain = parse(example().as_bytes()).unwrap();
    let windows = format!("\u{feff}{}", example().replace('\n', "\r\n"));
    let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [windows.as_bytes(), &windows.as_bytes()[3..], &little, &big] {
        assert_eq!(parse(bytes).unwrap(), plain);
    }
}

#[test]
fn a_mistake_names_its_line_and_key() {
    for (text, expected) in [
        ("[[output]]\nname = 'A'\nrotation = 45", &["line 3", "rotation", "0, 90, 180, 270"][..]),
        ("[[output]]\r\nname = 'A'\r\nmode = 'big'", &["line 3", "mode", "1920x1080@60"]),
        ("[[output]]\nname = 'A'\n[[output]]\nname = 'A'", &["line 4", "name", "twice"]),
        ("\n[[output]]\noff = true", &["line 2", "name"]),
        ("[[input.device]]\nname = 'A'\ncalibration = [1, 0, 0]", &["line 3", "six numbers, not 3"]),
        ("[[input.device]]\nname = 'A'\ncalibration = [1, 2, 0, 2, 4, 0]", &["line 3", "one line"]),
        ("[[input.device]]\nname = 'A'\ncalibration = [1, 0, nan, 0, 1, 0]", &["line 3", "finite"]),
        ("[limits]\nimages = 0", &["line 2", "images", "nonzero"]),
        ("[limits]\nimage = 3", &["line 2", "`image`", "`images`"]),
        ("[render]\n\nthreads = 'two'", &["line 3", "threads"]),
        ("[[output]]\nname = 'dp-1'\n[[output]]\nname = 'DP-1'", &["line 4", "twice"]),
        ("output = 'DP-1'", &["line 1", "output", "double square brackets"]),
        ("[output]\nname = 'A'\nrotation = 45", &["line 3", "rotation"]),
        ("[discardable]\nbudget = '256 MiBs'", &["line 2", "budget", "\"256 MiB\""]),
        ("[discardable]\nbudget = '-1 MiB'", &["line 2", "budget"]),
        ("[discardable]\nbudget = -1", &["line 2", "budget"]),
        ("[limits]\nmessage_size = '0 KiB'", &["line 2", "message_size", "nonzero"]),
        ("[quirks]\nfences = false", &["line 2", "`fences`", "`in_fences`"]),
        ("[quirks]\natomic = 'no'", &["line 2", "atomic", "boolean"]),
        ("[quirks]\nplane_color_space = 'srgb'", &["line 2", "plane_color_space", "rec601, ", "unknown"]),
        ("[output]\nname = 'A'\npower = 'standby'", &["line 3", "power", "\"off\""]),
        ("[output]\nname = 'A'\nbackground = 'red'", &["line 3", "background", "ff8000"]),
        ("[output]\nname = 'A'\nbackground = 102030", &["line 3", "background", "in quotes"]),
        ("[output]\nname = 'A'\nbackground = [0, 0, 256]", &["line 3", "background"]),
        ("[output]\nname = 'A'\nbackground = [0, 0, 0, 0]", &["line 3", "background"]),
        ("[output]\nname = 'A'\nmirror = 'a'", &["line 3", "mirror itself"]),
        ("[[output]]\nname = 'A'\nmirror = 'B'\n[[output]]\nname = 'B'\nmirror = 'A'", &["line 6", "mirrors it"]),
        ("version = 2", &["line 1", "version 1"]),
        ("[devices\n", &["line 1", "[devices"]),
    ] {
        let message = mistake(text);
        assert!(expected.iter().all(|part| message.contains(part)), "{message:?} lacks one of {expected:?}");
    }
    assert!(parse(b"\n# caf\xe9").unwrap_err().to_string().contains("line 2 is not UTF-8"));
}

#[test]
fn one_output_needs_no_list_and_its_name_no_letter_case() {
    let config = parse(b"[output]\nname = 'hdmi-a-1'\noff = true").unwrap();
    assert!(config.output("HDMI-A-1").unwrap().off);
    assert!(config.output("HDMI-A-2").is_none());
}

#[test]
fn power_colours_and_rotation_may_be_written_as_on_the_command_line() {
    for keys in [
        "power = false\nbackground = [255, 128, 0]\nrotation = 90",
        "power = 'Off'\nbackground = '#FF8000'\nrotation = '90'",
    ] {
        let output = parse(format!("[output]\nname = 'A'\n{keys}").as_bytes()).unwrap().outputs.remove(0);
        assert_eq!((output.power, output.background), (false, Some([255, 128, 0].into())), "{keys}");
        assert_eq!(output.rotation, Some(Rotation::Clockwise90), "{keys}");
    }
}

#[test]
fn sizes_may_have_units() {
    for (text, bytes) in [
        ("268435456", 256 << 20),
        ("'256 MiB'", 256 << 20),
        ("'256mib'", 256 << 20),
        ("'256M'", 256 << 20),
        ("' 1.5 GiB '", 3 << 29),
        ("'2 GB'", 2_000_000_000),
        ("'64 kB'", 64_000),
        ("'4096'", 4096),
        ("'4096 B'", 4096),
    ] {
        let config =
            parse(format!("[discardable]\nbudget = {text}\n[limits]\nallocated_memory = {text}").as_bytes()).unwrap();
        assert_eq!((config.discardable.budget, config.limits.get(Limit::AllocatedMemory)), (bytes, bytes), "{text}");
    }
}
