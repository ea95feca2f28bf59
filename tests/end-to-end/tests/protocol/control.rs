//! Compositor1: `Connect`, `Capture` and `Status`.

use imagepipe_tests_support::raw::{COMPOSITOR, Fd};
use rustix::fs::{SealFlags, fcntl_get_seals};
use serde_json::{Value, json};

use crate::common::*;

#[track_caller]
fn assert_has(object: &Value, expected: Value) {
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&object[key], value, "{key} in {object:#}");
    }
}

#[test]
fn capture_is_a_sealed_memfd_of_blue_green_red_and_255() {
    for compositor in [Compositor::start(), with_vulkan()] {
        assert_all(&compositor.capture(), BLACK);
        let pipe = compositor.pipe();
        pipe.show(pipe.image(&xrgb(4, 3), &[10, 20, 30, 0].repeat(12)).id);
        compositor.step(1);
        let reply = compositor.raw().call(COMPOSITOR, "Capture", &("",)).unwrap();
        drop(pipe);
        compositor.step(1);

        let body = reply.body();
        let (fd, width, height, stride): (Fd<'_>, u32, u32, u32) = body.deserialize().unwrap();
        assert!((width, height) == (64, 48) && stride >= 256);
        assert!(fcntl_get_seals(&fd).unwrap().contains(SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW));
        let mut last_row = [0; 256];
        assert_eq!(rustix::io::pread(&fd, &mut last_row, 47 * u64::from(stride)), Ok(256));
        assert_eq!(last_row[..], [10, 20, 30, 255].repeat(64));
    }
}

#[test]
fn capture_needs_no_refresh_on_any_clock() {
    for clock in [Clock::Fast, Clock::Real] {
        let compositor = on_clock(clock);
        assert_all(&compositor.capture(), BLACK);
        let pipe = compositor.pipe();
        pipe.show(pipe.solid(64, 48, RED).id).wait().unwrap();
        (0..3).for_each(|_| assert_all(&compositor.capture(), RED));
    }
}

#[test]
fn connect_gives_a_pipe_that_outlives_its_maker() {
    let compositor = Compositor::start();
    let socket = compositor.connect().new_socket(Rights::Full).unwrap();
    let pipe = Pipe::new(Connection::from_socket(socket).unwrap());
    pipe.show(pipe.solid(64, 48, RED).id);
    pipe.step(1).unwrap();
    assert_all(&pipe.capture("").unwrap(), RED);
}

#[test]
fn a_restricted_connection_can_present_but_neither_see_nor_steer() {
    let compositor = Compositor::start();
    let pipe =
        Pipe::new(Connection::from_socket(compositor.control().new_socket(Rights::Restricted).unwrap()).unwrap());
    for refusal in [
        pipe.capture("").map(drop),
        pipe.step(1).map(drop),
        pipe.status().map(drop),
        pipe.new_socket(Rights::Full).map(drop),
        pipe.new_socket(Rights::Restricted).map(drop),
        pipe.start_recording(&RecordOptions::default()),
        pipe.next_frame().unwrap().wait().map(drop),
        pipe.stop_recording(),
    ] {
        assert_refused(refusal, ErrorKind::AccessDenied, &[]);
    }
    pipe.show(pipe.solid(64, 48, RED).id);
    assert_eq!(compositor.step(1), refresh(1));
    assert_all(&compositor.capture(), RED);
}

#[test]
fn status_describes_the_compositor_and_counts_what_happened() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.configure(&layer().name("film").z(-3)).unwrap();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    compositor.step(1);
    assert_eq!(compositor.pipe_status("film")["placement"], "no-image");
    pipe.show(red);
    pipe.show(green);
    present(&pipe, red, refresh(9), &[&fence()]);
    compositor.step(3);

    let status = compositor.status();
    let version = env!("CARGO_PKG_VERSION");
    assert_has(&status, json!({"version": version, "backend": "headless", "clock": "manual", "time": 66_666_668}));
    assert_has(&status["renderer"], json!({"name": "cpu", "hardware": false}));
    assert_has(&status["memory"], json!({"allocated_bytes": 0, "imported_bytes": 2 * 64 * 48 * 4}));
    assert_has(
        &status["counters"],
        json!({"connections": 2, "presents": 3, "latched": 1, "skipped": 1, "pipes_failed": 0}),
    );
    assert_has(&status["outputs"][0], json!({"rotation": 0, "adaptive_sync": false, "frames_late": 0}));
    for (object, keys) in [
        (&status["outputs"][0], &["frames", "frames_rendered", "pixels_damaged", "render_time", "latch_lead"][..]),
        (&status["memory"], &["descriptors", "descriptor_budget"]),
        (&status["counters"], &["wakeups"]),
    ] {
        keys.iter().for_each(|key| assert!(object[key].is_u64(), "{key} in {object:#}"));
    }
    let film = compositor.pipe_status("film");
    assert_has(&film, json!({"pid": std::process::id(), "output": "HEADLESS-1", "z": -3, "placement": "headless"}));
    assert_has(&film, json!({"collections": 2, "images": 2, "queued": 1, "fences": 2}));
    assert_has(&film, json!({"presents": 3, "latched": 1, "skipped": 1}));
    assert_has(&film["image"], json!({"width": 64, "height": 48, "format": "XR24", "memory": "memfd"}));
}

#[test]
fn status_says_why_a_pipe_is_not_on_screen() {
    let compositor = with_an_output_off();
    let pipe = compositor.pipe();
    pipe.show(pipe.solid(4, 4, RED).id);
    for (changes, placement) in [
        (layer().visible(false), "hidden"),
        (layer().visible(true).position((99, 0)), "not-visible"),
        (layer().output("HEADLESS-2"), "no-output"),
    ] {
        pipe.configure(&changes.name("it")).unwrap();
        compositor.step(1);
        assert_eq!(compositor.pipe_status("it")["placement"], placement);
    }
}

#[test]
fn only_changed_frames_are_drawn() {
    let compositor = with_vulkan();
    assert_eq!(compositor.status()["renderer"]["name"], "vulkan");
    let rendered = || compositor.status()["outputs"][0]["frames_rendered"].as_u64().unwrap();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    compositor.step(1);
    let before = rendered();
    present(&pipe, red, refresh(3), &[]);
    present(&pipe, green, refresh(7), &[]);
    compositor.step(20);
    assert_eq!(rendered() - before, 2);
}

#[test]
fn status_says_whether_an_image_is_copied() {
    let compositor = Compositor::with(launcher().output("64x48").renderer(Renderer::Vulkan));
    let hardware = compositor.status()["renderer"]["hardware"] == true;
    let pipe = compositor.pipe();
    pipe.configure(&layer().name("copied?")).unwrap();
    for (offset, copied) in [(0, hardware), (1, true)] {
        let format = ImageFormat::new(64, 48).pixel_format(PixelFormat::XRGB8888).offset(offset);
        pipe.show(pipe.image(&format, &[0; 1 << 14]).id);
        compositor.step(1);
        assert_eq!(compositor.pipe_status("copied?")["image"]["copied"], copied, "at offset {offset}");
    }
}
