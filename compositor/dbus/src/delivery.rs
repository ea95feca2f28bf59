//! Sends one connection what the engine has to say, and closes it when that is the word.

use imagepipe_engine::{Answer, ClientId, Engine, Limit, Notice, Ticket};
use imagepipe_protocol::Error;
use imagepipe_protocol::wire::{LAYER, OUTPUTS, SHARED_IMAGES};
use tracing::debug;

use crate::connection::Connection;
use crate::encode::encode;
use crate::statuses::Statuses;

pub fn send(notice: Notice, connection: &mut Connection, engine: &mut Engine, statuses: &Statuses) {
    match notice {
        _ if connection.is_closed() => {}
        Notice::Close(_, error) => close(connection, engine, &error),
        Notice::Feedback(_, feedback) => connection.signal(LAYER, "Feedback", &feedback.to_wire()),
        Notice::Input(_, event) => connection.signal_input(event, engine.limits().get(Limit::UnreadOutput)),
        Notice::OutputsChanged(_) => connection.signal(OUTPUTS, "OutputsChanged", &()),
        Notice::Evicted(_, mailbox) => connection.signal(SHARED_IMAGES, "Evicted", &mailbox.as_str()),
        Notice::Answer(ticket, answer) => {
            let Some(reply_to) = connection.reply_to(ticket).cloned() else { return };
            match answer {
                Ok(status @ Answer::Status(_)) => statuses.encode(ticket, reply_to, status),
                Ok(answer) => match check_unread(&answer, connection, engine).and_then(|()| encode(&reply_to, &answer))
                {
                    Ok(reply) => connection.answer(ticket, reply, Some(answer)),
                    Err(error) => refuse_now(ticket, error, connection),
                },
                Err(error) => {
                    debug!("{} was refused: {error}", connection.id);
                    connection.answer(ticket, reply_to.refusal(&error), None);
                }
            }
        }
    }
}

/// Ahead of the notices that are waiting.
pub fn refuse_now(ticket: Ticket, error: Error, connection: &mut Connection) {
    connection.notices.push_front(Notice::answer(ticket, Err(error)));
}

fn check_unread(answer: &Answer, connection: &mut Connection, engine: &Engine) -> Result<(), Error> {
    match matches!(answer, Answer::Captured(_) | Answer::Recorded { .. }) && connection.id != ClientId::BUS {
        true => engine.limits().check(Limit::UnreadCaptures, connection.add_unread_capture()),
        false => Ok(()),
    }
}

/// Closes a pipe, after telling the calls that are waiting, and the pipe itself, why.
pub fn close(connection: &mut Connection, engine: &mut Engine, error: &Error) {
    if connection.is_closed() {
        return;
    }
    // The fences that can be released at once are, by the time that the producer hears.
    engine.disconnect(connection.id, Some(error));
    if connection.is_open() && connection.id != ClientId::BUS {
        connection.queue_last_words(error);
        connection.close();
    } else {
        connection.end();
    }
}
