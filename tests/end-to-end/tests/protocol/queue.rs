//! The eight rules of the queue. Those about release run on Vulkan, which reads memory after the call that starts it.

use imagepipe_tests_support::raw::{Fd, IMAGE_PIPE};

use crate::common::*;
use crate::errors::raw_with_image;

#[test]
fn a_present_is_answered_at_the_latch_with_the_display_time_and_interval() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red] = screens(&pipe, [RED]);
    compositor.step(2);
    let reply = pipe.show(red);
    pipe.round_trip().unwrap();
    assert_eq!(reply.try_wait().unwrap(), None);
    assert_all(&compositor.capture(), BLACK);

    compositor.step(1);
    let info = reply.try_wait().unwrap().expect("Step returns after the replies");
    assert_eq!((info.time, info.interval), (refresh(3), INTERVAL));
    assert_all(&compositor.capture(), RED);
}

#[test]
fn a_present_is_due_at_its_time_and_not_a_nanosecond_sooner() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let exact = present(&pipe, red, refresh(2), &[]);
    let just_after = present(&pipe, green, refresh(3) + Duration::from_nanos(1), &[]);
    for expected in [BLACK, RED, RED, GREEN] {
        compositor.step(1);
        assert_all(&compositor.capture(), expected);
    }
    assert_eq!((exact.answered(), just_after.answered()), (Some(refresh(2)), Some(refresh(4))));
}

#[test]
fn one_step_of_many_refreshes_latches_at_each() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green, blue] = screens(&pipe, [RED, GREEN, BLUE]);
    let presents = [(red, 2), (green, 5), (blue, 11)].map(|(image, at)| present(&pipe, image, refresh(at), &[]));
    assert_eq!(compositor.step(10), refresh(10));
    assert_eq!(presents.each_ref().map(Presented::answered), [Some(refresh(2)), Some(refresh(5)), None]);
    assert_eq!(presents.each_ref().map(Presented::released), [true, false, false]);
    assert_all(&compositor.capture(), GREEN);
}

#[test]
fn the_newest_ready_present_wins_and_cancels_older_ones_ready_or_not() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let [red, green, blue, white] = screens(&pipe, [RED, GREEN, BLUE, WHITE]);
    let never = fence();
    let presents = [
        present(&pipe, red, Time::ASAP, &[]),
        present(&pipe, green, Time::ASAP, &[&never]),
        present(&pipe, blue, Time::ASAP, &[]),
        present(&pipe, white, Time::ASAP, &[&never]),
    ];
    compositor.step(1);
    assert_all(&compositor.capture(), BLUE);
    let first = Some(refresh(1));
    assert_eq!(presents.each_ref().map(Presented::answered), [first, first, first, None]);
    assert_eq!(presents.each_ref().map(Presented::released), [true, true, false, false]);

    compositor.step(3);
    assert_all(&compositor.capture(), BLUE);
    assert_eq!(presents[3].answered(), None);
}

#[test]
fn replies_keep_their_order_and_do_not_hold_up_later_calls() {
    let compositor = Compositor::start();
    let mut client = raw_with_image(&compositor);
    let none: Vec<Fd<'_>> = Vec::new();
    let serials: Vec<_> =
        (0..10).map(|_| client.send(IMAGE_PIPE, "PresentImage", &(1u32, 0u64, &none, &none))).collect();
    client.expect_open();
    compositor.step(1);
    for serial in serials {
        let reply = client.next_message().unwrap();
        assert_eq!(reply.header().reply_serial(), Some(serial));
        assert_eq!(reply.body().deserialize::<(u64, u64)>().unwrap(), (16_666_667, 16_666_667));
    }
}

#[test]
fn memory_overwritten_on_release_never_reaches_the_screen() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let mut on_screen: Option<(Image, Presented)> = None;
    for shade in 1..=8 {
        let image = pipe.solid(64, 48, [shade; 3]);
        let presented = present(&pipe, image.id, Time::ASAP, &[]);
        pipe.round_trip().unwrap();
        assert!(on_screen.iter().all(|(_, old)| !old.released()), "released before it was replaced");
        compositor.step(1);
        if let Some((mut old_image, old)) = on_screen.replace((image, presented)) {
            assert_eq!(signal_count(&old.release), 1);
            old_image.buffer.view_mut().unwrap().fill(0xff);
        }
        assert_all(&compositor.capture(), [shade; 3]);
    }
}

#[test]
fn release_waits_while_the_same_image_is_on_screen() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let replaced = present(&pipe, red, Time::ASAP, &[]);
    compositor.step(1);
    let (skipped, shown) = (present(&pipe, red, Time::ASAP, &[]), present(&pipe, red, Time::ASAP, &[]));
    compositor.step(2);
    assert_eq!([&replaced, &skipped, &shown].map(Presented::released), [false; 3]);
    pipe.show(green);
    compositor.step(1);
    assert_eq!([&replaced, &skipped, &shown].map(|present| signal_count(&present.release)), [1; 3]);
}

#[test]
fn release_waits_for_overlapping_bytes_but_not_for_other_bytes_of_the_buffer() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let first = pipe.image(&xrgb(16, 16), &[0x80; 4096]);
    let (overlapping, apart) = (ImageId(1), ImageId(2));
    pipe.add_image(overlapping, first.collection, 0, &xrgb(16, 16).offset(512)).unwrap();
    pipe.add_image(apart, first.collection, 0, &xrgb(16, 16).offset(1536)).unwrap();
    let presents = [first.id, overlapping].map(|image| {
        let presented = present(&pipe, image, Time::ASAP, &[]);
        compositor.step(1);
        presented
    });
    assert_eq!(presents.each_ref().map(Presented::released), [false, false]);
    pipe.show(apart);
    compositor.step(1);
    assert_eq!(presents.each_ref().map(Presented::released), [true, true]);
}

