//! Safe code gets no plain slice of bytes that something else in its process could change.

#![allow(deprecated)]

use std::fs::File;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::sync::atomic::Ordering::Relaxed;

use imagepipe_os::channel::Channel;
use imagepipe_os::client::wait_for;
use imagepipe_sdk::AccessMode::{Read, Write};
use imagepipe_sdk::{
    Buffer, Connection, Error, ImageFormat, PixelFormat, SharedImage, SharedImageDescription, Swapchain,
    SwapchainConfig, Usage,
};
use imagepipe_tests_support::raw::{Fd, Message};
use imagepipe_tests_support::{Compositor, WHITE, assert_all};

fn descriptor(of: impl AsFd) -> OwnedFd {
    of.as_fd().try_clone_to_owned().unwrap()
}

fn twin(of: impl AsFd) -> Buffer {
    Buffer::from_fd(descriptor(of)).unwrap()
}

#[track_caller]
fn is_refused<T>(result: imagepipe_sdk::Result<T>) -> bool {
    match result.map(drop) {
        Ok(()) => false,
        Err(Error::InvalidInput(message)) if message.contains("already has those bytes open") => true,
        Err(error) => panic!("{error}"),
    }
}

/// 8x8, in 256 bytes of `buffer`.
fn image_in(connection: &Connection, buffer: &Buffer, offset: u32) -> SharedImage {
    let format = ImageFormat::new(8, 8).pixel_format(PixelFormat::XRGB8888).offset(offset);
    let description = SharedImageDescription::new(format, [Usage::CpuRead, Usage::CpuWrite]).initialized(true);
    connection.create_shared_image_from(&description, &[buffer]).unwrap()
}

#[test]
fn an_optimised_program_cannot_alias_a_slice_and_sees_every_write_through_views() {
    let libraries = std::env::current_exe().unwrap().parent().unwrap().to_owned();
    let files = libraries.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let is_sdk = |name: &str| name.starts_with("libimagepipe_sdk-") && name.ends_with(".rlib");
    // There is one for each set of features. The newest is of the present source.
    let builds = files.filter(|file| is_sdk(&file.file_name().unwrap().to_string_lossy()));
    let sdk = builds.max_by_key(|file| file.metadata().unwrap().modified().unwrap()).unwrap();

    let folder = tempfile::tempdir().unwrap();
    let program = folder.path().join("aliasing");
    let mut rustc = Command::new(std::env::var_os("RUSTC").unwrap_or("rustc".into()));
    rustc.args(["--edition=2024", "-Copt-level=3", &format!("--extern=imagepipe_sdk={}", sdk.display())]);
    rustc.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sharing/programs/aliasing.rs"));
    assert!(rustc.arg("-L").arg(libraries).arg("-o").arg(&program).status().unwrap().success());
    let output = Command::new(program).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "slices: None\nviews: (0, 7)\n");
}

#[test]
fn a_slice_shares_its_bytes_only_with_readers_and_only_if_it_reads() {
    let mut first = Buffer::memfd(16).unwrap();
    let mut second = twin(&first);
    let mut refusals = || {
        [
            is_refused(second.view()),
            is_refused(second.view_mut()),
            is_refused(second.read()),
            is_refused(second.write()),
        ]
    };
    assert_eq!(first.view().map(|_held| refusals()).unwrap(), [false, false, false, true]);
    assert_eq!(first.view_mut().map(|_held| refusals()).unwrap(), [false, false, true, true]);
    assert_eq!(first.read().map(|_held| refusals()).unwrap(), [false, true, false, true]);
    assert_eq!(first.write().map(|_held| refusals()).unwrap(), [true; 4]);
    assert_eq!(refusals(), [false; 4]);
    assert!(!first.write().map(|_held| is_refused(Buffer::memfd(16).unwrap().write())).unwrap());
}

