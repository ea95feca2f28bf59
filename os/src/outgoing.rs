//! Messages to send. zbus encodes the arguments, but the header is written here: a call finds the caches cold, and
//! zbus's builder would be the largest part of the code that it touches.

use std::io::Cursor;
use std::num::NonZeroU32;

use serde::Serialize;
use zbus::message::{PrimaryHeader, Type};
use zbus::wire::serialized::Context;
use zbus::wire::{Endian, to_writer_for_signature};
use zbus::{DynamicType, Fd, Signature};

use crate::header::{LONGEST_MESSAGE, START_BYTES, UNIX_FDS};

const SIGNATURE: u8 = 8;

/// A field of a header. Each name must be valid as what it is, which is not checked.
#[derive(Clone, Copy, Debug)]
pub enum Field<'a> {
    Path(&'a str),
    Interface(&'a str),
    Member(&'a str),
    ErrorName(&'a str),
    ReplySerial(NonZeroU32),
    Destination(&'a str),
    Sender(&'a str),
}

/// A whole message, with duplicates of its descriptors.
#[derive(Debug)]
pub struct Outgoing {
    pub(crate) bytes: Vec<u8>,
    pub(crate) fds: Vec<Fd<'static>>,
    serial: NonZeroU32,
}

impl Outgoing {
    /// Its serial number is from the count that zbus's messages share.
    pub fn new<'a>(
        kind: Type,
        fields: impl IntoIterator<Item = Field<'a>>,
        body: &(impl Serialize + DynamicType),
    ) -> zbus::Result<Self> {
        let (signature, mut arguments, mut fds) = (body.signature(), Vec::new(), Vec::new());
        if !matches!(signature, Signature::Unit) {
            arguments.reserve(64);
            let (mut cursor, context) = (Cursor::new(&mut arguments), Context::new(Endian::Little, 0));
            // SAFETY: the descriptors stay with the bytes that refer to them.
            let written = unsafe { to_writer_for_signature(&mut cursor, context, &signature, body) }?;
            fds = written.into_fds().into_iter().map(Fd::from).collect();
        }
        Self::assemble(kind, &mut fields.into_iter(), &signature, &arguments, fds)
    }

    fn assemble(
        kind: Type,
        fields: &mut dyn Iterator<Item = Field<'_>>,
        signature: &Signature,
        arguments: &[u8],
        fds: Vec<Fd<'static>>,
    ) -> zbus::Result<Self> {
        let serial = PrimaryHeader::new(kind, 0).serial_num();
        let mut this = Self { bytes: Vec::with_capacity(160 + arguments.len()), fds, serial };
        this.bytes.extend([b'l', kind as u8, 0, 1]);
        [arguments.len() as u32, serial.get(), 0].into_iter().for_each(|word| this.bytes.extend(word.to_le_bytes()));
        for field in fields {
            match field {
                Field::Path(path) => this.text(1, b'o', path),
                Field::Interface(name) => this.text(2, b's', name),
                Field::Member(name) => this.text(3, b's', name),
                Field::ErrorName(name) => this.text(4, b's', name),
                Field::ReplySerial(serial) => this.word(5, b'u', serial.get()),
                Field::Destination(name) => this.text(6, b's', name),
                Field::Sender(name) => this.text(7, b's', name),
            }
        }
        if !matches!(signature, Signature::Unit) {
            let text = signature.to_string_no_parens();
            this.pad();
            this.bytes.extend([SIGNATURE, 1, b'g', 0, text.len().try_into().map_err(|_| zbus::Error::ExcessData)?]);
            this.bytes.extend(text.bytes().chain([0]));
        }
        if !this.fds.is_empty() {
            this.word(UNIX_FDS, b'u', this.fds.len() as u32);
        }
        let length = (this.bytes.len() - START_BYTES) as u32;
        this.bytes[START_BYTES - 4..START_BYTES].copy_from_slice(&length.to_le_bytes());
        this.pad();
        this.bytes.extend(arguments);
        if this.bytes.len() > LONGEST_MESSAGE { Err(zbus::Error::ExcessData) } else { Ok(this) }
    }

    fn pad(&mut self) {
        self.bytes.resize(self.bytes.len().next_multiple_of(8), 0);
    }

    fn word(&mut self, code: u8, signature: u8, word: u32) {
        self.pad();
        self.bytes.extend([code, 1, signature, 0]);
        self.bytes.extend(word.to_le_bytes());
    }

    fn text(&mut self, code: u8, signature: u8, text: &str) {
        self.word(code, signature, text.len() as u32);
        self.bytes.extend(text.as_bytes());
        self.bytes.push(0);
    }

    pub fn serial(&self) -> NonZeroU32 {
        self.serial
    }

    pub fn descriptors(&self) -> usize {
        self.fds.len()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;
    use std::os::fd::AsFd;

    use zbus::message::Builder;
    use zbus::{Message, Variant};

    use super::*;

    fn check(kind: Type, fields: &[Field<'_>], builder: Builder<'_>, body: &(impl Serialize + DynamicType)) {
        let (ours, theirs) =
            (Outgoing::new(kind, fields.iter().copied(), body), builder.endian(Endian::Little).build(body));
        let (ours, theirs) = (ours.unwrap(), theirs.unwrap());
        let mut expected = theirs.data().to_vec();
        expected[8..12].copy_from_slice(&ours.serial().get().to_le_bytes());
        assert_eq!((ours.descriptors(), ours.bytes), (theirs.data().fds().len(), expected));
    }

    fn check_every_kind(body: &(impl Serialize + DynamicType)) {
        use Field::*;
        for member in (1..=8).map(|length| "M".repeat(length)) {
            let (names, call) = ([Path("/a"), Interface("b.c"), Member(&member)], Message::method_call("/a", &*member));
            check(Type::MethodCall, &names, call.interface("b.c"), body);
            check(Type::Signal, &names, Message::signal("/a", "b.c", &*member), body);
        }
        let call = Message::method_call("/", "M").build(&()).unwrap();
        let serial = ReplySerial(call.primary_header().serial_num());
        check(Type::MethodReturn, &[serial], Message::method_return(&call.header()), body);
        let error = Message::error(&call.header(), "d.e").destination(":1.23").sender(":1.0");
        check(Type::Error, &[ErrorName("d.e"), serial, Destination(":1.23"), Sender(":1.0")], error, body);
    }

    #[test]
    fn its_bytes_are_those_that_zbus_builds() {
        let (input, output) = (std::io::stdin(), std::io::stdout());
        check_every_kind(&());
        check_every_kind(&"text");
        check_every_kind(&((1u8, 2u64),));
        check_every_kind(&(7u32, 8u64, vec![Fd::from(input.as_fd()), Fd::from(output.as_fd())]));
        check_every_kind(&HashMap::from([("key", Variant::from(1u64))]));
    }
}
