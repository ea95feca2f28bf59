//! Descriptors are budgeted over all connections, and none stays open by accident.

use std::io::IoSlice;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::{ALLOCATOR, BUS_NAME, COMPOSITOR, Fd, LAYER, Message, OBJECT_PATH, PEER, Variant};
use imagepipe_tests_support::{Bus, Pipe, RED, RawClient, eventually};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use crate::arena::*;

fn send_with(raw: &RawClient, bytes: &[u8], fds: &[BorrowedFd<'_>]) -> bool {
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(253))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    assert!(control.push(SendAncillaryMessage::ScmRights(fds)));
    sendmsg(&raw.channel, &[IoSlice::new(bytes)], &mut control, SendFlags::NOSIGNAL).is_ok()
}

fn ping() -> Message {
    Message::method_call(OBJECT_PATH, "Ping").interface(PEER).build(&()).unwrap()
}

fn hoard(pipe: &Pipe, buffer: &Buffer, batches: usize) -> Result<()> {
    (0..batches).try_for_each(|_| pipe.import_collection(&[buffer; 50]).map(drop))
}

/// The compositor answers on the bus, and a new pipe from there works.
fn check_bus(bus: &Bus) {
    let mut client = RawClient::connect(bus.address());
    client.hello();
    let reply = client.call(COMPOSITOR, "Connect", &no_options()).unwrap();
    let socket = reply.data().fds()[0].as_fd().try_clone_to_owned().unwrap();
    Pipe::new(Connection::from_socket(socket).unwrap()).solid(2, 2, RED);
}

#[test]
fn under_a_low_ulimit_the_greedy_client_is_the_one_refused() {
    let bus = Bus::start();
    let arena = Arena::with(limited("-n 1024").bus(bus.address()));
    let buffer = Buffer::memfd(16).unwrap();
    for _ in 0..3 {
        assert_past_limit(hoard(&arena.pipe(), &buffer, 30), "descriptors");
        check_bus(&bus);
        arena.check_nothing_is_left();
    }
}

#[test]
fn a_hoarder_that_stops_just_short_makes_way_for_others() {
    let arena = Arena::with(limited("-n 1024"));
    let (hoarder, buffer) = (arena.pipe(), Buffer::memfd(16).unwrap());
    let left = || {
        let memory = &arena.status()["memory"];
        memory["descriptor_budget"].as_u64().unwrap() - memory["descriptors"].as_u64().unwrap()
    };
    while left() > 10 {
        hoarder.import_collection(&vec![&buffer; (left() as usize / 3).min(60)]).unwrap();
    }
    let modest = arena.pipe();
    let image = modest.solid(2, 2, RED).id;
    let fences: Vec<Fence> = (0..16).map(|_| Fence::new().unwrap()).collect();
    let presented = modest.present_image(image, Time::ASAP, &[], &fences.iter().collect::<Vec<_>>()).unwrap();
    arena.check_healthy();
    presented.wait().unwrap();
    assert_past_limit(hoarder.round_trip(), "descriptors");
}

#[test]
fn many_greedy_connections_never_cost_the_healthy_one_anything() {
    let bus = Bus::start();
    let arena = Arena::with(limited("-n 1024").bus(bus.address()));
    let buffer = Buffer::memfd(16).unwrap();
    let greedy: Vec<Pipe> = (0..40).map(|_| arena.pipe()).collect();
    let refused = greedy.iter().filter(|pipe| {
        arena.check_healthy();
        hoard(pipe, &buffer, 2).is_err()
    });
    assert!(refused.count() > 0 || greedy.iter().any(|pipe| pipe.round_trip().is_err()));
    check_bus(&bus);
    drop(greedy);
    arena.check_nothing_is_left();
}

#[test]
fn a_flood_of_idle_connections_does_not_lock_others_out() {
    let arena = Arena::with(limited("-n 512"));
    let flood: Vec<_> = (0..600).map(|_| arena.bare_socket()).collect();
    assert!(arena.command("imagepipe").arg("status").output().unwrap().status.success());
    arena.check_healthy();
    drop(flood);
    arena.check_nothing_is_left();
}

