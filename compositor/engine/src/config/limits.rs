use std::num::NonZeroU64;

use imagepipe_protocol::{Error, ErrorKind};
use serde::Deserialize;

use super::values::nonzero_bytes;

macro_rules! limits {
    ($($variant:ident, $key:ident, $default:expr, $unit:literal $(, $reader:literal)?;)*) => {
        #[derive(Clone, Copy, Debug)]
        pub enum Limit {
            $($variant,)*
        }

        #[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
        #[serde(default, deny_unknown_fields)]
        pub struct Limits {
            $($(#[serde(deserialize_with = $reader)])? $key: NonZeroU64,)*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($key: const { NonZeroU64::new($default).unwrap() },)* }
            }
        }

        impl Limits {
            pub fn get(&self, limit: Limit) -> u64 {
                match limit {
                    $(Limit::$variant => self.$key.get(),)*
                }
            }

            pub fn exceeded(&self, limit: Limit, wanted: u64) -> Error {
                let (key, unit) = match limit {
                    $(Limit::$variant => (stringify!($key), $unit),)*
                };
                let most = self.get(limit);
                ErrorKind::LimitExceeded.because(format!("{wanted} {unit} is past the limit {key}, which is {most}"))
            }
        }
    };
}

limits! {
    MessageSize, message_size, 64 << 10, "bytes in a message", "nonzero_bytes";
    QueuedPresents, queued_presents, 64, "queued presents";
    Fences, fences, 512, "fences held";
    Collections, collections, 64, "collections";
    Buffers, buffers, 64, "buffers in one collection";
    Images, images, 1024, "images";
    ImageSide, image_side, 16_384, "pixels along an image side";
    AllocatedMemory, allocated_memory, 2 << 30, "bytes of allocated memory", "nonzero_bytes";
    ImportedMemory, imported_memory, 16 << 30, "bytes of imported memory", "nonzero_bytes";
    UnreadOutput, unread_output, 1 << 20, "bytes of unread output", "nonzero_bytes";
    UnreadCaptures, unread_captures, 16, "unread captures";
    HandshakeMs, handshake_ms, 5000, "ms for the handshake";
    Connections, connections, 1024, "connections";
    Tokens, tokens, 256, "tokens";
    Participants, participants, 64, "tokens in one collection";
    Formats, formats, 512, "pairs of format and modifier";
    Waiters, waiters, 64, "waiting calls";
    SharedImages, shared_images, 1024, "shared images";
    AccessScopes, access_scopes, 256, "open access scopes";
    SyncTokens, sync_tokens, 256, "sync tokens verified at once";
    Recordings, recordings, 8, "recordings";
    Lingering, lingering, 64, "lingering pictures";
    LingeringMemory, lingering_memory, 256 << 20, "bytes of lingering pictures", "nonzero_bytes";
}

impl Limits {
    /// Whether a client may have `wanted` of something.
    pub fn check(&self, limit: Limit, wanted: impl TryInto<u64>) -> Result<(), Error> {
        let wanted = wanted.try_into().unwrap_or(u64::MAX);
        if wanted > self.get(limit) { Err(self.exceeded(limit, wanted)) } else { Ok(()) }
    }
}
