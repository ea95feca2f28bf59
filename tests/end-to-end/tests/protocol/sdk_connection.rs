//! How the SDK's connections, fences and buffers behave.

use std::os::unix::net::UnixStream;

use rustix::process::Signal;

use crate::common::*;

#[test]
fn a_dead_compositor_ends_every_kind_of_wait() {
    let mut compositor = Compositor::start();
    let pipe = compositor.pipe();
    let (ours, theirs) = Fence::pair().unwrap();
    let event = fence();
    let reply = pipe.present_image(pipe.solid(4, 4, RED).id, Time::ASAP, &[], &[&event, &theirs]).unwrap();
    pipe.round_trip().unwrap();
    drop(theirs);
    std::thread::scope(|scope| {
        let waits = [
            scope.spawn(|| reply.wait().map(drop)),
            scope.spawn(|| pipe.wait_for_fence(&event)),
            scope.spawn(|| pipe.wait_for_fence(&ours)),
            scope.spawn(|| pipe.wait_for_feedback().map(drop)),
            scope.spawn(|| pipe.sleep(PATIENCE)),
        ];
        compositor.kill();
        for wait in waits {
            let result = wait.join().unwrap();
            assert!(matches!(result, Err(Error::Disconnected)), "{result:?}");
        }
    });
    assert!(pipe.flush().unwrap_err().is_compositor_gone());
}

#[test]
fn an_ignored_presents_error_reaches_every_later_call() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    pipe.show(ImageId(404));
    assert_closed(pipe.wait_for_fence(&fence()), ErrorKind::UnknownImage, &["404"]);
    assert_closed(pipe.dispatch(), ErrorKind::UnknownImage, &["404"]);
    assert_closed(pipe.timing(1), ErrorKind::UnknownImage, &["404"]);
    assert!(!pipe.dispatch().unwrap_err().is_compositor_gone());
}

#[test]
fn ignored_replies_do_not_pile_up() {
    let compositor = on_clock(Clock::Fast);
    let pipe = compositor.pipe();
    pipe.configure(&layer().visible(false)).unwrap();
    let image = pipe.solid(1, 1, RED).id;
    // Their replies come to more than the 1 MiB that the compositor keeps for a client that does not read.
    (1..30_000).for_each(|_| drop(pipe.show(image)));
    assert_eq!(pipe.show(image).wait().unwrap().time, refresh(30_000));
}

#[test]
fn threads_share_a_connection() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let image = pipe.solid(4, 4, RED).id;
    for number in 1..=100 {
        let reply = pipe.show(image);
        std::thread::scope(|scope| {
            scope.spawn(|| assert_eq!(reply.wait().unwrap().time, refresh(number)));
            scope.spawn(|| pipe.timing(1).unwrap());
            pipe.step(1).unwrap();
        });
    }
    std::thread::scope(|scope| {
        scope.spawn(|| assert!(matches!(pipe.sleep(PATIENCE), Err(Error::Disconnected))));
        pipe.close();
    });
}

#[test]
fn an_event_loop_needs_only_the_descriptor_and_dispatch() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let reply = pipe.present(pipe.solid(4, 4, RED).id, Time::ASAP, &[], &[], &options().feedback(3)).unwrap();
    pipe.round_trip().unwrap();
    assert!(!is_readable_within(&*pipe, Duration::ZERO));
    compositor.step(1);
    assert!(is_readable_within(&*pipe, PATIENCE));
    pipe.dispatch().unwrap();
    assert!(!is_readable_within(&*pipe, Duration::ZERO));
    assert!(reply.try_wait().unwrap().is_some() && pipe.take_feedback().is_some());
}

#[test]
fn a_timeout_ends_the_wait_but_not_the_connection() {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    let token = connection.allocate_shared_collection().unwrap();
    connection.set_timeout(Duration::from_millis(20));
    assert!(matches!(connection.wait_for_fence(&fence()), Err(Error::TimedOut)));
    assert!(matches!(connection.wait_for_feedback(), Err(Error::TimedOut)));
    connection.set_timeout(PATIENCE);
    connection.close_token(&token).unwrap();
}

