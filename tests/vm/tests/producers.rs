//! The GStreamer sink with real DMA-BUFs, and with a newer GStreamer than it is built against. `ci/vm` runs these.

use std::process::Command;
use std::sync::Once;

use imagepipe_sdk::MemoryKind;
use imagepipe_tests_support::gstreamer::{Feed, fast_compositor, imports, launch, solid, succeed, video_caps};
use imagepipe_tests_support::{Compositor, RED, assert_all};

const PLUGINS: &str = "/usr/lib/x86_64-linux-gnu/gstreamer-1.0";

/// Under emulation, scanning them takes far longer than the tests.
fn scan_no_plugins() {
    static ONCE: Once = Once::new();
    // SAFETY: the guest runs one test at a time, and the first does this before it starts a thread.
    ONCE.call_once(|| unsafe { std::env::set_var("GST_PLUGIN_SYSTEM_PATH_1_0", "/nonexistent") });
}

#[test]
fn gstreamer_imports_each_dma_buf_once() {
    scan_no_plugins();
    let drm = "video/x-raw(memory:DMABuf),format=DMA_DRM,drm-format=XR24,width=64,height=48,framerate=60/1";
    for caps in [&video_caps("BGRx", 64, 48), drm] {
        imports::each_buffer_is_imported_once_and_never_copied(MemoryKind::DmaBuf, caps);
    }
}

#[test]
fn gstreamer_honours_the_planes_of_dma_bufs() {
    scan_no_plugins();
    imports::planes_strides_and_crop_are_honoured(MemoryKind::DmaBuf);
}

#[test]
fn gstreamer_allocates_dma_bufs() {
    scan_no_plugins();
    let compositor = Compositor::start();
    let feed = Feed::new(&compositor, "", &video_caps("BGRx", 64, 48));
    feed.push(0, gst::Buffer::from_slice(solid(RED)));
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
    assert_eq!(compositor.pipe_status("sink")["image"]["memory"], "dma-buf");
}

/// vivid is the kernel's own test camera. Its first pattern is 75% colour bars.
#[test]
fn gstreamer_shows_a_camera_without_copying() {
    scan_no_plugins();
    succeed(Command::new("modprobe").args(["vivid", "n_devs=1", "node_types=0x1"]));
    let compositor = fast_compositor("320x180");
    let plugins = format!("--gst-plugin-load={PLUGINS}/libgstcoreelements.so,{PLUGINS}/libgstvideo4linux2.so");
    let camera = "v4l2src io-mode=dmabuf num-buffers=12 ! video/x-raw,format=YUY2,width=320,height=180";
    let played = launch(&compositor, &format!("{plugins} {camera} ! imagepipesink"));
    assert_eq!((played.frames.len(), played.counts.presents, played.counts.copies), (12, 12, 0));
    assert!(played.counts.imports < 12, "{:?}", played.counts);
    let bars = [[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]];
    for frame in &played.frames {
        for (index, bar) in (0..).zip(bars) {
            let pixel = frame.picture.pixel(40 * index + 20, 175);
            assert!(pixel.iter().zip(bar).all(|(value, on)| value.abs_diff(191 * on) <= 4), "bar {index} is {pixel:?}");
        }
    }
}
