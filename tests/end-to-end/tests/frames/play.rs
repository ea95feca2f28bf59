//! `play`: its times on the virtual clocks, and its pixels beside ffmpeg's.

use std::io::Write;
use std::process::Stdio;

use crate::common::*;

/// A grey video whose frames have the shades 0, 1, 2 and on.
fn counting(parameters: &str, frames: std::ops::Range<u8>) -> Vec<u8> {
    let header = if frames.start == 0 { format!("YUV4MPEG2 W4 H3 Cmono {parameters}\n") } else { String::new() };
    header.bytes().chain(frames.flat_map(|shade| b"FRAME\n".iter().copied().chain([shade; 12]))).collect()
}

/// The refresh and the shade of each frame that was shown, and what `play` said.
fn play(video: &[u8], flags: &str, code: i32) -> (Vec<u64>, Vec<u8>, String) {
    let scratch = Scratch::new();
    std::fs::write(scratch.path("video"), video).unwrap();
    let printed = scratch.exits(code, &format!("run --frames out -- imagepipe play {flags} - < video"));
    let refreshes = scratch.refreshes("out");
    let shades = (1..=refreshes.len() as u32).map(|number| scratch.frame("out", number).pixels()[1000][0]).collect();
    (refreshes, shades, printed)
}

#[test]
fn film_on_60_hz_has_a_3_2_cadence() {
    let (refreshes, shades, printed) = play(&counting("F24:1", 0..241), "", 0);
    assert_eq!(refreshes, Vec::from_iter((0..241).map(|frame| 1 + frame / 2 * 5 + frame % 2 * 3)));
    assert_eq!(shades, Vec::from_iter(0..241));
    assert_eq!(printed.lines().count(), 1, "{printed}");
}

#[test]
fn other_rates_keep_their_speed() {
    for (rate, expected) in [
        ("F60:1", [1, 2, 3, 4, 5, 6]),
        ("F60000:1001", [1, 2, 3, 4, 5, 6]),
        ("F30000:1001", [1, 3, 5, 7, 9, 11]),
        ("F25:1", [1, 4, 6, 9, 11, 13]),
        ("F0:0", [1, 4, 6, 9, 11, 13]),
        ("F1:2", [1, 121, 241, 361, 481, 601]),
    ] {
        let (refreshes, shades, _) = play(&counting(rate, 0..6), "", 0);
        assert_eq!((refreshes, shades), (expected.into(), (0..6).collect()), "{rate}");
    }
}

#[test]
fn an_interval_that_was_rounded_down_does_not_slip() {
    let scratch = Scratch::new();
    std::fs::write(scratch.path("video"), counting("F15:1", 0..4)).unwrap();
    scratch.ok("imagepipe run --output 8x6@30 --frames out -- imagepipe play video");
    let times: Vec<_> = scratch.list("out").iter().map(|frame| frame["time"].as_u64().unwrap()).collect();
    assert_eq!(times, [1, 3, 5, 7].map(|refresh| refresh * 33_333_333));
}

#[test]
fn a_video_that_is_faster_than_the_display_loses_frames_but_not_its_last() {
    let (refreshes, shades, printed) = play(&counting("F120:1", 0..8), "", 0);
    assert_eq!((refreshes, shades), (vec![1, 2, 3, 4, 5], vec![0, 2, 4, 6, 7]));
    assert_has(&printed, &["left out 3 frames", "--every-frame"]);
    let (refreshes, shades, printed) = play(&counting("F120:1", 0..8), "--every-frame", 0);
    assert_eq!((refreshes, shades), ((1..=8).collect(), (0..8).collect()));
    assert_eq!(printed.lines().count(), 1, "{printed}");
    assert_eq!(play(&counting("F4000000000:1", 0..9), "", 0).1, [0, 8]);
}

