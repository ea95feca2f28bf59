use std::io::{BufRead, BufReader, Read};
use std::process::Stdio;

use rustix::process::Signal;

use crate::common::*;

const FRAME_BYTES: usize = 6 + 64 * 48 * 3 / 2;

fn start(scratch: &Scratch, compositor: &Compositor, flags: &str) -> Running {
    let mut command = scratch.shell(&format!("exec imagepipe record out.y4m {flags} 2> said"));
    let recorder = Running::spawn(command.env("IMAGEPIPE_ADDRESS", compositor.address()));
    eventually("it records", || scratch.path("out.y4m").metadata().is_ok_and(|file| file.len() > 0));
    recorder
}

/// The header, and the first luma sample of each frame.
fn read(video: &[u8], frame_bytes: usize) -> (String, Vec<u8>) {
    let (header, frames) = video.split_at(video.iter().position(|&byte| byte == b'\n').unwrap() + 1);
    assert!(frames.len() % frame_bytes == 0 && frames.chunks(frame_bytes).all(|frame| frame.starts_with(b"FRAME\n")));
    (String::from_utf8(header.into()).unwrap(), frames.chunks(frame_bytes).map(|frame| frame[6]).collect())
}

#[test]
fn every_refresh_has_a_frame_until_a_signal_ends_the_video() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    let (pipe, mut recorder) = (compositor.pipe(), start(&scratch, &compositor, "--lossless"));
    for (colour, refreshes) in [(WHITE, 3), (RED, 1), (GREEN, 2)] {
        pipe.show(pipe.solid(64, 48, colour).id);
        compositor.step(refreshes);
    }
    recorder.signal(Signal::INT);
    assert!(recorder.wait().success());
    let (header, luma) = read(&scratch.read("out.y4m"), FRAME_BYTES);
    assert_has(&header, &["W64 H48 F60:1", "XCOLORRANGE=LIMITED"]);
    assert_eq!(luma, [16, 235, 235, 235, 81, 145, 145]);
    assert_eq!(scratch.text("said"), "imagepipe: recorded 7 frames, and dropped 0\n");
}

#[test]
fn ffmpeg_reads_back_the_picture() {
    for (mode, flags, matrix, rate) in [
        ("64x48@59.94", "", "bt601", "F60000:1001"),
        ("1280x8@50", "", "bt709", "F50:1"),
        ("64x48@74.5", "--color-space rec2020-full", "bt2020", "F74500:1000"),
    ] {
        let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output(mode)));
        let (pipe, blank) = (compositor.pipe(), compositor.capture());
        let blocks = |x: u32, y: u32| [(x / 2 * 37) as u8, (y / 2 * 91) as u8, (x / 2 * 11 + y / 2 * 53) as u8];
        pipe.show(pipe.painted(blank.width(), blank.height(), blocks).id);
        compositor.step(1);
        scratch.ok(&format!(
            "imagepipe record --socket {} --duration 0.001 {flags} - | tee out.y4m |
            ffmpeg -i - -vf scale=in_color_matrix={matrix}:flags=neighbor+accurate_rnd+full_chroma_int back.png",
            compositor.socket().display()
        ));
        assert_has(&String::from_utf8_lossy(&scratch.read("out.y4m")[..60]), &[rate]);
        assert_near(mode, &captured(&compositor.capture()), &scratch.picture("back.png"), 2);
    }
}

#[test]
fn an_odd_size_goes_round_through_play() {
    let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output("7x5")));
    let pipe = compositor.pipe();
    pipe.show(pipe.painted(7, 5, |x, y| [x as u8 / 2 * 80, y as u8 / 2 * 120, 60]).id);
    compositor.step(1);
    scratch.ok(&format!(
        "imagepipe record --socket {} --duration 0.001 - | imagepipe run --output 7x5 --frames out -- imagepipe play -",
        compositor.socket().display()
    ));
    assert_near("7x5", &captured(&compositor.capture()), &scratch.frame("out", 1), 2);
}

#[test]
fn a_reader_that_stalls_costs_frames_and_never_the_displays_time() {
    // A frame of this size fills a pipe.
    let compositor = Compositor::with(launcher().output("320x240"));
    let mut command = compositor.command("imagepipe");
    let mut recorder = command.args(["record", "-"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let (mut output, mut video) = (BufReader::new(recorder.stdout.take().unwrap()), Vec::new());
    output.read_until(b'\n', &mut video).unwrap();
    let pipe = compositor.pipe();
    for shade in 236..=255 {
        pipe.show(pipe.solid(4, 3, [shade; 3]).id);
        compositor.step(1);
    }
    rustix::process::kill_process(rustix::process::Pid::from_child(&recorder), Signal::TERM).unwrap();
    output.read_to_end(&mut video).unwrap();
    let (said, (_, luma)) = (recorder.wait_with_output().unwrap(), read(&video, 6 + 320 * 240 * 3 / 2));
    assert!(said.status.success() && luma.len() <= 5 && luma.last() == Some(&235), "{luma:?}");
    let summary = format!("recorded {} frames, and dropped {}", luma.len(), 21 - luma.len());
    assert_has(&String::from_utf8_lossy(&said.stderr), &[&summary]);
}

#[test]
fn a_still_screen_on_a_real_clock_fills_the_duration() {
    let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output("64x48").clock(Clock::Real)));
    assert!(start(&scratch, &compositor, "--duration 0.5").wait().success());
    let written = read(&scratch.read("out.y4m"), FRAME_BYTES).1.len();
    assert_has(&scratch.text("said"), &[&format!("recorded {written} frame"), &format!("dropped {}\n", 30 - written)]);
}

#[test]
fn a_lossless_recording_lets_the_clock_go_when_its_duration_is_up() {
    let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output("64x48").clock(Clock::Fast)));
    let mut recorder = start(&scratch, &compositor, "--lossless --duration 0.5");
    let mut producer = Running::spawn(compositor.command("frames-producer").args(["40", "every=3"]));
    assert!(recorder.wait().success() && producer.wait().success());
    assert_eq!(scratch.text("said"), "imagepipe: recorded 30 frames, and dropped 0\n");
}

#[test]
fn a_virtual_clock_that_leaps_does_not_fill_the_disk() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    compositor.step(1);
    let mut recorder = start(&scratch, &compositor, "--duration 3600");
    compositor.step(1_000_000);
    assert!(recorder.wait().success());
    assert_has(&scratch.text("said"), &["recorded 601 frames, and dropped 215399"]);
}

#[test]
fn it_ends_with_the_compositor_or_the_reader_and_reports_a_full_disk() {
    let (scratch, mut compositor) = (Scratch::new(), Compositor::with(launcher().output("64x48").clock(Clock::Real)));
    let record = format!("imagepipe record --socket {}", compositor.socket().display());
    scratch.ok(&format!("{record} - | head -c 10"));
    scratch.says(1, &format!("{record} /dev/full"), &["cannot write /dev/full", "No space left"]);
    scratch.says(1, &format!("echo mine > kept; {record} kept --output HDMI"), &["HDMI"]);
    scratch.says(1, &format!("{record} kept --lossless"), &["--clock"]);
    assert_eq!(scratch.text("kept"), "mine\n");
    let mut recorder = start(&scratch, &compositor, "");
    compositor.terminate();
    assert!(recorder.wait().success());
    assert!(!read(&scratch.read("out.y4m"), FRAME_BYTES).1.is_empty());
}