#[test]
fn a_shared_images_descriptors_are_no_way_round_its_scopes() {
    let compositor = Compositor::start();
    let (connection, mut buffer) = (compositor.connect(), Buffer::memfd(512).unwrap());
    let image = image_in(&connection, &buffer, 0);
    let mut other = twin(&image.descriptors()[0]);
    let scope = image.begin_access(Read).unwrap();
    assert!(other.write().map(|_held| is_refused(scope.pixels())).unwrap());

    let (pixels, view) = (scope.pixels().unwrap(), buffer.view_mut().unwrap());
    view.fill(3);
    assert_eq!(pixels.rows(0).last().unwrap().to_vec(), [3; 32]);
    assert!(catch_unwind(AssertUnwindSafe(|| pixels.plane(0).bytes[0])).is_err());
    drop(view);
    assert_eq!(pixels.plane(0).bytes, [3; 256]);
    assert!(is_refused(other.view_mut()));
}

#[test]
fn the_deprecated_calls_still_work_even_on_two_images_in_one_file() {
    let compositor = Compositor::start();
    let (connection, mut buffer) = (compositor.connect(), Buffer::memfd(512).unwrap());
    buffer.write().unwrap()[..256].fill(255);
    let [from, to] = [0, 256].map(|offset| image_in(&connection, &buffer, offset));
    let (reading, mut writing) = (from.begin_access(Read).unwrap(), to.begin_access(Write).unwrap());
    writing.pixels_mut().unwrap().plane(0).bytes.copy_from_slice(reading.pixels().unwrap().plane(0).bytes);
    assert_eq!(*buffer.read().unwrap(), [255; 512]);

    let mut swapchain = Swapchain::new(connection, SwapchainConfig::new(64, 48)).unwrap();
    let mut frame = swapchain.acquire().unwrap();
    frame.plane(0).rows().for_each(|row| row.fill(255));
    frame.present().unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), WHITE);
}

#[test]
fn views_reach_just_the_bytes_that_they_are_asked_for_and_see_a_peers_writes() {
    let mut buffer = Buffer::memfd(2000).unwrap();
    let peer = File::from(descriptor(&buffer));
    let view = buffer.view_mut().unwrap();
    view[1..1999].fill_with(|number| [number as u8, (number >> 8) as u8, 9, 9]);
    view[..2].copy_from(&view[1201..1203]);
    view.cells()[2].store(5, Relaxed);
    peer.write_at(&[6], 3).unwrap();
    assert_eq!(view[..7].to_vec(), [44, 1, 5, 6, 9, 1, 0]);
    assert_eq!(view[1993..].to_vec(), [242, 1, 9, 9, 0, 0, 0]);
    let wrong: [&dyn Fn(); 4] = [
        &|| view[..2].copy_from_slice(&[0; 3]),
        &|| view[..2].copy_to_slice(&mut [0]),
        &|| view[..2].copy_from(&view[..3]),
        &|| view[..2001].fill(0),
    ];
    assert!(wrong.iter().all(|mistake| catch_unwind(AssertUnwindSafe(mistake)).is_err()));
}

#[test]
fn a_capture_that_could_still_change_is_refused() {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let peer = std::thread::spawn(move || {
        let mut channel = Channel::new(theirs, 4096);
        channel.queue_line(format_args!("OK {}\r\nAGREE_UNIX_FD", "0".repeat(32)));
        while wait_for(&mut channel, None, Channel::next_line).unwrap() != "BEGIN" {}
        let call = wait_for(&mut channel, None, Channel::next_message).unwrap();
        let pixels = Fd::from(OwnedFd::from(Buffer::memfd(4).unwrap()));
        channel.queue(Message::method_return(&call.header()).build(&(pixels, 1u32, 1u32, 4u32)).unwrap());
        channel.flush().unwrap();
        channel
    });
    let error = Connection::from_socket(ours).unwrap().capture("").unwrap_err();
    assert!(error.to_string().contains("not sealed against writing"), "{error}");
    peer.join().unwrap();
}
