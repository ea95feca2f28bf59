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

#[test]
fn after_hello_every_message_names_its_sender_and_destination_as_a_bus_would() {
    let compositor = Compositor::start();
    let mut client = compositor.raw();
    let route = |message: &Message| {
        let header = message.header();
        (header.sender().map(|name| name.to_string()), header.destination().map(|name| name.to_string()))
    };
    assert_eq!(route(&client.call(PEER, "Ping", &()).unwrap()), (None, None));
    let own = Some(client.hello());
    let lookup = client.call("org.freedesktop.DBus", "GetNameOwner", &raw::BUS_NAME).unwrap();
    assert_eq!(route(&lookup), (Some("org.freedesktop.DBus".into()), own.clone()));
    let owner = Some(lookup.body().deserialize::<String>().unwrap());

    client.send(COMPOSITOR, "Status", &());
    client.send(COMPOSITOR, "Step", &1u32);
    client.send(LAYER, "Unknown", &());
    client.send(raw::IMAGE_PIPE, "RemoveImage", &1u32);
    // Two replies, two errors and `Closed`.
    let routes: Vec<_> = std::iter::from_fn(|| client.next_message()).map(|message| route(&message)).collect();
    assert_eq!(routes, vec![(owner, own); 5]);
}

#[test]
fn a_client_that_did_not_negotiate_descriptors_is_told_so_and_sent_none() {
    let compositor = Compositor::start();
    let mut client = RawClient::without_descriptors(&compositor.address());
    let description = SharedImageDescription::new(xrgb(1, 1), [Usage::CpuWrite]).to_dict();
    let token: String =
        client.call(raw::ALLOCATOR, "AllocateSharedCollection", &()).unwrap().body().deserialize().unwrap();
    client
        .call(raw::ALLOCATOR, "SetConstraints", &(&token, Constraints::default().min_size_bytes(1).to_dict()))
        .unwrap();
    client.call(raw::RECORDER, "Start", &Dict::new()).unwrap();
    let sharing = imagepipe_protocol::wire::SHARED_IMAGES;
    for refusal in [
        client.call(COMPOSITOR, "Capture", &""),
        client.call(COMPOSITOR, "Connect", &Dict::new()),
        client.call(raw::RECORDER, "NextFrame", &()),
        client.call(raw::ALLOCATOR, "WaitForBuffersAllocated", &token),
        client.call(raw::ALLOCATOR, "GetBuffers", &(&token, 0u32)),
        client.call(sharing, "CreateSharedImage", &(description, Vec::<raw::Fd<'_>>::new())),
    ] {
        refusal.unwrap_err().assert_is("Unsupported", &["NEGOTIATE_UNIX_FD"]);
    }
    client.call(COMPOSITOR, "Status", &()).unwrap();
    let status = compositor.status();
    assert_eq!((&status["shared_images"]["count"], &status["counters"]["connections"]), (&0.into(), &2.into()));
}
