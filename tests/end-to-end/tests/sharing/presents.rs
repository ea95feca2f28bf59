//! Shared images in a pipe: a present waits for the writes, and reads from the latch to the release.

use crate::common::*;

#[test]
fn shared_image_on_screen_can_be_read_but_not_written_until_it_is_released() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let compositor = Compositor::with(calm("").renderer(renderer));
        let (writer, reader, pipe) = (compositor.connect(), compositor.connect(), compositor.connect());
        let (image, next, release) = (painted(&writer, BLUE), painted(&writer, WHITE), Fence::new().unwrap());
        show(&pipe, 1, &image, &[&release]);
        // A present that is only queued is no reader yet.
        paint(&image, RED, &[]);
        compositor.step(1);
        assert_all(&compositor.capture(), RED);
        assert_eq!(colour_of(&import(&reader, &image)), RED);

        show(&pipe, 2, &next, &[]);
        assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
        assert!(!release.is_signalled().unwrap());
        compositor.step(1);
        assert!(release.is_signalled().unwrap());
        paint(&image, GREEN, &[]);
        assert_all(&compositor.capture(), WHITE);

        pipe.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap();
        compositor.step(1);
        assert_all(&compositor.capture(), GREEN);
    }
}

#[test]
fn shared_image_present_waits_for_its_acquire_fence_the_writer_and_the_writers_fence() {
    let compositor = start();
    let (writer, pipe) = (compositor.connect(), compositor.connect());
    let (image, acquire, written) = (create(&writer), Fence::new().unwrap(), Fence::new().unwrap());
    pipe.add_shared_image(ImageId(1), image.mailbox()).unwrap();
    let present = pipe.present_image(ImageId(1), Time::ASAP, &[&acquire], &[]).unwrap();
    let is_latched = || {
        compositor.step(2);
        present.try_wait().unwrap().is_some()
    };
    assert!(!is_latched());
    let mut scope = image.begin_access(WRITE).unwrap();
    acquire.signal().unwrap();
    assert!(!is_latched());
    scope.pixels_mut().unwrap().fill(|_, _| [0, 255, 0, 255]);
    scope.end(&[&written]).unwrap();
    assert!(!is_latched());
    // It does not wait for readers.
    image.begin_access(READ).unwrap().end(&[&Fence::new().unwrap()]).unwrap();
    written.signal().unwrap();
    assert!(is_latched());
    assert_all(&compositor.capture(), GREEN);
}

#[test]
fn shared_image_present_is_latched_unprompted_once_the_write_is_over_on_a_running_clock() {
    for (clock, fenced) in [Clock::Real, Clock::Fast].into_iter().flat_map(|clock| [(clock, false), (clock, true)]) {
        let compositor = Compositor::with(calm("").clock(clock));
        let (writer, pipe, fence) = (compositor.connect(), compositor.connect(), Fence::new().unwrap());
        let image = create(&writer);
        let mut scope = image.begin_access(WRITE).unwrap();
        let present = show(&pipe, 1, &image, &[]);
        scope.pixels_mut().unwrap().fill(|_, _| [255; 4]);
        assert!(present.try_wait().unwrap().is_none());
        scope.end(fenced.then_some(&fence).as_slice()).unwrap();
        fence.signal().unwrap();
        present.wait().unwrap();
        eventually("it is shown", || compositor.capture().pixel(0, 0) == WHITE);
    }
}

#[test]
fn shared_image_half_written_by_a_killed_writer_is_never_shown_and_its_presenter_carries_on() {
    for last in [&[][..], &["end-unfinished eventfd"], &["end-unfinished socket"]] {
        let compositor = start();
        let pipe = compositor.connect();
        let (shown, image) = (painted(&pipe, BLUE), painted(&pipe, RED));
        show(&pipe, 1, &shown, &[]);
        compositor.step(1);
        let writer = Actor::holding(&compositor, &[&image], &[&["begin write", "fill 9"], last].concat());
        show(&pipe, 2, &image, &[]);
        writer.kill(&compositor);
        compositor.step(2);
        assert_all(&compositor.capture(), BLUE);
        paint(&image, GREEN, &[]);
        compositor.step(1);
        assert_all(&compositor.capture(), GREEN);
    }
}

#[test]
fn shared_image_without_contents_or_any_on_the_way_cannot_be_presented() {
    let compositor = start();
    let owner = compositor.connect();
    let (unwritten, evicted) = (create(&owner), discardable(&owner, RED));
    owner.trim(0).unwrap();
    for (image, kind) in [(unwritten, ErrorKind::Uninitialized), (evicted, ErrorKind::Discarded)] {
        let (pipe, release) = (compositor.connect(), Fence::new().unwrap());
        pipe.add_shared_image(ImageId(1), image.mailbox()).unwrap();
        assert_closed(pipe.present_image(ImageId(1), Time::ASAP, &[], &[&release]).unwrap().wait(), kind, "write");
        assert!(release.wait(PATIENCE).unwrap());
    }
}

#[test]
fn shared_image_in_two_pipes_is_read_until_both_let_go_and_repeats_do_not_pile_up() {
    let compositor = start();
    let (owner, one, two) = (compositor.connect(), compositor.connect(), compositor.connect());
    let image = painted(&owner, RED);
    show(&one, 1, &image, &[]);
    show(&two, 1, &image, &[]);
    for _ in 0..20 {
        one.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap();
        compositor.step(1);
    }
    assert!(oldest(&compositor)["readers"].as_u64().unwrap() <= 3, "{}", oldest(&compositor));
    drop(one);
    compositor.step(1);
    assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
    drop(two);
    compositor.step(1);
    paint(&image, GREEN, &[]);
}

#[test]
fn shared_image_stays_on_screen_after_everyone_has_let_go() {
    let compositor = start();
    let (owner, pipe) = (compositor.connect(), compositor.connect());
    show(&pipe, 1, &painted(&owner, RED), &[]);
    pipe.remove_image(ImageId(1)).unwrap();
    drop(owner);
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
    assert_eq!(oldest(&compositor)["holders"], 1);
}
