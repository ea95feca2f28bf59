//! `run --expect` and `--update`.

use crate::common::*;

/// It is never made again: it stands for the goldens in users' repositories.
const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/frames/fixtures/version-1");

fn with_goldens(frames: u32) -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!("run --expect golden --update -- frames-producer {frames}"));
    scratch
}

#[test]
fn a_mismatch_names_the_first_bad_frame_and_leaves_a_diff_and_a_report() {
    let scratch = with_goldens(4);
    let before = scratch.contents("golden");
    scratch.says(0, "run --expect golden -- frames-producer 4", &["4 frames as in golden"]);
    let phrases = ["2 of 4 frames", "frame-000003.png: 3 pixels differ", "largest difference is 40, at (30, 20)"];
    scratch.says(1, "run --expect golden --frames out -- frames-producer 4 spoil=3", &phrases);

    let diff = scratch.picture("out/frame-000003.diff.png");
    let marked: Vec<u32> = (0..).zip(diff.pixels()).filter(|(_, it)| it[0] != it[2]).map(|(index, _)| index).collect();
    assert_eq!(marked, [30, 31, 32].map(|x| 20 * WIDTH + x));
    let report = scratch.text("out/report.html");
    assert_has(&report, &["frame-000003.png", "frame-000004.png", "Expected", "Actual", "Difference", "72, 64, 50"]);
    assert_eq!((report.matches("src=").count(), report.matches("src='data:image/png;base64,").count()), (12, 12));
    assert!(scratch.contents("golden") == before);

    scratch.ok("run --expect golden --frames out -- frames-producer 4");
    assert_eq!(scratch.names("out"), scratch.names("golden"));
}

#[test]
fn the_report_goes_where_it_is_told_or_to_a_new_folder() {
    let scratch = with_goldens(1);
    scratch.says(1, "run --expect golden --report to -- frames-producer 1 spoil=1", &["report: to/report.html"]);
    assert_eq!(scratch.names("to"), ["frame-000001.diff.png", "report.html"]);
    scratch.ok("run --expect golden --report to -- frames-producer 1");
    assert!(scratch.names("to").is_empty() && scratch.names("tmp").is_empty());
    let printed = scratch.exits(1, "run --expect golden -- frames-producer 1 spoil=1");
    let report = printed.lines().find_map(|line| line.strip_prefix("imagepipe: report: ")).unwrap();
    assert_has(&scratch.text(report), &["3 pixels differ"]);
}

