//! The Wayland connections. Each is read in its turn, which wayland-server's own loop would not see to.

use std::io::{self, ErrorKind};
use std::os::unix::net::UnixStream;
use std::sync::Arc;

use rustix::event::{PollFd, PollFlags};
use wayland_server::{Client, Display};

use crate::limits::{self, Account};
use crate::state::State;

struct Connected {
    client: Client,
    /// The display has another handle on it.
    socket: UnixStream,
    is_full: bool,
}

pub struct Clients {
    pub display: Display<State>,
    all: Vec<Connected>,
}

impl Clients {
    pub fn new() -> anyhow::Result<Self> {
        let display = Display::new()?;
        display.handle().set_default_max_buffer_size(limits::UNREAD_BYTES);
        Ok(Self { display, all: Vec::new() })
    }

    pub fn add(&mut self, socket: UnixStream) -> io::Result<Client> {
        let client = self.display.handle().insert_client(socket.try_clone()?, Arc::new(Account::default()))?;
        self.all.push(Connected { client: client.clone(), socket, is_full: false });
        if self.all.len() > limits::CLIENTS {
            limits::refuse(&self.display.handle(), &client, format!("more than {} clients", limits::CLIENTS));
        }
        Ok(client)
    }

    pub fn poll_fds(&self) -> impl ExactSizeIterator<Item = PollFd<'_>> {
        let flags = |is_full| if is_full { PollFlags::IN | PollFlags::OUT } else { PollFlags::IN };
        self.all.iter().map(move |connected| PollFd::new(&connected.socket, flags(connected.is_full)))
    }

    /// Whether one has been disconnected, and [`dispatch`](Self::dispatch) has yet to destroy its objects.
    pub fn any_gone(&self) -> bool {
        self.all.iter().any(|connected| Account::of(&connected.client).is_gone())
    }

    /// `ready` goes with [`poll_fds`](Self::poll_fds).
    pub fn dispatch(&mut self, ready: &[bool], state: &mut State) {
        let mut ready = ready.iter();
        self.all.retain(|Connected { client, .. }| {
            let account = Account::of(client);
            if ready.next() != Some(&true) && !account.is_gone() {
                return true;
            }
            // Whatever goes wrong ends the client, and the next call clears up after it.
            let _ = self.display.backend().dispatch_single_client(state, client.id());
            account.end_turn();
            state.absorb_commits();
            limits::check_objects(&state.display, client);
            let is_gone = account.is_gone();
            if is_gone {
                let _ = self.display.backend().dispatch_single_client(state, client.id());
            }
            !is_gone
        });
    }

    pub fn flush(&mut self) {
        for connected in &mut self.all {
            let flushed = self.display.backend().flush(Some(connected.client.id()));
            connected.is_full = flushed.is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        }
    }
}
