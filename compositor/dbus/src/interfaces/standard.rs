//! The interfaces that every D-Bus object has, and as much of a bus as stock libraries expect to find on a socket.

use imagepipe_engine::ClientId;
use imagepipe_os::client::BUS_SERVICE;
use imagepipe_protocol::wire::{self, COMPOSITOR, Dict, OBJECT_PATH, quote};
use imagepipe_protocol::{Error, ErrorKind};

use crate::call::{Call, OWN_NAME, Outcome};

const INTROSPECTABLE: &str = "org.freedesktop.DBus.Introspectable";
const PEER: &str = "org.freedesktop.DBus.Peer";
const PROPERTIES: &str = "org.freedesktop.DBus.Properties";
const ALREADY_RUNNING: u32 = 2;

pub const INTERFACES: &[(&str, &str)] = &[
    (
        INTROSPECTABLE,
        r#"<interface name="org.freedesktop.DBus.Introspectable">
  <method name="Introspect"><arg name="xml" type="s" direction="out"/></method>
</interface>
"#,
    ),
    (
        PEER,
        r#"<interface name="org.freedesktop.DBus.Peer">
  <method name="Ping"/>
  <method name="GetMachineId"><arg name="id" type="s" direction="out"/></method>
</interface>
"#,
    ),
    (
        PROPERTIES,
        r#"<interface name="org.freedesktop.DBus.Properties">
  <method name="Get"><arg type="s" direction="in"/><arg type="s" direction="in"/><arg type="v" direction="out"/></method>
  <method name="GetAll"><arg type="s" direction="in"/><arg type="a{sv}" direction="out"/></method>
  <method name="Set"><arg type="s" direction="in"/><arg type="s" direction="in"/><arg type="v" direction="in"/></method>
</interface>
"#,
    ),
];

pub fn serve(call: &Call<'_>) -> Result<Outcome, Error> {
    let id = call.ticket.client;
    let own =
        || wire::INTERFACES.iter().filter(|(name, _)| id != ClientId::BUS || *name == COMPOSITOR).chain(INTERFACES);
    let error = |name, text| Ok(call.bus_error(name, text));
    match (call.interface, call.member) {
        (PEER, "Ping") => call.reply(&()),
        (PEER, "GetMachineId") => {
            call.reply(&zbus::fdo::machine_id().map_err(|error| ErrorKind::Failed.because(error.to_string()))?)
        }
        (INTROSPECTABLE, "Introspect") => {
            let contents: String = match call.path {
                "/" => "<node name=\"org\"/>\n".into(),
                "/org" => "<node name=\"imagepipe\"/>\n".into(),
                OBJECT_PATH => own().map(|(_, xml)| *xml).collect(),
                _ => String::new(),
            };
            call.reply(&format!("<node>\n{contents}</node>\n"))
        }
        (PROPERTIES, "GetAll") => match call.arguments::<&str>()? {
            name if name.is_empty() || own().any(|(own, _)| *own == name) => call.reply(&Dict::new()),
            name => error("UnknownInterface", format!("there is no interface {}", quote(name))),
        },
        (PROPERTIES, "Get" | "Set") => error("UnknownProperty", "there are no properties; see Status".into()),
        (BUS_SERVICE, _) if id == ClientId::BUS => Ok(call.unknown_method()),
        (BUS_SERVICE, "Hello") => call.reply(&format!(":1.{}", id.0)),
        (BUS_SERVICE, "AddMatch" | "RemoveMatch") => call.reply(&()),
        (BUS_SERVICE, "GetNameOwner") => match call.arguments::<&str>()? {
            name if name == BUS_SERVICE || name.starts_with(':') => call.reply(&name),
            _ => call.reply(&OWN_NAME),
        },
        (BUS_SERVICE, "NameHasOwner") => call.reply(&true),
        (BUS_SERVICE, "StartServiceByName") => call.reply(&ALREADY_RUNNING),
        _ => Ok(call.unknown_method()),
    }
}
