//! A D-Bus client that sends what the SDK would not, and shows messages in the order that they came.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::num::NonZeroU32;
use std::os::unix::net::UnixStream;
use std::time::Instant;

use imagepipe_os::channel::Channel;
use imagepipe_os::client;
pub use imagepipe_protocol::wire::{
    ALLOCATOR, BUS_NAME, COMPOSITOR, Dict, IMAGE_PIPE, LAYER, OBJECT_PATH, OUTPUTS, RECORDER,
};
use serde::Serialize;
use zbus::DynamicType;
pub use zbus::{self, Fd, Message, Variant};

use crate::PATIENCE;

pub const PEER: &str = "org.freedesktop.DBus.Peer";

/// An error reply, or the arguments of `Closed`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// In full, such as `org.imagepipe.Error.InvalidId`.
    pub name: String,
    pub message: String,
}

impl Refusal {
    pub fn of(reply: &Message) -> Option<Self> {
        let name = reply.header().error_name()?.to_string();
        Some(Self { name, message: reply.body().deserialize().unwrap_or_default() })
    }

    /// It is the protocol's error of this short name, and its message has all of `words`.
    #[track_caller]
    pub fn assert_is(&self, name: &str, words: &[&str]) {
        assert_eq!(self.name, format!("org.imagepipe.Error.{name}"), "{}", self.message);
        assert!(!self.message.is_empty(), "{name} has no message");
        for word in words {
            assert!(self.message.contains(word), "{name}'s message does not mention {word:?}: {}", self.message);
        }
    }
}

pub struct RawClient {
    /// For writing bytes that are no message, through its descriptor.
    pub channel: Channel,
    /// What arrived while a reply was awaited.
    passed_over: VecDeque<Message>,
}

impl RawClient {
    /// Connects and authenticates. On a bus, say [`hello`](Self::hello) next.
    #[track_caller]
    pub fn connect(address: &str) -> Self {
        Self::from_socket(client::connect(address).expect("connecting"))
    }

    #[track_caller]
    pub fn from_socket(socket: UnixStream) -> Self {
        let mut channel = Channel::new(socket, 16 << 20);
        client::authenticate(&mut channel, Instant::now() + PATIENCE).expect("the handshake");
        Self { channel, passed_over: VecDeque::new() }
    }

    /// As a library does that has the passing of descriptors turned off.
    #[track_caller]
    pub fn without_descriptors(address: &str) -> Self {
        let mut channel = Channel::new(client::connect(address).expect("connecting"), 16 << 20);
        ["\0AUTH EXTERNAL", "DATA", "BEGIN"].into_iter().for_each(|line| channel.queue_line(line));
        let answers =
            [(); 2].map(|()| client::wait_for(&mut channel, Some(Instant::now() + PATIENCE), Channel::next_line));
        assert!(answers[1].as_ref().is_ok_and(|line| line.starts_with("OK")), "{answers:?}");
        Self { channel, passed_over: VecDeque::new() }
    }

    /// Returns the unique name.
    #[track_caller]
    pub fn hello(&mut self) -> String {
        let serial = self.send_message(client::bus_call("Hello").build(&()).expect("encoding"));
        self.reply(serial).expect("Hello").body().deserialize().expect("a name")
    }

    /// Sends a call, without reading. If the peer has closed, that shows at the next read.
    #[track_caller]
    pub fn send(&mut self, interface: &str, method: &str, arguments: &(impl Serialize + DynamicType)) -> NonZeroU32 {
        let call = Message::method_call(OBJECT_PATH, method).destination(BUS_NAME).interface(interface);
        self.send_message(call.build(arguments).expect("encoding"))
    }

    pub fn send_message(&mut self, message: Message) -> NonZeroU32 {
        let serial = message.primary_header().serial_num();
        self.channel.queue(message);
        let _ = self.channel.flush();
        serial
    }

    #[track_caller]
    pub fn call(
        &mut self,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> Result<Message, Refusal> {
        let serial = self.send(interface, method, arguments);
        self.reply(serial)
    }

    /// Waits for one call's reply. Other messages stay for [`next_message`](Self::next_message).
    #[track_caller]
    pub fn reply(&mut self, serial: NonZeroU32) -> Result<Message, Refusal> {
        loop {
            let found = self.passed_over.iter().position(|message| message.header().reply_serial() == Some(serial));
            if let Some(reply) = found.and_then(|index| self.passed_over.remove(index)) {
                return Refusal::of(&reply).map_or(Ok(reply), Err);
            }
            let Some(message) = self.read() else { panic!("closed with no reply, after {:?}", self.passed_over) };
            self.passed_over.push_back(message);
        }
    }

    /// `None` once the peer has closed.
    #[track_caller]
    pub fn next_message(&mut self) -> Option<Message> {
        self.passed_over.pop_front().or_else(|| self.read())
    }

    /// The very next message is `Closed`, and then the socket closes.
    #[track_caller]
    pub fn expect_closed(&mut self) -> Refusal {
        let signal = self.next_message().expect("the socket closed with no Closed signal");
        let header = signal.header();
        let names = (header.interface().map(|name| name.as_str()), header.member().map(|name| name.as_str()));
        assert_eq!(names, (Some(IMAGE_PIPE), Some("Closed")), "{signal:?}");
        let (name, message) = signal.body().deserialize().expect("Closed's arguments");
        let after = self.next_message();
        assert!(after.is_none(), "{after:?} came after Closed");
        Refusal { name, message }
    }

    /// The connection still answers.
    #[track_caller]
    pub fn expect_open(&mut self) {
        self.call(PEER, "Ping", &()).expect("Ping");
    }

    #[track_caller]
    fn read(&mut self) -> Option<Message> {
        match client::wait_for(&mut self.channel, Some(Instant::now() + PATIENCE), Channel::next_message) {
            Ok(message) => Some(message),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => None,
            Err(error) => panic!("reading a message: {error}"),
        }
    }
}
