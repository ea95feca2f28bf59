//! Who keeps an image alive, who pays for it, and what a killed process leaves behind.

use crate::common::*;

/// Runs a scene, and then waits until the compositor has no more than it had before.
fn leaving_nothing(scene: impl FnOnce(&Compositor)) {
    let compositor = start();
    // The output's own picture is mapped when it is first drawn.
    let backdrop = compositor.pipe();
    backdrop.show(backdrop.solid(1, 1, BLUE).id);
    compositor.step(1);
    let held = || (compositor.status()["memory"].take(), compositor.descriptor_count(), compositor.mapping_count());
    let baseline = held();
    scene(&compositor);
    eventually("the compositor is back at its baseline", || {
        compositor.step(1);
        held() == baseline
    });
    assert_eq!(sharing(&compositor)["count"], 0);
}

/// Connects, and finds out the id by which `status` knows the connection.
fn identified(compositor: &Compositor, name: &str) -> (Connection, Value) {
    let connection = compositor.connect();
    connection.configure(&LayerChanges::default().name(name)).unwrap();
    (connection, compositor.pipe_status(name)["id"].take())
}

#[test]
fn shared_image_lives_until_its_last_holder_of_any_kind_lets_go() {
    leaving_nothing(|compositor| {
        let (creator, other) = (compositor.connect(), compositor.connect());
        let image = painted(&creator, RED);
        let mailbox = image.mailbox().clone();
        let (first, second) = (import(&other, &image), import(&other, &image));
        drop((image, first));
        creator.round_trip().unwrap();
        assert_eq!(colour_of(&second), RED);

        creator.add_shared_image(ImageId(1), &mailbox).unwrap();
        drop(second);
        other.round_trip().unwrap();
        assert_eq!(colour_of(&other.import_shared_image(&mailbox, &[]).unwrap()), RED);
        other.round_trip().unwrap();

        creator.remove_image(ImageId(1)).unwrap();
        assert_refused(other.import_shared_image(&mailbox, &[]), ErrorKind::UnknownMailbox);
        assert_eq!(compositor.status()["memory"]["allocated_bytes"], 0);
    });
}

