//! `play` on the files that ffmpeg decodes for it.

use crate::common::*;

/// zscale takes (200, 60, 40) to have a gamma of 2.4, which makes it the light that is (196, 49, 28) in sRGB.
const PQ: &str = "-f lavfi -i color=0xc83c28:s=64x48:d=0.04,format=gbrp \
    -vf zscale=pin=709:tin=709:min=gbr:rin=full:p=2020:t=smpte2084:m=2020_ncl:r=tv:npl=203,format=yuv420p10le";

#[test]
fn the_matrix_and_the_range_come_from_the_stream() {
    let scratch = Scratch::new();
    let tagged = |matrix: &str, tag: &str, range: &str| {
        format!("-vf scale=out_color_matrix={matrix}:out_range={range} -colorspace {tag} -color_range {range}")
    };
    let clips = [
        ("1280x720", "-colorspace smpte170m -pix_fmt yuv420p".into(), "mp4"),
        ("640x360", tagged("bt709", "bt709", "tv") + " -pix_fmt yuv420p", "mp4"),
        ("64x48", tagged("bt709", "bt709", "pc") + " -pix_fmt yuv420p", "mp4"),
        ("64x48", tagged("bt2020", "bt2020nc", "tv") + " -pix_fmt yuv420p10le", "mkv"),
        ("64x48", tagged("smpte240m", "smpte240m", "tv") + " -pix_fmt yuv444p", "mkv"),
        ("1280x8", "-vf scale=out_color_matrix=bt709 -pix_fmt yuv420p".into(), "mp4"),
        ("64x48", "-pix_fmt yuv420p".into(), "mkv"),
        ("1280x8", "-c:v mjpeg -q 1".into(), "avi"),
        ("63x47", "-c:v png".into(), "mov"),
        ("64x48", "-pix_fmt yuv411p".into(), "y4m"),
    ];
    let make = |(index, (size, flags, kind)): (usize, &(&str, String, &str))| {
        format!("ffmpeg -f lavfi -i color=0x00c800:s={size},format=rgb24 -frames 3 {flags} all/{index}.{kind}\n")
    };
    scratch.ok(&format!("mkdir all; {}", String::from_iter(clips.iter().enumerate().map(make))));
    let printed = scratch.ok("run --frames out -- imagepipe play --fit fill all");
    assert_eq!(printed.lines().count(), 1, "{printed}");
    assert_colours("green", &scratch.pixels_at("out", 32, 24), &vec![[0, 200, 0]; 3 * clips.len()], 2);
}

#[test]
fn hdr_is_tone_mapped_by_the_streams_tags_or_by_flags() {
    let scratch = Scratch::new();
    let tags = "-c:v ffv1 -colorspace bt2020nc -color_primaries bt2020 -color_trc";
    scratch.ok(&format!(
        "ffmpeg {PQ} -strict -1 pq.y4m; ffmpeg {PQ} {tags} smpte2084 pq.mkv; ffmpeg {PQ} {tags} arib-std-b67 hlg.mkv"
    ));
    let colour = |arguments: &str| {
        scratch.ok(&format!("run --frames out -- imagepipe play {arguments}"));
        scratch.pixels_at("out", 32, 24)
    };
    let by_flags = |transfer| colour(&format!("pq.y4m --color-space rec2020 --primaries bt2020 --transfer {transfer}"));
    assert_colours("tags", &colour("pq.mkv"), &[[196, 49, 28]], 2);
    assert_eq!(colour("pq.mkv"), by_flags("pq"));
    assert_eq!(colour("hlg.mkv"), by_flags("hlg"));
    assert_colours("as stored", &colour("pq.mkv --primaries bt709 --transfer srgb"), &[[121, 83, 61]], 1);
}

#[test]
fn the_rotation_and_the_pixels_shape_come_from_the_stream() {
    let scratch = Scratch::new();
    scratch.ok("ffmpeg -f lavfi -i color=red:s=32x64,pad=64:64:0:0:blue,setsar=2 -frames 1 -c:v mjpeg -q 1 wide.mov
        ffmpeg -i wide.mov -c copy -metadata:s:v rotate=90 phone.mov
        run --frames out -- imagepipe play wide.mov phone.mov");
    let at = |number, places: [(u32, u32); 4]| places.map(|(x, y)| pixel(&scratch.frame("out", number), x, y));
    assert_colours("wide", &at(1, [(2, 7), (2, 8), (62, 39), (62, 40)]), &[BLACK, RED, BLUE, BLACK], 3);
    assert_colours("turned", &at(2, [(19, 2), (20, 2), (43, 46), (44, 46)]), &[BLACK, BLUE, RED, BLACK], 3);
}

#[test]
fn each_frame_is_shown_once_though_the_sound_starts_first_and_lasts_longer() {
    let scratch = Scratch::new();
    scratch.save_shades("shades.y4m", (16, 16), 30, &[10, 20, 30]);
    scratch
        .ok("ffmpeg -f lavfi -i sine=d=1 -itsoffset 0.2 -i shades.y4m -c:v ffv1 -c:a flac -vsync passthrough clip.mkv
        run --frames out -- imagepipe play clip.mkv clip.mkv");
    assert_eq!(scratch.refreshes("out"), [1, 3, 5, 7, 9, 11]);
    assert_colours("shades", &scratch.pixels_at("out", 32, 24), &[10, 20, 30, 10, 20, 30].map(|it| [it; 3]), 1);
}

#[test]
fn a_name_is_only_ever_a_name() {
    let scratch = Scratch::new();
    scratch.ok(r#"ffmpeg -f lavfi -i color=white:s=16x16 -frames 1 clip.mp4
        names=(-i -version.mp4 'pipe:0' 'concat:a|b.mp4' '$(touch made); a b.mp4' "it's 100%d.mp4" $'caf\xe9\n.mp4')
        for name in "${names[@]}"; do cp clip.mp4 "./$name"; done
        run --frames out -- imagepipe play -- "${names[@]}""#);
    assert_colours("names", &scratch.pixels_at("out", 32, 24), &[WHITE; 7], 1);
    assert!(!scratch.path("made").exists());
}

#[test]
fn what_ffmpeg_cannot_play_is_named_and_so_is_a_missing_ffmpeg() {
    let scratch = Scratch::new();
    scratch.ok("ffmpeg -f lavfi -i testsrc2=s=64x48:d=1 -movflags faststart -pix_fmt yuv420p clip.mp4
        ffmpeg -f lavfi -i sine=d=0.1 sound.wav; head -c 30 clip.mp4 > stub.mp4; head -c -500 clip.mp4 > cut.mp4");
    scratch.says(1, "run -- imagepipe play sound.wav", &["cannot play sound.wav: it has no video"]);
    scratch.says(1, "run -- imagepipe play stub.mp4", &["cannot play stub.mp4: it is damaged, or not a video"]);
    scratch.says(1, "run --frames out -- imagepipe play cut.mp4", &["cannot play cut.mp4: it is damaged"]);
    assert!((2..25).contains(&scratch.list("out").len()));
    let without = "run -- env PATH=/nonexistent $(command -v imagepipe) play clip.mp4";
    scratch.says(1, without, &["cannot play clip.mp4", "install the package ffmpeg"]);
}
