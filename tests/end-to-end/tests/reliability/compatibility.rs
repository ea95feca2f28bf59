//! Fails when anything that programs are written against changes or disappears.
//!
//! `published.txt` has a line for each such thing. Lines are only ever added.

use std::collections::BTreeSet;

use imagepipe_protocol::wire::{OBJECT_PATH, SHARED_IMAGES};
use imagepipe_protocol::*;
use imagepipe_tests_support::Compositor;
use imagepipe_tests_support::raw::{ALLOCATOR, COMPOSITOR, Dict, Fd, IMAGE_PIPE, LAYER, RECORDER};

use crate::arena::small;

fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    tag.split_once(&format!(" {name}=\""))?.1.split('"').next()
}

struct Member {
    kind: String,
    interface: String,
    name: String,
    takes: String,
    gives: String,
}

fn introspect(compositor: &Compositor) -> Vec<Member> {
    let reply = compositor.raw().call("org.freedesktop.DBus.Introspectable", "Introspect", &()).unwrap();
    let (xml, mut interface, mut members) = (reply.body().deserialize::<String>().unwrap(), "", Vec::<Member>::new());
    for tag in xml.split('<') {
        let name = attribute(tag, "name").unwrap_or_default();
        match (tag.split(' ').next().unwrap(), members.last_mut()) {
            ("interface", _) => interface = name,
            (kind @ ("method" | "signal"), _) => {
                let (takes, gives) = Default::default();
                members.push(Member {
                    kind: kind.into(),
                    interface: interface.into(),
                    name: name.into(),
                    takes,
                    gives,
                });
            }
            ("arg", Some(member)) if attribute(tag, "direction") == Some("in") => {
                member.takes += attribute(tag, "type").unwrap()
            }
            ("arg", Some(member)) => member.gives += attribute(tag, "type").unwrap(),
            _ => {}
        }
    }
    members
}

/// The keys of each dictionary that a client sends, as the compositor lists them when it refuses an unknown one.
fn dictionary_keys(compositor: &Compositor) -> Vec<String> {
    let unknown = || Dict::from([("?", 0u32.into())]);
    let none = Vec::<Fd<'_>>::new;
    let described = || Dict::from([("?", 0u32.into()), ("usage", vec!["gpu"].into())]);
    let raw = || compositor.raw();
    let refusals = [
        ("AddImage", raw().call(IMAGE_PIPE, "AddImage", &(1u32, 1u32, 0u32, unknown()))),
        ("SetConstraints", raw().call(ALLOCATOR, "SetConstraints", &("", unknown()))),
        (
            "image_formats",
            raw().call(ALLOCATOR, "SetConstraints", &("", Dict::from([("image_formats", vec![unknown()].into())]))),
        ),
        ("Configure", raw().call(LAYER, "Configure", &unknown())),
        ("Present", raw().call(LAYER, "Present", &(1u32, 0u64, none(), none(), unknown()))),
        ("Connect", raw().call(COMPOSITOR, "Connect", &unknown())),
        ("Inject", raw().call(COMPOSITOR, "Inject", &unknown())),
        ("SetCursor", raw().call(wire::INPUT, "SetCursor", &(Vec::<u8>::new(), unknown()))),
        ("ConfigureOutput", raw().call(COMPOSITOR, "ConfigureOutput", &("", unknown()))),
        ("Start", raw().call(RECORDER, "Start", &unknown())),
        ("CreateSharedImage", raw().call(SHARED_IMAGES, "CreateSharedImage", &(described(), none()))),
        ("EndAccess", raw().call(SHARED_IMAGES, "EndAccess", &(0u64, none(), unknown()))),
    ];
    let keys = refusals.into_iter().flat_map(|(owner, refusal)| {
        let message = refusal.unwrap_err().message;
        message
            .split_once("the keys are ")
            .unwrap()
            .1
            .split(", ")
            .map(|key| format!("key {owner} {key}"))
            .collect::<Vec<_>>()
    });
    keys.collect()
}

