//! D-Bus messages over a Unix socket that the caller polls. Nothing here blocks, and every buffer is bounded: a
//! message that is too long is refused from its first 16 bytes.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use rustix::io::Errno;
use rustix::net::{
    RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, ReturnFlags, SendAncillaryBuffer, SendAncillaryMessage,
    SendFlags, recvmsg, sendmsg, sockopt,
};
use zbus::Message;

use crate::header::{LONGEST_MESSAGE, START_BYTES, Start};
use crate::outgoing::Outgoing;

/// The kernel's limit for one `sendmsg`.
pub const MAX_DESCRIPTORS_PER_MESSAGE: usize = 253;
const READ_BYTES: usize = 8 * 1024;
const LONGEST_LINE: usize = 1024;
const MESSAGES_PER_WRITE: usize = 64;

/// What one read found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Received {
    Bytes(usize),
    Nothing,
    /// The peer has closed, and everything that it sent has been read.
    End,
}

/// The input cannot be read as messages.
#[derive(Debug, thiserror::Error)]
pub enum FramingError {
    #[error("a message of {length} bytes is longer than {limit}")]
    TooLong { serial: Option<NonZeroU32>, length: u64, limit: usize },
    #[error("more than {MAX_DESCRIPTORS_PER_MESSAGE} descriptors came with one message")]
    TooManyDescriptors,
    #[error("descriptors were lost, since this process has none to spare")]
    DescriptorsLost,
    #[error("a handshake line is longer than {LONGEST_LINE} bytes")]
    LineTooLong,
    #[error("not a valid D-Bus message: {0}")]
    Malformed(#[from] zbus::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

enum Queued {
    Bytes(Vec<u8>, Vec<zbus::Fd<'static>>),
    Message(Message),
}

impl Queued {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes, _) => bytes,
            Self::Message(message) => message.data(),
        }
    }

    fn fds(&self) -> &[zbus::Fd<'static>] {
        match self {
            Self::Bytes(_, fds) => fds,
            Self::Message(message) => message.data().fds(),
        }
    }
}

/// One end of a D-Bus connection.
pub struct Channel {
    socket: UnixStream,
    longest_message: usize,
    input: VecDeque<u8>,
    bytes_received: u64,
    bytes_to_skip: u64,
    fds: Vec<OwnedFd>,
    /// For each of `fds`, how many bytes had been received once it had.
    fd_positions: VecDeque<u64>,
    strays: Vec<OwnedFd>,
    output: VecDeque<Queued>,
    /// How much of the first of `output` has gone.
    written: usize,
    unsent_bytes: usize,
    unsent_fds: usize,
    fds_in_flight: usize,
}

impl Channel {
    pub fn new(socket: UnixStream, longest_message: usize) -> Self {
        Self {
            socket,
            longest_message: longest_message.min(LONGEST_MESSAGE),
            input: VecDeque::new(),
            bytes_received: 0,
            bytes_to_skip: 0,
            fds: Vec::new(),
            fd_positions: VecDeque::new(),
            strays: Vec::new(),
            output: VecDeque::new(),
            written: 0,
            unsent_bytes: 0,
            unsent_fds: 0,
            fds_in_flight: 0,
        }
    }

    /// Reads once. Call it only when no whole line or message is waiting: that is what bounds the buffers.
    pub fn receive(&mut self) -> Result<Received, FramingError> {
        // Kept, since clearing it for each read would cost more than a small message does.
        thread_local!(static SCRATCH: RefCell<[u8; READ_BYTES]> = const { RefCell::new([0; READ_BYTES]) });
        SCRATCH.with_borrow_mut(|bytes| self.receive_through(bytes))
    }

