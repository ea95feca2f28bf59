//! The channel and the client against the D-Bus specification, with a peer that is written out here.

use std::io::{IoSlice, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};

use imagepipe_os::channel::{Channel, FramingError};
use imagepipe_os::{client, memfd};
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};
use zbus::wire::Endian;
use zbus::{Fd, Message};

const BOTH: [Endian; 2] = [Endian::Little, Endian::Big];

fn soon() -> Instant {
    Instant::now() + Duration::from_secs(60)
}

fn word(endian: Endian, value: u32) -> [u8; 4] {
    if endian == Endian::Big { value.to_be_bytes() } else { value.to_le_bytes() }
}

fn call(endian: Endian, member: &str, fds: &[BorrowedFd<'_>]) -> Vec<u8> {
    let fds: Vec<_> = fds.iter().copied().map(Fd::from).collect();
    Message::method_call("/", member).endian(endian).build(&(7u64, fds)).unwrap().data().to_vec()
}

/// Puts `field` ahead of the others.
fn with_field(endian: Endian, message: &[u8], field: &[u8]) -> Vec<u8> {
    let mut field = field.to_vec();
    field.resize(field.len().next_multiple_of(8), 0);
    let length = u32::from_le_bytes(word(endian, u32::from_le_bytes(message[12..16].try_into().unwrap())));
    [&message[..12], &word(endian, length + field.len() as u32), &field, &message[16..]].concat()
}

/// A channel that has read one write.
fn given(bytes: &[u8], fds: &[BorrowedFd<'_>]) -> Channel {
    let (ours, theirs) = UnixStream::pair().unwrap();
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(4))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(fds));
    sendmsg(&theirs, &[IoSlice::new(bytes)], &mut control, SendFlags::empty()).unwrap();
    let mut channel = Channel::new(ours, 4096);
    channel.receive().unwrap();
    channel
}

