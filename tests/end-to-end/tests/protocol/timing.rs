//! Layer1's feedback, coming refreshes and flush.

use crate::common::*;

fn with_feedback(pipe: &Pipe, image: ImageId, time: Time, id: u64) {
    pipe.present(image, time, &[], &[], &options().feedback(id)).unwrap();
}

fn feedback(pipe: &Pipe) -> Vec<(u64, Option<Time>)> {
    let all = std::iter::from_fn(|| pipe.take_feedback()).inspect(|feedback| assert!(!feedback.scanout));
    all.map(|feedback| (feedback.id, feedback.shown)).collect()
}

#[test]
fn feedback_comes_once_for_those_that_ask() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    with_feedback(&pipe, red, Time::ASAP, 0);
    with_feedback(&pipe, green, Time::ASAP, u64::MAX);
    present(&pipe, red, refresh(2), &[]);
    with_feedback(&pipe, red, refresh(4), 7);
    compositor.step(3);
    assert_eq!(feedback(&pipe), [(0, None), (u64::MAX, Some(refresh(1)))]);
    compositor.step(3);
    assert_eq!(feedback(&pipe), [(7, Some(refresh(4)))]);
}

#[test]
fn a_present_that_nobody_could_see_was_not_shown() {
    let compositor = with_an_output_off();
    let (pipe, cover) = (compositor.pipe(), compositor.pipe());
    let image = pipe.solid(8, 8, RED).id;
    cover.configure(&layer().position((0, 0))).unwrap();
    cover.show(cover.solid(16, 16, WHITE).id);
    for (changes, shown) in [
        (layer().position((4, 4)), false),
        (layer().position((12, 12)), true),
        (layer().position((100, 0)), false),
        (layer().position((30, 30)).visible(false), false),
        (layer().visible(true).output("HEADLESS-2"), false),
    ] {
        pipe.configure(&changes).unwrap();
        with_feedback(&pipe, image, Time::ASAP, 1);
        let time = compositor.step(1);
        assert_eq!(feedback(&pipe), [(1, shown.then_some(time))], "{changes:?}");
    }
}

#[test]
fn timing_lists_the_coming_refreshes() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    compositor.step(2);
    let timing = pipe.timing(3).unwrap();
    assert_eq!((timing.now, timing.interval, timing.virtual_clock), (refresh(2), INTERVAL, true));
    assert_eq!(timing.refreshes.iter().map(|next| next.display).collect::<Vec<_>>(), [3, 4, 5].map(refresh));
    assert!(timing.refreshes.iter().all(|next| timing.now <= next.latch && next.latch <= next.display));
    assert_eq!(pipe.timing(0).unwrap().refreshes, []);
    assert_eq!(pipe.timing(64).unwrap().refreshes.len(), 64);
    match pipe.timing(u32::MAX) {
        Ok(timing) => assert_eq!(timing.refreshes.len(), 64),
        refusal => assert_refused(refusal, ErrorKind::InvalidArgument, &["64"]),
    }
}

#[test]
fn flush_drops_the_queue_and_its_changes_but_keeps_the_picture() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green, blue] = screens(&pipe, [RED, GREEN, BLUE]);
    let shown = present(&pipe, red, Time::ASAP, &[]);
    compositor.step(1);
    let hiding = options().layer(layer().visible(false)).feedback(9);
    pipe.present(green, refresh(2), &[], &[], &hiding).unwrap();
    let (other, same) = (present(&pipe, green, refresh(50), &[&fence()]), present(&pipe, red, refresh(60), &[]));
    pipe.flush().unwrap();
    assert!(other.reply.wait().unwrap().interval == INTERVAL && same.reply.wait().is_ok());
    other.wait_for_release();
    assert_eq!(pipe.wait_for_feedback().map(|feedback| (feedback.id, feedback.shown)).unwrap(), (9, None));

    compositor.step(2);
    assert_all(&compositor.capture(), RED);
    assert_eq!([&shown, &same].map(Presented::released), [false; 2], "their image is still on screen");
    pipe.show(blue);
    compositor.step(1);
    assert_all(&compositor.capture(), BLUE);
    assert_eq!([&shown, &same].map(Presented::released), [true; 2]);
}

#[test]
fn a_large_call_waits_for_a_latch_that_is_near_and_keeps_its_place_in_the_order() {
    // At this rate one always is.
    let compositor = Compositor::with(launcher().output("8x8@200").clock(Clock::Real));
    let mut client = compositor.raw();
    for _ in 0..20 {
        let before = client.send(raw::LAYER, "GetTiming", &1u32);
        let large = client.send(raw::PEER, "Ping", &"x".repeat(4096));
        let after = client.send(raw::LAYER, "GetTiming", &0u32);
        let replies = [before, large, after].map(|call| {
            let reply = client.next_message().unwrap();
            assert_eq!(reply.header().reply_serial(), Some(call));
            reply.body()
        });
        let [before, after] = [0, 2].map(|index| Timing::from_dict(&replies[index].deserialize().unwrap()).unwrap());
        assert!(after.now >= before.refreshes[0].latch, "{after:?} came before {before:?}");
    }
}
