//! Each limit lets a client have exactly that much, at its default and when configured, and is then named.

use std::io::Read;

use imagepipe_sdk::*;
use imagepipe_tests_support::raw::{COMPOSITOR, Dict, LAYER, Message, OBJECT_PATH, PEER};
use imagepipe_tests_support::{Pipe, RED};

use crate::arena::*;

/// Runs `take` for 1, 2 and on. It must work `allowed` times and then close the pipe, which must leave nothing behind.
#[track_caller]
fn allows_exactly<T>(
    key: &str,
    default: u32,
    prepare: impl Fn(&Pipe) -> T,
    take: impl Fn(&Pipe, &T, u32) -> Result<()>,
) {
    // Under a cap on memory, as on a small device.
    let capped = || limited("-v 2000000");
    for (launcher, allowed) in [(capped(), default), (capped().config(format!("[limits]\n{key} = 3")), 3)] {
        let arena = Arena::with(launcher);
        let pipe = arena.pipe();
        let prepared = prepare(&pipe);
        for count in 1..=allowed {
            take(&pipe, &prepared, count).unwrap_or_else(|error| panic!("{key}: number {count} was refused: {error}"));
        }
        arena.check_healthy();
        assert_past_limit(take(&pipe, &prepared, allowed + 1), key);
        drop((prepared, pipe));
        arena.check_nothing_is_left();
    }
}

fn sized(width: u32, height: u32) -> Constraints {
    Constraints::default().image_formats([ImageConstraints::new(PixelFormat::XRGB8888).min_size(width, height)])
}

fn allocate(pipe: &Pipe, constraints: &Constraints) -> Result<Token> {
    let token = pipe.allocate_shared_collection()?;
    pipe.set_constraints(&token, constraints)?;
    pipe.wait_for_buffers_allocated(&token)?.wait().map(|_| token)
}

fn image_and_fence(pipe: &Pipe) -> (ImageId, Fence) {
    (pipe.solid(2, 2, RED).id, Fence::new().unwrap())
}

#[test]
fn queued_presents() {
    allows_exactly("queued_presents", 64, image_and_fence, |pipe, (image, never), _| {
        pipe.present_image(*image, Time::ASAP, &[never], &[]).and_then(|_| pipe.round_trip())
    });
}

#[test]
fn fences_and_none_of_them_is_lost() {
    let arena = Arena::new();
    let pipe = arena.pipe();
    let (image, never) = image_and_fence(&pipe);
    let release: Vec<Fence> = (0..16 * 16 + 1).map(|_| Fence::new().unwrap()).collect();
    for batch in release.chunks_exact(16) {
        pipe.present_image(image, Time::ASAP, &[&never; 16], &batch.iter().collect::<Vec<_>>()).unwrap();
    }
    pipe.round_trip().unwrap();
    assert_past_limit(
        pipe.present_image(image, Time::ASAP, &[], &[&release[256]]).unwrap().wait(),
        "fences, which is 512",
    );
    assert!(release.iter().all(|fence| fence.is_signalled().unwrap()));
    arena.check_nothing_is_left();
}

#[test]
fn fences_that_wait_behind_an_image_on_screen() {
    let arena = Arena::with_limits("fences = 3");
    let pipe = arena.pipe();
    let (image, release) = image_and_fence(&pipe);
    let present = || {
        let pending = pipe.present_image(image, Time::ASAP, &[], &[&release])?;
        arena.step(1);
        pending.wait()
    };
    (0..3).for_each(|_| _ = present().unwrap());
    assert_past_limit(present(), "fences, which is 3");
}

#[test]
fn collections() {
    allows_exactly(
        "collections",
        64,
        |_| Buffer::memfd(16).unwrap(),
        |pipe, buffer, count| pipe.add_buffer_collection(CollectionId(count), &pipe.import_collection(&[buffer])?),
    );
    allows_exactly("collections", 64, |_| (), |pipe, (), _| pipe.allocate_shared_collection().map(drop));
}