#[test]
fn a_full_socket_delays_calls_and_loses_none() {
    let compositor = on_clock(Clock::Fast);
    let pipe = compositor.pipe();
    let image = pipe.solid(1, 1, RED).id;
    compositor.signal(Signal::STOP);
    pipe.set_timeout(Duration::from_millis(50));
    let taken = std::iter::repeat_with(|| pipe.present_image(image, Time::ASAP, &[], &[])).take_while(Result::is_ok);
    let taken = taken.count() as u32;
    compositor.signal(Signal::CONT);
    pipe.set_timeout(PATIENCE);
    assert_eq!(pipe.show(image).wait().unwrap().time, refresh(taken + 2));
}

#[test]
fn no_compositor_is_a_typed_error() {
    let hung_up = UnixStream::pair().unwrap().0;
    for result in [
        Connection::connect_to_path("/nonexistent/socket"),
        Connection::connect_to_address("nonsense"),
        Connection::from_socket(hung_up),
        launcher().binary("/nonexistent/imagepipe").start().and_then(|compositor| compositor.connect()),
    ] {
        assert!(matches!(result, Err(Error::Unreachable(_))), "{result:?}");
    }
    let failure = launcher().config("colour = 1").start().unwrap_err().to_string();
    assert!(failure.contains("colour"), "the log is part of the error: {failure}");
}

#[test]
fn a_test_compositor_outlives_the_thread_that_started_it_but_not_its_handle() {
    let compositor = std::thread::spawn(|| small().start().unwrap()).join().unwrap();
    assert_eq!(compositor.step(1).unwrap(), refresh(1));
    let (connection, socket) = (compositor.connect().unwrap(), compositor.socket());
    drop(compositor);
    assert!(matches!(connection.round_trip(), Err(Error::Disconnected)) && !socket.exists());
}

/// Runs itself again as the parent that is killed.
#[test]
fn a_test_compositor_is_found_by_variable_ignores_the_users_file_and_dies_with_its_parent() {
    const PLAY_PARENT: &str = "IMAGEPIPE_TEST_PARENT";
    if std::env::var_os(PLAY_PARENT).is_some() {
        let compositor = Launcher::new().start().unwrap();
        println!("\n{}", compositor.address());
        return std::thread::sleep(PATIENCE);
    }
    let home = tempfile::tempdir().unwrap();
    std::fs::create_dir(home.path().join("imagepipe")).unwrap();
    std::fs::write(home.path().join("imagepipe/config.toml"), "not TOML").unwrap();
    let mut command = std::process::Command::new(std::env::current_exe().unwrap());
    command.args(["dies_with_its_parent", "--nocapture"]).env(PLAY_PARENT, "1");
    command.env("IMAGEPIPE_BINARY", binary("imagepipe")).env("XDG_CONFIG_HOME", home.path()).env("TMPDIR", home.path());
    let parent = Running::spawn(&mut command);
    let address = std::iter::repeat_with(|| parent.next_line()).find(|line| line.starts_with("unix:")).unwrap();
    let connection = Connection::connect_to_address(&address).unwrap();
    parent.signal(Signal::KILL);
    assert!(matches!(connection.sleep(PATIENCE), Err(Error::Disconnected)));
}

#[test]
fn fences_signal_reset_and_cross_as_descriptors() {
    let event = fence();
    for (signaller, waiter) in [(event.try_clone().unwrap(), event), Fence::pair().unwrap()] {
        let mut waiter = Fence::from_fd(waiter.into()).unwrap();
        for _ in 0..2 {
            assert!(!waiter.wait(Duration::from_millis(1)).unwrap());
            (0..100).for_each(|_| signaller.signal().unwrap());
            assert!(waiter.wait(Duration::MAX).unwrap() && waiter.is_signalled().unwrap());
            waiter.reset().unwrap();
        }
    }
    assert!(matches!(Fence::pair().map(|ends| ends.0).unwrap().wait(PATIENCE), Err(Error::FenceAbandoned)));
}

#[test]
fn descriptors_of_the_wrong_kind_are_refused() {
    assert!(matches!(Fence::from_fd(Buffer::memfd(1).unwrap().into()), Err(Error::InvalidInput(_))));
    assert!(matches!(Fence::from_syncobj(fence().into(), 1), Err(Error::InvalidInput(_))));
    assert!(matches!(Buffer::from_fd(fence().into()), Err(Error::InvalidInput(_))));
    assert!(matches!(Buffer::memfd(0), Err(Error::InvalidInput(_))));
}
