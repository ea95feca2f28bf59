//! The parts of a D-Bus header that a receiver must ignore: fields and types of message from a later specification.
//! zbus refuses both, so a message that it refuses comes here for a second look.

use std::ops::Range;

use zbus::Signature;

/// The fixed part of a header, with the length of its fields.
pub const START_BYTES: usize = 16;
/// The specification's limit.
pub const LONGEST_MESSAGE: usize = 128 << 20;
const LAST_TYPE: u8 = 4;
pub const UNIX_FDS: u8 = 9;
const LAST_FIELD: u8 = UNIX_FDS;
/// The specification's limit for containers within one another.
const DEEPEST: u32 = 64;

/// The first bytes of a message.
#[derive(Clone, Copy)]
pub struct Start(pub [u8; START_BYTES]);

impl Start {
    fn word(self, bytes: [u8; 4]) -> u32 {
        if self.0[0] == b'B' { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn word_at(self, at: usize) -> u32 {
        self.word(std::array::from_fn(|index| self.0[at + index]))
    }

    /// Why nothing more can be read from this peer, if so.
    pub fn fault(self) -> Option<String> {
        match self.0 {
            [b'l' | b'B', 1..=255, _, 1, ..] if self.serial() != 0 => None,
            [b'l' | b'B', 1..=255, _, 1, ..] => Some("a message has the serial number 0".into()),
            [b'l' | b'B', 1..=255, _, version, ..] => Some(format!("a message is of D-Bus version {version}, not 1")),
            [b'l' | b'B', ..] => Some("a message has the invalid type 0".into()),
            _ => Some("a message does not start with the byte order `l` or `B`".into()),
        }
    }

    pub fn is_of_unknown_type(self) -> bool {
        self.0[1] > LAST_TYPE
    }

    pub fn serial(self) -> u32 {
        self.word_at(8)
    }

    fn fields_end(self) -> u64 {
        START_BYTES as u64 + u64::from(self.word_at(12))
    }

    /// Of the whole message.
    pub fn length(self) -> u64 {
        self.fields_end().next_multiple_of(8) + u64::from(self.word_at(4))
    }

    /// How many descriptors the whole `message` says that it has. `None` if its header is malformed.
    pub fn descriptors(self, message: &[u8]) -> Option<usize> {
        let count = |field: Range<usize>| match message[field] {
            [UNIX_FDS, 1, b'u', 0, a, b, c, d] => Some(self.word([a, b, c, d]) as usize),
            _ => None,
        };
        Some(self.fields(message)?.into_iter().find_map(count).unwrap_or(0))
    }

    /// The whole `message` with only the fields that are known. `None` if it has no other, or is malformed.
    pub fn without_unknown_fields(self, message: &[u8]) -> Option<Vec<u8>> {
        let (known, unknown): (Vec<_>, Vec<_>) =
            self.fields(message)?.into_iter().partition(|field| message[field.start] <= LAST_FIELD);
        unknown.first()?;
        // Fields and the body start on multiples of 8, so each keeps its alignment wherever it goes.
        let pad = |bytes: &mut Vec<u8>| bytes.resize(bytes.len().next_multiple_of(8), 0);
        let mut bytes = self.0.to_vec();
        for field in known {
            pad(&mut bytes);
            bytes.extend(&message[field]);
        }
        let length = (bytes.len() - START_BYTES) as u32;
        bytes[12..START_BYTES].copy_from_slice(&self.word(length.to_le_bytes()).to_le_bytes());
        pad(&mut bytes);
        bytes.extend(&message[self.fields_end().next_multiple_of(8) as usize..]);
        Some(bytes)
    }

    /// Where each field lies.
    fn fields(self, message: &[u8]) -> Option<Vec<Range<usize>>> {
        let mut walk = Walk { start: self, bytes: message.get(..self.fields_end() as usize)?, at: START_BYTES };
        let mut fields = Vec::new();
        while walk.at < walk.bytes.len() {
            let first = walk.at.next_multiple_of(8);
            walk.take(8, 1)?;
            walk.pass(&Signature::Variant, 0)?;
            fields.push(first..walk.at);
        }
        Some(fields)
    }
}

/// Finds where values end, without decoding them.
struct Walk<'a> {
    start: Start,
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Walk<'a> {
    fn take(&mut self, alignment: usize, length: usize) -> Option<&'a [u8]> {
        let first = self.at.next_multiple_of(alignment);
        self.at = first.checked_add(length)?;
        self.bytes.get(first..self.at)
    }

    fn length(&mut self) -> Option<usize> {
        Some(self.start.word(self.take(4, 4)?.try_into().ok()?) as usize)
    }

    fn text(&mut self, length: usize) -> Option<&'a [u8]> {
        self.take(1, length.checked_add(1)?)?.strip_suffix(&[0])
    }

    fn signature(&mut self) -> Option<&'a [u8]> {
        let length = self.take(1, 1)?[0];
        self.text(length.into())
    }

    fn pass(&mut self, signature: &Signature, depth: u32) -> Option<()> {
        let alignment = signature.alignment_dbus();
        match signature {
            _ if depth > DEEPEST => None,
            Signature::Unit => None,
            Signature::Str | Signature::ObjectPath => self.length().and_then(|length| self.text(length)).map(drop),
            Signature::Signature => self.signature().map(drop),
            Signature::Variant => {
                let inner = Signature::from_bytes(self.signature()?).ok()?;
                self.pass(&inner, depth + 1)
            }
            Signature::Array(item) => self.length().and_then(|bytes| self.take(item.alignment_dbus(), bytes)).map(drop),
            Signature::Dict { .. } => self.length().and_then(|bytes| self.take(8, bytes)).map(drop),
            Signature::Structure(fields) => {
                self.take(alignment, 0)?;
                fields.iter().try_for_each(|field| self.pass(field, depth + 1))
            }
            // A number is as long as its alignment.
            _ => self.take(alignment, alignment).map(drop),
        }
    }
}
