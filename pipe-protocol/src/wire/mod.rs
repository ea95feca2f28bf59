//! The D-Bus encoding that the compositor and the SDK share. It exposes zbus, so it is not a stable interface.

#![allow(missing_docs)]

pub mod alignment;
mod fences;
mod json;
mod locks;
mod opaque;

pub use fences::{AccessEnd, PresentExtras, SyncPoint};
pub use json::{dict_to_json, json_to_dict};
pub use locks::{Generation, LockOutcome, MOST_LOCKS_AT_ONCE};
pub use opaque::Recipe;

pub use crate::codec::{Dict, Mismatch, Reader, Value, list, quote};
pub use crate::layout::MAX_PLANES;
pub use crate::sync_token::SyncTokenParts;

pub const BUS_NAME: &str = "org.imagepipe.Compositor1";
pub const OBJECT_PATH: &str = "/org/imagepipe";
pub const ADDRESS_VARIABLE: &str = "IMAGEPIPE_ADDRESS";
/// The socket's name in `$XDG_RUNTIME_DIR`.
pub const DEFAULT_SOCKET: &str = "imagepipe-0";

pub const COMPOSITOR: &str = "org.imagepipe.Compositor1";
pub const IMAGE_PIPE: &str = "org.imagepipe.ImagePipe2";
pub const ALLOCATOR: &str = "org.imagepipe.Allocator1";
pub const LAYER: &str = "org.imagepipe.Layer1";
pub const OUTPUTS: &str = "org.imagepipe.Outputs1";
pub const SHARED_IMAGES: &str = "org.imagepipe.SharedImages1";
pub const INPUT: &str = "org.imagepipe.Input1";
pub const RECORDER: &str = "org.imagepipe.Recorder1";

/// Each interface with its element of introspection XML.
pub const INTERFACES: &[(&str, &str)] = &[
    (COMPOSITOR, inside_node(include_str!("../../interfaces/Compositor1.xml"))),
    (IMAGE_PIPE, inside_node(include_str!("../../interfaces/ImagePipe2.xml"))),
    (ALLOCATOR, inside_node(include_str!("../../interfaces/Allocator1.xml"))),
    (LAYER, inside_node(include_str!("../../interfaces/Layer1.xml"))),
    (OUTPUTS, inside_node(include_str!("../../interfaces/Outputs1.xml"))),
    (SHARED_IMAGES, inside_node(include_str!("../../interfaces/SharedImages1.xml"))),
    (INPUT, inside_node(include_str!("../../interfaces/Input1.xml"))),
    (RECORDER, inside_node(include_str!("../../interfaces/Recorder1.xml"))),
];

/// An interface file without the root element that code generators need.
const fn inside_node(file: &str) -> &str {
    let (_, rest) = file.split_at("<node>\n".len());
    rest.split_at(rest.len() - "</node>\n".len()).0
}
