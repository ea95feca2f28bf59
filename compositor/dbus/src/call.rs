use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use imagepipe_engine::{Engine, Offered, Request, Ticket, Wait, no_room};
use imagepipe_os::client::BUS_SERVICE;
use imagepipe_os::descriptor::Kind;
use imagepipe_os::outgoing::{Field, Outgoing};
use imagepipe_protocol::wire::quote;
use imagepipe_protocol::{Error, ErrorKind};
use imagepipe_workers::janitor;
use serde::Serialize;
use zbus::message::{Body, Flags, Type};
use zbus::names::OwnedUniqueName;
use zbus::wire::DynamicDeserialize;
use zbus::{DynamicType, Fd, Message};

/// The name under which the compositor poses as a bus's peer to clients that say `Hello`.
pub const OWN_NAME: &str = ":1.0";

/// Where the answer to a call goes. It keeps none of the call's descriptors open.
#[derive(Clone, Debug)]
pub struct ReplyTo {
    serial: NonZeroU32,
    /// Both are what a bus would put in, for a caller that is on one or thinks so.
    pub caller: Option<OwnedUniqueName>,
    sender: Option<&'static str>,
    pub expected: bool,
}

impl ReplyTo {
    /// `caller` is the name that `Hello` gave. Calls that are `for_the_bus` are answered in the bus's name.
    pub fn new(call: &Message, caller: Option<&OwnedUniqueName>, for_the_bus: bool) -> Self {
        let (header, plain) = (call.primary_header(), Self::serial(call.primary_header().serial_num(), caller));
        let sender = plain.sender.map(|own| if for_the_bus { BUS_SERVICE } else { own });
        Self { sender, expected: !header.flags().contains(Flags::NO_REPLY_EXPECTED), ..plain }
    }

    pub fn on_the_bus(call: &Message) -> Self {
        Self { caller: call.header().sender().map(|sender| sender.to_owned().into()), ..Self::new(call, None, false) }
    }

    /// For a call of which no more could be read.
    pub fn serial(serial: NonZeroU32, caller: Option<&OwnedUniqueName>) -> Self {
        Self { serial, caller: caller.cloned(), sender: caller.map(|_| OWN_NAME), expected: true }
    }

    fn address(&self) -> impl Iterator<Item = Field<'_>> {
        let destination = self.caller.as_ref().map(|caller| Field::Destination(caller));
        [Some(Field::ReplySerial(self.serial)), destination, self.sender.map(Field::Sender)].into_iter().flatten()
    }

    /// Fails only if a descriptor in `body` cannot be duplicated.
    pub fn reply(&self, body: &(impl Serialize + DynamicType)) -> Result<Outgoing, Error> {
        Outgoing::new(Type::MethodReturn, self.address(), body).map_err(no_room)
    }

    pub fn error(&self, name: &str, text: impl Display) -> Outgoing {
        let (fields, text) = (self.address().chain([Field::ErrorName(name)]), text.to_string().replace('\0', ""));
        Outgoing::new(Type::Error, fields, &text).expect("the text is a valid string")
    }

    pub fn refusal(&self, error: &Error) -> Outgoing {
        self.error(&error.kind.wire_name(), &error.message)
    }
}

/// A method call, being served.
pub struct Call<'a> {
    pub ticket: Ticket,
    pub path: &'a str,
    pub interface: &'a str,
    pub member: &'a str,
    body: Body,
    reply_to: &'a ReplyTo,
    /// Of each of its descriptors. Finding them out is slow, so it is done once.
    kinds: OnceCell<BTreeMap<RawFd, Kind>>,
}

/// What serving a call came to.
pub enum Outcome {
    Reply(Outgoing),
    /// The engine has it, and answers its ticket.
    Taken(Wait),
    Connect {
        restricted: bool,
    },
}

/// Drops a message without waiting for its descriptors to close.
pub fn discard(message: Message) {
    if !message.data().fds().iter().all(|fd| janitor::closes_promptly(fd, Kind::of(fd))) {
        janitor::dispose(message);
    }
}

impl<'a> Call<'a> {
    pub fn new(ticket: Ticket, names: (&'a str, &'a str, &'a str), message: &Message, reply_to: &'a ReplyTo) -> Self {
        let (path, interface, member) = names;
        Self { ticket, path, interface, member, body: message.body(), reply_to, kinds: OnceCell::new() }
    }

    pub fn pass_on(&self, engine: &mut Engine, request: Request<'_>) -> Result<Outcome, Error> {
        engine.serve(self.ticket, request).map(Outcome::Taken)
    }

    /// One of the errors that the D-Bus specification names.
    pub fn bus_error(&self, name: &str, text: String) -> Outcome {
        Outcome::Reply(self.reply_to.error(&format!("{BUS_SERVICE}.Error.{name}"), text))
    }

    pub fn unknown_method(&self) -> Outcome {
        let text = format!("{} has no method {} here; Introspect lists what there is", self.interface, self.member);
        self.bus_error("UnknownMethod", text)
    }

    fn kinds(&self) -> &BTreeMap<RawFd, Kind> {
        self.kinds.get_or_init(|| self.body.data().fds().iter().map(|fd| (fd.as_raw_fd(), Kind::of(fd))).collect())
    }

    /// `fds` are among its arguments.
    pub fn fences<'fd>(&self, fds: &'fd [Fd<'_>]) -> Vec<Offered<'fd>> {
        let kind = |fd: &Fd<'_>| self.kinds().get(&fd.as_raw_fd()).copied().unwrap_or(Kind::Other);
        fds.iter().map(|fd| Offered { fd: fd.as_fd(), kind: kind(fd) }).collect()
    }

    /// Whether closing its descriptors is sure to be quick.
    pub fn closes_promptly(&self) -> bool {
        self.body.data().fds().iter().all(|fd| janitor::closes_promptly(fd, self.kinds()[&fd.as_raw_fd()]))
    }

    pub fn arguments<'s, T: DynamicDeserialize<'s> + zbus::Type>(&'s self) -> Result<T, Error> {
        self.body.deserialize().map_err(|error| {
            let (wanted, given) = (T::SIGNATURE.to_string_no_parens(), self.body.signature().to_string_no_parens());
            ErrorKind::InvalidArgument.because(match wanted == given {
                true => format!("the arguments of {} are malformed: {}", self.member, error.to_string().escape_debug()),
                false => format!("{} takes the signature {wanted:?}, not {}", self.member, quote(&given)),
            })
        })
    }

    pub fn reply(&self, body: &(impl Serialize + DynamicType)) -> Result<Outcome, Error> {
        self.reply_to.reply(body).map(Outcome::Reply)
    }
}