#[test]
fn buffers() {
    allows_exactly(
        "buffers",
        64,
        |_| Buffer::memfd(16).unwrap(),
        |pipe, buffer, count| pipe.close_token(&pipe.import_collection(&vec![buffer; count as usize])?),
    );
    allows_exactly(
        "buffers",
        64,
        |_| (),
        |pipe, (), count| pipe.close_token(&allocate(pipe, &sized(1, 1).min_buffer_count(count))?),
    );
}

#[test]
fn images() {
    let format = ImageFormat::new(1, 1).pixel_format(PixelFormat::XRGB8888);
    let prepare = |pipe: &Pipe| {
        let token = pipe.import_collection(&[Buffer::memfd(4).unwrap()]).unwrap();
        pipe.add_buffer_collection(CollectionId(1), &token).unwrap();
    };
    allows_exactly("images", 1024, prepare, |pipe, (), count| {
        pipe.add_image(ImageId(count), CollectionId(1), 0, &format)
    });
}

#[test]
fn image_side() {
    for (arena, side) in [(Arena::new(), 16_384), (Arena::with_limits("image_side = 9"), 9)] {
        let pipe = arena.pipe();
        let collection =
            pipe.image(&ImageFormat::new(side, 1).pixel_format(PixelFormat::RGB565), &[0; 1 << 16]).collection;
        let tall = ImageFormat::new(1, side + 1).pixel_format(PixelFormat::RGB565);
        assert_past_limit(pipe.add_image(FIRST, collection, 0, &tall), "image_side");
        let pipe = arena.pipe();
        allocate(&pipe, &sized(1, side)).unwrap();
        assert_past_limit(allocate(&pipe, &sized(side + 1, 1)), "image_side");
    }
}

#[test]
fn allocated_memory_adds_up_and_comes_back() {
    for (launcher, limit) in
        [(limited("-v 1000000"), 2 << 30), (small().config("[limits]\nallocated_memory = 8192"), 8192)]
    {
        let arena = Arena::with(launcher);
        let (pipe, half) = (arena.pipe(), Constraints::default().min_size_bytes(limit / 2));
        let first = allocate(&pipe, &half).unwrap();
        allocate(&pipe, &half).unwrap();
        pipe.close_token(&first).unwrap();
        allocate(&pipe, &half).unwrap();
        assert_past_limit(allocate(&pipe, &Constraints::default().min_size_bytes(1)), "allocated_memory");
        assert_past_limit(
            allocate(&arena.pipe(), &Constraints::default().min_size_bytes(u64::MAX)),
            "allocated_memory",
        );
        arena.check_nothing_is_left();
    }
}

#[test]
fn a_greedy_participant_is_closed_and_the_creator_is_not() {
    let arena = Arena::new();
    let (creator, greedy) = (arena.pipe(), arena.pipe());
    let own = creator.allocate_shared_collection().unwrap();
    let other = creator.duplicate_token(&own).unwrap();
    assert_past_limit(greedy.set_constraints(&other, &Constraints::default().min_buffer_count(u32::MAX)), "buffers");
    creator.round_trip().unwrap();
}

#[test]
fn memory_cannot_be_piled_up_by_inheriting_it() {
    let arena = Arena::with_limits("allocated_memory = 8192");
    let hoarder = arena.pipe();
    let inherit = |id| {
        let maker = arena.pipe();
        let own = maker.allocate_shared_collection()?;
        hoarder.add_buffer_collection(CollectionId(id), &maker.duplicate_token(&own)?)?;
        maker.set_constraints(&own, &Constraints::default().min_size_bytes(4096))?;
        maker.close_token(&own)
    };
    (1..=2).for_each(|id| inherit(id).unwrap());
    assert_past_limit(inherit(3), "allocated_memory");
}