#[test]
fn a_frame_that_comes_late_delays_the_rest_and_none_is_lost() {
    let compositor = Compositor::start();
    let mut player = Running::spawn(compositor.command("imagepipe").args(["play", "-"]).stdin(Stdio::piped()));
    let mut input = player.child.stdin.take().unwrap();
    let shade_after = |refreshes| {
        compositor.step(refreshes);
        compositor.capture().pixel(9, 9)[0]
    };
    input.write_all(&counting("F30:1", 0..1)).unwrap();
    await_presents(&compositor, 1);
    assert_eq!(shade_after(100), 0);
    input.write_all(&counting("", 1..4)).unwrap();
    drop(input);
    await_presents(&compositor, 2);
    assert_eq!(shade_after(1), 1);
    for shade in 2..4 {
        await_presents(&compositor, u64::from(shade) + 1);
        assert_eq!([shade_after(1), shade_after(1)], [shade - 1, shade]);
    }
    assert!(player.wait().success());
}

#[test]
fn a_live_source_drops_its_backlog_and_then_keeps_up() {
    let (scratch, compositor) = (Scratch::new(), Compositor::start());
    let mut command = scratch.shell("imagepipe play --live - 2> said");
    let mut player = Running::spawn(command.env("IMAGEPIPE_ADDRESS", compositor.address()).stdin(Stdio::piped()));
    let mut input = player.child.stdin.take().unwrap();
    // Of the 50 that a stall held up, the first is presented before the rest are seen.
    for (frames, presents) in [(0..1, 1), (1..51, 3), (51..52, 4)] {
        input.write_all(&counting("F25:1", frames.clone())).unwrap();
        await_presents(&compositor, presents);
        compositor.step(1);
        assert_eq!(compositor.capture().pixel(9, 9)[0], frames.end - 1);
    }
    drop(input);
    assert!(player.wait().success());
    assert_eq!(scratch.text("said"), "imagepipe: dropped 48 stale frames to keep up\n");
}

#[test]
fn on_a_real_clock_every_frame_is_latched_and_the_last_has_its_time() {
    let (scratch, compositor) = (Scratch::new(), Compositor::with(launcher().output("8x6").clock(Clock::Real)));
    std::fs::write(scratch.path("video"), counting("F4:1", 0..3)).unwrap();
    let start = std::time::Instant::now();
    scratch.ok(&format!("imagepipe play --socket {} video", compositor.socket().display()));
    assert!(start.elapsed().as_millis() >= 745);
    let counters = &compositor.status()["counters"];
    assert_eq!((&counters["latched"], &counters["skipped"]), (&3.into(), &0.into()));
}

#[test]
fn the_pixels_are_those_of_ffmpegs_own_conversion() {
    let scratch = Scratch::new();
    for (size, format, range, flags, matrix) in [
        ("64x48", "yuv420p", "tv", "", "bt601"),
        ("64x48", "yuv420p", "pc", "", "bt601"),
        ("64x48", "yuv420p", "tv", "--color-space rec709", "bt709"),
        ("64x48", "yuv420p", "pc", "--color-space rec2020-full", "bt2020"),
        ("1280x4", "yuv420p", "tv", "", "bt709"),
        ("64x48", "yuv422p", "tv", "", "bt601"),
        ("64x48", "yuv444p", "tv", "", "bt601"),
        ("64x48", "yuv420p10le", "tv", "", "bt601"),
        ("64x48", "gray", "pc", "", "bt601"),
    ] {
        let convert = format!("scale=in_color_matrix={matrix}:flags=neighbor+accurate_rnd+full_chroma_int");
        scratch.ok(&format!(
            "ffmpeg -f lavfi -i testsrc2=s=128x96:r=24 -frames 3 -vf scale=s={size}:out_range={range},setsar=1 \
                -pix_fmt {format} -color_range {range} -strict -1 -f yuv4mpegpipe - | tee video.y4m |
                imagepipe run --output {size} --frames out -- imagepipe play {flags} -
            mkdir -p ref; ffmpeg -i video.y4m -vf {convert} -pix_fmt rgb24 ref/frame-%06d.png"
        ));
        assert_eq!(scratch.refreshes("out"), [1, 4, 6]);
        for number in 1..=3 {
            let what = format!("{size} {format} {range} {flags}");
            assert_near(&what, &scratch.frame("ref", number), &scratch.frame("out", number), 1);
        }
    }
}

