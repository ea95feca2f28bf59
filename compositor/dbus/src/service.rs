//! Serves one message of one connection.

use imagepipe_engine::{ClientId, Engine, Limit, Ticket, Topic, Wait};
use imagepipe_os::channel::FramingError;
use imagepipe_os::client::BUS_SERVICE;
use imagepipe_protocol::ErrorKind;
use tracing::{debug, trace};
use zbus::Message;
use zbus::message::Type;

use crate::call::{self, Call, Outcome, ReplyTo};
use crate::connection::Connection;
use crate::{delivery, interfaces};

const IN_ORDER: Wait = Wait { holds_later_calls: true, is_barrier: false };

/// What a call leaves for the server, since it concerns other connections.
pub enum Errand {
    RaiseBarrier(Ticket),
    /// With whether the new connection is to be restricted.
    Connect(Ticket, bool),
}

pub fn serve(message: Message, connection: &mut Connection, engine: &mut Engine) -> Option<Errand> {
    if message.message_type() != Type::MethodCall {
        call::discard(message);
        return None;
    }
    let (errand, closes_promptly) = serve_call(&message, connection, engine);
    if !closes_promptly {
        imagepipe_workers::janitor::dispose(message);
    }
    errand
}

fn serve_call(message: &Message, connection: &mut Connection, engine: &mut Engine) -> (Option<Errand>, bool) {
    let (header, on_bus) = (message.header(), connection.id == ClientId::BUS);
    let member = header.member().map_or("", |member| member.as_str());
    let interface = header.interface().map_or_else(|| interfaces::having(member), |interface| interface.as_str());
    trace!("{}: {interface}.{member}", connection.id);
    if (interface, member) == (BUS_SERVICE, "Hello") && !on_bus {
        connection.hear_hello();
    }
    let reply_to = match on_bus {
        true => ReplyTo::on_the_bus(message),
        false => ReplyTo::new(message, connection.name(), interface == BUS_SERVICE),
    };
    let ticket = connection.begin_call(interfaces::topic(interface, member));
    let path = header.path().map_or("", |path| path.as_str());
    let call = Call::new(ticket, (path, interface, member), message, &reply_to);
    if connection.is_closed() {
        interfaces::refuse(engine, &call);
        return (None, call.closes_promptly());
    }
    let outcome = match engine.check_call(ticket, connection.peer) {
        Ok(()) => interfaces::serve(engine, &call, connection.takes_descriptors()),
        Err(error) => {
            interfaces::refuse(engine, &call);
            Err(error)
        }
    };
    let (wait, errand) = match outcome {
        Ok(Outcome::Reply(reply)) => {
            connection.send(&reply_to, reply);
            return (None, call.closes_promptly());
        }
        Ok(Outcome::Taken(wait)) => (wait, wait.is_barrier.then_some(Errand::RaiseBarrier(ticket))),
        Ok(Outcome::Connect { restricted }) => (IN_ORDER, Some(Errand::Connect(ticket, restricted))),
        Err(error) => {
            engine.refuse(ticket, error);
            (IN_ORDER, None)
        }
    };
    let closes_promptly = call.closes_promptly();
    connection.await_answer(ticket, reply_to, wait);
    (errand, closes_promptly)
}

pub fn framing_fault(fault: FramingError, connection: &mut Connection, engine: &mut Engine) {
    let (serial, error) = match &fault {
        FramingError::TooLong { serial, length, .. } => {
            (*serial, engine.limits().exceeded(Limit::MessageSize, *length))
        }
        FramingError::TooManyDescriptors | FramingError::DescriptorsLost => {
            (None, ErrorKind::LimitExceeded.because(fault.to_string()))
        }
        // The parser's message can repeat what the client sent.
        _ => (None, ErrorKind::InvalidArgument.because(fault.to_string().escape_debug().to_string())),
    };
    // After these, the next message can still be found.
    let in_step = matches!(fault, FramingError::TooLong { .. } | FramingError::Malformed(_));
    if connection.id == ClientId::BUS && (in_step || matches!(fault, FramingError::DescriptorsLost)) {
        // The bus passes on what any of its clients sends, which must not cost the compositor its name.
        return debug!("a message from the bus was passed over: {fault}");
    }
    if let Some(serial) = serial.filter(|_| connection.is_open()) {
        let ticket = connection.begin_call(Topic::Other);
        connection.await_answer(ticket, ReplyTo::serial(serial, connection.name()), IN_ORDER);
    }
    delivery::close(connection, engine, &error);
    if !in_step {
        connection.end();
    }
}
