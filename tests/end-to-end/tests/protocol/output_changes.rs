//! `ConfigureOutput`, `imagepipe output`, and the same keys in the configuration.

use imagepipe_tests_support::raw::{COMPOSITOR, Dict, Variant};

use crate::common::*;

const TEAL: Rgb = [0x12, 0x84, 0x96];
const SECOND: &str = "HEADLESS-2";
const BOTH_RENDERERS: [Renderer; 2] = [Renderer::Cpu, Renderer::Vulkan];

fn changes() -> OutputChanges {
    OutputChanges::default()
}

#[track_caller]
fn output(compositor: &Compositor, arguments: &str) {
    assert_eq!(output_of(compositor.command("imagepipe").arg("output").args(arguments.split(' '))), "");
}

fn pattern(x: u32, y: u32) -> Rgb {
    [x as u8 * 3, y as u8 * 3, 200]
}

fn shown(compositor: &Compositor, layer: LayerChanges, size: (u32, u32), paint: impl Fn(u32, u32) -> Rgb) -> Pipe {
    let pipe = compositor.pipe();
    pipe.configure(&layer).unwrap();
    pipe.show(pipe.painted(size.0, size.1, paint).id);
    pipe
}

/// At once, when the capture is drawn for the purpose, and after a refresh, when it is what the output drew.
#[track_caller]
fn assert_shows(compositor: &Compositor, name: &str, size: (u32, u32), expected: impl Fn(u32, u32) -> Rgb) {
    for refreshes in [0, 1] {
        compositor.step(refreshes);
        let capture = compositor.capture_output(name);
        assert_eq!((capture.width(), capture.height()), size);
        assert_picture(&capture, 0, &expected);
    }
}

#[test]
fn without_power_an_output_is_black_and_its_pipes_go_on() {
    let compositor = Compositor::with(small().output("8x8").config("[output]\nname='HEADLESS-1'\nbackground='128496'"));
    let (pipe, _neighbour) = (compositor.pipe(), shown(&compositor, layer().output(SECOND), (8, 8), pattern));
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let first = present(&pipe, red, Time::ASAP, &[]);
    compositor.step(1);
    output(&compositor, "--power off");
    assert_shows(&compositor, "", (64, 48), |_, _| BLACK);
    assert_shows(&compositor, SECOND, (8, 8), pattern);

    let frames = || compositor.status()["outputs"][0]["frames"].clone();
    let (before, reply) = (frames(), pipe.present(green, Time::ASAP, &[], &[], &options().feedback(7)).unwrap());
    let now = compositor.step(1);
    assert_eq!((reply.wait().unwrap().time, first.released()), (now, true));
    assert_eq!((pipe.wait_for_feedback().unwrap().shown, before, frames()), (None, 1.into(), 1.into()));
    assert_all(&compositor.capture(), BLACK);
    assert!(output_of(compositor.command("imagepipe").arg("status")).contains("at 0,0; power off"));

    output(&compositor, "--power on");
    assert_shows(&compositor, "", (64, 48), |_, _| GREEN);
}

#[test]
fn a_recording_has_the_black_of_a_sleep_in_its_place() {
    let compositor = Compositor::start();
    let (_pipe, recorder) = (shown(&compositor, layer(), (4, 3), |_, _| RED), compositor.connect());
    compositor.step(1);
    recorder.start_recording(&RecordOptions::default()).unwrap();
    let next = || recorder.next_frame().unwrap().wait().map(|frame| (frame.time, frame.picture.pixel(9, 9))).unwrap();
    assert_eq!(next(), (refresh(1), RED));
    for power in [false, true] {
        compositor.control().configure_output("", &changes().power(power)).unwrap();
        compositor.step(2);
    }
    assert_eq!([next(), next()], [(refresh(2), BLACK), (refresh(4), RED)]);
}

#[test]
fn a_turned_output_fits_its_layers_again_and_moves_its_neighbour() {
    let compositor = Compositor::with(small().output("8x8"));
    let _pipe = shown(&compositor, layer(), (48, 48), pattern);
    compositor.step(1);
    let upright = |x: u32, y| if (8..56).contains(&x) { pattern(x - 8, y) } else { BLACK };
    let portrait = |x, y: u32| if (8..56).contains(&y) { pattern(x, y - 8) } else { BLACK };
    for degrees in [90, 270, 180, 0] {
        output(&compositor, &format!("--rotation {degrees}"));
        let size = if degrees % 180 == 0 { (64, 48) } else { (48, 64) };
        assert_shows(&compositor, "", size, |x, y| if size.0 == 64 { upright(x, y) } else { portrait(x, y) });
        assert_eq!(compositor.control().outputs().unwrap()[1].position, (size.0 as i32, 0));
    }
}

#[test]
fn a_new_mode_has_its_size_and_keeps_the_rate_unless_it_names_one() {
    let compositor = Compositor::start();
    let pipe = shown(&compositor, layer(), (4, 3), |_, _| RED);
    compositor.step(1);
    output(&compositor, "--mode 32x24@25");
    assert_shows(&compositor, "", (32, 24), |_, _| RED);
    output(&compositor, "--mode 80x60");
    assert_shows(&compositor, "", (80, 60), |_, _| RED);
    let reply = pipe.show(pipe.solid(4, 3, BLUE).id);
    compositor.step(1);
    let info = reply.wait().unwrap();
    assert_eq!((info.time.as_nanos(), info.interval), (120_000_000, Duration::from_millis(40)));
    assert_all(&compositor.capture(), BLUE);
}

