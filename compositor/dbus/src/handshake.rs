//! The server's side of D-Bus authentication. Who the peer is comes from the kernel, so this is only a formality.

use std::sync::LazyLock;

use zbus::connection::AuthMechanism;
use zbus::connection::handshake::Command;
use zbus::{Guid, OwnedGuid};

/// Stock clients need five lines at the most.
const MOST_LINES: u32 = 16;

static GUID: LazyLock<OwnedGuid> = LazyLock::new(|| Guid::generate().into());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Awaiting {
    Auth,
    Data,
    /// With whether the client has asked to pass descriptors.
    Begin(bool),
}

#[derive(Debug)]
pub struct Handshake {
    awaiting: Awaiting,
    lines: u32,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    Say(Command),
    Finished { takes_descriptors: bool },
    Failed(&'static str),
}

impl Handshake {
    pub fn new() -> Self {
        Self { awaiting: Awaiting::Auth, lines: 0 }
    }

    pub fn hear(&mut self, line: &str) -> Progress {
        self.lines += 1;
        let line = match (self.lines, line.strip_prefix('\0')) {
            (1, None) => return Progress::Failed("the first byte was not NUL"),
            (1, Some(rest)) => rest,
            (..=MOST_LINES, _) => line,
            _ => return Progress::Failed("the handshake went on too long"),
        };
        let rejected = Command::Rejected(AuthMechanism::External.as_str().into());
        let (next, reply) = match (self.awaiting, line.parse()) {
            (Awaiting::Begin(takes_descriptors), Ok(Command::Begin)) => {
                return Progress::Finished { takes_descriptors };
            }
            (_, Ok(Command::Begin)) => return Progress::Failed("BEGIN came before authentication"),
            (Awaiting::Auth, Ok(Command::Auth(Some(AuthMechanism::External), None))) => {
                (Awaiting::Data, Command::Data(None))
            }
            (Awaiting::Auth, Ok(Command::Auth(Some(AuthMechanism::External), Some(_))))
            | (Awaiting::Data, Ok(Command::Data(_))) => (Awaiting::Begin(false), Command::Ok(GUID.clone())),
            (Awaiting::Begin(_), Ok(Command::NegotiateUnixFD)) => (Awaiting::Begin(true), Command::AgreeUnixFD),
            (Awaiting::Data | Awaiting::Begin(_), Ok(Command::Cancel)) | (_, Ok(Command::Error(_))) => {
                (Awaiting::Auth, rejected)
            }
            (Awaiting::Auth, _) if line.starts_with("AUTH") => (Awaiting::Auth, rejected),
            (awaiting, _) => (awaiting, Command::Error("unexpected command".into())),
        };
        self.awaiting = next;
        Progress::Say(reply)
    }
}
