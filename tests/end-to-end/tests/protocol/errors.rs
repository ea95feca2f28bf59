//! ImagePipe2's errors as they are on the wire: the error reply, then `Closed`, then the end of the socket.

use std::os::fd::AsFd;

use imagepipe_tests_support::raw::zbus::DynamicType;
use imagepipe_tests_support::raw::{ALLOCATOR, Dict, Fd, IMAGE_PIPE, LAYER, Refusal};
use serde::Serialize;

use crate::common::*;

pub const NO_FENCES: &[Fd<'static>] = &[];

pub fn format_4x4() -> Dict<'static> {
    let fourcc = u32::from_le_bytes(*b"XR24");
    Dict::from([("coded_width", 4u32.into()), ("coded_height", 4u32.into()), ("pixel_format", fourcc.into())])
}

pub fn token_from(client: &mut RawClient, method: &str, arguments: &(impl Serialize + DynamicType)) -> String {
    client.call(ALLOCATOR, method, arguments).unwrap().body().deserialize().unwrap()
}

fn import(client: &mut RawClient) -> String {
    let mut buffer = Buffer::memfd(4096).unwrap();
    buffer.view_mut().unwrap().fill(0xff);
    token_from(client, "ImportCollection", &(vec![vec![Fd::from(&buffer)]],))
}

/// A client with collection 1, of one white 4096-byte buffer, and image 1.
pub fn raw_with_image(compositor: &Compositor) -> RawClient {
    let mut client = compositor.raw();
    let token = import(&mut client);
    client.call(IMAGE_PIPE, "AddBufferCollection", &(1u32, token)).unwrap();
    client.call(IMAGE_PIPE, "AddImage", &(1u32, 1u32, 0u32, format_4x4())).unwrap();
    client
}

#[track_caller]
pub fn assert_closes(
    mut client: RawClient,
    interface: &str,
    method: &str,
    arguments: &(impl Serialize + DynamicType),
    error: &str,
    words: &[&str],
) {
    let serial = client.send(interface, method, arguments);
    let reply = client.next_message().expect("a reply");
    assert_eq!(reply.header().reply_serial(), Some(serial), "{reply:?}");
    let Some(refusal) = Refusal::of(&reply) else { panic!("{method} succeeded, where {error} {words:?} was due") };
    refusal.assert_is(error, words);
    assert_eq!(client.expect_closed(), refusal);
}

#[test]
fn add_buffer_collection() {
    let compositor = Compositor::start();
    for (id, error, word) in [(0u32, "InvalidId", "0"), (1, "DuplicateId", "1")] {
        let mut client = raw_with_image(&compositor);
        let token = import(&mut client);
        assert_closes(client, IMAGE_PIPE, "AddBufferCollection", &(id, token), error, &[word]);
    }
    assert_closes(compositor.raw(), IMAGE_PIPE, "AddBufferCollection", &(1u32, "made up"), "UnknownToken", &["token"]);

    let mut client = compositor.raw();
    let token = import(&mut client);
    client.call(IMAGE_PIPE, "AddBufferCollection", &(1u32, &token)).unwrap();
    assert_closes(client, IMAGE_PIPE, "AddBufferCollection", &(2u32, token), "UnknownToken", &["token"]);
}

#[test]
fn add_image() {
    let compositor = Compositor::start();
    for (image, collection, index, error, word) in [
        (0u32, 1u32, 0u32, "InvalidId", "0"),
        (1, 1, 0, "DuplicateId", "1"),
        (2, 77, 0, "UnknownCollection", "77"),
        (2, 1, 1, "IndexOutOfRange", "1"),
        (2, 1, u32::MAX, "IndexOutOfRange", "4294967295"),
    ] {
        let arguments = (image, collection, index, format_4x4());
        assert_closes(raw_with_image(&compositor), IMAGE_PIPE, "AddImage", &arguments, error, &[word]);
    }

    let mut client = compositor.raw();
    let token = token_from(&mut client, "AllocateSharedCollection", &());
    token_from(&mut client, "DuplicateToken", &(&token,));
    client.call(IMAGE_PIPE, "AddBufferCollection", &(5u32, token)).unwrap();
    assert_closes(client, IMAGE_PIPE, "AddImage", &(1u32, 5u32, 0u32, format_4x4()), "NotAllocated", &["token"]);
}

