//! The least that a call with two fences can cost: a message with two descriptors to another process, and one back.

use std::io::{IoSlice, IoSliceMut, Read};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;

use anyhow::{Result, ensure};
use imagepipe_tests_support::Running;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags,
    recvmsg, sendmsg,
};

const MESSAGE_BYTES: usize = 32;
const CONTROL_BYTES: usize = rustix::cmsg_space!(ScmRights(2));

pub struct RawSocket {
    socket: UnixStream,
    _echo: Running,
}

impl RawSocket {
    pub fn start() -> Result<Self> {
        let (socket, far) = UnixStream::pair()?;
        let echo = Running::spawn(Command::new(std::env::current_exe()?).arg("--echo").stdin(OwnedFd::from(far)));
        Ok(Self { socket, _echo: echo })
    }

    pub fn round_trip(&mut self, fences: &[BorrowedFd<'_>; 2]) -> Result<()> {
        let (mut space, mut message) = ([MaybeUninit::uninit(); CONTROL_BYTES], [0; MESSAGE_BYTES]);
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(fences));
        sendmsg(&self.socket, &[IoSlice::new(&message)], &mut control, SendFlags::empty())?;
        Ok(self.socket.read_exact(&mut message)?)
    }
}

/// Answers each message on standard input, and only then closes its descriptors.
pub fn echo() -> Result<()> {
    let (socket, mut message) = (std::io::stdin(), [0; MESSAGE_BYTES]);
    loop {
        let mut space = [MaybeUninit::uninit(); CONTROL_BYTES];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        if recvmsg(&socket, &mut [IoSliceMut::new(&mut message)], &mut control, RecvFlags::empty())?.bytes == 0 {
            return Ok(());
        }
        rustix::io::write(&socket, &message)?;
        let carried = matches!(control.drain().next(), Some(RecvAncillaryMessage::ScmRights(fds)) if fds.len() == 2);
        ensure!(carried, "a message came without its two descriptors");
    }
}
