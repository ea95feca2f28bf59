//! `imagepipe wait`, and the SDK's `Screen` behind it.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use imagepipe_pictures::Picture;
use imagepipe_sdk::testing::Golden;

use crate::common::*;

fn solid(size: (u32, u32), colour: Rgb) -> Picture {
    Picture::from_fn(size.0, size.1, |_, _| colour)
}

fn wait(compositor: &Compositor, folder: &Path, arguments: &str) -> Command {
    let mut command = compositor.command("imagepipe");
    command.current_dir(folder).arg("wait").args(arguments.split(' '));
    command
}

/// Runs it while the top left pixel changes all the time.
fn while_blinking<T: Send>(compositor: &Compositor, act: impl FnOnce() -> T + Send) -> T {
    let pipe = compositor.pipe();
    pipe.configure(&layer().position((0, 0))).unwrap();
    let mut images = [GREEN, BLUE, WHITE].map(|colour| pipe.solid(1, 1, colour).id).into_iter().cycle();
    let mut blink = || {
        pipe.show(images.next().unwrap());
        compositor.step(1);
    };
    blink();
    std::thread::scope(|scope| {
        let acting = scope.spawn(act);
        eventually("it ends", || (blink(), acting.is_finished()).1);
        acting.join().unwrap()
    })
}

#[test]
fn it_ends_when_the_screen_comes_to_match() {
    let (compositor, folder) = (Compositor::start(), tempfile::tempdir().unwrap());
    solid((64, 48), [250, 3, 0]).save(folder.path().join("red.png")).unwrap();
    let mut waiting =
        Running::spawn(&mut wait(&compositor, folder.path(), "--match red.png --tolerance 5 --timeout 99"));
    eventually("it watches", || compositor.status()["counters"]["connections"] == 3);
    assert!(waiting.child.try_wait().unwrap().is_none());
    let _red = whole_screen(&compositor);
    assert!(waiting.wait().success());
}

#[test]
fn at_the_timeout_it_leaves_the_diff_image_and_the_report() {
    let (compositor, folder) = (Compositor::start(), tempfile::tempdir().unwrap());
    let _red = whole_screen(&compositor);
    solid((64, 48), [250, 3, 0]).save(folder.path().join("red.png")).unwrap();
    let (status, said) =
        finish(&mut wait(&compositor, folder.path(), "--match red.png --tolerance 4 --timeout 0.1 --report out"));
    assert!(status == 1 && said.contains("red.png: 3072 pixels differ by more than 4"), "{said}");
    assert!(
        ["out/red.diff.png", "out/report.html"]
            .iter()
            .all(|file| said.contains(file) && folder.path().join(file).exists())
    );
}

#[test]
fn a_region_leaves_out_what_moves_and_its_file_may_be_of_the_part_or_the_whole() {
    let (compositor, folder) = (Compositor::start(), tempfile::tempdir().unwrap());
    let _red = square(&compositor, (30, 10), &[]);
    solid((20, 10), RED).save(folder.path().join("part.png")).unwrap();
    Picture::from_fn(64, 48, |x, _| if x < 30 { WHITE } else { RED }).save(folder.path().join("whole.png")).unwrap();
    for (arguments, expected) in [
        ("--match part.png --region 30,20,20x10", 0),
        ("--match whole.png --region 30,20,20x10", 0),
        ("--match part.png --region 30,21,20x10 --timeout 0.1", 1),
        ("--still 0.1 --region 1,0,63x48", 0),
    ] {
        let (status, said) = while_blinking(&compositor, || finish(&mut wait(&compositor, folder.path(), arguments)));
        assert_eq!(status, expected, "{arguments}: {said}");
    }
}

#[test]
fn stillness_counts_from_the_last_change() {
    let compositor = Compositor::start();
    let (screen, second) = (compositor.screen(), Duration::from_secs(1));
    let restless = while_blinking(&compositor, || screen.clone().timeout(second * 4).wait_until_still(second * 3));
    assert!(matches!(&restless, Err(Error::NotShown(said)) if said.contains("never still for 3s")), "{restless:?}");
    let start = Instant::now();
    screen.wait_until_still(second / 5).unwrap();
    assert!(start.elapsed() >= second / 5);
}

#[test]
fn an_update_waits_for_the_program_to_draw_and_takes_black_only_at_the_timeout() {
    let (compositor, folder) = (Compositor::start(), tempfile::tempdir().unwrap());
    let (path, start) = (folder.path().join("new/golden.png"), Instant::now());
    let timeout = Duration::from_millis(400);
    compositor.screen().timeout(timeout).wait_for(&Golden::new(&path).update(true)).unwrap();
    assert!(start.elapsed() >= timeout);
    assert_eq!(Picture::open(&path).unwrap(), solid((64, 48), BLACK));
    let _red = whole_screen(&compositor);
    assert_eq!(finish(&mut wait(&compositor, folder.path(), "--match new/golden.png --update --region 1,1,5x4")).0, 0);
    assert_eq!(Picture::open(&path).unwrap(), solid((5, 4), RED));
}

#[test]
fn a_mistake_is_explained_at_once() {
    let (compositor, folder) = (Compositor::start(), tempfile::tempdir().unwrap());
    for (arguments, words) in [
        ("--match missing.png", "missing.png"),
        ("--still 1 --region 60,0,5x5", "no part of the 64x48 output"),
        ("--still 1 --region 4294967295,0,5x5", "no part of"),
        ("--still 1 --region 1,1,0x5", "no part of"),
        ("--still 1 --region 1,1", "such as 10,20,300x200"),
        ("--still 1 --output VGA-9", "HEADLESS-1"),
        ("--still 1 --match a.png", "cannot be used with"),
        ("--still 1 --update", "cannot be used with"),
        ("--timeout 1", "--match"),
    ] {
        let (status, said) = finish(&mut wait(&compositor, folder.path(), arguments));
        assert!(status == 2 && said.contains(words), "{arguments}: {said}");
    }
}

#[test]
fn a_script_paints_in_the_demo_and_sees_the_result() {
    let folder = tempfile::tempdir().unwrap();
    for (name, colour) in [("paper.png", [250, 244, 230]), ("ink.png", [32, 24, 62])] {
        solid((2, 2), colour).save(folder.path().join(name)).unwrap();
    }
    // The sheet is shown at half its size.
    let script = r#""$2" & see() { "$IMAGEPIPE" wait --match "$1.png" --region "$2,2x2" --timeout 60; }
        export IMAGEPIPE=$1
        see paper 99,59 && "$1" input tap 100,60 && see ink 99,59 && see paper 199,99 &&
        "$1" input swipe 150,100 250,100 && see ink 199,99 && "$1" input click 20,20 && see ink 19,19 &&
        "$1" input key space && see paper 99,59"#;
    let mut run = command("imagepipe");
    run.current_dir(folder.path())
        .args(["run", "--clock", "real", "--output", "320x180", "--", "sh", "-c", script, "sh"]);
    let (status, said) = finish(run.args(["imagepipe", "demo-paint"].map(binary)));
    assert_eq!(status, 0, "{said}");
}
