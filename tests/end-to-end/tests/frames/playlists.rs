//! Several files, folders and loops: what is shown when, and what becomes of a bad file.

use imagepipe_sdk::RecordOptions;

use crate::common::*;

/// The refresh and the shade of each frame in `out`.
fn shown(scratch: &Scratch) -> Vec<(u64, u8)> {
    scratch
        .refreshes("out")
        .into_iter()
        .zip(scratch.pixels_at("out", 32, 24))
        .map(|(at, pixel)| (at, pixel[0]))
        .collect()
}

/// The middle pixel of each refresh that changed the picture, for whatever reason, until there are `count`.
fn record(scratch: &Scratch, script: &str, count: usize) -> Vec<(u64, [u8; 3])> {
    let compositor = Compositor::with(launcher().output("64x48").clock(Clock::Fast));
    let recorder = compositor.connect();
    recorder.start_recording(&RecordOptions::default().lossless(true)).unwrap();
    let next = || recorder.next_frame().unwrap().wait().unwrap();
    assert_all(&next().picture, BLACK);
    let _player = scratch.start(&compositor, script);
    let frames = std::iter::repeat_with(next).take(count);
    frames.map(|frame| (frame.time.as_nanos() / INTERVAL, frame.picture.pixel(32, 24))).collect()
}

#[test]
fn a_recording_of_100_changes_of_video_has_no_black_frame_and_no_doubled_one() {
    let scratch = Scratch::new();
    scratch.save_shades("a.y4m", (4, 3), 24, &[10, 20, 30]);
    scratch.save_shades("b.y4m", (9, 9), 60, &[40]);
    scratch.ok("ffmpeg -f lavfi -i color=white:s=32x8:r=25 -frames 1 -pix_fmt yuv420p10le -strict -1 c.y4m");
    // In 600ths of a second, of which a refresh has 10.
    let round = [(10, 25), (20, 25), (30, 25), (40, 10), (255, 24)];
    let mut position = 0u64;
    let expected = Vec::from_iter(round.into_iter().cycle().take(34 * 5).map(|(shade, length)| {
        position += length;
        (1 + (position - length).saturating_sub(1).div_ceil(10), [shade; 3])
    }));
    assert_eq!(record(&scratch, "exec imagepipe play --loop a.y4m b.y4m c.y4m", expected.len()), expected);
}

#[test]
fn a_recording_of_100_changes_of_picture_has_no_black_frame() {
    let scratch = Scratch::new();
    scratch.save_solid("red.png", 4, 3, RED);
    scratch.save_solid("blue.png", 30, 70, BLUE);
    let expected = Vec::from_iter((0..101).map(|index| (1 + 30 * index, [RED, BLUE][index as usize % 2])));
    assert_eq!(record(&scratch, "exec imagepipe show --loop --each 0.5 red.png blue.png", 101), expected);
}

