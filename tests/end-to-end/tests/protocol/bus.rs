//! The session bus, stock tools, and the order in which a producer looks for the compositor.

use std::process::Command;

use imagepipe_tests_support::raw::zbus::OwnedFd;
use imagepipe_tests_support::raw::{BUS_NAME, COMPOSITOR, Dict, IMAGE_PIPE, OBJECT_PATH};

use crate::common::*;

/// `gdbus VERB`, on a bus or on the compositor's socket.
fn gdbus(verb: &str, address: &str) -> Command {
    let mut command = Command::new("gdbus");
    command.args([verb, "--session", "--dest", BUS_NAME, "--object-path", OBJECT_PATH]);
    command.env("DBUS_SESSION_BUS_ADDRESS", address);
    command
}

fn gdbus_at_socket(verb: &str, compositor: &Compositor) -> Command {
    let mut command = Command::new("gdbus");
    command.args([verb, "--address", &compositor.address(), "--dest", BUS_NAME, "--object-path", OBJECT_PATH]);
    command
}

fn interfaces(introspection: &str) -> Vec<&str> {
    let lines = introspection.lines().filter_map(|line| line.trim().strip_prefix("interface "));
    let mut names: Vec<_> = lines.map(|line| line.trim_end_matches(" {").rsplit('.').next().unwrap()).collect();
    names.sort_unstable();
    names
}

#[test]
fn gdbus_works_on_the_bus_which_serves_only_compositor1() {
    let bus = Bus::start();
    let _compositor = Compositor::with(small().bus(bus.address()));
    let introspection = output_of(&mut gdbus("introspect", bus.address()));
    assert_eq!(interfaces(&introspection), ["Compositor1", "Introspectable", "Peer", "Properties"]);
    let call = |arguments: &[&str]| output_of(gdbus("call", bus.address()).arg("--method").args(arguments));
    assert_eq!(call(&["org.imagepipe.Compositor1.Step", "2"]), "(uint64 33333334,)\n");
    assert!(call(&["org.imagepipe.Compositor1.Status"]).contains("'HEADLESS-1'"));
    assert!(call(&["org.imagepipe.Compositor1.Capture", "''"]).contains("uint32 64, uint32 48"));
    assert_eq!(call(&["org.imagepipe.Compositor1.ConfigureOutput", "''", "{'background': <(1, 2, 3)>}"]), "()\n");
    assert!(call(&["org.imagepipe.Compositor1.Status"]).contains("'010203'"));
    assert_eq!(call(&["org.freedesktop.DBus.Peer.Ping"]), "()\n");

    let mut client = RawClient::connect(bus.address());
    client.hello();
    client.call(IMAGE_PIPE, "RemoveImage", &(1u32,)).unwrap_err();
    client.expect_open();
}

#[test]
fn gdbus_works_on_the_socket_which_serves_everything() {
    let compositor = Compositor::start();
    let introspection = output_of(&mut gdbus_at_socket("introspect", &compositor));
    let served = interfaces(&introspection);
    for name in [
        "Allocator1",
        "Compositor1",
        "ImagePipe2",
        "Input1",
        "Introspectable",
        "Layer1",
        "Peer",
        "Properties",
        "Recorder1",
    ] {
        assert!(served.contains(&name), "{name} is not among {served:?}");
    }
    let call = |arguments: &[&str]| {
        let mut command = gdbus_at_socket("call", &compositor);
        command.arg("--method").args(arguments);
        command
    };
    assert_eq!(output_of(&mut call(&["org.imagepipe.Compositor1.Step", "1"])), "(uint64 16666667,)\n");
    assert_eq!(output_of(&mut call(&["org.imagepipe.Layer1.Configure", "{'z': <3>, 'size': <(4, 4)>}"])), "()\n");
    let complaint = complaint_of(&mut call(&["org.imagepipe.ImagePipe2.RemoveImage", "4"]));
    assert!(complaint.contains("org.imagepipe.Error.UnknownImage"), "{complaint}");
}

#[test]
fn a_pipe_from_the_bus_carries_32_fences_and_outlives_the_bus() {
    let bus = Bus::start();
    let compositor = Compositor::with(small().bus(bus.address()));
    let mut client = RawClient::connect(bus.address());
    client.hello();
    let mut connect = |options: Dict<'_>| {
        let socket: OwnedFd = client.call(COMPOSITOR, "Connect", &(options,)).unwrap().body().deserialize().unwrap();
        Pipe::new(Connection::from_socket(socket).unwrap())
    };
    let (pipe, restricted) = (connect(Dict::new()), connect(Dict::from([("restricted", true.into())])));
    assert_refused(restricted.status(), ErrorKind::AccessDenied, &[]);
    drop(bus);

    let fences: Vec<_> = (0..32).map(|_| fence()).collect();
    let fences: Vec<_> = fences.iter().collect();
    fences[..16].iter().for_each(|fence| fence.signal().unwrap());
    pipe.configure(&layer().name("from the bus")).unwrap();
    pipe.present_image(pipe.solid(64, 48, RED).id, Time::ASAP, &fences[..16], &fences[16..]).unwrap();
    pipe.step(1).unwrap();
    assert_all(&compositor.capture(), RED);
    assert_eq!(compositor.pipe_status("from the bus")["pid"], std::process::id());
}

#[test]
fn a_producer_tries_the_variable_then_the_bus_then_the_runtime_folder() {
    let bus = Bus::start();
    let by_variable = Compositor::with(launcher().output("11x11"));
    let _by_bus = Compositor::with(launcher().output("22x22").bus(bus.address()));
    let by_folder = Compositor::with(launcher().output("33x33"));
    let mut status = command("imagepipe");
    status.args(["status", "--json"]);
    let width = |status: &mut Command| {
        serde_json::from_str::<serde_json::Value>(&output_of(status)).unwrap()["outputs"][0]["width"].clone()
    };
    let complaint = complaint_of(&mut status);
    assert!(["IMAGEPIPE_ADDRESS", "bus", "imagepipe-0"].iter().all(|word| complaint.contains(word)), "{complaint}");
    assert_eq!(width(status.env("XDG_RUNTIME_DIR", by_folder.socket().parent().unwrap())), 33);
    let empty_bus = Bus::start();
    assert_eq!(width(status.env("DBUS_SESSION_BUS_ADDRESS", empty_bus.address())), 33);
    assert_eq!(width(status.env("DBUS_SESSION_BUS_ADDRESS", bus.address())), 22);
    assert_eq!(width(status.env("IMAGEPIPE_ADDRESS", by_variable.address())), 11);
    assert!(
        complaint_of(status.env("IMAGEPIPE_ADDRESS", "unix:path=/nonexistent/socket")).contains("/nonexistent/socket")
    );
}

#[test]
fn without_a_bus_it_says_so_once_and_serves_its_socket() {
    let compositor = Compositor::with(small().bus("unix:path=/nonexistent/bus"));
    compositor.step(1);
    assert_eq!(compositor.log().lines().filter(|line| line.contains("session bus")).count(), 1, "{}", compositor.log());
}
