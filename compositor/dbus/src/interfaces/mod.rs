//! Routes each call to its interface, which decodes it.

mod allocator;
mod compositor;
mod image_pipe;
mod input;
mod layer;
mod outputs;
mod recorder;
mod shared_images;
mod standard;

use imagepipe_engine::{ClientId, Engine, Topic};
use imagepipe_protocol::wire::{
    ALLOCATOR, COMPOSITOR, IMAGE_PIPE, INPUT, INTERFACES, LAYER, OBJECT_PATH, OUTPUTS, RECORDER, SHARED_IMAGES,
};
use imagepipe_protocol::{Error, ErrorKind};

use crate::call::{Call, Outcome};

pub fn serve(engine: &mut Engine, call: &Call<'_>, takes_descriptors: bool) -> Result<Outcome, Error> {
    match call.interface {
        interface if interface.starts_with("org.freedesktop.DBus") => standard::serve(call),
        _ if call.path != OBJECT_PATH => Ok(call.bus_error("UnknownObject", format!("everything is at {OBJECT_PATH}"))),
        interface if call.ticket.client == ClientId::BUS && interface != COMPOSITOR => Ok(call.unknown_method()),
        interface if !takes_descriptors && replies_with_descriptors(interface, call.member) => {
            Err(ErrorKind::Unsupported.because(format!(
                "the reply to {} has descriptors, and this connection's handshake had no NEGOTIATE_UNIX_FD; turn on \
                 the D-Bus library's passing of file descriptors",
                call.member
            )))
        }
        COMPOSITOR => compositor::serve(engine, call),
        RECORDER => recorder::serve(engine, call),
        IMAGE_PIPE => image_pipe::serve(engine, call),
        LAYER => layer::serve(engine, call),
        INPUT => input::serve(engine, call),
        OUTPUTS => outputs::serve(engine, call),
        SHARED_IMAGES => shared_images::serve(engine, call),
        ALLOCATOR => allocator::serve(engine, call),
        _ => Ok(call.unknown_method()),
    }
}

/// For a call that is not served. It may still carry release fences.
pub fn refuse(engine: &mut Engine, call: &Call<'_>) {
    if matches!((call.interface, call.member), (IMAGE_PIPE, "PresentImage") | (LAYER, "Present")) {
        image_pipe::refuse_present(engine, call);
    }
}

pub fn topic(interface: &str, member: &str) -> Topic {
    match (interface, member) {
        (IMAGE_PIPE, _) | (LAYER, "Present") => Topic::Pipe,
        (COMPOSITOR, _) => Topic::Control(COMPOSITOR),
        (RECORDER, _) => Topic::Control(RECORDER),
        (SHARED_IMAGES, "Trim") => Topic::Control("Trim, which evicts others' images"),
        _ => Topic::Other,
    }
}

/// A method's part of its interface's XML.
fn declaration<'a>(xml: &'a str, member: &str) -> Option<&'a str> {
    xml.split("<method ")
        .find(|method| method.strip_prefix("name=\"").and_then(|rest| rest.split('"').next()) == Some(member))
}

fn replies_with_descriptors(interface: &str, member: &str) -> bool {
    let method = INTERFACES.iter().find(|(name, _)| *name == interface).and_then(|(_, xml)| declaration(xml, member));
    let mut results =
        method.into_iter().flat_map(|method| method.split('<')).filter(|tag| tag.contains("direction=\"out\""));
    results.any(|tag| tag.contains("type=\"h\"") || tag.contains("type=\"ah\""))
}

/// The interface of a call that names none.
pub fn having(member: &str) -> &'static str {
    let mut interfaces = INTERFACES.iter().chain(standard::INTERFACES);
    interfaces
        .find(|(_, xml)| declaration(xml, member).is_some())
        .map_or(imagepipe_os::client::BUS_SERVICE, |(name, _)| name)
}
