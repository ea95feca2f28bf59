//! From one command to the next, with no black between them.

use imagepipe_sdk::RecordOptions;
use rustix::process::Signal;

use crate::common::*;

#[test]
fn a_recording_of_a_player_that_is_killed_and_restarted_100_times_has_no_black_frame() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    let mut recorder = None;
    for shade in 101..=201 {
        scratch.save_shades("video", (4, 3), 1, &[shade]);
        let mut command = compositor.command("imagepipe");
        let mut player = Running::spawn(command.args(["play", "--hold", "--linger", "5"]).arg(scratch.path("video")));
        await_presents(&compositor, u64::from(shade) - 100);
        compositor.step(1);
        recorder.get_or_insert_with(|| {
            let recorder = scratch.start(&compositor, "exec imagepipe record --lossless out.y4m");
            eventually("it records", || scratch.path("out.y4m").metadata().is_ok_and(|file| file.len() > 0));
            recorder
        });
        player.signal(Signal::KILL);
        player.wait();
        compositor.step(2);
    }
    let mut recorder = recorder.unwrap();
    recorder.signal(Signal::INT);
    assert!(recorder.wait().success());
    scratch.ok("ffmpeg -i out.y4m -vf scale=1:1 -f rawvideo -pix_fmt gray shades");
    let shades = Vec::from_iter(scratch.read("shades").into_iter().map(|shade| [shade; 3]));
    assert_colours("shades", &shades, &Vec::from_iter((101..=201).flat_map(|shade| [[shade; 3]; 3])), 1);
    compositor.step(300);
    assert_all(&compositor.capture(), BLACK);
}

/// On a machine so busy that the second takes half a second to start, the black is due.
#[test]
fn one_play_stays_up_until_the_next_has_started() {
    let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output("32x18").clock(Clock::Real)));
    scratch.ok("for c in red blue; do ffmpeg -f lavfi -i color=$c:s=1280x720:d=0.4 $c.y4m; done");
    let recorder = compositor.connect();
    recorder.start_recording(&RecordOptions::default()).unwrap();
    let start = imagepipe_sdk::now();
    let mut script = scratch.start(&compositor, "imagepipe play red.y4m; imagepipe play blue.y4m");
    let frames = std::thread::scope(|scope| {
        let frames = std::iter::from_fn(|| recorder.next_frame().unwrap().wait().ok());
        let frames = scope.spawn(|| Vec::from_iter(frames.map(|it| (it.time.since(start), it.picture.pixel(9, 9)))));
        assert!(script.wait().success());
        recorder.stop_recording().unwrap();
        frames.join().unwrap()
    });
    let first = frames.iter().position(|&(_, colour)| colour != BLACK).expect("a picture");
    assert!(frames[first..].iter().all(|&(at, colour)| colour != BLACK || at.as_millis() >= 880), "{frames:?}");
}

#[test]
fn a_frame_test_sees_nothing_of_the_command_before_unless_that_is_told_to_linger() {
    let scratch = Scratch::new();
    scratch.save_shades("video", (4, 3), 60, &[200]);
    for (clock, flags, expected) in [("fast", "", 0), ("real", "", 0), ("fast", "--linger 1", 200)] {
        let script = format!("imagepipe play video {flags}; imagepipe play video --position 0,0");
        scratch.ok(&format!("run --clock {clock} --frames out -- sh -c '{script}'"));
        assert_eq!(scratch.pixels_at("out", 32, 24), [[200; 3], [expected; 3]], "{clock} {flags}");
    }
}