fn config_keys() -> Vec<String> {
    let tables = [
        "",
        "[input]",
        "[[input.device]]",
        "[[output]]",
        "[devices]",
        "[render]",
        "[access]",
        "[discardable]",
        "[limits]",
        "[quirks]",
    ];
    let keys = tables.into_iter().flat_map(|table| {
        let refusal = small().config(format!("{table}\nunknown = 1")).start().map(drop).unwrap_err().to_string();
        let listed = refusal.split_once("expected").unwrap().1.split('`').skip(1).step_by(2);
        listed.map(|key| format!("config {table}{key}")).collect::<Vec<_>>()
    });
    keys.collect()
}

fn flags() -> Vec<String> {
    let mut lines = Vec::new();
    let mut command_line = imagepipe_compositor::command_line();
    command_line.build();
    for command in command_line.get_subcommands().filter(|command| command.get_name() != "help") {
        for argument in command.get_arguments().filter(|argument| argument.get_id() != "help") {
            let name = argument
                .get_long()
                .map_or_else(|| format!("#{}", argument.get_index().unwrap()), |long| format!("--{long}"));
            let flag = format!("flag {} {name}", command.get_name());
            let takes_value = argument.get_action().takes_values();
            lines.push(format!("{flag}{}", if takes_value { " VALUE" } else { "" }));
            lines.extend(argument.get_short().map(|short| format!("{flag} is also -{short}")));
            let choices = argument.get_possible_values().into_iter().filter(|_| takes_value);
            lines.extend(choices.map(|choice| format!("{flag} takes {}", choice.get_name())));
        }
    }
    lines
}

fn values() -> Vec<String> {
    fn each<T: std::fmt::Debug + std::fmt::Display>(kind: &str, all: &[T]) -> Vec<String> {
        all.iter().map(|value| format!("value {kind} {value:?} = {value}")).collect()
    }
    [
        ErrorKind::ALL.iter().map(|kind| format!("error {}", kind.wire_name())).collect(),
        each("PixelFormat", PixelFormat::ALL),
        each("AlphaFormat", AlphaFormat::ALL),
        each("Transform", Transform::ALL),
        each("ColorSpace", ColorSpace::ALL),
        each("Usage", Usage::ALL),
        each("MemoryKind", MemoryKind::ALL),
        each("Rotation", Rotation::ALL),
        each("Filter", Filter::ALL),
        each("Scaling", imagepipe_sdk::Scaling::ALL),
        each("InputKind", imagepipe_sdk::InputKind::ALL),
        each("Primaries", imagepipe_sdk::Primaries::ALL),
        each("Transfer", imagepipe_sdk::Transfer::ALL),
        each("InputKind", InputKind::ALL),
        each("AccessMode", AccessMode::ALL),
        each("WaitOutcome", WaitOutcome::ALL),
        vec![format!("name {} at {OBJECT_PATH}", wire::BUS_NAME)],
    ]
    .concat()
}

#[test]
fn nothing_published_has_changed() {
    let compositor = Compositor::with(small());
    let members = introspect(&compositor).into_iter().map(|Member { kind, interface, name, takes, gives }| {
        format!("{kind} {interface}.{name}({takes}) -> ({gives})")
    });
    let current: BTreeSet<String> =
        members.chain(dictionary_keys(&compositor)).chain(config_keys()).chain(flags()).chain(values()).collect();
    let published: BTreeSet<String> = include_str!("published.txt").lines().map(String::from).collect();
    let lines = |set: std::collections::btree_set::Difference<'_, String>| {
        set.map(|line| format!("\n{line}")).collect::<String>()
    };
    let (gone, new) = (lines(published.difference(&current)), lines(current.difference(&published)));
    assert!(gone.is_empty(), "these are published, and must keep working:{gone}\n");
    assert!(new.is_empty(), "add these to published.txt:{new}\n");
}

#[test]
fn each_method_takes_the_signature_that_introspection_gives() {
    let compositor = Compositor::with(small());
    let methods = introspect(&compositor).into_iter().filter(|member| member.kind == "method");
    for Member { interface, name, takes, .. } in methods.filter(|member| member.interface.starts_with("org.imagepipe"))
    {
        let refusal = compositor.raw().call(&interface, &name, &(1u8, 2u8)).unwrap_err();
        refusal.assert_is("InvalidArgument", &[&format!("{name} takes the signature {takes:?}")]);
    }
}
