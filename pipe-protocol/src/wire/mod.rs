//! The D-Bus encoding that the compositor and the SDK share. It exposes zbus, so it is not a stable interface.

#![allow(missing_docs)]

#[macro_use]
mod macros;
pub mod alignment;
mod fences;
mod json;
mod reader;
mod value;

use std::collections::BTreeMap;
use std::fmt::Display;

pub use fences::{AccessEnd, PresentExtras, SyncPoint};
pub use json::{dict_to_json, json_to_dict};
pub use reader::Reader;
pub use value::{Mismatch, Value};

pub use crate::layout::MAX_PLANES;
pub use crate::sync_token::SyncTokenParts;

/// An `a{sv}`.
pub type Dict<'a> = BTreeMap<&'a str, zbus::Variant<'a>>;

pub const BUS_NAME: &str = "org.imagepipe.Compositor1";
pub const OBJECT_PATH: &str = "/org/imagepipe";
pub const ADDRESS_VARIABLE: &str = "IMAGEPIPE_ADDRESS";
/// The socket's name in `$XDG_RUNTIME_DIR`.
pub const DEFAULT_SOCKET: &str = "imagepipe-0";

pub const COMPOSITOR: &str = "org.imagepipe.Compositor1";
pub const IMAGE_PIPE: &str = "org.imagepipe.ImagePipe2";
pub const ALLOCATOR: &str = "org.imagepipe.Allocator1";
pub const LAYER: &str = "org.imagepipe.Layer1";
pub const SHARED_IMAGES: &str = "org.imagepipe.SharedImages1";
pub const RECORDER: &str = "org.imagepipe.Recorder1";

/// Each interface with its element of introspection XML.
pub const INTERFACES: &[(&str, &str)] = &[
    (COMPOSITOR, inside_node(include_str!("../../interfaces/Compositor1.xml"))),
    (IMAGE_PIPE, inside_node(include_str!("../../interfaces/ImagePipe2.xml"))),
    (ALLOCATOR, inside_node(include_str!("../../interfaces/Allocator1.xml"))),
    (LAYER, inside_node(include_str!("../../interfaces/Layer1.xml"))),
    (SHARED_IMAGES, inside_node(include_str!("../../interfaces/SharedImages1.xml"))),
    (RECORDER, inside_node(include_str!("../../interfaces/Recorder1.xml"))),
];

/// An interface file without the root element that code generators need.
const fn inside_node(file: &str) -> &str {
    let (_, rest) = file.split_at("<node>\n".len());
    rest.split_at(rest.len() - "</node>\n".len()).0
}

/// "a, b, c", for messages that say what is allowed.
pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// A client's text, made safe and short enough to repeat in a message or a log.
pub fn quote(text: &str) -> String {
    const LONGEST: usize = 64;
    let start: String = text.chars().take(LONGEST).collect();
    format!("{start:?}{}", if start.len() < text.len() { "…" } else { "" })
}
