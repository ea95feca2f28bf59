//! Who has which buffer when.

use std::os::fd::AsFd;

use gst::prelude::*;
use gst_video::{VideoCropMeta, VideoFormat, VideoFrameFlags, VideoMeta};
use imagepipe_sdk::MemoryKind::Memfd;
use imagepipe_tests_support::gstreamer::imports::{self, filled, wrapped};
use imagepipe_tests_support::gstreamer::{
    Counts, Feed, fast_compositor, gst_launch, memory, record, solid, succeed, video_caps,
};
use imagepipe_tests_support::{BLUE, Compositor, GREEN, RED, WHITE, assert_all, assert_picture, eventually};

fn bgrx_feed(compositor: &Compositor) -> Feed {
    Feed::new(compositor, "", &video_caps("BGRx", 64, 48))
}

/// Pushes the buffer, and returns what tells whether the sink still has it.
fn lend(feed: &Feed, number: u64, mut buffer: gst::Buffer) -> impl Fn() -> bool + use<> {
    buffer.make_mut().set_pts(imagepipe_tests_support::gstreamer::frame_time(number));
    feed.pad.push(buffer.clone()).unwrap();
    move || !buffer.is_writable()
}

#[test]
fn each_memfd_is_imported_once() {
    imports::each_buffer_is_imported_once_and_never_copied(Memfd, &video_caps("BGRx", 64, 48));
}

#[test]
fn planes_strides_and_crop_are_honoured() {
    imports::planes_strides_and_crop_are_honoured(Memfd);
}

#[test]
fn the_pool_is_the_memory_on_screen() {
    let compositor = Compositor::start();
    let feed = bgrx_feed(&compositor);
    let mut query = gst::query::Allocation::new(feed.pad.current_caps().as_ref(), true);
    assert!(feed.pad.peer_query(&mut query));
    let pool = query.allocation_pools().next().and_then(|offer| offer.0).expect("a pool");
    pool.set_active(true).unwrap();
    // It grows rather than starve a decoder.
    let mut buffers: Vec<_> = (0..70).map(|_| pool.acquire_buffer(None).unwrap()).collect();
    let buffer = buffers.pop().unwrap();
    let fd = buffer.peek_memory(0).downcast_memory_ref::<gst_allocators::FdMemory>().unwrap().fd();
    // SAFETY: the buffer keeps its descriptor open.
    let pages = unsafe { std::os::fd::BorrowedFd::borrow_raw(fd) }.try_clone_to_owned().unwrap();
    feed.push(0, buffer);
    imagepipe_sdk::Buffer::from_fd(pages).unwrap().view_mut().unwrap().fill(255);
    compositor.step(1);
    assert_all(&compositor.capture(), WHITE);
    assert_eq!(feed.counts(), Counts { presents: 1, copies: 0, imports: 1 });
}

#[test]
fn a_buffer_is_held_until_it_has_left_the_screen() {
    let compositor = Compositor::start();
    let feed = bgrx_feed(&compositor);
    let frame = |colour| wrapped(&[&filled(&compositor, Memfd, &solid(colour))]);
    let [red, green, blue] =
        [(0, RED), (1, GREEN), (2, BLUE)].map(|(number, colour)| lend(&feed, number, frame(colour)));
    compositor.step(1);
    assert!(red() && green() && blue());
    compositor.step(1);
    // No further frame comes to prompt it.
    eventually("the first is let go", || !red());
    assert!(green() && blue());
    feed.enter(gst::State::Ready);
    assert!(!green() && !blue());
}

#[test]
fn a_pool_of_two_is_enough() {
    let compositor = fast_compositor("64x48");
    let feed = bgrx_feed(&compositor);
    let mut buffers = [RED, RED].map(|colour| wrapped(&[&filled(&compositor, Memfd, &solid(colour))]));
    let (frames, ()) = record(&compositor, || {
        for number in 0..40 {
            let buffer = &mut buffers[usize::from(number % 2)];
            eventually("the buffer is back", || buffer.is_writable());
            buffer.get_mut().unwrap().map_writable().unwrap().fill(number);
            feed.pad.push(buffer.clone()).unwrap();
        }
    });
    assert_eq!(frames.len(), 40);
    (0..).zip(&frames).for_each(|(number, frame)| assert_all(&frame.picture, [number; 3]));
    assert_eq!(feed.counts(), Counts { presents: 40, copies: 0, imports: 2 });
}