/// ffmpeg stretches an odd size's chroma to fit, so the reference is the even video that this one was cut from.
#[test]
fn an_odd_size_keeps_its_last_row_and_column() {
    let scratch = Scratch::new();
    for format in ["yuv420p", "yuv422p", "yuv444p"] {
        scratch.ok(&format!(
            "ffmpeg -f lavfi -i testsrc2=s=64x48 -frames 2 -pix_fmt {format} even.y4m
            ffmpeg -i even.y4m -vf crop=63:47:0:0:exact=1 odd.y4m
            mkdir -p ref; ffmpeg -i even.y4m -vf scale=flags=neighbor+accurate_rnd+full_chroma_int,format=rgb24,crop=63:47:0:0 \
                ref/frame-%06d.png
            imagepipe run --output 63x47 --expect ref --tolerance 1 -- imagepipe play odd.y4m"
        ));
    }
}

#[test]
fn the_pixel_aspect_ratio_and_the_placement_apply() {
    let scratch = Scratch::new();
    std::fs::write(scratch.path("video"), [&b"YUV4MPEG2 W4 H3 Cmono A2:1\nFRAME Ip\n"[..], &[200; 12]].concat())
        .unwrap();
    for (flags, columns, rows) in [("", 0..64, 12..36), ("--position 5,6", 5..13, 6..9)] {
        scratch.ok(&format!("run --frames out -- imagepipe play video {flags}"));
        let shade = |x, y| if columns.contains(&x) && rows.contains(&y) { [200; 3] } else { BLACK };
        assert_near(flags, &Picture::from_fn(64, 48, shade), &scratch.frame("out", 1), 0);
    }
}

#[test]
fn a_cut_off_video_plays_its_whole_frames_and_then_says_so() {
    let video = counting("F30:1", 0..3);
    for missing in [1, 12, 15] {
        let (_, shades, printed) = play(&video[..video.len() - missing], "", 1);
        assert_eq!(shades, [0, 1]);
        assert_has(&printed, &["cannot play standard input: it is cut off in frame 3"]);
    }
}

#[test]
fn what_cannot_be_played_is_named() {
    let endless = format!("YUV4MPEG2 {}", "X".repeat(9000));
    for (video, cause) in [
        ("", "it is empty"),
        ("\0\0\0 ftypisom", "not Y4M"),
        ("YUV4MPEG2 W4 H", "cut off in the header"),
        (&endless, "longer than 4096"),
        ("YUV4MPEG2 W4 H4\n", "no frames"),
        ("YUV4MPEG2 W4\n", "no height"),
        ("YUV4MPEG2 W0 H4\n", "the width is \"0\""),
        ("YUV4MPEG2 W4 H99999999999\n", "the height is"),
        ("YUV4MPEG2 W60000 H60000\nFRAME\n", "16384"),
        ("YUV4MPEG2 W4 H4 F29.97\n", "the frame rate is \"29.97\""),
        ("YUV4MPEG2 W4 H4 C411\n", "C411 cannot be shown"),
        ("YUV4MPEG2 W4 H4 C420p12\n", "-pix_fmt yuv420p"),
        ("YUV4MPEG2 W1 H1 Cmono\nFRAME\nabFRAME\na", "frame 2 does not start with FRAME"),
    ] {
        assert_has(&play(video.as_bytes(), "", 1).2, &[cause]);
    }
    assert_has(&play(b"", "--color-space srgb", 2).2, &["rec601, rec709 or rec2020"]);
}