#[test]
fn a_video_that_was_slowed_or_thinned_does_not_hurry_the_next() {
    let scratch = Scratch::new();
    scratch.save_shades("fast", (4, 3), 120, &[1, 2, 3, 4]);
    scratch.save_shades("slow", (4, 3), 20, &[5, 6]);
    scratch.ok("run --frames out -- imagepipe play fast slow --every-frame");
    assert_eq!(shown(&scratch), [(1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (8, 6)]);
    scratch.ok("run --frames out -- imagepipe play fast slow");
    assert_eq!(shown(&scratch), [(1, 1), (2, 3), (3, 4), (4, 5), (7, 6)]);
}

#[test]
fn a_folder_goes_in_the_order_that_people_expect_without_hidden_files_or_folders() {
    let scratch = Scratch::new();
    scratch.ok("mkdir -p signs/old; mkfifo signs/pipe");
    let names =
        ["signs/2.png", "signs/10.png", "signs/a", "signs/B.png", "last.png", "signs/.b.png", "signs/old/1.png"];
    (1..).zip(names).for_each(|(shade, name)| scratch.save_solid(name, 4, 3, [shade; 3]));
    assert_eq!(scratch.ok("run --frames out -- imagepipe show signs last.png").lines().count(), 1);
    assert_eq!(shown(&scratch), [(1, 1), (601, 2), (1201, 3), (1801, 4), (2401, 5)]);
}

#[test]
fn a_damaged_or_foreign_file_is_named_and_passed_over() {
    let scratch = Scratch::new();
    scratch.ok("mkdir all; touch all/3-empty; ln -s nowhere all/4-link; seq 999 > all/5-notes.txt");
    scratch.save_solid("all/1.png", 4, 3, [1; 3]);
    scratch.save_shades("all/2.y4m", (4, 3), 30, &[2, 3, 4]);
    scratch.save_solid("all/8.png", 4, 3, [8; 3]);
    scratch.save_shades("all/9.y4m", (4, 3), 30, &[9]);
    scratch.ok(r"truncate -s -1 all/2.y4m; head -c 50 all/1.png > all/6-cut.png
        printf 'YUV4MPEG2 W20000 H2\nFRAME\n' > all/7-wide.y4m");
    let either =
        ["3-empty: it is empty; passing over it", "4-link: No such file", "5-notes.txt", "6-cut.png", "7-wide"];
    let printed = scratch.ok("run --frames out -- imagepipe show --each 1 all");
    assert_has(&printed, &[&either[..], &["2.y4m: it is not a PNG"]].concat());
    assert_eq!(shown(&scratch), [(1, 1), (61, 8)]);
    let printed = scratch.ok("run --frames out -- imagepipe play all");
    assert_has(&printed, &[&either[..], &["1.png: it is a picture", "2.y4m: it is cut off in frame 3"]].concat());
    assert_eq!(shown(&scratch), [(1, 2), (3, 3), (5, 9)]);
}

#[test]
fn a_playlist_with_nothing_to_show_fails() {
    let scratch = Scratch::new();
    scratch.ok("mkdir none; touch a b");
    for command in ["show", "play --loop"] {
        scratch.says(1, &format!("run -- imagepipe {command} none"), &["nothing to show in none"]);
        scratch.says(1, &format!("run -- imagepipe {command} a b"), &["b: it is empty", "nothing to show"]);
    }
    scratch.says(1, "run -- imagepipe play --loop -", &["--loop cannot read standard input again"]);
}

#[test]
fn a_loop_follows_its_folder_outlasts_an_empty_one_and_names_a_fault_once() {
    let (scratch, mut compositor) = (Scratch::new(), Compositor::start());
    scratch.ok("mkdir signs; touch signs/bad");
    scratch.save_solid("signs/red.png", 4, 3, RED);
    scratch.save_solid("blue.png", 4, 3, BLUE);
    let mut show = scratch.start(&compositor, "exec imagepipe show --loop --each 0.01 signs 2> said");
    let next = || {
        compositor.step(1);
        compositor.capture().pixel(9, 9)
    };
    eventually("it goes round", || next() == RED && compositor.status()["counters"]["latched"].as_u64() > Some(3));
    std::fs::rename(scratch.path("signs"), scratch.path("old")).unwrap();
    eventually("it misses the folder", || {
        assert_eq!(next(), RED);
        scratch.text("said").contains("signs: No such file")
    });
    scratch.ok("mkdir new; mv blue.png new; mv new signs");
    eventually("it finds the new picture", || Some(next()).inspect(|&it| assert_ne!(it, BLACK)) == Some(BLUE));
    assert_eq!(compositor.status()["pipes"][0]["name"], "blue.png");
    compositor.terminate();
    assert!(show.wait().success());
    assert_eq!(scratch.text("said").matches("signs/bad: it is empty").count(), 1);
}

#[test]
fn hold_keeps_the_last_frame_until_the_compositor_exits() {
    let scratch = Scratch::new();
    scratch.save_shades("video", (4, 3), 60, &[1, 2]);
    (1..=2).for_each(|shade| scratch.save_solid(&format!("{shade}.png"), 4, 3, [shade; 3]));
    for command in ["play video", "show --each 0.01 1.png 2.png"] {
        let mut compositor = Compositor::start();
        let mut player = scratch.start(&compositor, &format!("exec imagepipe {command} --hold"));
        for presents in 1..=2 {
            await_presents(&compositor, presents);
            compositor.step(1);
        }
        // One that does not hold has gone by the time that another has started and shown its picture beneath.
        let _beneath = scratch.start(&compositor, "exec imagepipe show -z -1 1.png");
        await_presents(&compositor, 3);
        compositor.step(600);
        assert_all(&compositor.capture(), [2; 3]);
        compositor.terminate();
        assert!(player.wait().success());
    }
}