#[test]
fn imported_memory() {
    let gibibyte = |_: &Pipe| Buffer::memfd(1 << 30).unwrap();
    let arena = Arena::with(limited("-v 1000000"));
    let pipe = arena.pipe();
    (0..16).for_each(|_| _ = pipe.import_collection(&[gibibyte(&pipe)]).unwrap());
    assert_past_limit(pipe.import_collection(&[Buffer::memfd(1).unwrap()]), "imported_memory");
    let arena = Arena::with_limits("imported_memory = 4096");
    assert_past_limit(arena.pipe().import_collection(&[Buffer::memfd(4097).unwrap()]), "imported_memory");
}

#[test]
fn tokens_and_participants() {
    let start = |pipe: &Pipe| pipe.allocate_shared_collection().unwrap();
    let first = |count| if count == 1 { Some(Ok(())) } else { None };
    allows_exactly("participants", 64, start, |pipe, token, count| {
        first(count).unwrap_or_else(|| pipe.duplicate_token(token).map(drop))
    });
    allows_exactly(
        "tokens",
        256,
        |_| std::cell::RefCell::new(Token::from("")),
        |pipe, latest, count| {
            let token = if count % 32 == 1 {
                pipe.allocate_shared_collection()
            } else {
                pipe.duplicate_token(&latest.borrow())
            };
            token.map(|token| drop(latest.replace(token)))
        },
    );
}

#[test]
fn formats() {
    allows_exactly(
        "formats",
        512,
        |_| (),
        |pipe, (), count| {
            let entry =
                ImageConstraints::new(PixelFormat::NV12).modifiers((0..count.into()).map(Modifier).collect::<Vec<_>>());
            let token = pipe.allocate_shared_collection()?;
            pipe.set_constraints(&token, &Constraints::default().image_formats([entry]))?;
            pipe.close_token(&token)
        },
    );
}

#[test]
fn waiters() {
    allows_exactly(
        "waiters",
        64,
        |pipe| pipe.allocate_shared_collection().unwrap(),
        |pipe, token, _| pipe.wait_for_buffers_allocated(token).and_then(|_| pipe.round_trip()),
    );
}

#[test]
fn recordings() {
    for (arena, allowed) in [(Arena::new(), 8), (Arena::with_limits("recordings = 1"), 1)] {
        let recorders: Vec<Connection> = (0..=allowed).map(|_| arena.connect()).collect();
        recorders[..allowed].iter().for_each(|recorder| recorder.start_recording(&RecordOptions::default()).unwrap());
        assert_past_limit(recorders[allowed].start_recording(&RecordOptions::default()), "recordings");
        // None of them ever asks for a frame.
        (0..10).for_each(|_| arena.check_healthy());
        drop(recorders);
        arena.check_nothing_is_left();
    }
}

#[test]
fn connections() {
    for (arena, allowed) in [(Arena::with(limited("-n 4096")), 1024), (Arena::with_limits("connections = 5"), 5)] {
        let own = rustix::process::getrlimit(rustix::process::Resource::Nofile);
        rustix::process::setrlimit(
            rustix::process::Resource::Nofile,
            rustix::process::Rlimit { current: own.maximum, ..own },
        )
        .unwrap();
        // The arena has two.
        let mut held: Vec<_> = (2..allowed).map(|_| arena.raw()).collect();
        held.last_mut().unwrap().expect_open();
        let mut refused = arena.raw();
        refused.call(PEER, "Ping", &()).unwrap_err().assert_is("LimitExceeded", &["connections", &allowed.to_string()]);
        refused.expect_closed().assert_is("LimitExceeded", &["connections"]);

        // Another process gets in, at the cost of the greedy one's newest connection.
        assert!(arena.command("imagepipe").arg("status").output().unwrap().status.success());
        held.last_mut().unwrap().expect_closed().assert_is("LimitExceeded", &["connections"]);
        held[0].expect_open();
        drop(held);
        arena.check_nothing_is_left();
    }
}