#[test]
fn a_moved_output_shows_what_reaches_onto_it_there() {
    let compositor = Compositor::with(small().output("16x16"));
    let _pipe = shown(&compositor, layer().position((-16, 0)), (32, 32), pattern);
    compositor.step(1);
    assert_all(&compositor.capture_output(SECOND), BLACK);
    output(&compositor, "headless-2 --position -16,4");
    assert_shows(&compositor, SECOND, (16, 16), |x, y| pattern(x, y + 4));
}

#[test]
fn the_background_shows_around_and_through_layers() {
    for renderer in BOTH_RENDERERS {
        let compositor = Compositor::with(small().renderer(renderer));
        output(&compositor, "--background 128496");
        assert_shows(&compositor, "", (64, 48), |_, _| TEAL);

        let pipe = shown(&compositor, layer().position((0, 0)).z(i32::MIN), (8, 48), |_, _| RED);
        compositor.step(1);
        pipe.configure(&layer().position((8, 0))).unwrap();
        compositor.step(1);
        assert_picture(&compositor.capture(), 0, |x, _| if x / 8 == 1 { RED } else { TEAL });

        pipe.configure(&layer().opacity(0.5)).unwrap();
        output(&compositor, "--background #0000FE");
        compositor.step(1);
        assert_picture(&compositor.capture(), 1, |x, _| if x / 8 == 1 { [128, 0, 127] } else { [0, 0, 254] });
        drop(pipe);
        output(&compositor, "--background 000000");
        compositor.step(1);
        assert_all(&compositor.capture(), BLACK);
    }
}

#[test]
fn a_mirror_follows_its_original_and_hides_its_own_layers_meanwhile() {
    let compositor = Compositor::with(small().output("64x48@60"));
    let pipe = shown(&compositor, layer(), (64, 48), pattern);
    let _own = shown(&compositor, layer().output(SECOND).name("own"), (64, 48), |_, _| BLUE);
    compositor.step(1);
    output(&compositor, "HEADLESS-2 --mirror HEADLESS-1");
    ["HEADLESS-1", SECOND].into_iter().for_each(|name| assert_shows(&compositor, name, (64, 48), pattern));
    assert_eq!(compositor.pipe_status("own")["placement"], "no-output");

    output(&compositor, "HEADLESS-1 --power off");
    pipe.show(pipe.solid(64, 48, GREEN).id);
    compositor.step(1);
    assert_all(&compositor.capture_output(SECOND), GREEN);
    output(&compositor, "HEADLESS-2 --mirror=");
    assert_shows(&compositor, SECOND, (64, 48), |_, _| BLUE);
}

#[test]
fn a_mirror_of_another_shape_fits_the_picture_and_nothing_reaches_past_it() {
    for renderer in BOTH_RENDERERS {
        let compositor = Compositor::with(launcher().output("16x12").output("40x32").renderer(renderer));
        let _pipe = shown(&compositor, layer().position((4, -2)).filter(Filter::Nearest), (30, 30), pattern);
        compositor.step(1);
        output(&compositor, "--background 128496");
        output(&compositor, "HEADLESS-2 --mirror HEADLESS-1 --rotation 90 --background ffffff");
        let doubled = |x: u32, y: u32| pattern(x / 2 - 4, (y - 8) / 2 + 2);
        assert_shows(
            &compositor,
            SECOND,
            (32, 40),
            |x, y| if x >= 8 && (8..32).contains(&y) { doubled(x, y) } else { TEAL },
        );
    }
}

#[test]
fn a_layer_that_names_no_output_is_seen_when_the_first_is_a_mirror_of_a_mirror() {
    let config = "output = [{name='HEADLESS-1', mirror='headless-2'}, {name='HEADLESS-2', mirror='HEADLESS-3'}]";
    let compositor = Compositor::with(small().output("8x6").output("32x24").config(config));
    let _pipe = shown(&compositor, layer(), (4, 3), |_, _| RED);
    compositor.step(1);
    for output in compositor.control().outputs().unwrap() {
        assert_all(&compositor.capture_output(&output.name), RED);
        assert_eq!(output.mirror.as_deref(), (output.name != "HEADLESS-3").then_some("HEADLESS-3"));
    }
}

#[test]
fn changes_between_frames_lose_no_present_on_any_clock() {
    for clock in [Clock::Real, Clock::Fast] {
        let compositor = on_clock(clock);
        let pipe = compositor.pipe();
        let images = screens(&pipe, [RED, GREEN]);
        let mut previous: Option<Presented> = None;
        for round in 0..40 {
            let presented = present(&pipe, images[round % 2], Time::ASAP, &[]);
            if round % 3 == 0 {
                presented.reply.wait().unwrap();
            }
            let change = changes().power(round % 4 != 1).mode(["64x48@500", "32x24@1000", "32x24@500"][round % 3]);
            compositor.control().configure_output("", &change).unwrap();
            presented.reply.wait().unwrap();
            previous.replace(presented).inspect(Presented::wait_for_release);
        }
        assert_all(&compositor.capture(), GREEN);
    }
}

