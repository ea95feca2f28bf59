//! `gst-launch-1.0` pipelines, against ffmpeg's conversion of the same video.

use std::process::Command;

use imagepipe_sdk::RecordedFrame;
use imagepipe_tests_support::gstreamer::{Launched, fast_compositor, gst_launch, launch, succeed, video_caps};
use imagepipe_tests_support::{BLACK, BLUE, GREEN, RED, assert_picture, command};

/// Both round, each in its own way.
const YUV_TOLERANCE: u8 = 2;
/// Chroma is repeated, as the compositor has it.
const EXACT_SCALER: &str = "flags=neighbor+accurate_rnd+full_chroma_int+bitexact";

pub fn ffmpeg(arguments: &str) -> Vec<u8> {
    succeed(Command::new("ffmpeg").args(["-nostdin", "-v", "error", "-y"]).args(arguments.split_whitespace())).stdout
}

#[track_caller]
fn assert_video(frames: &[RecordedFrame], rgb: &[u8], tolerance: u8) {
    let (width, height) = (frames[0].picture.width(), frames[0].picture.height());
    let expected = rgb.as_chunks().0.chunks((width * height) as usize);
    assert_eq!(frames.len(), expected.len(), "the number of frames");
    for (frame, expected) in frames.iter().zip(expected) {
        assert_picture(&frame.picture, tolerance, |x, y| expected[(y * width + x) as usize]);
    }
}

/// Plays the same frames twice: drawn into the sink's pool, and read from a file into private memory.
fn check_format(format: &str, colorimetry: &str, ffmpeg_format: &str, filters: &str, tolerance: u8) {
    println!("{format} {colorimetry}");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("video").display().to_string();
    let compositor = fast_compositor("72x48");
    let caps = format!("{},colorimetry={colorimetry}", video_caps(format, 72, 48));
    let source = format!("videotestsrc num-buffers=12 horizontal-speed=3 ! {caps}");
    succeed(&mut gst_launch(&compositor.address(), &format!("{source} ! filesink location={file}")));
    let input = format!("-f rawvideo -pix_fmt {ffmpeg_format} -s 72x48 -i {file}");
    let rgb = ffmpeg(&format!("{input} -vf {filters}:{EXACT_SCALER} -f rawvideo -pix_fmt rgb24 -"));

    // As ffmpeg's scaler, it then heeds only the matrix and the range.
    let sink = "imagepipesink convert-colors=false";
    let pooled = launch(&compositor, &format!("{source} ! {sink}"));
    assert_video(&pooled.frames, &rgb, tolerance);
    assert_eq!((pooled.counts.presents, pooled.counts.copies), (12, 0));
    assert!(pooled.counts.imports < 12, "{:?}", pooled.counts);

    let frame_bytes = std::fs::metadata(&file).unwrap().len() / 12;
    let copied = launch(&compositor, &format!("filesrc location={file} blocksize={frame_bytes} ! {caps} ! {sink}"));
    assert_video(&copied.frames, &rgb, tolerance);
    assert_eq!(copied.counts.copies, 12);
}

#[test]
fn rgb_formats() {
    for (format, ffmpeg_format, tolerance) in [
        ("BGRx", "bgr0", 0),
        ("RGBx", "rgb0", 0),
        ("BGRA", "bgra", 0),
        ("RGBA", "rgba", 0),
        ("RGB16", "rgb565le", 1),
        ("BGR10A2_LE", "x2rgb10le", 2),
        ("RGB10A2_LE", "x2bgr10le", 2),
        ("RGB", "rgb24", 0),
        ("BGR", "bgr24", 0),
    ] {
        check_format(format, "sRGB", ffmpeg_format, "scale=iw:ih", tolerance);
    }
}

