//! `show` beside `djpeg`, on what `cjpeg` can make.

use crate::common::*;

const SCANS: &str = "echo '0;1;2;' > apart; echo '0;1 2;' > partly";

fn with_source(size: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch
        .ok(&format!("ffmpeg -f lavfi -i testsrc2=s=320x240 -vf format=rgb24,scale=s={size} -frames 1 t.ppm; {SCANS}"));
    scratch
}

/// Shows every JPEG in the folder `all`.
#[track_caller]
fn assert_shown_as_djpeg_reads(scratch: &Scratch, size: &str) {
    let printed = scratch.ok(&format!(
        r#"mkdir ref; for file in all/*; do djpeg -rgb "$file" > "ref/${{file#all/}}"; done
        pil "import glob; [Image.open(name).save(name, 'PNG') for name in glob.glob('ref/*')]"
        imagepipe run --output {size} --frames out -- imagepipe show all"#
    ));
    assert_eq!(printed.lines().count(), 1, "{printed}");
    for (number, name) in (1..).zip(scratch.names("all")) {
        assert_near(&name, &scratch.picture(&format!("ref/{name}")), &scratch.frame("out", number), 4);
    }
}

#[test]
fn every_sampling_in_every_order_of_scans() {
    let scratch = with_source("97x67");
    scratch.ok(r#"mkdir all; count=100
        for sample in 1x1 2x1 1x2 2x2 3x1 4x1 1x4 2x3 1x1,2x2,2x2 2x2,2x1,1x2 1x2,1x2,1x2; do
            for flags in '' -progressive '-scans apart' '-scans partly' '-scans apart -restart 2B' -grayscale -rgb; do
                cjpeg -sample $sample $flags t.ppm > "all/$((count++)) $sample $flags"
            done
        done"#);
    assert_shown_as_djpeg_reads(&scratch, "97x67");
}

#[test]
fn a_webcams_frame_has_no_huffman_tables() {
    let scratch = with_source("97x67");
    scratch.ok(r#"mkdir all; cjpeg -sample 2x1 t.ppm > whole; pil "data = open('whole', 'rb').read()
open('all/bare', 'wb').write(data[:data.index(b'\xff\xc4')] + data[data.index(b'\xff\xda'):])""#);
    assert_shown_as_djpeg_reads(&scratch, "97x67");
}

/// `image` decodes these rightly, and goldens have the very pixels that it gives.
#[test]
fn a_file_that_the_first_decoder_gets_right_keeps_its_pixels() {
    let scratch = with_source("100x70");
    let kinds = ["", "-progressive", "-grayscale", "-rgb", "-sample 4x1", "-sample 2x1 -scans apart", "-restart 1"];
    for flags in kinds {
        scratch.ok(&format!(
            "cjpeg {flags} t.ppm > t.jpg; imagepipe run --output 100x70 --frames out -- imagepipe show --once t.jpg"
        ));
        let decoded = image::open(scratch.path("t.jpg")).unwrap().into_rgb8();
        assert_near(flags, &Picture::from_fn(100, 70, |x, y| decoded.get_pixel(x, y).0), &scratch.frame("out", 1), 0);
    }
}

#[test]
fn what_cannot_be_decoded_is_refused_by_name() {
    let scratch = with_source("97x67");
    let patched = |old: &str, new: &str| format!(r"cjpeg t.ppm | LC_ALL=C sed 's/{old}/{new}/'");
    for (make, cause) in [
        ("cjpeg -arithmetic t.ppm".into(), "arithmetic coding"),
        ("cjpeg -sample 4x1,2x1,1x1 -scans apart t.ppm".into(), "a sampling factor of 2 beside one of 4"),
        (patched(r"\xff\xc0", r"\xff\xc3"), "lossless"),
        (patched(r"\xff\xc0\x00\x11\x08", r"\xff\xc1\x00\x11\x0c"), "12 bits"),
        (r"cjpeg t.ppm > a; head -c 900 a; printf '\xff\0%.0s' {1..40}; tail -c 900 a".into(), "it is damaged"),
    ] {
        let printed = scratch.exits(1, &format!("({make}) > t.jpg; run -- imagepipe show --once t.jpg"));
        assert_eq!(printed.matches(cause).count(), 1, "{make}: {printed}");
    }
}
