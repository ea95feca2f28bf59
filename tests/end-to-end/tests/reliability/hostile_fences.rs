//! Fences that would block a careless `write`, `send` or `close`.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use imagepipe_sdk::{Fence, Rights};
use imagepipe_tests_support::raw::{Fd, IMAGE_PIPE, LAYER, PEER};
use imagepipe_tests_support::{PATIENCE, RawClient, eventually};
use rustix::event::{EventfdFlags, eventfd};
use rustix::io::{ioctl_fionbio, read, write};

use crate::arena::*;

const FULL: [u8; 8] = (u64::MAX - 1).to_ne_bytes();

/// Has the compositor release `fences`, after `meanwhile`, and checks that it went on to the one after them.
#[track_caller]
fn release(arena: &Arena, raw: &mut RawClient, fences: &[BorrowedFd<'_>], meanwhile: impl FnOnce()) {
    let last = Fence::new().unwrap();
    raw.send(IMAGE_PIPE, "PresentImage", &presenting(1, &[], &[fences, &[last.as_fd()]].concat()));
    raw.expect_open();
    meanwhile();
    raw.call(LAYER, "Flush", &()).unwrap();
    assert!(last.is_signalled().unwrap());
    arena.check_healthy();
}

fn count(eventfd: &OwnedFd) -> u64 {
    let mut count = [0; 8];
    read(eventfd, &mut count).unwrap();
    u64::from_ne_bytes(count)
}

#[test]
fn a_release_eventfd_at_its_maximum_count() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    for flags in [EventfdFlags::empty(), EventfdFlags::NONBLOCK, EventfdFlags::SEMAPHORE] {
        let full = eventfd(0, flags | EventfdFlags::CLOEXEC).unwrap();
        write(&full, &FULL).unwrap();
        release(&arena, &mut raw, &[full.as_fd(); 3], || ());
        assert!(count(&full) > 0);
    }
    let late = eventfd(0, EventfdFlags::NONBLOCK | EventfdFlags::CLOEXEC).unwrap();
    release(&arena, &mut raw, &[late.as_fd()], || {
        write(&late, &FULL).unwrap();
        ioctl_fionbio(&late, false).unwrap();
    });
}

#[test]
fn a_release_eventfd_that_is_filled_between_any_check_and_the_write() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    let (fence, stop) = (eventfd(0, EventfdFlags::CLOEXEC).unwrap(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        let racer = scope.spawn(|| {
            while !stop.load(Relaxed) {
                ioctl_fionbio(&fence, true).unwrap();
                let _ = (read(&fence, &mut [0; 8]), write(&fence, &FULL));
                ioctl_fionbio(&fence, false).unwrap();
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
            (0..100).for_each(|_| release(&arena, &mut raw, &[fence.as_fd(); 15], || ()));
        }));
        stop.store(true, Relaxed);
        racer.join().unwrap();
        outcome.unwrap();
    });
}

#[test]
fn a_release_socket_that_is_full_closed_or_shut_down() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    let (mut full, _unread) = UnixStream::pair().unwrap();
    full.set_nonblocking(true).unwrap();
    while full.write(&[0; 4096]).is_ok() {}
    full.set_nonblocking(false).unwrap();
    let ((closed, its_peer), (shut, _open)) = (UnixStream::pair().unwrap(), UnixStream::pair().unwrap());
    release(&arena, &mut raw, &[full.as_fd(), closed.as_fd(), shut.as_fd()], || {
        drop(its_peer);
        shut.shutdown(std::net::Shutdown::Write).unwrap();
    });
    drop(raw);
    arena.check_nothing_is_left();
}

#[test]
fn one_descriptor_repeated_in_both_lists() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    let fence = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
    let present = raw.send(IMAGE_PIPE, "PresentImage", &presenting(1, &[fence.as_fd(); 16], &[fence.as_fd(); 16]));
    arena.check_healthy();
    write(&fence, &1u64.to_ne_bytes()).unwrap();
    arena.check_healthy();
    raw.reply(present).unwrap();
    drop(raw);
    arena.check_nothing_is_left();
    assert_eq!(count(&fence), 17);
}