#[test]
fn yuv_formats_in_each_colour_space() {
    for (format, colorimetry, ffmpeg_format, filters) in [
        ("I420", "bt601", "yuv420p", "scale=in_color_matrix=bt601:in_range=tv"),
        ("I420", "1:4:0:0", "yuv420p", "scale=in_color_matrix=bt601:in_range=pc"),
        ("YV12", "bt709", "yuv420p", "swapuv,scale=in_color_matrix=bt709:in_range=tv"),
        ("NV12", "1:3:5:1", "nv12", "scale=in_color_matrix=bt709:in_range=pc"),
        ("YUY2", "1:6:11:7", "yuyv422", "scale=in_color_matrix=bt2020:in_range=pc"),
        ("NV21", "bt709", "nv21", "scale=in_color_matrix=bt709:in_range=tv"),
        ("UYVY", "bt601", "uyvy422", "scale=in_color_matrix=bt601:in_range=tv"),
        ("Y444", "bt709", "yuv444p", "scale=in_color_matrix=bt709:in_range=tv"),
        ("P010_10LE", "bt2020", "p010le", "scale=in_color_matrix=bt2020:in_range=tv"),
    ] {
        check_format(format, colorimetry, ffmpeg_format, filters, YUV_TOLERANCE);
    }
}

#[test]
fn each_format_has_its_components_where_its_namesake_in_gstreamer_does() {
    gst::init().unwrap();
    for &format in imagepipe_sdk::PixelFormat::ALL {
        let Some(name) = format.gstreamer_name() else { continue };
        let info = gst_video::VideoFormatInfo::from_format(name.parse().unwrap());
        let encoding = format.encoding().unwrap();
        assert_eq!(info.is_yuv(), encoding.is_yuv(), "{name}");
        for (index, field) in encoding.colours().into_iter().chain(encoding.alpha()).enumerate() {
            let theirs = (info.plane()[index], info.depth()[index], 1 << info.h_sub()[index]);
            assert_eq!((field.plane as u32, field.bits, format.planes()[field.plane].block_height), theirs, "{name}");
            // GStreamer's places for deeper samples are rough. The tests above check those against ffmpeg.
            if field.bits <= 8 {
                assert_eq!(field.shifts[0], info.poffset()[index] * 8 + info.shift()[index], "{name}");
            }
        }
    }
}

/// WebM also rounds timestamps to milliseconds.
#[test]
fn a_decoded_film_shows_every_frame_in_a_3_2_cadence() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("film.webm").display().to_string();
    ffmpeg(&format!("-f lavfi -i testsrc2=size=90x50:rate=24:duration=2 -c:v libvpx -pix_fmt yuv420p {file}"));
    let rgb = ffmpeg(&format!("-i {file} -vf scale=in_color_matrix=bt601:{EXACT_SCALER} -f rawvideo -pix_fmt rgb24 -"));

    let compositor = fast_compositor("90x50@60");
    let Launched { frames, counts } =
        launch(&compositor, &format!("playbin uri=file://{file} flags=video+native-video video-sink=imagepipesink"));
    assert_video(&frames, &rgb, YUV_TOLERANCE);
    assert_eq!((counts.presents, counts.copies), (48, 0));
    for (number, frame) in (0_u32..).zip(&frames) {
        assert_eq!(frame.time, frames[0].time + frame.interval * (number * 5).div_ceil(2), "frame {number}");
    }
}

/// These decoders draw straight into the pool: one asks for padding around the picture, and the other crops it.
#[test]
fn decoders_pad_and_crop_in_the_pool() {
    let folder = tempfile::tempdir().unwrap();
    for (name, encoder, decoder) in
        [("h264.mkv", "libx264", "matroskademux ! avdec_h264"), ("theora.ogv", "libtheora", "oggdemux ! theoradec")]
    {
        let file = folder.path().join(name).display().to_string();
        ffmpeg(&format!("-f lavfi -i testsrc2=size=90x50:rate=30:duration=1 -c:v {encoder} -pix_fmt yuv420p {file}"));
        let rgb =
            ffmpeg(&format!("-i {file} -vf scale=in_color_matrix=bt601:{EXACT_SCALER} -f rawvideo -pix_fmt rgb24 -"));
        let played = launch(&fast_compositor("90x50"), &format!("filesrc location={file} ! {decoder} ! imagepipesink"));
        assert_video(&played.frames, &rgb, YUV_TOLERANCE);
        assert_eq!((played.counts.presents, played.counts.copies), (30, 0), "{name}");
    }
}