#[test]
fn message_size() {
    for (arena, limit) in [(Arena::new(), 64 << 10), (Arena::with_limits("message_size = 1024"), 1024)] {
        let call = |length: usize| {
            let build =
                |text: &str| Message::method_call(OBJECT_PATH, "Capture").interface(COMPOSITOR).build(&text).unwrap();
            build(&"x".repeat(length - build("").data().len()))
        };
        let mut raw = arena.raw();
        let serial = raw.send_message(call(limit));
        raw.reply(serial).unwrap_err().assert_is("InvalidArgument", &["output"]);
        let serial = raw.send_message(call(limit + 1));
        raw.reply(serial).unwrap_err().assert_is("LimitExceeded", &["message_size"]);
        raw.expect_closed().assert_is("LimitExceeded", &["message_size"]);
    }
}

#[test]
fn a_huge_length_is_refused_from_its_header_alone() {
    let arena = Arena::with(limited("-v 1000000"));
    for (body, fields) in [(100 << 20, 0), (u32::MAX, 0), (0, u32::MAX), (u32::MAX, u32::MAX)] {
        let mut raw = arena.raw();
        let header = [*b"l\x01\x00\x01", body.to_le_bytes(), 7u32.to_le_bytes(), fields.to_le_bytes()];
        assert!(write_bytes(&raw.channel, header.as_flattened()));
        raw.reply(7.try_into().unwrap()).unwrap_err().assert_is("LimitExceeded", &["message_size"]);
        raw.expect_closed();
    }
    arena.check_nothing_is_left();
}

#[test]
fn unread_output_and_the_reason_still_arrives() {
    for arena in [Arena::new(), Arena::with_limits("unread_output = 4096")] {
        let mut deaf = arena.raw();
        let call = Message::method_call(OBJECT_PATH, "GetTiming").interface(LAYER).build(&64u32).unwrap();
        let sent = (0..100_000).take_while(|_| write_bytes(&deaf.channel, call.data())).count();
        assert!(sent < 100_000, "it was never closed");
        wait_for_hang_up(&deaf.channel);
        epitaph(&mut deaf).assert_is("LimitExceeded", &["unread_output"]);
        drop(deaf);
        arena.check_nothing_is_left();
    }
}

#[test]
fn unread_captures() {
    for (arena, allowed) in [(Arena::new(), 16), (Arena::with_limits("unread_captures = 2"), 2)] {
        let mut deaf = arena.raw();
        (0..40).for_each(|_| _ = deaf.call(COMPOSITOR, "Capture", &"").unwrap());
        let calls: Vec<_> = (0..=allowed).map(|_| deaf.send(COMPOSITOR, "Capture", &"")).collect();
        wait_for_hang_up(&deaf.channel);
        calls[..allowed].iter().for_each(|&serial| _ = deaf.reply(serial).unwrap());
        deaf.reply(calls[allowed]).unwrap_err().assert_is("LimitExceeded", &["unread_captures"]);
    }
}

#[test]
fn handshake_time() {
    // Long enough for the arena's own handshakes on a loaded machine.
    let arena = Arena::with_limits("handshake_ms = 2000");
    let stalled = [&b""[..], b"\0", b"\0AUTH EXTERNAL", b"\0AUTH EXTERNAL 30\r\nNEGOTIATE_UNIX_FD\r\n"].map(|said| {
        let socket = arena.bare_socket();
        assert!(write_bytes(&socket, said));
        socket
    });
    let mut connected = arena.raw();
    let reply = connected.call(COMPOSITOR, "Connect", &Dict::new()).unwrap();
    arena.check_healthy();
    for mut socket in stalled {
        socket.read_to_end(&mut Vec::new()).unwrap();
    }
    wait_for_hang_up(&reply.data().fds()[0]);
    connected.expect_open();
    assert!(arena.log().contains("handshake_ms"));
}

#[test]
fn the_manual_lists_every_limit() {
    let refusal = small().config("[limits]\nunknown = 1").start().map(drop).unwrap_err().to_string();
    let keys: Vec<&str> = refusal.split("expected one of").nth(1).unwrap().split('`').skip(1).step_by(2).collect();
    assert!(keys.contains(&"images"), "{refusal}");
    let manual = include_str!("../../../../docs/reliability.md");
    keys.iter().for_each(|key| assert!(manual.contains(&format!("| `{key}` |")), "{key} is not documented"));
}
