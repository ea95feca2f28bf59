//! What stock D-Bus libraries expect of a peer.

use imagepipe_tests_support::raw::zbus::message::Flags;
use imagepipe_tests_support::raw::{COMPOSITOR, Dict, LAYER, Message, OBJECT_PATH, PEER};

use crate::common::*;

const INTROSPECTABLE: &str = "org.freedesktop.DBus.Introspectable";
const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

#[test]
fn hello_is_answered_and_the_destination_is_ignored() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    assert!(client.hello().starts_with(':'));
    let status = || Message::method_call(OBJECT_PATH, "Status").interface(COMPOSITOR);
    for call in [status(), status().destination("com.example.Other"), status().destination(":1.99")] {
        let serial = client.send_message(call.build(&()).unwrap());
        client.reply(serial).unwrap();
    }
}

#[test]
fn a_call_may_leave_out_its_interface_or_ask_for_no_reply() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    let step = || Message::method_call(OBJECT_PATH, "Step");
    client.send_message(step().interface(COMPOSITOR).with_flags(Flags::NO_REPLY_EXPECTED).build(&(2u32,)).unwrap());
    let serial = client.send_message(step().build(&(1u32,)).unwrap());
    let reply = client.next_message().unwrap();
    assert_eq!(reply.header().reply_serial(), Some(serial));
    assert_eq!(reply.body().deserialize::<u64>().unwrap(), refresh(3).as_nanos());
}

#[test]
fn big_endian_messages_are_understood() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    let call = Message::method_call(OBJECT_PATH, "Step").interface(COMPOSITOR).endian(raw::zbus::wire::Endian::Big);
    let serial = client.send_message(call.build(&(3u32,)).unwrap());
    assert_eq!(client.reply(serial).unwrap().body().deserialize::<u64>().unwrap(), refresh(3).as_nanos());
}

#[test]
fn unknown_things_get_the_standard_errors_and_signals_are_passed_over() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    client.send_message(Message::signal(OBJECT_PATH, LAYER, "Feedback").build(&()).unwrap());
    for (path, interface, method, errors) in [
        (OBJECT_PATH, LAYER, "Dance", &["UnknownMethod"][..]),
        (OBJECT_PATH, "com.example.Other", "Status", &["UnknownInterface", "UnknownMethod"]),
        ("/elsewhere", COMPOSITOR, "Status", &["UnknownObject", "UnknownMethod"]),
    ] {
        let serial = client.send_message(Message::method_call(path, method).interface(interface).build(&()).unwrap());
        let name = client.reply(serial).unwrap_err().name;
        assert!(errors.iter().any(|error| name == format!("org.freedesktop.DBus.Error.{error}")), "{name}");
    }
    client.expect_open();
}

#[test]
fn peer_and_properties_answer() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    client.call(PEER, "Ping", &()).unwrap();
    match client.call(PEER, "GetMachineId", &()) {
        Ok(reply) => assert_eq!(reply.body().deserialize::<&str>().unwrap().len(), 32),
        Err(refusal) => assert!(std::fs::read("/etc/machine-id").unwrap_or_default().is_empty(), "{refusal:?}"),
    }
    client.call(PROPERTIES, "GetAll", &(COMPOSITOR,)).unwrap().body().deserialize::<Dict<'_>>().unwrap();
    let refusal = client.call(PROPERTIES, "Get", &(COMPOSITOR, "Colour")).unwrap_err();
    assert_eq!(refusal.name, "org.freedesktop.DBus.Error.UnknownProperty");
}

#[test]
fn introspection_leads_from_the_root_to_the_object() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    for (path, expected) in [("/", r#"<node name="org""#), ("/org", r#"<node name="imagepipe""#), (OBJECT_PATH, PEER)] {
        let call = Message::method_call(path, "Introspect").interface(INTROSPECTABLE).build(&()).unwrap();
        let serial = client.send_message(call);
        let xml: String = client.reply(serial).unwrap().body().deserialize().unwrap();
        assert!(xml.contains(expected), "{path}: {xml}");
    }
}
