//! Producers that end at any point, and a bus that does. `ci/soak` kills real processes by the thousand.

use std::os::fd::AsFd;

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::{ALLOCATOR, COMPOSITOR, IMAGE_PIPE, Message, OBJECT_PATH, RECORDER};
use imagepipe_tests_support::{BLACK, Bus, PATIENCE, Pipe, RED, Renderer, Running, assert_pixel, eventually};

use crate::arena::*;

#[test]
fn a_producer_that_ends_after_any_call_leaves_nothing() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let arena = Arena::with(small().renderer(renderer));
        for calls in 0..=10 {
            let mut release = Vec::new();
            // Its error is the point at which it stops.
            let _ = live(&arena, &arena.pipe(), calls, &mut release);
            assert!(release.iter().all(|fence| fence.wait(PATIENCE).unwrap()), "after {calls} calls");
            arena.check_nothing_is_left();
            assert_pixel(&arena.capture(), 32, 24, BLACK);
            assert_eq!(arena.status()["memory"]["allocated_bytes"], 0);
        }
    }
}

fn live(arena: &Arena, pipe: &Pipe, mut calls: u32, release: &mut Vec<Fence>) -> Option<()> {
    let mut go_on = || calls.checked_sub(1).map(|left| calls = left);
    let own = go_on().map(|()| pipe.allocate_shared_collection().unwrap())?;
    let other = go_on().map(|()| pipe.duplicate_token(&own).unwrap())?;
    let waiting = go_on().map(|()| pipe.wait_for_buffers_allocated(&own).unwrap())?;
    go_on().map(|()| pipe.add_buffer_collection(CollectionId(1), &other).unwrap())?;
    let formats = [ImageConstraints::new(PixelFormat::XRGB8888).min_size(64, 48)];
    go_on().map(|()| pipe.set_constraints(&own, &Constraints::default().image_formats(formats)).unwrap())?;
    waiting.wait().unwrap().buffers[0].view_mut().unwrap().fill(255);
    go_on().map(|()| pipe.add_image(FIRST, CollectionId(1), 0, &ImageFormat::new(64, 48)).unwrap())?;
    let never = Fence::new().unwrap();
    for acquire in [&[][..], &[&never]] {
        go_on()?;
        release.push(Fence::new().unwrap());
        pipe.present_image(FIRST, Time::ASAP, acquire, &[release.last().unwrap()]).unwrap();
        go_on().map(|()| arena.check_healthy())?;
    }
    Some(())
}

#[test]
fn a_producer_that_ends_after_any_byte_leaves_nothing() {
    let arena = Arena::new();
    let call = Message::method_call(OBJECT_PATH, "AllocateSharedCollection").interface(ALLOCATOR).build(&()).unwrap();
    let stream = [b"\0AUTH EXTERNAL\r\nDATA\r\nNEGOTIATE_UNIX_FD\r\nBEGIN\r\n", call.data().bytes()].concat();
    (0..=stream.len()).for_each(|length| assert!(write_bytes(arena.bare_socket(), &stream[..length])));
    arena.check_nothing_is_left();
    assert_eq!(arena.status()["counters"]["connections"], 2);
}

#[test]
fn a_client_that_ends_while_a_worker_has_its_call_leaves_nothing() {
    let arena = Arena::new();
    let format = ImageFormat::new(8, 8).pixel_format(PixelFormat::XRGB8888);
    for _ in 0..20 {
        let (mut raw, release) = (arena.raw_pipe(), Fence::new().unwrap());
        raw.send(RECORDER, "Start", &no_options());
        raw.send(RECORDER, "NextFrame", &());
        raw.send(IMAGE_PIPE, "AddImage", &(2u32, 1u32, 0u32, format.to_dict()));
        raw.send(COMPOSITOR, "Capture", &"");
        raw.send(COMPOSITOR, "Step", &0u32);
        raw.send(IMAGE_PIPE, "PresentImage", &presenting(2, &[], &[release.as_fd()]));
        drop(raw);
        assert!(release.wait(PATIENCE).unwrap());
    }
    arena.check_nothing_is_left();
}

#[test]
fn a_stopped_producer_holds_up_nobody_and_a_killed_one_leaves_the_screen() {
    let arena = Arena::new();
    let picture = tempfile::NamedTempFile::new().unwrap();
    let red = arena.pipe();
    red.show(red.solid(64, 48, RED).id);
    arena.check_healthy();
    assert!(arena.command("imagepipe").arg("capture").arg(picture.path()).status().unwrap().success());
    drop(red);
    arena.check_nothing_is_left();

    let producer = Running::spawn(arena.command("imagepipe").arg("show").arg(picture.path()));
    eventually("it is on screen", || {
        arena.check_healthy();
        arena.capture().pixel(32, 24) == RED
    });
    producer.signal(rustix::process::Signal::STOP);
    (0..3).for_each(|_| arena.check_healthy());
    drop(producer);
    arena.check_nothing_is_left();
    assert_pixel(&arena.capture(), 32, 24, BLACK);
}

#[test]
fn when_the_bus_dies_pipes_and_the_socket_carry_on() {
    let bus = Bus::start();
    let arena = Arena::with(small().bus(bus.address()));
    drop(bus);
    eventually("the compositor notices", || arena.log().contains("the session bus has gone"));
    arena.check_healthy();
    arena.pipe().solid(2, 2, RED);
}
