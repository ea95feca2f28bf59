//! The session bus. It is one more connection, on which each call first has its caller looked up.

use std::collections::VecDeque;
use std::io;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use imagepipe_engine::Peer;
use imagepipe_os::channel::Channel;
use imagepipe_os::client::{self, BUS_SERVICE};
use imagepipe_protocol::wire::{BUS_NAME, Dict, Reader};
use zbus::Message;
use zbus::message::Type;

use crate::call::{ReplyTo, discard};
use crate::connection::Connection;

const PATIENCE: Duration = Duration::from_secs(5);
const DO_NOT_QUEUE: u32 = 4;
const PRIMARY_OWNER: u32 = 1;
const MOST_LOOKUPS: usize = 1024;

/// Calls from the bus, each with the serial of the question about its caller.
#[derive(Default)]
pub struct Lookups(VecDeque<(NonZeroU32, Message)>);

/// Takes the compositor's name. The calls that started it by activation arrive ahead of the bus's answer.
pub fn own_name(longest_message: usize) -> io::Result<(Channel, VecDeque<Message>)> {
    let deadline = Instant::now() + PATIENCE;
    let mut channel = client::session_bus(longest_message, deadline)?;
    let request = client::bus_call("RequestName").build(&(BUS_NAME, DO_NOT_QUEUE)).map_err(io::Error::other)?;
    let serial = request.primary_header().serial_num();
    channel.queue(request);
    let mut early = VecDeque::new();
    loop {
        let message = client::wait_for(&mut channel, Some(deadline), Channel::next_message)?;
        if client::answered_call(&message) != Some(serial) {
            early.push_back(message);
            continue;
        }
        return match (message.body().deserialize::<u32>(), message.body().deserialize::<String>()) {
            (Ok(PRIMARY_OWNER), _) => Ok((channel, early)),
            (_, Ok(refusal)) => Err(io::Error::other(refusal)),
            _ => Err(io::Error::other(format!("another compositor owns {BUS_NAME}"))),
        };
    }
}

impl Lookups {
    /// Takes in a message from the bus. Returns a call once its caller is known, who is then the connection's peer.
    pub fn hear(&mut self, message: Message, bus: &mut Connection) -> Option<Message> {
        let (header, mut known) = (message.header(), None);
        if message.message_type() == Type::MethodCall {
            let reply_to = ReplyTo::on_the_bus(&message);
            let question = client::bus_call("GetConnectionCredentials")
                .build(&reply_to.caller.as_ref().map_or("", |name| name.as_str()));
            match question {
                Ok(question) if self.0.len() < MOST_LOOKUPS && message.data().fds().is_empty() => {
                    self.0.push_back((question.primary_header().serial_num(), message));
                    bus.ask(question);
                    return None;
                }
                _ => {
                    let text = "the bus takes no descriptors, and only so many calls at once; use a private connection";
                    bus.send(&reply_to, reply_to.refusal(&imagepipe_protocol::ErrorKind::LimitExceeded.because(text)));
                }
            }
        } else if header.sender().is_some_and(|sender| sender.as_str() == BUS_SERVICE)
            && let Some(index) = self.0.iter().position(|(serial, _)| Some(*serial) == client::answered_call(&message))
            && let Some((_, call)) = self.0.remove(index)
            && let Some(peer) = read_credentials(&message)
        {
            (bus.peer, known) = (peer, Some(call));
        }
        discard(message);
        known
    }
}

/// `None` if the caller has gone.
fn read_credentials(answer: &Message) -> Option<Peer> {
    let body = answer.body();
    let credentials: Dict<'_> = body.deserialize().ok()?;
    let mut reader = Reader::new(&credentials);
    Some(Peer { uid: reader.required("UnixUserID").ok()?, pid: reader.optional("ProcessID").ok()?.unwrap_or(0) })
}