#[test]
fn a_report_stays_small_and_escapes_every_name() {
    let scratch = with_goldens(40);
    scratch.exits(1, r#"mv golden '<b>&"'; run --expect '<b>&"' --report to -- frames-producer 40 spoil=1 '<script>'"#);
    let report = scratch.text("to/report.html");
    assert_has(&report, &["40 of 40 frames", "frame-000040.png", "&#60;b&#62;&#38;&#34;", "&#60;script&#62;"]);
    assert!(!report.contains("<script") && !report.contains("<b>&"));
    assert_eq!((report.matches("<figure>").count(), scratch.names("to").len()), (3 * 8, 8 + 1));
}

#[test]
fn the_tolerance_is_the_largest_difference_that_passes() {
    let scratch = with_goldens(1);
    scratch.ok("run --expect golden --tolerance 40 -- frames-producer 1 spoil=1");
    scratch.says(1, "run --expect golden --tolerance 39 -- frames-producer 1 spoil=1", &["by more than 39"]);
}

#[test]
fn missing_extra_resized_and_unreadable_frames_fail() {
    let scratch = with_goldens(3);
    scratch.says(1, "run --expect golden -- frames-producer 2", &["frame-000003.png: a missing frame"]);
    scratch.says(1, "run --expect golden -- true", &["3 of 3", "frame-000001.png: a missing frame"]);
    scratch.says(1, "run --expect golden -- frames-producer 4", &["frame-000004.png: an extra frame"]);
    let resized = "imagepipe run --output 64x50 --tolerance 255 --expect golden -- frames-producer 3";
    scratch.says(1, resized, &["the size is 64x50, not 64x48", "128 pixels"]);
    for (damage, cause) in [
        ("truncate -s 200", "damaged or cut off"),
        ("echo version https://git-lfs.github.com/spec/v1 >", "git lfs pull"),
        ("rm", "no golden"),
    ] {
        let script = format!("{damage} golden/frame-000002.png; run --expect golden -- frames-producer 3");
        scratch.says(1, &script, &["1 of 3", "frame-000002.png", cause]);
    }
}

#[test]
fn the_list_vouches_only_for_the_very_file_and_frame_that_it_was_written_for() {
    let scratch = with_goldens(2);
    assert!(scratch.list("golden").iter().all(|entry| entry["pairing"].is_string()));
    scratch.says(1, "run --expect golden -- frames-producer 2 spoil=2", &["1 of 2", "frame-000002.png"]);
    scratch.ok("run --frames other -- frames-producer 2 spoil=2; cp other/frame-000002.png golden");
    scratch.says(1, "run --expect golden -- frames-producer 2", &["1 of 2", "frame-000002.png"]);
    scratch.ok("run --expect golden -- frames-producer 2 spoil=2");
}

#[test]
fn one_bit_fails_in_the_frame_or_in_the_golden() {
    // Noise, so that the file is read in several pieces.
    let noise = |x: u32, y: u32| (x * 65_599 + y).wrapping_mul(0x9e37_79b9).wrapping_pow(3).to_be_bytes();
    let (scratch, run) = (Scratch::new(), "imagepipe run --output 320x240 --expect golden");
    let save = |name: &str, flipped: Option<(u32, u32, usize)>| {
        let pixel = |x, y| [0, 1, 2].map(|channel| noise(x, y)[channel] ^ u8::from(flipped == Some((x, y, channel))));
        Picture::from_fn(320, 240, pixel).save(scratch.path(name)).unwrap();
    };
    save("right.png", None);
    scratch.ok(&format!("{run} --update -- imagepipe show --once right.png"));
    let (golden, right) = ("golden/frame-000001.png", format!("{run} -- imagepipe show --once right.png"));
    let bytes = scratch.read(golden);
    assert!(bytes.len() > 200_000);

    for (x, y, channel) in [(0, 0, 0), (319, 0, 1), (319, 239, 2)] {
        let difference = format!("largest difference is 1, at ({x}, {y})");
        std::fs::write(scratch.path(golden), &bytes).unwrap();
        scratch.ok(&right);
        save("wrong.png", Some((x, y, channel)));
        scratch.says(1, &format!("{run} -- imagepipe show --once wrong.png"), &[&difference]);
        save(golden, Some((x, y, channel)));
        scratch.says(1, &right, &[&difference]);
    }
    let mut damaged = bytes;
    *damaged.iter_mut().nth_back(100).unwrap() ^= 1;
    std::fs::write(scratch.path(golden), damaged).unwrap();
    scratch.says(1, &right, &["damaged"]);
}

#[test]
fn no_goldens_is_an_error_before_the_command_runs() {
    let scratch = Scratch::new();
    scratch.says(125, "run --expect golden -- touch ran", &["golden does not exist", "--update"]);
    scratch.says(125, "mkdir golden; run --expect golden -- touch ran", &["no golden frames", "--update"]);
    scratch.says(2, "run --update -- touch ran", &["--expect"]);
    assert!(!scratch.path("ran").exists());
}

#[test]
fn goldens_that_other_tools_saved_again_match_and_are_kept() {
    let scratch = with_goldens(5);
    scratch.ok(r#"cd golden
        pil "[Image.open(f).convert(m, palette=Image.ADAPTIVE).save(f) for f, m in
            [('frame-000001.png', 'P'), ('frame-000002.png', 'RGBA')]]"
        ffmpeg -i frame-000003.png -flags +ildct ../it.png; mv ../it.png frame-000003.png
        pil "import sys; sys.stdout.buffer.write(bytes(b for b in Image.open('frame-000004.png').tobytes() for _ in 'ab'))" |
            ffmpeg -f rawvideo -pix_fmt rgb48be -s 64x48 -i - ../it.png; mv ../it.png frame-000004.png"#);
    let before = scratch.contents("golden");
    // Bit depth, colour type and interlacing.
    let kinds: Vec<_> = before.values().take(4).map(|png| (png[24], png[25], png[28])).collect();
    assert_eq!(kinds, [(8, 3, 0), (8, 6, 0), (8, 2, 1), (16, 2, 0)]);
    scratch.ok("run --expect golden -- frames-producer 5");
    scratch.says(0, "run --expect golden --update -- frames-producer 5", &["0 written, 0 removed"]);
    assert!(scratch.contents("golden") == before);
}

#[test]
fn an_update_rewrites_the_goldens_and_no_other_file() {
    let scratch = with_goldens(5);
    scratch.ok("cd golden; echo mine | tee README.md frame-5.png frame-000005.diff.png report.html; mkdir older");
    let script = "run --expect golden --update --frames out -- frames-producer 3 spoil=3";
    scratch.says(0, script, &["3 golden frames: 1 written, 2 removed"]);
    let mut expected = scratch.contents("out");
    expected.extend(
        ["README.md", "frame-5.png", "frame-000005.diff.png", "report.html"].map(|it| (it.into(), "mine\n".into())),
    );
    expected.insert("older".into(), Vec::new());
    assert!(scratch.contents("golden") == expected, "{:?}", scratch.names("golden"));
}

#[test]
fn an_update_that_goes_wrong_leaves_the_goldens() {
    let scratch = with_goldens(3);
    let before = scratch.contents("golden");
    for (code, rest) in [
        (9, "-- sh -c 'frames-producer 2 spoil=1; exit 9'"),
        (124, "--timeout 0.5 -- frames-producer 2 spoil=1 hold"),
        (125, "-- true"),
        (127, "-- no-such-producer"),
    ] {
        scratch.exits(code, &format!("run --expect golden --update {rest}"));
        scratch.exits(code, &format!("run --expect new --update {rest}"));
        assert!(scratch.contents("golden") == before && !scratch.path("new").exists(), "{rest}");
    }
    let fill = "ln -s /dev/full $(echo golden/.imagepipe-*)/frame-000002.png; frames-producer 3 spoil=1";
    scratch.says(125, &format!("run --expect golden --update -- sh -c '{fill}'"), &["No space left"]);
    assert!(scratch.contents("golden") == before);
}

#[test]
fn frames_cannot_overwrite_the_goldens() {
    let scratch = with_goldens(2);
    let before = scratch.contents("golden");
    scratch.ok("ln -s golden link");
    for same in ["golden", "./golden/", "link", "absent/../golden"] {
        scratch.says(125, &format!("run --expect golden --frames {same} -- frames-producer 1"), &["same folder"]);
    }
    scratch.exits(1, "run --expect golden --frames link --update -- false");
    assert!(scratch.contents("golden") == before);
    scratch.ok("run --expect golden --frames link --update -- frames-producer 1");
    assert_eq!(scratch.names("golden"), ["frame-000001.png", "frames.json"]);
}

#[test]
fn times_count_when_asked_however_the_list_was_saved() {
    let scratch = with_goldens(2);
    scratch.ok("run --expect golden -- frames-producer 2 every=3; cp golden/frames.json list");
    for save in ["cat list", r"printf '\xef\xbb\xbf'; cat list", r"sed 's/$/\r/' list", "iconv -t UTF-16 list"] {
        scratch.ok(&format!("({save}) > golden/frames.json; run --expect golden --check-times -- frames-producer 2"));
        let late = "run --expect golden --check-times -- frames-producer 2 every=3";
        scratch.says(1, late, &["frame-000001.png: shown at 50000001 ns, not 16666667 ns"]);
    }
    for (save, cause) in [("sed 's/: 1,/: 2,/' list", "version 1, not 2"), ("head -n 4 list", "line 5")] {
        let script = format!("{save} > golden/frames.json; run --expect golden --check-times -- true");
        scratch.says(125, &script, &["golden/frames.json", cause]);
    }
    scratch.ok("rm golden/frames.json; run --expect golden -- frames-producer 2");
}

#[test]
fn version_1_goldens_still_pass_and_their_hashes_hold() {
    let scratch = Scratch::new();
    scratch.ok(&format!("run --expect '{VERSION_1}' --check-times --frames out -- frames-producer 2 every=3"));
    for (stored, fresh) in scratch.list(VERSION_1).iter().zip(scratch.list("out")) {
        stored.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&fresh[key], value));
    }
    assert_eq!(scratch.refreshes(VERSION_1), [3, 6]);
}

#[test]
fn goldens_without_a_pairing_are_judged_and_get_one_only_with_a_new_list() {
    let scratch = Scratch::new();
    scratch.ok(&format!("cp -r '{VERSION_1}' golden"));
    let (mut before, update) =
        (scratch.contents("golden"), "run --expect golden --update -- frames-producer 2 every=3");
    scratch.says(1, "run --expect golden -- frames-producer 2 every=3 spoil=2", &["1 of 2", "frame-000002.png"]);
    scratch.ok(update);
    assert!(scratch.contents("golden") == before);

    scratch.ok(&format!("rm golden/frames.json; {update}"));
    assert_eq!(scratch.list("golden").iter().filter(|entry| entry["pairing"].is_string()).count(), 2);
    before.insert("frames.json".into(), scratch.read("golden/frames.json"));
    assert!(scratch.contents("golden") == before);
}
