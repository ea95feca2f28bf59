//! The D-Bus server inside this process, and clients of it that never block.

use std::os::unix::net::UnixStream;

use imagepipe_dbus::Server;
use imagepipe_os::channel::{Channel, Received};
use imagepipe_protocol::Time;
use imagepipe_protocol::wire::OBJECT_PATH;
use zbus::Message;

use crate::fences::Fences;
use crate::rig::{Rig, holds_anything, patience};
use crate::values::Values;

pub const HANDSHAKE: &str = "\0AUTH EXTERNAL 30\r\nNEGOTIATE_UNIX_FD\r\nBEGIN";

pub struct Client {
    channel: Channel,
    handshake_lines: usize,
    pub closed: bool,
}

impl Client {
    pub fn new(socket: UnixStream) -> Self {
        let mut channel = Channel::new(socket, 16 << 20);
        channel.queue_line(HANDSHAKE);
        Self { channel, handshake_lines: 2, closed: false }
    }

    pub fn send(&mut self, call: Message) {
        self.channel.queue(call);
        assert!(self.channel.flush().expect("writing"), "the socket is full");
    }

    /// Whatever has arrived, all of which must be well formed.
    pub fn receive(&mut self) -> Vec<Message> {
        let mut messages = Vec::new();
        loop {
            while self.handshake_lines > 0 && self.channel.next_line().expect("a line").is_some() {
                self.handshake_lines -= 1;
            }
            while let Some(message) =
                (self.handshake_lines == 0).then(|| self.channel.next_message().expect("a message")).flatten()
            {
                message.body().validate().expect("a valid body");
                messages.push(message);
            }
            match self.channel.receive().expect("reading") {
                Received::Bytes(_) => {}
                end => {
                    self.closed = end == Received::End;
                    return messages;
                }
            }
        }
    }
}

pub struct Stage {
    rig: Rig,
    server: Server,
    bystander: Client,
}

fn socket(server: &mut Server) -> UnixStream {
    let (ours, theirs) = UnixStream::pair().expect("a socket pair");
    server.greet(theirs);
    ours
}

impl Stage {
    pub fn new(values: &mut Values<'_>) -> Self {
        let (rig, engine) = Rig::start(values);
        let mut server = Server::new(engine).expect("a server");
        Self { rig, bystander: Client::new(socket(&mut server)), server }
    }

    pub fn socket(&mut self) -> UnixStream {
        socket(&mut self.server)
    }

    /// Runs until no thread has anything left to do.
    pub fn settle(&mut self) {
        settle(&self.rig, &mut self.server);
    }

    /// Once every other client has gone: the bystander is still served, and when it goes too, nothing is held.
    pub fn finish(self, fences: Fences) {
        let Self { rig, mut server, mut bystander } = self;
        let ping = Message::method_call(OBJECT_PATH, "Ping").build(&()).expect("encoding");
        let serial = ping.primary_header().serial_num();
        bystander.send(ping);
        settle(&rig, &mut server);
        let reply = bystander.receive().pop().expect("the bystander got no answer");
        assert_eq!((reply.header().reply_serial(), reply.header().error_name()), (Some(serial), None));
        drop(bystander);
        let go_on = patience("nothing was held");
        while holds_anything(server.engine()) {
            go_on();
            settle(&rig, &mut server);
        }
        fences.check_released();
        drop(server);
        rig.check_descriptors();
    }
}

fn settle(rig: &Rig, server: &mut Server) {
    let go_on = patience("the server came to rest");
    loop {
        go_on();
        server.engine().check_fences();
        server.poll_sockets();
        if server.turn() != Some(Time::ASAP) {
            let is_waiting = server.awaits_a_worker();
            if !rig.pass_on_events(server.engine(), is_waiting) && !is_waiting {
                return;
            }
        }
    }
}
