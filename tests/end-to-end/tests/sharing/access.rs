//! Many readers or one writer, the fences between them, and the initialized state.

use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use imagepipe_tests_support::raw::{Dict, Fd};

use crate::common::*;

#[test]
fn shared_image_access_matrix_and_a_refusal_changes_nothing() {
    use ErrorKind::{AccessConflict, Uninitialized, UsageDenied};
    let compositor = start();
    let (creator, other) = (compositor.connect(), compositor.connect());
    // Whether it has been written, the scopes that are open, and what a read and a write then get.
    let matrix: [(bool, &[AccessMode], _, _); 6] = [
        (false, &[], Some(Uninitialized), None),
        (false, &[WRITE], Some(AccessConflict), Some(AccessConflict)),
        (true, &[], None, None),
        (true, &[READ], None, Some(AccessConflict)),
        (true, &[READ, READ, READ], None, Some(AccessConflict)),
        (true, &[WRITE], Some(AccessConflict), Some(AccessConflict)),
    ];
    for (written, open, read, write) in matrix {
        for (asker, mode) in
            ["creator", "importer", "read-only importer"].into_iter().flat_map(|a| [(a, READ), (a, WRITE)])
        {
            let image = if written { painted(&creator, RED) } else { create(&creator) };
            let scopes: Vec<_> = open.iter().map(|&mode| image.begin_access(mode).unwrap()).collect();
            let (asking, write) = match asker {
                "creator" => (image.clone(), write),
                "importer" => (import(&other, &image), write),
                _ => (other.import_shared_image(image.mailbox(), &[Usage::CpuRead]).unwrap(), Some(UsageDenied)),
            };
            let before = sharing(&compositor);
            let result = asking.begin_access(mode);
            let case = format!("{asker} asks to {mode}, with {open:?} open; written: {written}");
            assert_eq!(
                result.as_ref().err().map(|error| error.kind().unwrap()),
                if mode == READ { read } else { write },
                "{case}"
            );
            assert_eq!(sharing(&compositor) == before, result.is_err(), "{case}");
            result.into_iter().chain(scopes).for_each(|scope| scope.end(&[]).unwrap());
            paint(&image, GREEN, &[]);
            assert_eq!(colour_of(&asking), GREEN, "{case}");
            drop((image, asking));
            [&creator, &other].iter().for_each(|connection| connection.round_trip().unwrap());
        }
    }
}

#[test]
fn shared_image_is_writable_again_only_after_its_last_reader() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    let image = painted(&one, RED);
    let (first, second) = (image.begin_access(READ).unwrap(), import(&two, &image).begin_access(READ).unwrap());
    drop(first);
    assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
    drop(second);
    assert!(image.begin_access(WRITE).unwrap().was_initialized());
}

/// Signals each fence in turn, and counts how many of the scope's fences follow it.
fn followers(scope: &AccessScope, fences: &[&Fence]) -> Vec<usize> {
    let signalled = || scope.fences().iter().filter(|fence| fence.is_signalled().unwrap()).count();
    let follow = |fence: &&Fence| {
        let before = signalled();
        fence.signal().unwrap();
        signalled() - before
    };
    fences.iter().map(follow).collect()
}

#[test]
fn shared_image_readers_get_every_unfinished_writes_fences_and_writers_get_all() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    for (mode, expected) in [(READ, [1, 1, 1, 0]), (WRITE, [1, 1, 1, 1])] {
        let image = create(&one);
        let imported = import(&two, &image);
        let [earlier_write, last_write, read] = [(); 3].map(|()| Fence::new().unwrap());
        let (worker, last_write_too) = Fence::pair().unwrap();
        image.begin_access(WRITE).unwrap().end(&[&earlier_write]).unwrap();
        image.begin_access(WRITE).unwrap().end(&[&last_write, &last_write_too]).unwrap();
        image.begin_access(READ).unwrap().end(&[&read]).unwrap();

        let scope = imported.begin_access(mode).unwrap();
        assert_eq!(scope.fences().len(), expected.iter().sum::<usize>());
        assert_eq!(followers(&scope, &[&earlier_write, &last_write, &worker, &read]), expected, "{mode}");
    }
}