#[test]
fn the_same_memory_imported_twice_counts_as_the_same_bytes() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let first = pipe.solid(16, 16, RED);
    let again = Buffer::from_fd(std::os::fd::AsFd::as_fd(&first.buffer).try_clone_to_owned().unwrap()).unwrap();
    let second = pipe.import(&xrgb(16, 16), again);
    let presented = present(&pipe, first.id, Time::ASAP, &[]);
    compositor.step(1);
    pipe.show(second.id);
    compositor.step(1);
    assert!(!presented.released());
    pipe.show(pipe.solid(16, 16, GREEN).id);
    compositor.step(1);
    assert!(presented.released());
}

#[test]
fn presenting_an_image_again_shows_its_new_bytes() {
    for compositor in [Compositor::start(), with_vulkan()] {
        let pipe = compositor.pipe();
        let mut image = pipe.solid(64, 48, RED);
        pipe.show(image.id);
        compositor.step(1);
        image.buffer.view_mut().unwrap().fill(0xff);
        pipe.show(image.id);
        compositor.step(1);
        assert_all(&compositor.capture(), WHITE);
    }
}

#[test]
fn time_may_stay_or_go_back_past_presents_that_have_left_the_queue() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    present(&pipe, red, refresh(2), &[]);
    present(&pipe, red, refresh(2), &[]);
    compositor.step(2);
    let earlier = present(&pipe, green, refresh(1), &[]);
    compositor.step(1);
    assert_eq!(earlier.answered(), Some(refresh(3)));

    let queued = present(&pipe, red, refresh(9), &[]);
    assert_closed(pipe.show(green).wait(), ErrorKind::TimeWentBackwards, &[]);
    assert_closed(queued.reply.wait(), ErrorKind::TimeWentBackwards, &[]);
    queued.wait_for_release();
}

#[test]
fn removing_frees_the_id_and_changes_neither_queue_nor_screen() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let [red, green, blue] = [RED, GREEN, BLUE].map(|colour| pipe.solid(64, 48, colour));
    let shown = present(&pipe, red.id, Time::ASAP, &[]);
    compositor.step(1);
    present(&pipe, green.id, refresh(3), &[]);
    pipe.remove_image(red.id).unwrap();
    pipe.remove_buffer_collection(green.collection).unwrap();
    for id in [red.id, green.id] {
        pipe.add_image(id, blue.collection, 0, &xrgb(64, 48)).unwrap();
    }
    pipe.add_buffer_collection(green.collection, &pipe.import_collection(&[&blue.buffer]).unwrap()).unwrap();
    drop(green.buffer);

    compositor.step(1);
    assert_all(&compositor.capture(), RED);
    assert!(!shown.released());
    compositor.step(1);
    assert_all(&compositor.capture(), GREEN);
    pipe.show(red.id);
    compositor.step(1);
    assert_all(&compositor.capture(), BLUE);
}

#[test]
fn a_closed_pipe_is_released_without_a_step_and_leaves_nothing_behind() {
    for compositor in [Compositor::start(), with_vulkan()] {
        let run_a_pipe = || {
            let pipe = compositor.pipe();
            let [red, green] = screens(&pipe, [RED, GREEN]);
            let shown = present(&pipe, red, Time::ASAP, &[]);
            compositor.step(1);
            let presents =
                [shown, present(&pipe, green, Time::ASAP, &[&fence()]), present(&pipe, red, refresh(99), &[])];
            drop(pipe);
            presents.iter().for_each(Presented::wait_for_release);
            compositor.step(1);
            assert_eq!(presents.each_ref().map(|present| signal_count(&present.release)), [1; 3]);
        };
        // The first frame maps the output's own picture.
        run_a_pipe();
        let (descriptors, mappings) = (compositor.descriptor_count(), compositor.mapping_count());
        (0..3).for_each(|_| run_a_pipe());
        eventually("its descriptors are closed", || compositor.descriptor_count() <= descriptors);
        eventually("its memory is unmapped", || compositor.mapping_count() <= mappings);
        assert_all(&compositor.capture(), BLACK);
    }
}

#[test]
fn hidden_covered_and_homeless_pipes_are_latched_answered_and_released() {
    let compositor = with_an_output_off();
    let cover = compositor.pipe();
    cover.configure(&layer().z(5).position((0, 0))).unwrap();
    cover.show(cover.solid(32, 48, WHITE).id);
    for changes in [
        layer().visible(false),
        layer().opacity(0.0),
        layer().position((0, 0)),
        layer().position((500, 500)),
        layer().output("HEADLESS-2"),
    ] {
        let pipe = compositor.pipe();
        pipe.configure(&changes).unwrap();
        let first = present(&pipe, pipe.solid(8, 8, RED).id, Time::ASAP, &[]);
        let time = compositor.step(1);
        assert_eq!((first.answered(), first.released()), (Some(time), false), "{changes:?}");
        let second = present(&pipe, pipe.solid(8, 8, GREEN).id, Time::ASAP, &[]);
        let time = compositor.step(1);
        assert_eq!((second.answered(), first.released()), (Some(time), true), "{changes:?}");
        assert_rectangle(&compositor.capture(), (0, 0, 32, 48), WHITE);
    }
}