#[test]
fn buffers_that_are_asked_for_and_never_read_count_too() {
    let arena = Arena::with(limited("-n 1024"));
    let mut deaf = arena.raw();
    let token: String = deaf.call(ALLOCATOR, "AllocateSharedCollection", &()).unwrap().body().deserialize().unwrap();
    (0..64).for_each(|_| _ = deaf.send(ALLOCATOR, "WaitForBuffersAllocated", &token));
    deaf.send(
        ALLOCATOR,
        "SetConstraints",
        &(&token, Constraints::default().min_size_bytes(1).min_buffer_count(64).to_dict()),
    );
    wait_for_hang_up(&deaf.channel);
    epitaph(&mut deaf).assert_is("LimitExceeded", &["descriptors"]);
    arena.check_nothing_is_left();
}

#[test]
fn stray_descriptors_on_any_message_are_closed() {
    let arena = Arena::new();
    let mut raw = arena.raw();
    // Its write end closes for good only when the compositor's copies have.
    let (reader, writer) = std::io::pipe().unwrap();
    let (file, stray) = (std::fs::File::open("/dev/null").unwrap(), Fd::from(&writer));
    raw.expect_open();
    let before = arena.descriptor_count();

    let undeclared = ping();
    assert!(send_with(&raw, undeclared.data(), &[[writer.as_fd(), file.as_fd()]; 100].concat()));
    raw.reply(undeclared.primary_header().serial_num()).unwrap();
    raw.call(PEER, "Ping", &stray).unwrap();
    raw.call(PEER, "Unknown", &stray).unwrap_err();
    raw.call(COMPOSITOR, "Status", &stray).unwrap_err();
    raw.call(ALLOCATOR, "ImportCollection", &vec![vec![Fd::from(&file), Fd::from(&writer)]]).unwrap_err();
    let mut options = no_options();
    options.insert("z", Variant::from(Fd::from(&writer)));
    raw.call(LAYER, "Configure", &options).unwrap_err();
    raw.send_message(Message::signal("/", PEER, "Noise").build(&stray).unwrap());
    raw.send_message(Message::method_return(&undeclared.header()).build(&stray).unwrap());
    raw.expect_open();

    drop(options);
    drop(writer);
    wait_for_hang_up(&reader);
    eventually("the strays are closed", || arena.descriptor_count() <= before);
}

#[test]
fn a_stray_descriptor_is_not_taken_for_the_next_messages() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    let (stray, release) = (Fence::new().unwrap(), Fence::new().unwrap());
    assert!(send_with(&raw, ping().data(), &[stray.as_fd()]));
    raw.send(imagepipe_tests_support::raw::IMAGE_PIPE, "PresentImage", &presenting(1, &[], &[release.as_fd()]));
    drop(raw);
    assert!(release.wait(imagepipe_tests_support::PATIENCE).unwrap() && !stray.is_signalled().unwrap());
}

#[test]
fn descriptors_cannot_be_piled_up_behind_an_unfinished_message() {
    let arena = Arena::with(limited("-n 1024"));
    let (mut raw, fence, call) = (arena.raw(), Fence::new().unwrap(), ping());
    call.data().chunks(1).take(12).take_while(|byte| send_with(&raw, byte, &[fence.as_fd(); 200])).count();
    epitaph(&mut raw).assert_is("LimitExceeded", &["descriptors"]);
    arena.check_nothing_is_left();
}

#[test]
fn nothing_that_a_client_of_the_bus_sends_costs_the_compositor_its_name() {
    let bus = Bus::start();
    let arena = Arena::with(limited("-n 1024").bus(bus.address()));
    let (mut client, fence) = (RawClient::connect(bus.address()), Fence::new().unwrap());
    client.hello();
    let fds = || (0..8).map(|_| Fd::from(&fence)).collect::<Vec<_>>();
    for _ in 0..100 {
        client.call(COMPOSITOR, "Status", &fds()).unwrap_err();
        client.send_message(Message::signal("/", PEER, "Noise").destination(BUS_NAME).build(&fds()).unwrap());
    }
    client.send(COMPOSITOR, "Capture", &("x".repeat(4 << 20), fds()));
    client.call(COMPOSITOR, "Status", &()).unwrap();
    check_bus(&bus);
    arena.check_nothing_is_left();
}