#[test]
fn shared_image_fences_do_not_pile_up() {
    let compositor = start();
    let connection = compositor.connect();
    let image = painted(&connection, RED);
    let baseline = compositor.descriptor_count();
    // More than the limit on fences held.
    for round in 0..600 {
        let scope = image.begin_access(if round % 3 == 0 { WRITE } else { READ }).unwrap();
        assert!(scope.fences().is_empty());
        let fence = Fence::new().unwrap();
        scope.end(&[&fence]).unwrap();
        fence.signal().unwrap();
    }
    eventually("the last fence is dropped unasked", || compositor.descriptor_count() <= baseline);
    assert_eq!(oldest(&compositor)["fences"], 0);
}

#[test]
fn shared_image_pixels_come_only_after_the_fences() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    for mode in [READ, WRITE] {
        let (image, unfinished) = (create(&one), Fence::new().unwrap());
        paint(&image, RED, &[&unfinished]);
        let mut scope = import(&two, &image).begin_access(mode).unwrap();
        two.set_timeout(Duration::from_millis(20));
        let early = if mode == READ { scope.pixels().err() } else { scope.pixels_mut().err() };
        assert!(matches!(early, Some(Error::TimedOut)), "{early:?}");
        two.set_timeout(PATIENCE);
        unfinished.signal().unwrap();
        assert_eq!(scope.pixels().unwrap().rows(0).next().unwrap()[..4].to_vec(), [0, 0, 255, 255]);
        assert_eq!(scope.pixels_mut().is_ok(), mode == WRITE);
    }
}

#[test]
fn shared_image_is_uninitialized_after_a_writer_gives_up_or_panics() {
    let compositor = start();
    let connection = compositor.connect();
    let image = create(&connection);
    let gives_up = || drop(image.begin_access(WRITE).unwrap());
    let panics = || {
        let write = || image.begin_access(WRITE).unwrap().pixels_mut().unwrap().fill::<4>(|_, _| panic!("on purpose"));
        catch_unwind(AssertUnwindSafe(write)).unwrap_err();
    };
    let ends_badly = || {
        let fence = Fence::new().unwrap();
        image.begin_access(WRITE).unwrap().end(&[&fence; MAX_FENCES + 1]).unwrap_err();
    };
    for spoil in [&gives_up as &dyn Fn(), &panics, &ends_badly] {
        paint(&image, RED, &[]);
        assert_eq!(colour_of(&image), RED);
        spoil();
        assert_refused(image.begin_access(READ), ErrorKind::Uninitialized);
        assert!(!image.begin_access(WRITE).unwrap().was_initialized());
    }
}

#[test]
fn shared_image_is_uninitialized_whenever_its_writes_fence_is_abandoned() {
    let compositor = start();
    let connection = compositor.connect();
    let image = create(&connection);

    let (_, already_abandoned) = Fence::pair().unwrap();
    paint(&image, RED, &[&already_abandoned]);
    assert_refused(image.begin_access(READ), ErrorKind::Uninitialized);

    let (worker, fence) = Fence::pair().unwrap();
    paint(&image, RED, &[&fence]);
    let reader = image.begin_access(READ).unwrap();
    drop(worker);
    assert_refused(reader.wait(), ErrorKind::Uninitialized);
    drop(reader);

    // A reader's failure spoils nothing, and does not hold up the next writer.
    paint(&image, GREEN, &[]);
    let (worker, fence) = Fence::pair().unwrap();
    image.begin_access(READ).unwrap().end(&[&fence]).unwrap();
    let writer = image.begin_access(WRITE).unwrap();
    drop(worker);
    writer.wait().unwrap();
    writer.end(&[]).unwrap();
    assert_eq!(colour_of(&image), GREEN);
}