#[test]
fn a_bad_change_names_its_cause_and_changes_nothing() {
    let config = "output = [{name='HEADLESS-2', mirror='HEADLESS-1'}, {name='HEADLESS-3', off=true}]";
    let compositor = Compositor::with(small().output("8x8").output("8x8").config(config));
    let (before, mut client) = (compositor.control().outputs().unwrap(), compositor.raw());
    let cases: [(&str, &str, Variant<'_>, &[&str]); 13] = [
        ("DP-1", "power", true.into(), &["\"DP-1\"", "HEADLESS-1, HEADLESS-2"]),
        ("HEADLESS-3", "power", true.into(), &["HEADLESS-3", "off = true"]),
        ("", "brightness", 1u32.into(), &["brightness", "power, rotation, mode, position, mirror, background"]),
        ("", "power", "off".into(), &["power", "type b"]),
        ("", "rotation", 45u32.into(), &["rotation", "0, 90, 180, 270"]),
        ("", "mode", "0x48".into(), &["mode", "1920x1080@60"]),
        ("", "mode", "64x48@0".into(), &["mode", "1 to 1000 Hz"]),
        ("", "position", (1u32, u32::MAX).into(), &["position", "(ii)"]),
        ("", "mirror", "DP-1".into(), &["\"DP-1\"", "HEADLESS-2"]),
        ("", "mirror", "headless-1".into(), &["cannot mirror itself"]),
        ("", "mirror", SECOND.into(), &["HEADLESS-2, which mirrors it"]),
        ("", "background", (0u32, 256u32, 0u32).into(), &["background", "256"]),
        ("", "background", "ff0000".into(), &["background", "(yyy)"]),
    ];
    for (name, key, value, words) in cases {
        let mut dict = Dict::from([("power", false.into()), ("rotation", 90u32.into())]);
        dict.insert(key, value);
        client.call(COMPOSITOR, "ConfigureOutput", &(name, dict)).unwrap_err().assert_is("InvalidArgument", words);
    }
    client.expect_open();
    let restricted = Connection::from_socket(compositor.control().new_socket(Rights::Restricted).unwrap()).unwrap();
    assert_refused(restricted.configure_output("", &changes().power(false)), ErrorKind::AccessDenied, &[]);
    for (flag, value, words) in [
        ("--power", "standby", "on, off"),
        ("--rotation", "45", "0, 90, 180, 270"),
        ("--mode", "big", "1920x1080@60"),
        ("--position", "3", "100,-20"),
        ("--background", "red", "ff8000"),
        ("--background", "+12345", "ff8000"),
    ] {
        let complaint = complaint_of(compositor.command("imagepipe").args(["output", flag, value]));
        assert!(complaint.contains(words), "{complaint}");
    }
    assert_eq!(compositor.control().outputs().unwrap(), before);
}

#[test]
fn the_splash_is_up_from_the_start_and_whenever_no_layer_is() {
    let folder = tempfile::tempdir().unwrap();
    let holed = |x: u32, y| if x < 4 { TEAL } else { pattern(x, y) };
    let picture = image::RgbaImage::from_fn(48, 40, |x, y| {
        let [red, green, blue] = pattern(x, y);
        [red, green, blue, if x < 4 { 0 } else { 255 }].into()
    });
    picture.save(folder.path().join("logo.png")).unwrap();
    let config = folder.path().join("config.toml");
    std::fs::write(&config, "[output]\nname='HEADLESS-1'\nsplash='logo.png'\nbackground=[18, 132, 150]\nrotation=90")
        .unwrap();
    let splash = |x, y: u32| if (12..52).contains(&y) { holed(x, y - 12) } else { TEAL };
    for renderer in BOTH_RENDERERS {
        let compositor = Compositor::with(small().renderer(renderer).arg("--config").arg(&config));
        assert_shows(&compositor, "", (48, 64), splash);
        let pipe = shown(&compositor, layer().position((0, 0)), (48, 20), |_, _| RED);
        compositor.step(1);
        assert_picture(&compositor.capture(), 0, |_, y| if y < 20 { RED } else { TEAL });
        drop(pipe);
        compositor.step(1);
        assert_picture(&compositor.capture(), 0, splash);
    }
}

#[test]
fn a_splash_that_cannot_be_read_or_an_unknown_original_is_named_and_passed_over() {
    for file in ["/nowhere/logo.png", "/dev/null"] {
        let config = format!("[output]\nname='HEADLESS-1'\nsplash='{file}'\nbackground='128496'\nmirror='DP-9'");
        let compositor = Compositor::with(small().config(config));
        assert_shows(&compositor, "", (64, 48), |_, _| TEAL);
        let log = compositor.log();
        assert!(log.contains("HEADLESS-1 has no splash") && log.contains(file) && log.contains("\"DP-9\""), "{log}");
    }
}
