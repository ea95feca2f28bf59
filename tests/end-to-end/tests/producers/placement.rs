//! How the sink turns, fits, shrinks and colours a video.

use std::ops::Range;

use gst::prelude::*;
use gst_video::prelude::*;
use imagepipe_tests_support::gstreamer::{Feed, fast_compositor, launch, solid, video_caps};
use imagepipe_tests_support::{BLACK, BLUE, Compositor, GREEN, RED, assert_picture, assert_pixel_near};

use crate::pictures::ffmpeg;

/// After the next refresh, and black elsewhere.
#[track_caller]
pub fn assert_green_in(compositor: &Compositor, columns: Range<u32>, rows: Range<u32>) {
    compositor.step(1);
    let pixel = |x, y| if columns.contains(&x) && rows.contains(&y) { GREEN } else { BLACK };
    assert_picture(&compositor.capture(), 0, pixel);
}

#[test]
fn each_orientation_tag_gives_what_videoflip_makes_of_it() {
    let compositor = fast_compositor("48x48");
    let source = format!("videotestsrc num-buffers=1 ! {}", video_caps("BGRx", 48, 32));
    let tags = ["rotate", "flip-rotate"].into_iter().flat_map(|how| [0, 90, 180, 270].map(|by| format!("{how}-{by}")));
    for tag in tags {
        println!("{tag}");
        let tagged = format!("{source} ! taginject tags=image-orientation={tag}");
        let flipped =
            format!("{tagged} ! videoflip video-direction=auto ! imagepipesink rotate-method=identity rotation=90");
        let (theirs, ours) =
            (launch(&compositor, &flipped), launch(&compositor, &format!("{tagged} ! imagepipesink rotation=90")));
        assert_picture(&ours.frames[0].picture, 0, |x, y| theirs.frames[0].picture.pixel(x, y));
    }
}

#[test]
fn a_phones_video_stands_upright_in_playbin() {
    let folder = tempfile::tempdir().unwrap();
    let [lying, phone] = ["a.mov", "phone.mov"].map(|name| folder.path().join(name).display().to_string());
    ffmpeg(&format!("-f lavfi -i color=red:s=160x180:d=0.2,pad=320:180:0:0:blue -c:v mjpeg {lying}"));
    ffmpeg(&format!("-i {lying} -c copy -metadata:s:v rotate=90 {phone}"));
    let playbin = format!("playbin uri=file://{phone} flags=video+native-video video-sink=imagepipesink");
    for frame in launch(&fast_compositor("320x320"), &playbin).frames {
        for (x, y, colour) in [(160, 40, BLUE), (160, 280, RED), (20, 160, BLACK)] {
            assert_pixel_near(&frame.picture, x, y, colour, 4);
        }
    }
}

#[test]
fn a_render_rectangle_keeps_the_videos_shape_unless_told_not_to() {
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "render-rectangle=<4,6,40,12>", &video_caps("BGRx", 64, 48));
    feed.push(0, gst::Buffer::from_slice(solid(GREEN)));
    assert_green_in(&compositor, 16..32, 6..18);
    let overlay = feed.sink.clone().dynamic_cast::<gst_video::VideoOverlay>().unwrap();
    overlay.set_render_rectangle(0, 0, 8, 40).unwrap();
    overlay.expose();
    assert_green_in(&compositor, 0..8, 17..23);
    feed.sink.set_property("force-aspect-ratio", false);
    assert_green_in(&compositor, 0..8, 0..40);

    feed.sink.set_property("render-rectangle", gst::Array::new([1, 2, 3]));
    assert!(feed.warning().contains("render-rectangle must be"));
    overlay.set_render_rectangle(0, 0, -1, -1).unwrap();
    feed.sink.set_property_from_str("rotation", "90");
    assert_green_in(&compositor, 0..64, 0..48);
    feed.sink.set_property("force-aspect-ratio", true);
    assert_green_in(&compositor, 14..50, 0..48);
    feed.sink.set_properties(&[("width", &60_u32), ("height", &20_u32)]);
    assert_green_in(&compositor, 24..39, 14..34);
}

#[test]
fn fine_lines_shrink_to_an_even_grey() {
    let compositor = Compositor::with(imagepipe_tests_support::launcher().output("500x10"));
    let feed = Feed::new(&compositor, "width=500 height=10", &video_caps("BGRx", 1920, 48));
    feed.push(0, gst::Buffer::from_slice([[0; 4], [255; 4]].as_flattened().repeat(960 * 48)));
    compositor.step(1);
    (2..498).for_each(|x| assert_pixel_near(&compositor.capture(), x, 5, [127; 3], 8));
    feed.sink.set_property_from_str("filter", "linear");
    compositor.step(1);
    let capture = compositor.capture();
    assert!((0..500).any(|x| capture.pixel(x, 5)[0] > 240));
}

#[test]
fn hdr_and_wide_gamut_video_keeps_its_colours() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().display();
    for (transfer, colorimetry) in [("smpte2084", "bt2100-pq"), ("iec61966-2-1", "2:6:7:7")] {
        let encode =
            format!("zscale=pin=709:tin=iec61966-2-1:min=gbr:rin=full:p=2020:t={transfer}:m=2020_ncl:r=tv:npl=203");
        let source = "-f lavfi -i color=0xc83c28:s=64x64:d=0.04,format=gbrp";
        ffmpeg(&format!("{source} -vf {encode},format=yuv420p10le,format=p010le -f rawvideo {path}"));
        let caps = format!("{},colorimetry={colorimetry}", video_caps("P010_10LE", 64, 64));
        let played = launch(
            &fast_compositor("64x64"),
            &format!("filesrc location={path} blocksize=12288 ! {caps} ! imagepipesink"),
        );
        assert_pixel_near(&played.frames[0].picture, 32, 32, [200, 60, 40], 6);
    }
}
