//! The connecting side of D-Bus: addresses, the handshake, and blocking calls with a deadline.

use std::io::{self, ErrorKind};
use std::num::NonZeroU32;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixStream};
use std::time::Instant;

use imagepipe_protocol::wire::quote;
use rustix::event::{PollFd, PollFlags};
use zbus::address::transport::{Transport, UnixSocket};
use zbus::connection::handshake::Command;
use zbus::message::{Builder, Type};
use zbus::{Address, Message};

use crate::channel::{Channel, FramingError, Received};
use crate::poll_until;

pub const BUS_SERVICE: &str = "org.freedesktop.DBus";

/// Connects to the first of a list of `unix:` addresses, separated by semicolons, that answers.
pub fn connect(addresses: &str) -> io::Result<UnixStream> {
    let mut result = Err(io::Error::new(ErrorKind::InvalidInput, "the address is empty"));
    for address in addresses.split(';').filter(|address| !address.is_empty()) {
        result = result.or_else(|_| connect_one(address));
    }
    result
}

fn connect_one(text: &str) -> io::Result<UnixStream> {
    let unusable = || io::Error::new(ErrorKind::InvalidInput, format!("{text:?} is not of the form unix:path=…"));
    let address: Address = text.parse().map_err(|_| unusable())?;
    let Transport::Unix(unix) = address.transport() else { return Err(unusable()) };
    match unix.path() {
        UnixSocket::File(path) => UnixStream::connect(path),
        UnixSocket::Abstract(name) => UnixStream::connect_addr(&SocketAddr::from_abstract_name(name.as_bytes())?),
        _ => Err(unusable()),
    }
}

/// The D-Bus address of a socket file, escaped as the specification asks.
pub fn address_of(path: &std::path::Path) -> String {
    let unix = zbus::address::transport::Unix::new(UnixSocket::File(path.to_owned()));
    Address::new(Transport::Unix(unix)).to_string()
}

/// Connects to the session bus and says `Hello`.
pub fn session_bus(longest_message: usize, deadline: Instant) -> io::Result<Channel> {
    let address = match std::env::var("DBUS_SESSION_BUS_ADDRESS") {
        Ok(address) => address,
        Err(_) => Address::session().map_err(io::Error::other)?.to_string(),
    };
    let mut channel = Channel::new(connect(&address)?, longest_message);
    authenticate(&mut channel, deadline)?;
    call(&mut channel, bus_call("Hello").build(&()).map_err(io::Error::other)?, deadline)?;
    Ok(channel)
}

/// Starts a call to the bus itself.
pub fn bus_call(method: &str) -> Builder<'_> {
    Message::method_call("/org/freedesktop/DBus", method).destination(BUS_SERVICE).interface(BUS_SERVICE)
}

/// Runs the handshake, with descriptor passing, in one round trip.
pub fn authenticate(channel: &mut Channel, deadline: Instant) -> io::Result<()> {
    // Claiming no identity leaves it to the socket's credentials, which also works across user namespaces.
    channel.queue_line(format_args!("\0{}", Command::Auth(Some(zbus::connection::AuthMechanism::External), None)));
    channel.queue_line(Command::Data(None));
    channel.queue_line(Command::NegotiateUnixFD);
    let mut accepted = false;
    loop {
        let line = wait_for(channel, Some(deadline), Channel::next_line)?;
        let refused = |what| Err(io::Error::new(ErrorKind::PermissionDenied, format!("{what}: {}", quote(&line))));
        match (accepted, line.parse()) {
            (false, Ok(Command::Data(_))) => {}
            (false, Ok(Command::Ok(_))) => accepted = true,
            (false, _) => return refused("handshake refused"),
            (true, Ok(Command::AgreeUnixFD)) => break,
            (true, _) => return refused("the peer will not pass descriptors"),
        }
    }
    channel.queue_line(Command::Begin);
    channel.flush().map(drop)
}

/// Sends a call and returns its reply or error message. Anything else that arrives first is dropped.
pub fn call(channel: &mut Channel, message: Message, deadline: Instant) -> io::Result<Message> {
    let serial = message.primary_header().serial_num();
    channel.queue(message);
    loop {
        let message = wait_for(channel, Some(deadline), Channel::next_message)?;
        if answered_call(&message) == Some(serial) {
            return Ok(message);
        }
    }
}

/// The serial number of the call that `message` answers. Only in a reply or an error does that field count.
pub fn answered_call(message: &Message) -> Option<NonZeroU32> {
    message.header().reply_serial().filter(|_| matches!(message.message_type(), Type::MethodReturn | Type::Error))
}

/// Writes what is queued and reads until `next` gives something. The peer's closing is `UnexpectedEof`.
pub fn wait_for<T>(
    channel: &mut Channel,
    deadline: Option<Instant>,
    next: impl Fn(&mut Channel) -> Result<Option<T>, FramingError>,
) -> io::Result<T> {
    loop {
        // A peer that has closed may have said why first, so a failed write must not stop the reading.
        let flushed = channel.flush().unwrap_or(true);
        if let Some(item) = next(channel).map_err(io::Error::other)? {
            return Ok(item);
        }
        match channel.receive().map_err(io::Error::other)? {
            Received::Bytes(_) => {}
            Received::End => return Err(io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed")),
            Received::Nothing => {
                let events = if flushed { PollFlags::IN } else { PollFlags::IN | PollFlags::OUT };
                if !poll_until(&mut [PollFd::new(channel, events)], deadline)? {
                    return Err(io::Error::new(ErrorKind::TimedOut, "no answer in time"));
                }
            }
        }
    }
}
