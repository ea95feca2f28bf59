//! eventfd and socket fences. sync_file and syncobj need a DRM driver, so the virtual machine's suites have those.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::{UnixDatagram, UnixListener};

use imagepipe_tests_support::raw::{Dict, Fd, IMAGE_PIPE, LAYER};

use crate::common::*;
use crate::errors::{NO_FENCES, assert_closes, raw_with_image};

#[test]
fn a_present_waits_for_all_its_fences_and_holds_up_no_other_pipe() {
    let compositor = Compositor::start();
    let (other, pipe) = (compositor.pipe(), compositor.pipe());
    let (event, (worker, socket)) = (fence(), Fence::pair().unwrap());
    let presented = present(&pipe, pipe.solid(64, 48, RED).id, Time::ASAP, &[&event, &socket]);
    other.show(other.solid(64, 48, GREEN).id);
    for signaller in [&worker, &event] {
        compositor.step(1);
        assert_eq!(presented.answered(), None);
        assert_all(&compositor.capture(), GREEN);
        signaller.signal().unwrap();
    }
    compositor.step(1);
    assert_eq!(presented.answered(), Some(refresh(3)));
    assert_all(&compositor.capture(), RED);
    assert_eq!(signal_count(&event), 1, "the compositor must not read an acquire fence");
}

#[test]
fn pixels_written_before_the_fence_signals_are_the_ones_shown() {
    let compositor = with_vulkan();
    let pipe = compositor.pipe();
    let (mut image, drawn) = (pipe.solid(64, 48, RED), fence());
    present(&pipe, image.id, Time::ASAP, &[&drawn]);
    compositor.step(1);
    image.buffer.view_mut().unwrap().fill(0xff);
    drawn.signal().unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), WHITE);
}

#[test]
fn sixteen_of_each_in_any_mix_are_honoured() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let ends = |index: usize| match (index % 2, fence()) {
        (0, event) => (event.try_clone().unwrap(), event),
        _ => Fence::pair().unwrap(),
    };
    let [acquire, release] = [(); 2].map(|()| (0..MAX_FENCES).map(ends).collect::<Vec<_>>());
    let [to_acquire, to_release] = [&acquire, &release].map(|all| all.iter().map(|ends| &ends.1).collect::<Vec<_>>());
    let reply = pipe.present_image(red, Time::ASAP, &to_acquire, &to_release).unwrap();
    for (ours, _) in &acquire {
        compositor.step(1);
        assert_eq!(reply.try_wait().unwrap(), None);
        ours.signal().unwrap();
    }
    compositor.step(1);
    assert_eq!(reply.wait().unwrap().time, refresh(17));
    assert!(release.iter().all(|(ours, _)| !ours.is_signalled().unwrap()));
    pipe.show(green);
    compositor.step(1);
    assert!(release.iter().all(|(ours, _)| ours.is_signalled().unwrap()));
    assert_eq!(rustix::io::ioctl_fionread(&release[1].0), Ok(1));
}

#[test]
fn one_fence_can_hold_several_presents_and_pipes() {
    let compositor = Compositor::start();
    let (shared, pipes) = (fence(), [compositor.pipe(), compositor.pipe()]);
    let presents =
        [0, 0, 1].map(|at| present(&pipes[at], pipes[at].solid(4, 4, RED).id, Time::ASAP, &[&shared, &shared]));
    compositor.step(1);
    shared.signal().unwrap();
    compositor.step(1);
    assert_eq!(presents.each_ref().map(Presented::answered), [Some(refresh(2)); 3]);
}

#[test]
fn one_pipes_release_can_be_anothers_acquire() {
    let compositor = Compositor::start();
    let (first, second) = (compositor.pipe(), compositor.pipe());
    let [red, green] = screens(&first, [RED, GREEN]);
    let upstream = present(&first, red, Time::ASAP, &[]);
    let downstream = present(&second, second.solid(64, 48, BLUE).id, Time::ASAP, &[&upstream.release]);
    compositor.step(1);
    first.show(green);
    compositor.step(1);
    compositor.step(1);
    assert_eq!(downstream.answered(), Some(refresh(3)));
}

#[test]
fn a_byte_before_the_hang_up_is_a_signal() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let (worker, socket) = Fence::pair().unwrap();
    let presented = present(&pipe, pipe.solid(4, 4, RED).id, Time::ASAP, &[&socket]);
    pipe.round_trip().unwrap();
    worker.signal().unwrap();
    drop(worker);
    compositor.step(1);
    assert_eq!(presented.answered(), Some(refresh(1)));
}