#[test]
fn removing_what_is_not_there() {
    let compositor = Compositor::start();
    assert_closes(compositor.raw(), IMAGE_PIPE, "RemoveImage", &(77u32,), "UnknownImage", &["77"]);
    assert_closes(compositor.raw(), IMAGE_PIPE, "RemoveBufferCollection", &(77u32,), "UnknownCollection", &["77"]);
}

#[test]
fn presenting_a_removed_image_or_another_pipes() {
    let compositor = Compositor::start();
    let (_owner, release) = (raw_with_image(&compositor), fence());
    for removal in [None, Some("RemoveImage"), Some("RemoveBufferCollection")] {
        let mut client = if removal.is_some() { raw_with_image(&compositor) } else { compositor.raw() };
        if let Some(method) = removal {
            client.call(IMAGE_PIPE, method, &(1u32,)).unwrap();
        }
        let arguments = (1u32, 0u64, NO_FENCES, vec![Fd::from(release.as_fd())]);
        assert_closes(client, IMAGE_PIPE, "PresentImage", &arguments, "UnknownImage", &["1"]);
        assert!(release.wait(PATIENCE).unwrap(), "a refused present's release fence is not lost");
        assert_eq!(signal_count(&release), 1);
    }
    let arguments = (1u32, 0u64, NO_FENCES, NO_FENCES, Dict::new());
    assert_closes(compositor.raw(), LAYER, "Present", &arguments, "UnknownImage", &["1"]);
}

#[test]
fn every_waiting_call_gets_the_error_before_closed_and_later_calls_do_nothing() {
    let compositor = Compositor::start();
    let mut client = raw_with_image(&compositor);
    let token = token_from(&mut client, "AllocateSharedCollection", &());
    token_from(&mut client, "DuplicateToken", &(&token,));
    client.call(ALLOCATOR, "SetConstraints", &(&token, Dict::new())).unwrap();
    let serials = [
        client.send(ALLOCATOR, "WaitForBuffersAllocated", &(&token,)),
        client.send(IMAGE_PIPE, "PresentImage", &(1u32, 2000u64, NO_FENCES, NO_FENCES)),
        client.send(IMAGE_PIPE, "PresentImage", &(1u32, 1999u64, NO_FENCES, NO_FENCES)),
    ];
    client.send(IMAGE_PIPE, "PresentImage", &(1u32, 3000u64, NO_FENCES, NO_FENCES));
    for serial in serials {
        client.reply(serial).unwrap_err().assert_is("TimeWentBackwards", &["1999", "2000"]);
    }
    client.expect_closed().assert_is("TimeWentBackwards", &[]);
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
}

#[test]
fn another_pipe_notices_nothing() {
    let compositor = Compositor::start();
    let (healthy, faulty) = (compositor.pipe(), compositor.pipe());
    let shown = present(&healthy, healthy.solid(64, 48, GREEN).id, Time::ASAP, &[]);
    faulty.show(faulty.solid(64, 48, RED).id);
    compositor.step(1);
    assert_closed(faulty.remove_image(ImageId(9)), ErrorKind::UnknownImage, &[]);
    compositor.step(1);
    assert_all(&compositor.capture(), GREEN);
    assert!(!shown.released());
    assert_eq!(compositor.status()["counters"]["pipes_failed"], 1);
}

#[test]
fn arguments_of_the_wrong_signature_close_the_pipe_only_where_errors_do() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    client.call(LAYER, "Configure", &("text",)).unwrap_err();
    client.call(ALLOCATOR, "DuplicateToken", &(1u32,)).unwrap_err();
    client.expect_open();
    let refusal = client.call(IMAGE_PIPE, "RemoveImage", &("text",)).unwrap_err();
    assert_eq!(client.expect_closed(), refusal);
}
