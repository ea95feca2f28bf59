//! The producers in `demos/python` and `demos/c`.

use std::io::Read;
use std::process::{Command, Stdio};

use imagepipe_tests_support::gstreamer::{fast_compositor, record, succeed};
use imagepipe_tests_support::{Compositor, Rgb, Running, WHITE, assert_picture, eventually};

const DEMOS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../demos");

fn check(program: impl Fn() -> Command, background: Rgb) {
    let compositor = fast_compositor("320x240@60");
    let mut command = program();
    command.arg("10").env("IMAGEPIPE_ADDRESS", compositor.address());
    let (frames, _) = record(&compositor, || succeed(&mut command));
    assert_eq!(frames.len(), 10);
    for (number, frame) in (0..).zip(&frames) {
        assert_eq!(frame.time, frames[0].time + frame.interval * number);
        let bar = 4 * number..4 * number + 16;
        assert_picture(&frame.picture, 0, |x, _| if bar.contains(&x) { WHITE } else { background });
    }

    // Through the default socket this time, until the compositor dies.
    let mut compositor = Compositor::start();
    let mut command = program();
    command.env_remove("IMAGEPIPE_ADDRESS").env("XDG_RUNTIME_DIR", compositor.socket().parent().unwrap());
    let mut producer = Running::spawn(command.stderr(Stdio::piped()));
    eventually("it has presented with a release fence", || {
        let status = compositor.status();
        let mut pipes = status["pipes"].as_array().unwrap().iter();
        pipes.any(|pipe| pipe["queued"] == 1 && pipe["fences"] == 1)
    });
    compositor.kill();
    assert_eq!(producer.wait().code(), Some(1));
    let mut message = String::new();
    producer.child.stderr.take().unwrap().read_to_string(&mut message).unwrap();
    assert!(message.contains("the compositor") && message.lines().count() == 1, "{message}");
}

#[test]
fn python() {
    check(|| Command::new(format!("{DEMOS}/python/producer.py")), [0, 128, 0]);
}

#[test]
fn c() {
    let folder = tempfile::tempdir().unwrap();
    let (source, program) = (format!("{DEMOS}/c/producer.c"), folder.path().join("producer"));
    succeed(Command::new("cc").args(["-Wall", "-Wextra", "-Werror", "-O2", &source, "-lsystemd", "-o"]).arg(&program));
    check(|| Command::new(&program), [0, 0, 128]);
}
