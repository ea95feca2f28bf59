//! What one client can learn of, or do to, the others. The tests named `another_user…` must run as root, since they
//! take a real second uid.

use std::fs::{File, Permissions};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::COMPOSITOR;
use imagepipe_tests_support::{Bus, Pipe, RED, RawClient, assert_pixel};
use rustix::process::Uid;

use crate::arena::*;

/// `nobody`, since dbus-daemon wants a user that exists.
const STRANGER: u32 = 65_534;

/// Runs `act` on a thread that the kernel takes for the stranger.
fn as_stranger<T: Send>(act: impl FnOnce() -> T + Send) -> T {
    let become_stranger = || {
        let uid = Uid::from_raw(STRANGER);
        rustix::thread::set_thread_res_uid(uid, uid, uid).expect("taking a second uid needs root, as ci/test arranges");
        act()
    };
    std::thread::scope(|scope| scope.spawn(become_stranger).join().unwrap())
}

/// Lets anyone through the temporary folder, so that it is not what keeps the stranger out.
fn open_folder_of(socket: &std::path::Path) {
    std::fs::set_permissions(socket.parent().unwrap(), Permissions::from_mode(0o755)).unwrap();
}

fn admitting(uid: u32) -> imagepipe_tests_support::Launcher {
    small().config(format!("[access]\nusers = [{uid}]"))
}

fn check_restricted(arena: &Arena, connection: Connection) {
    let pipe = Pipe::new(connection);
    let denied = |result: Result<()>| assert_eq!(result.unwrap_err().kind(), Some(ErrorKind::AccessDenied));
    denied(pipe.capture("").map(drop));
    denied(pipe.step(1).map(drop));
    denied(pipe.status().map(drop));
    denied(pipe.new_socket(Rights::Full).map(drop));
    denied(pipe.start_recording(&RecordOptions::default()));
    pipe.show(pipe.solid(64, 48, RED).id);
    arena.check_healthy();
    assert_pixel(&arena.capture(), 32, 24, RED);
    // The healthy pipe's image has this id and the next, but ids are each pipe's own.
    assert_eq!(pipe.remove_image(ImageId(1002)).unwrap_err().kind(), Some(ErrorKind::UnknownImage));
}

#[test]
fn a_restricted_connection_can_only_present() {
    let arena = Arena::new();
    let restricted = || arena.control().new_socket(Rights::Restricted).unwrap();
    check_restricted(&arena, Connection::from_socket(restricted()).unwrap());
    let mut raw = RawClient::from_socket(restricted().into());
    raw.call(imagepipe_protocol::wire::SHARED_IMAGES, "Trim", &0u64).unwrap_err().assert_is("AccessDenied", &[]);
    let unnamed = imagepipe_tests_support::raw::Message::method_call("/org/imagepipe", "Status").build(&()).unwrap();
    let serial = raw.send_message(unnamed);
    raw.reply(serial).unwrap_err().assert_is("AccessDenied", &[]);
}

#[test]
fn another_user_cannot_connect() {
    for launcher in [small(), admitting(STRANGER - 1)] {
        let arena = Arena::with(launcher);
        let socket = arena.socket();
        open_folder_of(&socket);
        assert!(matches!(as_stranger(|| Connection::connect_to_path(&socket).map(drop)), Err(Error::Unreachable(_))));

        // Not even if the file lets it, and it claims to be root.
        std::fs::set_permissions(&socket, Permissions::from_mode(0o666)).unwrap();
        let mut stranger = as_stranger(|| UnixStream::connect(&socket)).unwrap();
        write_bytes(&stranger, b"\0AUTH EXTERNAL 30\r\nBEGIN\r\n");
        let mut answer = [0; 8];
        std::io::Read::read_exact(&mut stranger, &mut answer).unwrap();
        assert_eq!(&answer, b"REJECTED");
        arena.check_nothing_is_left();
    }
}

#[test]
fn another_user_who_is_admitted_can_only_present() {
    let arena = Arena::with(admitting(STRANGER));
    let socket = arena.socket();
    open_folder_of(&socket);
    check_restricted(&arena, Connection::from_socket(as_stranger(|| UnixStream::connect(&socket)).unwrap()).unwrap());
}