/// A camera asks this before it changes its format.
#[test]
fn a_drain_returns_upstreams_buffers_and_keeps_the_picture() {
    let compositor = fast_compositor("64x48");
    let feed = bgrx_feed(&compositor);
    let mut pages = filled(&compositor, Memfd, &solid(GREEN));
    let is_held = lend(&feed, 0, wrapped(&[&pages]));
    assert!(feed.pad.peer_query(&mut gst::query::Drain::new()));
    eventually("it is let go", || !is_held());
    pages.view_mut().unwrap().fill(0);
    // Moving it has it drawn again.
    feed.sink.set_property("x", -1);
    assert_eq!(compositor.capture().pixel(5, 5), GREEN);
}

#[test]
fn ever_new_memory_and_crops_stay_within_the_limits() {
    let compositor = fast_compositor("64x48");
    let feed = bgrx_feed(&compositor);
    (0..100).for_each(|number| feed.push(number, wrapped(&[&filled(&compositor, Memfd, &solid(RED))])));
    let pages = filled(&compositor, Memfd, &solid(BLUE));
    for number in 0..1100 {
        let mut buffer = wrapped(&[&pages]);
        VideoCropMeta::add(buffer.make_mut(), (number % 50, number / 50, 4, 3));
        feed.push(100 + u64::from(number), buffer);
    }
    assert_all(&compositor.capture(), BLUE);
    assert_eq!(compositor.pipe_status("sink")["collections"], 1);
    assert_eq!(feed.counts(), Counts { presents: 1200, copies: 0, imports: 101 });
}

#[test]
fn what_cannot_be_shared_is_copied() {
    let compositor = fast_compositor("64x48");
    let feed = bgrx_feed(&compositor);
    let file = tempfile::tempfile().unwrap();
    rustix::io::write(file.as_fd(), &solid(RED)).unwrap();
    feed.push(0, [memory(file.into(), Memfd, 64 * 48 * 4)].into_iter().collect());
    assert_all(&compositor.capture(), RED);

    let rows: Vec<u8> = (0..48).flat_map(|y| [y; 256]).collect();
    let (top, bottom) = rows.split_at(1000);
    feed.push(1, wrapped(&[&filled(&compositor, Memfd, top), &filled(&compositor, Memfd, bottom)]));
    assert_picture(&compositor.capture(), 0, |_, y| [y as u8; 3]);

    let mut upside_down = wrapped(&[&filled(&compositor, Memfd, &rows)]);
    let flags = VideoFrameFlags::empty();
    VideoMeta::add_full(upside_down.make_mut(), flags, VideoFormat::Bgrx, 64, 48, &[47 * 256], &[-256]).unwrap();
    feed.push(2, upside_down);
    assert_picture(&compositor.capture(), 0, |_, y| [47 - y as u8; 3]);
    assert_eq!(feed.counts().copies, 3);
}

#[test]
fn a_frame_that_does_not_fit_its_buffer_is_an_error() {
    let compositor = Compositor::start();
    let refusal = |buffer: &dyn Fn() -> gst::Buffer| {
        let feed = bgrx_feed(&compositor);
        assert_eq!(feed.pad.push(buffer()), Err(gst::FlowError::Error));
        feed.ending().unwrap_err()
    };
    let short = refusal(&|| gst::Buffer::from_slice([0; 100]));
    assert!(short.contains("its buffer has only 100"), "{short}");
    let cropped = refusal(&|| {
        let mut buffer = wrapped(&[&filled(&compositor, Memfd, &solid(RED))]);
        VideoCropMeta::add(buffer.make_mut(), (60, 0, 10, 10));
        buffer
    });
    assert!(cropped.contains("inside the 64x48 image"), "{cropped}");
}

#[test]
fn a_long_queue_does_not_run_it_out_of_descriptors() {
    let compositor = fast_compositor("64x48");
    let queue = "queue min-threshold-buffers=1100 max-size-buffers=0 max-size-bytes=0 max-size-time=0";
    let source = format!("videotestsrc num-buffers=1200 ! {}", video_caps("BGRx", 64, 48));
    let launch = gst_launch(&compositor.address(), &format!("{source} ! {queue} ! imagepipesink"));
    let mut limited = std::process::Command::new("prlimit");
    limited.arg("--nofile=256").arg(launch.get_program()).args(launch.get_args());
    succeed(limited.envs(launch.get_envs().filter_map(|(name, value)| Some((name, value?)))));
    assert_eq!(compositor.status()["counters"]["latched"], 1200);
}
