//! The handshake and the framing of messages: any bytes, cut anywhere, with descriptors attached anywhere.

use std::io::{IoSlice, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsFd;

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use crate::fences::{Fences, new_eventfd};
use crate::methods::Method;
use crate::stage::{HANDSHAKE, Stage};
use crate::values::Values;

const LINES: [&str; 8] =
    ["\0", "AUTH", "AUTH EXTERNAL", "AUTH EXTERNAL 30", "DATA", "CANCEL", "NEGOTIATE_UNIX_FD", "BEGIN"];

/// Returns how many bytes the compositor sent back.
pub fn check(input: &[u8]) -> usize {
    let mut values = Values::new(input);
    let mut stage = Stage::new(&mut values);
    let mut socket = stage.socket();
    socket.set_nonblocking(true).expect("a socket");
    let fence = new_eventfd();
    let mut stream = if values.one_in(4) { vec![0] } else { format!("{HANDSHAKE}\r\n").into_bytes() };
    let mut answered = Vec::new();
    while !values.is_empty() {
        let (bytes, declared) = piece(&mut values);
        stream.extend(bytes);
        let cut = if values.one_in(4) { values.below(stream.len() as u32) as usize } else { stream.len() };
        let fds = vec![fence.as_fd(); if values.one_in(8) { values.below(254) as usize } else { declared }];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(253))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&fds));
        let sent = sendmsg(&socket, &[IoSlice::new(&stream[..cut])], &mut control, SendFlags::NOSIGNAL);
        let Ok(sent) = sent else { break };
        stream.drain(..sent);
        stage.settle();
        let _ = socket.read_to_end(&mut answered);
    }
    drop((socket, fence));
    stage.finish(Fences::default());
    answered.len()
}

/// Some bytes, and how many descriptors they say that they come with.
fn piece(values: &mut Values<'_>) -> (Vec<u8>, usize) {
    let message = match values.below(16) {
        0..13 => Method::any(values).call(values, &[], &mut Fences::default()),
        13 | 14 => return (format!("{}\r\n", values.pick(&LINES)).into_bytes(), 0),
        _ => return (values.bytes(200).to_vec(), 0),
    };
    let mut bytes = message.data().to_vec();
    while values.one_in(4) {
        let at = values.below(bytes.len() as u32) as usize;
        bytes[at] = values.below(256) as u8;
    }
    (bytes, message.data().fds().len())
}