#[test]
fn another_user_gets_nothing_through_the_bus() {
    let bus = Bus::start();
    let arena = Arena::with(admitting(STRANGER).bus(bus.address()));
    let address = bus.address().to_owned();
    open_folder_of(address.trim_start_matches("unix:path=").split(',').next().unwrap().as_ref());
    let mut stranger = as_stranger(|| RawClient::connect(&address));
    stranger.hello();
    for refusal in [
        stranger.call(COMPOSITOR, "Connect", &no_options()),
        stranger.call(COMPOSITOR, "Capture", &""),
        stranger.call(COMPOSITOR, "Step", &1u32),
        stranger.call(COMPOSITOR, "Status", &()),
    ] {
        refusal.unwrap_err().assert_is("AccessDenied", &[]);
    }
    let mut owner = RawClient::connect(&address);
    owner.hello();
    owner.call(COMPOSITOR, "Status", &()).unwrap();
    arena.check_healthy();
}

fn allocate(pipe: &Pipe, usage: Usage) -> Buffer {
    let token = pipe.allocate_shared_collection().unwrap();
    pipe.set_constraints(
        &token,
        &Constraints::default().usage([usage]).min_size_bytes(1 << 20).memory([MemoryKind::Memfd]),
    )
    .unwrap();
    let buffer = pipe.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers.remove(0);
    pipe.close_token(&token).unwrap();
    buffer
}

#[test]
fn another_user_who_only_reads_has_no_way_to_write() {
    let arena = Arena::new();
    let buffer = allocate(&arena.pipe(), Usage::CpuRead);
    let fd = buffer.as_fd();
    as_stranger(|| {
        rustix::io::pwrite(fd, b"x", 0).unwrap_err();
        imagepipe_os::mapping::Mapping::read_write(fd, 4096).unwrap_err();
        imagepipe_os::memfd::discard(fd, 4096).unwrap_err();
        rustix::fs::fchmod(fd, rustix::fs::Mode::all()).unwrap_err();
        File::options().write(true).open(format!("/proc/thread-self/fd/{}", fd.as_raw_fd())).unwrap_err();
    });
    assert_eq!(buffer.view().unwrap().to_vec()[0], 0);
}

#[test]
fn new_memory_is_always_zeroed() {
    let arena = Arena::new();
    for _ in 0..8 {
        let mut buffer = allocate(&arena.pipe(), Usage::CpuWrite);
        assert!(buffer.view().unwrap().to_vec() == [0; 1 << 20]);
        buffer.view_mut().unwrap().fill(0xaa);
    }
}

#[test]
fn names_that_clients_choose_stay_plain_text() {
    const NAME: &str = "a\x1b[2J\u{9b}1m\nERROR forged\r\u{202e}<b>";
    let arena = Arena::with(small().env("RUST_LOG", "trace"));
    let (named, mut raw) = (arena.pipe(), arena.raw());
    named.configure(&LayerChanges::default().name(NAME)).unwrap();
    let status = |flags: &[&str]| {
        String::from_utf8(arena.command("imagepipe").arg("status").args(flags).output().unwrap().stdout).unwrap()
    };
    let (text, json) = (status(&[]), status(&["--json"]));
    assert!(
        serde_json::from_str::<serde_json::Value>(&json).unwrap()["pipes"]
            .as_array()
            .unwrap()
            .iter()
            .any(|pipe| pipe["name"] == NAME)
    );

    named.configure(&LayerChanges::default().output(NAME)).unwrap_err();
    named.remove_image(FIRST).unwrap_err();
    let mut options = no_options();
    options.insert(NAME, 1u32.into());
    raw.call(imagepipe_tests_support::raw::IMAGE_PIPE, "AddImage", &(1u32, 1u32, 0u32, options)).unwrap_err();
    for shown in [text, json, arena.log()] {
        assert!(shown.contains("forged") && !shown.contains(['\x1b', '\u{9b}', '\r', '\u{202e}']), "{shown:?}");
        assert!(!shown.lines().any(|line| line.starts_with("ERROR forged")));
    }
}