/// The member, and the size of each descriptor's file.
fn next(channel: &mut Channel) -> (String, Vec<i64>) {
    let message = channel.next_message().unwrap().expect("a message");
    let body = message.body();
    let (seven, fds): (u64, Vec<Fd<'_>>) = body.deserialize().unwrap();
    assert_eq!(seven, 7);
    let sizes = fds.iter().map(|fd| rustix::fs::fstat(fd).unwrap().st_size).collect();
    (message.header().member().unwrap().to_string(), sizes)
}

#[test]
fn unknown_fields_of_any_type_are_ignored() {
    let file = memfd::create("test", 3).unwrap();
    for endian in BOTH {
        let word = |value| word(endian, value);
        for field in [
            [&b"\x0a\x01y\0"[..], &[5]].concat(),
            [&b"\xff\x01s\0"[..], &word(9), b"some text\0"].concat(),
            [&b"\x40\x01h\0"[..], &word(0)].concat(),
            [&b"\x40\x01t\0"[..], &[0; 4], &[1; 8]].concat(),
            [&b"\x40\x02at\0\0\0\0"[..], &word(8), &[0; 4], &[1; 8]].concat(),
            [&b"\x40\x05a{sv}\0"[..], &word(0), &[0; 4]].concat(),
            [&b"\x40\x05(ygv)\0"[..], b"\x05\x02ai\0\x01q\0", &[1; 2]].concat(),
        ] {
            let twice =
                with_field(endian, &with_field(endian, &call(endian, "First", &[file.as_fd()]), &field), &field);
            let mut channel = given(&[twice, call(endian, "Second", &[])].concat(), &[file.as_fd()]);
            assert_eq!(next(&mut channel), ("First".into(), vec![3]), "{field:?}");
            assert_eq!(next(&mut channel), ("Second".into(), vec![]));
        }
    }
}

#[test]
fn malformed_fields_are_refused_whether_known_or_not() {
    let endian = Endian::Little;
    let deep = [&[0x40][..], &b"\x01v\0".repeat(100), b"\x01y\0\0"].concat();
    for field in [
        &b"\0\x01y\0\0"[..],
        b"\x07\x01y\0\0",
        b"\x40\x01s\0\xff\xff\xff\xff",
        b"\x40\x01s\0\x01\0\0\0ab",
        b"\x40\x01?\0",
        b"\x40\0\0",
        &deep,
    ] {
        let bytes = [with_field(endian, &call(endian, "Bad", &[]), field), call(endian, "Good", &[])].concat();
        let mut channel = given(&bytes, &[]);
        assert!(matches!(channel.next_message(), Err(FramingError::Malformed(_))), "{field:?}");
        assert_eq!(next(&mut channel).0, "Good");
    }
}

#[test]
fn a_message_of_an_unknown_type_is_ignored_and_so_are_its_descriptors() {
    let (first, second) = (memfd::create("test", 1).unwrap(), memfd::create("test", 2).unwrap());
    for (endian, code) in BOTH.into_iter().zip([5, 255]) {
        let mut unknown = call(endian, "Unknown", &[first.as_fd()]);
        unknown[1] = code;
        let bytes = [unknown, call(endian, "Known", &[second.as_fd()])].concat();
        let mut channel = given(&bytes, &[first.as_fd(), second.as_fd()]);
        assert_eq!(next(&mut channel), ("Known".into(), vec![2]));
        assert_eq!((channel.take_strays().len(), channel.descriptors()), (1, 1));
    }
}

#[test]
fn unknown_flags_are_ignored() {
    let mut bytes = call(Endian::Little, "Flagged", &[]);
    bytes[2] = 0xf8;
    assert_eq!(next(&mut given(&bytes, &[])).0, "Flagged");
}

#[test]
fn a_start_that_is_not_of_this_protocol_ends_the_stream() {
    for (range, value, cause) in
        [(0..1, b'L', "byte order"), (1..2, 0, "type 0"), (3..4, 2, "version 2"), (8..12, 0, "serial")]
    {
        let mut bytes = call(Endian::Little, "Any", &[]);
        bytes[range].fill(value);
        let result = given(&bytes, &[]).next_message();
        assert!(matches!(&result, Err(FramingError::Io(error)) if error.to_string().contains(cause)), "{result:?}");
    }
}

#[test]
fn a_message_gets_just_the_descriptors_that_it_counts() {
    let file = memfd::create("test", 1).unwrap();
    let bytes = call(Endian::Big, "One", &[file.as_fd()]);
    assert!(matches!(given(&bytes, &[]).next_message(), Err(FramingError::Malformed(_))));
    let mut channel = given(&bytes, &[file.as_fd(); 3]);
    assert_eq!((next(&mut channel).1.len(), channel.take_strays().len()), (1, 2));
}

#[test]
fn a_signal_that_names_a_call_is_not_its_reply() {
    let (ours, mut theirs) = UnixStream::pair().unwrap();
    let question = Message::method_call("/", "Ask").build(&()).unwrap();
    let serial = [&b"\x05\x01u\0"[..], &question.primary_header().serial_num().get().to_le_bytes()].concat();
    let signal = Message::signal("/", "a.b", "Told").endian(Endian::Little).build(&"signal").unwrap();
    let reply = Message::method_return(&question.header()).build(&"reply").unwrap();
    theirs.write_all(&[with_field(Endian::Little, signal.data(), &serial), reply.data().to_vec()].concat()).unwrap();
    let answer = client::call(&mut Channel::new(ours, 4096), question, soon()).unwrap();
    assert_eq!(answer.body().deserialize::<&str>().unwrap(), "reply");
}

#[test]
fn the_handshake_needs_acceptance_and_then_descriptors() {
    let ok = format!("DATA\r\nOK {}\r\n", "0123456789abcdef".repeat(2));
    for (lines, refusal) in [
        (format!("{ok}AGREE_UNIX_FD\r\n"), None),
        (format!("{ok}ERROR\r\n"), Some("will not pass descriptors")),
        ("REJECTED ANONYMOUS\r\n".into(), Some("ANONYMOUS")),
        ("AGREE_UNIX_FD\r\n".into(), Some("handshake refused")),
    ] {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(lines.as_bytes()).unwrap();
        match (client::authenticate(&mut Channel::new(ours, 4096), soon()), refusal) {
            (Ok(()), None) => {}
            (Err(error), Some(words)) if error.to_string().contains(words) => {}
            (outcome, _) => panic!("{lines:?} gave {outcome:?}"),
        }
    }
}

#[test]
fn addresses_are_escaped_and_tried_in_turn() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a b;c,d=%é");
    let name = format!("imagepipe test {}", std::process::id());
    let _file = UnixListener::bind(&path).unwrap();
    let _abstract = UnixListener::bind_addr(&SocketAddr::from_abstract_name(&name).unwrap()).unwrap();

    let address = client::address_of(&path);
    assert!(address.to_lowercase().ends_with("/a%20b%3bc%2cd%3d%25%c3%a9"), "{address}");
    let missing = client::address_of(&folder.path().join("missing"));
    let list = format!("other:key=value;{missing};{address},guid={};{missing};", "0".repeat(32));
    assert_eq!(client::connect(&list).unwrap().peer_addr().unwrap().as_pathname(), Some(&*path));
    let socket = client::connect(&format!("unix:abstract={}", name.replace(' ', "%20"))).unwrap();
    assert_eq!(socket.peer_addr().unwrap().as_abstract_name(), Some(name.as_bytes()));
    for unusable in ["", ";", "unix:", "unix:path=%2", "unix:tmpdir=/tmp"] {
        assert_eq!(client::connect(unusable).unwrap_err().kind(), std::io::ErrorKind::InvalidInput, "{unusable}");
    }
}
