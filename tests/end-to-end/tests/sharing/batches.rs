//! Locking and unlocking many images in one call.

use imagepipe_tests_support::raw::zbus::OwnedFd;

use crate::common::*;

#[test]
fn shared_image_batch_has_a_result_for_each() {
    let compositor = start();
    let (ours, theirs) = (compositor.connect(), compositor.connect());
    let (evicted, kept, fresh) = (discardable(&ours, RED), discardable(&ours, GREEN), painted(&ours, BLUE));
    let plain = painted(&theirs, RED);
    let not_ours = import(&ours, &plain);
    let own_memfd = ours.create_shared_image_from(&description(), &[Buffer::memfd(SIZE).unwrap()]).unwrap();
    ours.trim(SIZE).unwrap();

    let locks = ours.lock_shared_images([&evicted, &not_ours, &kept, &own_memfd, &fresh, &plain, &evicted]).unwrap();
    let results = locks.iter().map(|lock| lock.as_ref().map(ImageLock::is_intact).map_err(Error::kind));
    let (not_creator, unsupported) = (Err(Some(ErrorKind::InvalidArgument)), Err(Some(ErrorKind::Unsupported)));
    assert_eq!(
        Vec::from_iter(results),
        [Ok(false), not_creator, Ok(true), unsupported, Ok(true), Err(None), Ok(false)]
    );
    assert_eq!(ours.trim(0).unwrap(), 0);
    assert_eq!([&kept, &fresh].map(colour_of), [GREEN, BLUE]);

    frozen(&compositor, || {
        drop(locks);
        assert!(ours.lock_shared_images([&kept, &fresh]).unwrap().iter().all(Result::is_ok));
    });
    assert_eq!(ours.trim(0).unwrap(), 3 * SIZE);
}

#[test]
fn shared_image_batch_evicts_none_of_its_own_to_make_room() {
    let compositor = Compositor::with(calm(&format!("budget = {SIZE}")));
    let connection = compositor.connect();
    let (old, new) = (discardable(&connection, RED), painted(&connection, GREEN));
    // This handle has never locked it, so it too is asked for.
    let old = import(&connection, &old);
    let locks = connection.lock_shared_images([&new, &old]).unwrap();
    assert!(locks.iter().all(|lock| lock.as_ref().unwrap().is_intact()));
    assert_eq!(colour_of(&old), RED);
}

#[test]
fn shared_image_batch_of_the_sdk_may_be_longer_than_a_call() {
    let compositor = start();
    let connection = compositor.connect();
    let tiny = |index: usize| SharedImageDescription::new(format(1, 1), CPU).initialized(index.is_multiple_of(3));
    let images: Vec<_> = (0..300).map(|index| connection.create_shared_image(&tiny(index)).unwrap()).collect();
    let locks = connection.lock_shared_images(&images).unwrap();
    let intact = locks.iter().map(|lock| lock.as_ref().unwrap().is_intact());
    assert!(intact.eq((0..300).map(|index| index % 3 == 0)));
    assert_eq!(states(&compositor), ["locked"; 300]);
}

#[test]
fn shared_image_batch_locks_and_unlocks_by_calls_alone() {
    let compositor = start();
    let (owner, mut raw) = (compositor.connect(), compositor.raw());
    let images = [(); 20].map(|()| discardable(&owner, RED));
    let mut names: Vec<&str> = images.iter().map(|image| image.mailbox().as_str()).collect();
    for name in &names {
        raw.call(SHARED_IMAGES, "ImportSharedImage", &(name, Vec::<&str>::new())).unwrap();
    }
    owner.trim(19 * SIZE).unwrap();
    names.push("nothing");

    let reply = raw.call(SHARED_IMAGES, "LockSharedImages", &(&names,)).unwrap();
    assert_eq!(reply.data().fds().len(), 1);
    let (_, outcomes, slots, generations): (OwnedFd, Vec<String>, Vec<u32>, Vec<u64>) =
        reply.body().deserialize().unwrap();
    assert_eq!(outcomes, [&["empty"][..], &["intact"; 19], &["unknown-mailbox"]].concat());
    assert_eq!((&slots[..20], &generations[..20]), (&Vec::from_iter(0..20)[..], &[1; 20][..]));
    assert_eq!(owner.trim(0).unwrap(), 0);

    let reply = raw.call(SHARED_IMAGES, "UnlockSharedImages", &(vec![names[3], "nothing", names[3], names[2]],));
    let outcomes: Vec<String> = reply.unwrap().body().deserialize().unwrap();
    assert_eq!(outcomes, ["unlocked", "unknown-mailbox", "not-locked", "unlocked"]);
    owner.trim(19 * SIZE).unwrap();
    assert_eq!(states(&compositor)[1..5], ["locked", "unlocked", "discarded", "locked"]);

    for method in ["LockSharedImages", "UnlockSharedImages"] {
        let refusal = raw.call(SHARED_IMAGES, method, &(vec![names[2]; 257],)).unwrap_err();
        refusal.assert_is("InvalidArgument", &["257", "256"]);
        raw.call(SHARED_IMAGES, method, &(Vec::<&str>::new(),)).unwrap();
    }
    assert_eq!(owner.trim(0).unwrap(), SIZE);
}