#[test]
fn shared_image_scope_stays_open_after_a_bad_end() {
    let compositor = start();
    let (connection, mut raw) = (compositor.connect(), compositor.raw());
    let image = create(&connection);
    let mailbox = image.mailbox().as_str();
    raw.call(SHARED_IMAGES, "BeginAccess", &(mailbox, "write")).unwrap_err().assert_is("UnknownMailbox", &["import"]);
    raw.call(SHARED_IMAGES, "ImportSharedImage", &(mailbox, Vec::<&str>::new())).unwrap();
    raw.call(SHARED_IMAGES, "BeginAccess", &(mailbox, "both")).unwrap_err().assert_is("InvalidArgument", &["read"]);
    let begun = raw.call(SHARED_IMAGES, "BeginAccess", &(mailbox, "write")).unwrap().body();
    let (scope, _, _): (u64, Vec<Fd<'_>>, Dict<'_>) = begun.deserialize().unwrap();

    let (fence, before) = (Fence::new().unwrap(), sharing(&compositor));
    let fences = |count| (0..count).map(|_| Fd::from(fence.as_fd())).collect::<Vec<_>>();
    let mut end =
        |scope: u64, fences, options: Dict<'_>| raw.call(SHARED_IMAGES, "EndAccess", &(scope, fences, options));
    end(scope + 1, fences(1), Dict::new()).unwrap_err().assert_is("InvalidArgument", &["scope"]);
    end(scope, fences(17), Dict::new()).unwrap_err().assert_is("TooManyFences", &["16"]);
    end(scope, vec![Fd::from(&image.descriptors()[0])], Dict::new()).unwrap_err().assert_is("InvalidFence", &[]);
    end(scope, fences(0), Dict::from([("done", true.into())])).unwrap_err().assert_is("InvalidArgument", &["done"]);
    assert_eq!(sharing(&compositor), before);
    end(scope, fences(16), Dict::new()).unwrap();
    end(scope, fences(0), Dict::new()).unwrap_err().assert_is("InvalidArgument", &["scope"]);
}

#[test]
fn shared_image_scopes_and_their_fences_are_limited() {
    let compositor = Compositor::with(calm("[limits]\naccess_scopes = 3\nfences = 2"));
    let [owner, greedy, slow] = [(); 3].map(|()| compositor.connect());
    let image = painted(&owner, RED);
    let imported = import(&greedy, &image);
    let _scopes = [(); 3].map(|()| imported.begin_access(READ).unwrap());
    assert_closed(imported.begin_access(READ), ErrorKind::LimitExceeded, "access_scopes");

    let (imported, fence) = (import(&slow, &image), Fence::new().unwrap());
    imported.begin_access(READ).unwrap().end(&[&fence, &fence]).unwrap();
    assert_closed(imported.begin_access(READ).unwrap().end(&[&fence]), ErrorKind::LimitExceeded, "fences");
    assert!(image.begin_access(WRITE).unwrap().fences().is_empty());
}

#[test]
fn shared_image_write_is_waited_for_however_many_scopes_follow_it_in_16_descriptors() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    for (mode, last_to_finish) in [(READ, 0), (READ, 24), (READ, 25), (READ, 39), (WRITE, 0), (WRITE, 40)] {
        let (image, fences) = (create(&one), [(); 41].map(|()| Fence::new().unwrap()));
        for fence in &fences[..40] {
            image.begin_access(WRITE).unwrap().end(&[fence]).unwrap();
            image.begin_access(WRITE).unwrap().end(&[]).unwrap();
        }
        image.begin_access(READ).unwrap().end(&[&fences[40]]).unwrap();
        let scope = import(&two, &image).begin_access(mode).unwrap();
        let may_start = || {
            compositor.step(0);
            scope.fences().iter().all(|fence| fence.is_signalled().unwrap())
        };
        assert_eq!(scope.fences().len(), 16);
        let awaited = fences.iter().enumerate().take(if mode == READ { 40 } else { 41 });
        awaited.filter(|(index, _)| *index != last_to_finish).for_each(|(_, fence)| fence.signal().unwrap());
        assert!(!may_start(), "a {mode} does not wait for fence {last_to_finish}");
        fences[last_to_finish].signal().unwrap();
        assert!(may_start(), "a {mode} never may start");
    }
}

#[test]
fn shared_image_write_that_an_empty_one_follows_still_holds_a_present_and_can_still_spoil_it() {
    let compositor = start();
    let connection = compositor.connect();
    for (id, finishes) in [(1, true), (2, false)] {
        let (image, (worker, unfinished)) = (create(&connection), Fence::pair().unwrap());
        paint(&image, RED, &[&unfinished]);
        image.begin_access(WRITE).unwrap().end(&[]).unwrap();
        let present = show(&connection, id, &image, &[]);
        compositor.step(1);
        assert!(present.try_wait().unwrap().is_none());
        finishes.then(|| worker.signal().unwrap());
        drop(worker);
        compositor.step(1);
        assert_eq!((present.try_wait().unwrap().is_some(), image.begin_access(READ).is_ok()), (finishes, finishes));
    }
}