    fn receive_through(&mut self, bytes: &mut [u8]) -> Result<Received, FramingError> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS_PER_MESSAGE))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
        let read = match recvmsg(&self.socket, &mut [IoSliceMut::new(bytes)], &mut control, flags) {
            Ok(read) => read,
            Err(Errno::AGAIN) => return Ok(Received::Nothing),
            Err(Errno::CONNRESET) => return Ok(Received::End),
            Err(error) => return Err(io::Error::from(error).into()),
        };
        self.bytes_received += read.bytes as u64;
        let skipped = self.bytes_to_skip.min(read.bytes as u64);
        self.bytes_to_skip -= skipped;
        self.input.extend(&bytes[skipped as usize..read.bytes]);
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(fds) = message {
                self.fds.extend(fds);
            }
        }
        self.fd_positions.resize(self.fds.len(), self.bytes_received);
        self.set_strays_aside();
        if read.flags.contains(ReturnFlags::CTRUNC) {
            return Err(FramingError::DescriptorsLost);
        }
        Ok(if read.bytes == 0 { Received::End } else { Received::Bytes(read.bytes) })
    }

    /// The next handshake line, without its line end, if all of it is in.
    pub fn next_line(&mut self) -> Result<Option<String>, FramingError> {
        let Some(end) = self.input.iter().take(LONGEST_LINE).position(|&byte| byte == b'\n') else {
            return if self.input.len() < LONGEST_LINE { self.incomplete() } else { Err(FramingError::LineTooLong) };
        };
        let line: Vec<u8> = self.input.drain(..=end).collect();
        self.set_strays_aside();
        Ok(Some(String::from_utf8_lossy(&line).trim_end_matches(['\r', '\n']).to_owned()))
    }

    /// The next message, if all of it is in. One that is too long or has bad header fields is passed over, so a
    /// caller that trusts the stream's framing can carry on after the error.
    ///
    /// Header fields and types of message that are unknown are ignored, as the specification asks.
    pub fn next_message(&mut self) -> Result<Option<Message>, FramingError> {
        while self.input.len() >= START_BYTES {
            let start = Start(std::array::from_fn(|index| self.input[index]));
            if let Some(fault) = start.fault() {
                return Err(io::Error::new(io::ErrorKind::InvalidData, fault).into());
            }
            if start.length() > self.longest_message as u64 {
                return Err(self.skip_too_long(start));
            }
            let length = start.length() as usize;
            if self.input.len() < length {
                break;
            }
            let message = self.decode(start, length);
            self.input.drain(..length);
            self.fd_positions.drain(..self.fd_positions.len() - self.fds.len());
            self.set_strays_aside();
            if let Some(message) = message? {
                return Ok(Some(message));
            }
        }
        self.incomplete()
    }

    /// The first message of the input, with its descriptors. `None` if it is to be ignored.
    fn decode(&mut self, start: Start, length: usize) -> zbus::Result<Option<Message>> {
        let bytes = &self.input.make_contiguous()[..length];
        if start.is_of_unknown_type() {
            let count = start.descriptors(bytes).ok_or(zbus::Error::InvalidField)?;
            self.strays.extend(self.fds.drain(..count.min(self.fds.len())));
            return Ok(None);
        }
        let message = Message::from_parts(bytes.to_vec(), &mut self.fds);
        message
            .or_else(|error| Message::from_parts(start.without_unknown_fields(bytes).ok_or(error)?, &mut self.fds))
            .map(Some)
    }

    fn incomplete<T>(&self) -> Result<Option<T>, FramingError> {
        if self.fds.len() > MAX_DESCRIPTORS_PER_MESSAGE { Err(FramingError::TooManyDescriptors) } else { Ok(None) }
    }

    fn skip_too_long(&mut self, start: Start) -> FramingError {
        let length = start.length();
        let buffered = length.min(self.input.len() as u64);
        self.input.drain(..buffered as usize);
        self.bytes_to_skip = length - buffered;
        self.set_strays_aside();
        FramingError::TooLong { serial: NonZeroU32::new(start.serial()), length, limit: self.longest_message }
    }

    /// A descriptor travels with bytes of its own message. Once those are consumed, no later message may claim it.
    fn set_strays_aside(&mut self) {
        let consumed = self.bytes_consumed();
        let count = self.fd_positions.iter().take_while(|&&position| position <= consumed).count();
        self.fd_positions.drain(..count);
        self.strays.extend(self.fds.drain(..count));
    }

    /// The descriptors that arrived and that no message claimed.
    pub fn take_strays(&mut self) -> Vec<OwnedFd> {
        std::mem::take(&mut self.strays)
    }

    /// How much of the stream has been turned into lines and messages.
    pub fn bytes_consumed(&self) -> u64 {
        self.bytes_received - self.input.len() as u64
    }

    /// How much of the stream has been read from the socket.
    pub fn bytes_received(&self) -> u64 {
        self.bytes_received
    }

    /// How much the peer has written so far, read or not.
    pub fn bytes_written_by_peer(&self) -> u64 {
        self.bytes_received + rustix::io::ioctl_fionread(&self.socket).unwrap_or(0)
    }

    /// Queues a handshake line.
    pub fn queue_line(&mut self, line: impl std::fmt::Display) {
        self.push(Queued::Bytes(format!("{line}\r\n").into_bytes(), Vec::new()));
    }

    /// Queues a message of our own encoding.
    pub fn queue_outgoing(&mut self, message: Outgoing) {
        self.push(Queued::Bytes(message.bytes, message.fds));
    }

    /// Queues a message that zbus has built.
    pub fn queue(&mut self, message: Message) {
        self.push(Queued::Message(message));
    }

    fn push(&mut self, item: Queued) {
        self.unsent_bytes += item.bytes().len();
        self.unsent_fds += item.fds().len();
        self.output.push_back(item);
    }

    /// Writes as much as the socket takes, and says whether that was everything. After an error the queue is empty.
    pub fn flush(&mut self) -> io::Result<bool> {
        while !self.output.is_empty() {
            match self.write_some() {
                Ok(bytes) => self.advance(bytes),
                Err(Errno::AGAIN) => return Ok(false),
                Err(error) => {
                    self.output.clear();
                    (self.written, self.unsent_bytes, self.unsent_fds) = (0, 0, 0);
                    return Err(error.into());
                }
            }
        }
        Ok(true)
    }

    /// Descriptors go with the first byte of their message, so a message that has any starts a write.
    fn write_some(&self) -> Result<usize, Errno> {
        let first = &self.output[0];
        let rest = self.output.iter().skip(1).take(MESSAGES_PER_WRITE).take_while(|item| item.fds().is_empty());
        let mut slices = vec![IoSlice::new(&first.bytes()[self.written..])];
        slices.extend(rest.map(|item| IoSlice::new(item.bytes())));
        let fds: Vec<_> = first.fds().iter().map(AsFd::as_fd).collect();
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_DESCRIPTORS_PER_MESSAGE))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if self.written == 0 && !fds.is_empty() && !control.push(SendAncillaryMessage::ScmRights(&fds)) {
            return Err(Errno::TOOMANYREFS);
        }
        sendmsg(&self.socket, &slices, &mut control, SendFlags::DONTWAIT | SendFlags::NOSIGNAL)
    }

    fn advance(&mut self, bytes: usize) {
        if self.written == 0 {
            self.fds_in_flight += self.output[0].fds().len();
        }
        self.unsent_bytes -= bytes;
        self.written += bytes;
        while let Some(first) = self.output.front()
            && self.written >= first.bytes().len()
        {
            self.written -= first.bytes().len();
            self.unsent_fds -= first.fds().len();
            self.output.pop_front();
        }
    }

    /// Bytes queued that the socket has not taken.
    pub fn unsent_bytes(&self) -> usize {
        self.unsent_bytes
    }

    /// Those behind the message being written, however long that one is.
    pub fn backlog_bytes(&self) -> usize {
        self.unsent_bytes - self.output.front().map_or(0, |first| first.bytes().len() - self.written)
    }

    /// The descriptors that this channel keeps open, or that it sent and has not yet seen read. The kernel counts
    /// the latter against the sender's limit.
    pub fn descriptors(&self) -> usize {
        1 + self.fds.len() + self.strays.len() + self.unsent_fds + self.fds_in_flight
    }

    /// Stops counting sent descriptors if the peer has read everything.
    pub fn recount_descriptors(&mut self) {
        if self.fds_in_flight == 0 {
            return;
        }
        let mut unread: libc::c_int = 0;
        // SAFETY: on a socket TIOCOUTQ is SIOCOUTQ, which writes one int through the pointer.
        if unsafe { libc::ioctl(self.socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut unread) } == 0 && unread == 0 {
            self.fds_in_flight = 0;
        }
    }

    /// Stops counting them for good, where the peer has been cut off and nothing more can be done about them.
    pub fn write_off_sent_descriptors(&mut self) {
        self.fds_in_flight = 0;
    }

    /// Makes sure that a few more messages can be written at once, even to a peer that has stopped reading, by giving
    /// up whatever does not fit the socket now.
    pub fn make_room_for_last_words(&mut self) {
        if !self.flush().unwrap_or(true) {
            for given_up in self.output.drain(usize::from(self.written > 0)..) {
                self.unsent_bytes -= given_up.bytes().len();
                self.unsent_fds -= given_up.fds().len();
            }
        }
        // The kernel doubles the figure that it is given.
        let size = sockopt::socket_send_buffer_size(&self.socket).unwrap_or(0);
        let _ = sockopt::set_socket_send_buffer_size(&self.socket, size);
    }

    /// Whether a descriptor has been queued that the peer is not known to have read.
    pub fn has_unread_descriptors(&self) -> bool {
        self.unsent_fds + self.fds_in_flight > 0
    }

    /// Ends the connection for the peer at once, whoever else still holds the socket.
    pub fn shut_down(&self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Both);
    }

    /// Every descriptor that came from the peer and is still held, and last the socket.
    pub fn into_descriptors(self) -> impl Iterator<Item = OwnedFd> {
        self.fds.into_iter().chain(self.strays).chain([self.socket.into()])
    }
}

impl AsFd for Channel {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