#[test]
fn shared_image_is_held_by_an_open_scope_alone() {
    leaving_nothing(|compositor| {
        let (creator, mut raw) = (compositor.connect(), compositor.raw());
        let image = painted(&creator, RED);
        let mailbox = image.mailbox().to_string();
        raw.call(SHARED_IMAGES, "ImportSharedImage", &(&mailbox, Vec::<&str>::new())).unwrap();
        raw.call(SHARED_IMAGES, "BeginAccess", &(&mailbox, "read")).unwrap();
        raw.call(SHARED_IMAGES, "ReleaseSharedImage", &(&mailbox,)).unwrap();
        drop(image);
        creator.round_trip().unwrap();
        assert_eq!(oldest(compositor)["readers"], 1);
        raw.call(SHARED_IMAGES, "EndAccess", &(1u64, Vec::<raw::Fd<'_>>::new(), raw::Dict::new())).unwrap();
        assert_eq!(sharing(compositor)["count"], 0);
    });
}

#[test]
fn shared_image_dies_with_a_killed_creator_that_nobody_imported_from() {
    leaving_nothing(|compositor| {
        let mut creator = Actor::start(compositor, &[]);
        let mailbox = creator.tell("create").into();
        creator.tell("lock");
        creator.kill(compositor);
        assert_refused(compositor.connect().import_shared_image(&mailbox, &[]), ErrorKind::UnknownMailbox);
    });
}

#[test]
fn shared_image_outlives_its_killed_creator_and_is_charged_once_to_a_living_holder() {
    leaving_nothing(|compositor| {
        let mut creator = Actor::start(compositor, &[]);
        let mailbox = creator.tell("create").into();
        ["begin write", "fill 255", "end"].into_iter().for_each(|command| drop(creator.tell(command)));
        let ((first, first_id), (second, second_id)) =
            (identified(compositor, "first"), identified(compositor, "second"));
        let [by_first, by_second] = [&first, &second].map(|holder| holder.import_shared_image(&mailbox, &[]).unwrap());
        let bill = || (oldest(compositor)["payer"].take(), compositor.status()["memory"]["allocated_bytes"].take());
        assert!(![&first_id, &second_id].contains(&&bill().0) && bill().1 == SIZE);

        creator.kill(compositor);
        assert_eq!(bill(), (first_id, json!(SIZE)));
        assert_eq!(colour_of(&by_first), WHITE);
        drop(by_first);
        first.round_trip().unwrap();
        assert_eq!(bill(), (second_id, json!(SIZE)));
        paint(&by_second, GREEN, &[]);
        assert_eq!(colour_of(&import(&first, &by_second)), GREEN);
    });
}

#[test]
fn shared_image_that_is_inherited_counts_against_its_heirs_limit() {
    let compositor = Compositor::with(calm(&format!("[limits]\nallocated_memory = {}", 2 * SIZE)));
    let (mut creator, heir) = (Actor::start(&compositor, &[]), compositor.connect());
    let _inherited = heir.import_shared_image(&creator.tell("create").into(), &[]).unwrap();
    // While the creator pays, there is room for two.
    drop([create(&heir), create(&heir)]);
    creator.kill(&compositor);
    let _own = create(&heir);
    assert_closed(heir.create_shared_image(&description()), ErrorKind::LimitExceeded, "allocated_memory");
}

#[test]
fn shared_image_whose_writer_is_killed_in_its_scope_is_uninitialized_and_free() {
    leaving_nothing(|compositor| {
        let connection = compositor.connect();
        let image = painted(&connection, RED);
        let writer = Actor::holding(compositor, &[&image], &["begin write", "fill 9"]);
        assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
        writer.kill(compositor);
        assert_refused(image.begin_access(READ), ErrorKind::Uninitialized);
        paint(&image, GREEN, &[]);
        assert_eq!(colour_of(&image), GREEN);
    });
}

#[test]
fn shared_image_whose_writer_is_killed_before_its_fence_signals_is_uninitialized() {
    for kind in ["eventfd", "socket"] {
        leaving_nothing(|compositor| {
            let connection = compositor.connect();
            // One fence stands for the writes to both.
            let images = [painted(&connection, RED), painted(&connection, RED)];
            let commands = ["begin write", &format!("end-unfinished {kind}")];
            let writer = Actor::holding(compositor, &images.each_ref(), &commands);
            let readers = images.each_ref().map(|image| image.begin_access(READ).unwrap());
            drop(writer);
            for (reader, image) in readers.into_iter().zip(&images) {
                assert_refused(reader.pixels().map(drop), ErrorKind::Uninitialized);
                drop(reader);
                assert!(image.begin_access(WRITE).unwrap().fences().is_empty());
            }
        });
    }
}

#[test]
fn shared_image_whose_reader_is_killed_is_intact_and_free() {
    for last in [&[][..], &["end-unfinished eventfd"], &["end-unfinished socket"]] {
        leaving_nothing(|compositor| {
            let connection = compositor.connect();
            let image = painted(&connection, RED);
            Actor::holding(compositor, &[&image], &[&["begin read"], last].concat()).kill(compositor);
            assert_eq!(colour_of(&image), RED);
            assert!(image.begin_access(WRITE).unwrap().fences().is_empty());
        });
    }
}

#[test]
fn shared_image_keeps_no_fence_for_a_client_that_has_gone() {
    leaving_nothing(|compositor| {
        let (owner, visitor) = (compositor.connect(), compositor.connect());
        let image = painted(&owner, RED);
        let (_kept_open, fence) = Fence::pair().unwrap();
        import(&visitor, &image).begin_access(READ).unwrap().end(&[&fence]).unwrap();
        assert_eq!(oldest(compositor)["fences"], 1);
        drop(visitor);
        eventually("the fence is dropped", || oldest(compositor)["fences"] == 0);
    });
}

#[test]
fn shared_image_whose_presenter_is_killed_can_be_written_again() {
    leaving_nothing(|compositor| {
        let connection = compositor.connect();
        let image = painted(&connection, RED);
        let presenter = Actor::start(compositor, &[&format!("show {}", image.mailbox())]);
        compositor.step(1);
        assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
        presenter.kill(compositor);
        compositor.step(1);
        assert_eq!(colour_of(&image), RED);
        paint(&image, GREEN, &[]);
    });
}

#[test]
fn shared_image_handles_fail_cleanly_once_the_compositor_is_killed() {
    let mut compositor = start();
    let connection = compositor.connect();
    let (image, never) = (create(&connection), Fence::new().unwrap());
    paint(&image, RED, &[&never]);
    let (lock, scope) = (image.lock().unwrap(), image.begin_access(READ).unwrap());
    compositor.kill();
    assert!(matches!(scope.wait(), Err(Error::Disconnected)));
    assert!(matches!(scope.end(&[]), Err(Error::Disconnected)));
    assert!(matches!(image.lock(), Err(Error::Disconnected)));
    drop(lock);
}