#[test]
fn one_index_repeated_thousands_of_times() {
    let arena = Arena::with(limited("-n 1024"));
    let (mut raw, fence) = (arena.raw_pipe(), eventfd(0, EventfdFlags::CLOEXEC).unwrap());
    // The encoder sends a descriptor for each entry, so this makes a short list longer by hand.
    let message =
        imagepipe_tests_support::raw::Message::method_call("/org/imagepipe", "PresentImage").interface(IMAGE_PIPE);
    let mut bytes = message.build(&presenting(1, &[], &[fence.as_fd()])).unwrap().data().to_vec();
    let (extra, list_length_at) = (10_000 * 4u32, bytes.len() - 8);
    for at in [4, list_length_at] {
        let length = u32::from_ne_bytes(bytes[at..at + 4].try_into().unwrap());
        bytes[at..at + 4].copy_from_slice(&(length + extra).to_ne_bytes());
    }
    bytes.resize(bytes.len() + extra as usize, 0);
    let mut fds = vec![fence.try_clone().unwrap()];
    let serial = raw.send_message(imagepipe_tests_support::raw::Message::from_parts(bytes, &mut fds).unwrap());
    raw.reply(serial).unwrap_err().assert_is("TooManyFences", &["10001"]);
    assert_eq!(count(&fence), 1);
    arena.check_nothing_is_left();
}

#[test]
fn presents_written_behind_a_fault_lose_no_release_fence() {
    let arena = Arena::new();
    let mut raw = arena.raw_pipe();
    let fences: Vec<Fence> = (0..20).map(|_| Fence::new().unwrap()).collect();
    // Stopped, so that all of them are in the socket before the first is read.
    arena.signal(rustix::process::Signal::STOP);
    for (index, fence) in fences.iter().enumerate() {
        raw.send(IMAGE_PIPE, "PresentImage", &presenting(if index == 2 { 9 } else { 1 }, &[], &[fence.as_fd()]));
    }
    arena.signal(rustix::process::Signal::CONT);
    epitaph(&mut raw).assert_is("UnknownImage", &["9"]);
    assert!(fences.iter().all(|fence| fence.wait(PATIENCE).unwrap()));
    arena.check_nothing_is_left();
}

#[test]
fn a_pipes_own_socket_is_no_fence() {
    let arena = Arena::new();
    let from_connect = UnixStream::from(arena.control().new_socket(Rights::Full).unwrap());
    for socket in [arena.bare_socket(), from_connect] {
        let mut raw = RawClient::from_socket(socket.try_clone().unwrap());
        add_image(&mut raw, imagepipe_sdk::Buffer::memfd(4).unwrap().as_fd(), 1, 1).unwrap();
        raw.call(IMAGE_PIPE, "PresentImage", &presenting(1, &[], &[socket.as_fd()]))
            .unwrap_err()
            .assert_is("InvalidFence", &["socket"]);
    }
    arena.check_nothing_is_left();
}

/// A loopback socket whose last `close` waits for an hour, or until the other end returned here is dropped.
fn lingering_socket() -> (TcpStream, TcpStream) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut socket = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    socket.set_nonblocking(true).unwrap();
    while socket.write(&[0; 1 << 16]).is_ok() {}
    rustix::net::sockopt::set_socket_linger(&socket, Some(Duration::from_secs(3600))).unwrap();
    (socket, listener.accept().unwrap().0)
}

#[test]
fn a_descriptor_that_takes_an_hour_to_close() {
    let arena = Arena::new();
    let mut never_read = Vec::new();
    for (interface, member) in [(PEER, "Ping"), (IMAGE_PIPE, "PresentImage"), (LAYER, "Unknown")] {
        let (mut raw, (socket, peer)) = (arena.raw_pipe(), lingering_socket());
        never_read.push(peer);
        // Stopped, so that the compositor's close is the last.
        arena.signal(rustix::process::Signal::STOP);
        raw.send(interface, member, &(1u32, 0u64, vec![Fd::from(&socket)], Vec::<Fd<'_>>::new()));
        let stopped = || std::fs::read_to_string(format!("/proc/{}/stat", arena.pid())).unwrap().contains(") T ");
        eventually("the compositor has stopped", stopped);
        drop(socket);
        arena.signal(rustix::process::Signal::CONT);
        raw.next_message().unwrap();
        arena.check_healthy();
    }
    drop(never_read);
    arena.check_nothing_is_left();
}