#[test]
fn imagepipe_run_gets_every_frame() {
    let folder = tempfile::tempdir().unwrap();
    let pipeline = gst_launch("", "videotestsrc num-buffers=20 ! video/x-raw,width=64,height=48 ! imagepipesink");
    let mut run = command("imagepipe");
    run.args(["run", "--output", "64x48", "--frames"]).arg(folder.path());
    succeed(run.arg("--").arg(pipeline.get_program()).args(pipeline.get_args()));
    let has_frame = |number: u32| folder.path().join(format!("frame-{number:06}.png")).exists();
    assert!((1..=20).all(has_frame) && !has_frame(21));
}

/// If it waited for the pipeline's clock, this would take ten hours.
#[test]
fn a_virtual_clock_is_not_waited_for() {
    let compositor = fast_compositor("64x48@50");
    let played = launch(&compositor, "videotestsrc num-buffers=10 ! video/x-raw,framerate=1/3600 ! imagepipesink");
    assert_eq!(played.frames.len(), 10);
    assert_eq!(played.frames[9].time.since(played.frames[0].time).as_secs_f64(), 9.0 * 3600.0);
}

#[test]
fn size_format_and_pixel_aspect_change_in_mid_stream() {
    let part = |pattern, caps| format!("videotestsrc num-buffers=3 pattern={pattern} ! {caps} ! parts.");
    let parts = [
        part("red", video_caps("BGRx", 64, 48)),
        part("green", video_caps("I420", 33, 33)),
        part("blue", video_caps("YUY2", 30, 30) + ",pixel-aspect-ratio=2/1"),
    ];
    let played = launch(&fast_compositor("64x48"), &format!("concat name=parts ! imagepipesink {}", parts.join(" ")));
    assert_eq!(played.frames.len(), 9);
    let expected = [(RED, 0..64, 0..48), (GREEN, 8..56, 0..48), (BLUE, 0..64, 8..40)];
    for (frames, (colour, columns, rows)) in played.frames.chunks(3).zip(expected) {
        let pixel = |x, y| if columns.contains(&x) && rows.contains(&y) { colour } else { BLACK };
        frames.iter().for_each(|frame| assert_picture(&frame.picture, YUV_TOLERANCE, pixel));
    }
}

#[test]
fn alpha_is_straight_and_placement_applies() {
    let source = "videotestsrc num-buffers=1 pattern=solid-color foreground-color=0x80c80000";
    let sink = "imagepipesink x=-2 y=4 rotation=90 opacity=0.5 filter=nearest";
    let played = launch(&fast_compositor("64x48"), &format!("{source} ! {} ! {sink}", video_caps("RGBA", 20, 10)));
    assert_picture(&played.frames[0].picture, 1, |x, y| if x < 8 && (4..24).contains(&y) { [50, 0, 0] } else { BLACK });
}

/// The compositor allows a pipe 512 fences, and releases none while the same memory stays on screen.
#[test]
fn a_still_picture_plays_for_ever() {
    let source = format!("videotestsrc num-buffers=1 pattern=red ! {}", video_caps("BGRx", 8, 8));
    let still = format!("{source} ! imagefreeze num-buffers=600 ! imagepipesink");
    let compositor = fast_compositor("8x8");
    succeed(&mut gst_launch(&compositor.address(), &still));
    assert_eq!(compositor.status()["counters"]["latched"], 600);
}

#[test]
fn no_compositor_is_an_error_that_says_where_it_looked() {
    let output = gst_launch("unix:path=/nonexistent/socket", "videotestsrc ! imagepipesink").output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success());
    assert!(message.contains("cannot reach the compositor") && message.contains("/nonexistent/socket"), "{message}");
}
