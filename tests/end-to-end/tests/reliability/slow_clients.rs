//! Clients that dawdle, babble or flood get their share of the loop and no more.

use std::io::Read;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::{COMPOSITOR, IMAGE_PIPE, LAYER, Message, OBJECT_PATH, PEER, RawClient};
use imagepipe_tests_support::{Clock, Compositor, RED, assert_pixel, eventually};

use crate::arena::*;

fn call(interface: &str, member: &str) -> imagepipe_tests_support::raw::zbus::message::Builder<'static> {
    Message::method_call(OBJECT_PATH, member.to_owned()).interface(interface.to_owned())
}

#[test]
fn a_call_that_comes_a_byte_at_a_time_is_served_and_holds_up_nobody() {
    let arena = Arena::new();
    let mut slow = arena.raw_pipe();
    let present = call(IMAGE_PIPE, "PresentImage").build(&presenting(1, &[], &[])).unwrap();
    for byte in present.data().chunks(1) {
        assert!(write_bytes(&slow.channel, byte));
        arena.check_healthy();
    }
    slow.reply(present.primary_header().serial_num()).unwrap();
    assert_pixel(&arena.capture(), 32, 24, RED);
}

#[test]
fn nonsense_in_the_handshake_ends_only_that_connection() {
    let arena = Arena::new();
    let endless = [b"\0".to_vec(), b"AUTH\r\n".repeat(1000)].concat();
    for said in [&b"GET / HTTP/1.1\r\n\r\n"[..], b"\0BEGIN\r\n", &[0; 5000], &endless] {
        let socket = arena.bare_socket();
        write_bytes(&socket, said);
        wait_for_hang_up(&socket);
    }
    arena.check_nothing_is_left();
}

#[test]
fn nonsense_in_place_of_a_message_is_named() {
    let arena = Arena::new();
    let mut bad_path = call(PEER, "Ping").build(&()).unwrap().data().to_vec();
    bad_path.iter_mut().filter(|byte| **byte == b'/').for_each(|byte| *byte = 0x1b);
    for bytes in [&[0xff; 64][..], &bad_path] {
        let mut raw = arena.raw();
        write_bytes(&raw.channel, bytes);
        raw.expect_closed().assert_is("InvalidArgument", &[]);
    }
    arena.check_nothing_is_left();
    assert!(!arena.log().contains('\x1b'));
}

/// Runs `test` while each client sends its calls over and over, as fast as the compositor takes them.
fn while_flooding(floods: Vec<(RawClient, Vec<Message>)>, test: impl FnOnce()) {
    struct StopOnDrop<'a>(&'a AtomicBool, Vec<UnixStream>);
    impl Drop for StopOnDrop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
            self.1.iter().for_each(|socket| _ = socket.shutdown(std::net::Shutdown::Both));
        }
    }
    let (stop, answered) = (AtomicBool::new(false), floods.iter().map(|_| AtomicU64::new(0)).collect::<Vec<_>>());
    let socket = |raw: &RawClient| UnixStream::from(raw.channel.as_fd().try_clone_to_owned().unwrap());
    std::thread::scope(|scope| {
        let _stop = StopOnDrop(&stop, floods.iter().map(|(raw, _)| socket(raw)).collect());
        for ((raw, calls), answered) in floods.iter().zip(&answered) {
            let (mut reader, writer, stop) = (socket(raw), socket(raw), &stop);
            let batch = calls.iter().flat_map(|call| call.data().to_vec()).collect::<Vec<_>>().repeat(20);
            scope.spawn(move || while !stop.load(Relaxed) && write_bytes(&writer, &batch) {});
            scope.spawn(move || {
                while let Ok(bytes @ 1..) = reader.read(&mut [0; 1 << 16]) {
                    answered.fetch_add(bytes as u64, Relaxed);
                }
            });
        }
        let progress = || answered.iter().map(|bytes| bytes.load(Relaxed)).collect::<Vec<_>>();
        eventually("each flood is under way", || progress().iter().all(|&bytes| bytes > 0));
        test();
        let before = progress();
        eventually("each flood is still served", || progress().iter().zip(&before).all(|(now, before)| now > before));
    });
}

fn floods(connect: impl Fn() -> RawClient) -> Vec<(RawClient, Vec<Message>)> {
    let format = ImageFormat::new(8, 8).pixel_format(PixelFormat::XRGB8888);
    let add = call(IMAGE_PIPE, "AddImage").build(&(2u32, 1u32, 0u32, format.to_dict())).unwrap();
    let present = call(IMAGE_PIPE, "PresentImage").build(&presenting(1, &[], &[])).unwrap();
    let floods = [
        vec![call(PEER, "Ping").build(&()).unwrap()],
        vec![call(COMPOSITOR, "Status").build(&()).unwrap()],
        vec![call(LAYER, "Configure").build(&LayerChanges::default().z(1).to_dict()).unwrap()],
        vec![add, call(IMAGE_PIPE, "RemoveImage").build(&2u32).unwrap()],
        vec![present, call(LAYER, "Flush").build(&()).unwrap()],
    ];
    floods.into_iter().map(|calls| (connect(), calls)).collect()
}

/// The floods' readers are threads of a loaded test, and may fall behind through no fault of the compositor's.
const PATIENT: &str = "[limits]\nunread_output = 8388608";

#[test]
fn floods_of_valid_calls_get_bounded_memory_and_cannot_hold_up_a_step() {
    let arena = Arena::with(small().config(PATIENT));
    let before = arena.heap_bytes();
    while_flooding(floods(|| arena.raw_pipe()), || (0..4).for_each(|_| arena.check_healthy()));
    arena.check_nothing_is_left();
    assert!(arena.heap_bytes() < before + (32 << 20), "from {before} to {} bytes", arena.heap_bytes());
}

#[test]
fn on_the_real_clock_a_producer_keeps_getting_its_frames_through_floods() {
    let compositor = Compositor::with(small().clock(Clock::Real).config(PATIENT));
    let flooder = || {
        let mut raw = compositor.raw();
        add_image(&mut raw, Buffer::memfd(256).unwrap().as_fd(), 8, 8).unwrap();
        raw
    };
    while_flooding(floods(flooder), || {
        let mut swapchain = Swapchain::new(compositor.connect(), SwapchainConfig::new(8, 8)).unwrap();
        for shade in 0..30 {
            let mut frame = swapchain.acquire().unwrap();
            frame.fill(|_, _| [shade; 4]);
            frame.present().unwrap().wait().unwrap();
            assert_pixel(&compositor.capture(), 32, 24, [shade; 3]);
        }
    });
}

#[test]
fn pipes_that_fail_over_and_over_cannot_fill_the_log() {
    let arena = Arena::new();
    for _ in 0..300 {
        arena.pipe().remove_image(FIRST).unwrap_err();
    }
    assert_eq!(arena.status()["counters"]["pipes_failed"], 300);
    assert!(arena.log().lines().count() < 300 && arena.log().contains("more pipes are failing"));
}