#[test]
fn a_hang_up_without_a_byte_closes_the_pipe_and_releases_everything() {
    let compositor = Compositor::start();
    for hangs_up_first in [true, false] {
        let pipe = compositor.pipe();
        let [red, green] = screens(&pipe, [RED, GREEN]);
        let shown = present(&pipe, red, Time::ASAP, &[]);
        compositor.step(1);
        let (worker, socket) = Fence::pair().unwrap();
        let worker = (!hangs_up_first).then_some(worker);
        let waiting = present(&pipe, green, Time::ASAP, &[&socket]);
        if worker.is_some() {
            pipe.round_trip().unwrap();
        }
        drop(worker);
        assert_closed(waiting.reply.wait(), ErrorKind::FenceAbandoned, &[]);
        shown.wait_for_release();
        waiting.wait_for_release();
    }
}

#[test]
fn the_fence_of_a_skipped_present_no_longer_matters() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let (worker, socket) = Fence::pair().unwrap();
    present(&pipe, red, Time::ASAP, &[&socket]);
    pipe.show(green);
    compositor.step(1);
    drop(worker);
    compositor.step(1);
    pipe.round_trip().unwrap();
    assert_all(&compositor.capture(), GREEN);
}

#[test]
fn a_release_socket_that_nobody_holds_is_harmless() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let [red, green] = screens(&pipe, [RED, GREEN]);
    let (socket, after) = (Fence::pair().unwrap().0, fence());
    pipe.present_image(red, Time::ASAP, &[], &[&socket, &after]).unwrap();
    pipe.show(green);
    compositor.step(1);
    assert!(after.is_signalled().unwrap());
    pipe.round_trip().unwrap();
}

#[test]
fn other_descriptors_are_invalid_and_the_good_release_fences_are_still_signalled() {
    let compositor = Compositor::start();
    let folder = tempfile::tempdir().unwrap();
    let others: [OwnedFd; 5] = [
        rustix::pipe::pipe().unwrap().0,
        Buffer::memfd(8).unwrap().into(),
        std::fs::File::open("/dev/null").unwrap().into(),
        UnixDatagram::pair().unwrap().0.into(),
        UnixListener::bind(folder.path().join("listener")).unwrap().into(),
    ];
    for (other, as_acquire) in others.iter().flat_map(|other| [(other, true), (other, false)]) {
        let good = fence();
        let (mut acquire, mut release) = (Vec::new(), vec![Fd::from(good.as_fd())]);
        (if as_acquire { &mut acquire } else { &mut release }).insert(0, Fd::from(other));
        let arguments = (1u32, 0u64, acquire, release);
        assert_closes(
            raw_with_image(&compositor),
            IMAGE_PIPE,
            "PresentImage",
            &arguments,
            "InvalidFence",
            &["eventfd"],
        );
        assert!(good.wait(PATIENCE).unwrap());
    }
}

#[test]
fn seventeen_in_a_list_are_too_many() {
    let compositor = Compositor::start();
    let fences: Vec<_> = (0..17).map(|_| fence()).collect();
    let fences: Vec<_> = fences.iter().collect();
    for (acquire, release) in [(&fences[..], &[][..]), (&[][..], &fences[..])] {
        let pipe = compositor.pipe();
        let reply = pipe.present_image(pipe.solid(4, 4, RED).id, Time::ASAP, acquire, release).unwrap();
        assert_closed(reply.wait(), ErrorKind::TooManyFences, &["16"]);
    }
    assert!(fences.iter().all(|fence| fence.wait(PATIENCE).unwrap()));
}

#[test]
fn a_point_on_something_that_is_no_syncobj_is_refused_by_name() {
    let compositor = Compositor::start();
    let has_syncobj = compositor.status()["memory"]["syncobj"].as_bool().unwrap();
    let (mut client, impostor) = (raw_with_image(&compositor), fence());
    let options = Dict::from([("acquire_points", vec![(Fd::from(impostor.as_fd()), 1u64)].into())]);
    let refusal = client.call(LAYER, "Present", &(1u32, 0u64, NO_FENCES, NO_FENCES, options)).unwrap_err();
    refusal.assert_is(if has_syncobj { "InvalidFence" } else { "Unsupported" }, &["syncobj"]);
    assert_eq!(client.expect_closed(), refusal);
}
