//! The lock word: no round trip, exactly one winner, and no trust.

use std::time::{Duration, Instant};

use imagepipe_os::mapping::Mapping;
use imagepipe_tests_support::raw::zbus::OwnedFd;

use crate::common::*;

#[test]
fn shared_image_locks_succeed_and_fail_without_the_compositor() {
    let compositor = start();
    let connection = compositor.connect();
    let (evicted, kept, plain) = (discardable(&connection, RED), discardable(&connection, RED), create(&connection));
    connection.trim(SIZE).unwrap();
    let _lock = frozen(&compositor, || {
        assert!(evicted.try_lock().is_none() && plain.try_lock().is_none());
        drop(kept.try_lock().unwrap());
        kept.try_lock().unwrap()
    });
    assert_eq!(states(&compositor), ["discarded", "locked", "non-discardable"]);
}

#[test]
fn shared_image_that_was_brought_back_gives_no_quick_lock_until_it_is_written() {
    let compositor = start();
    let connection = compositor.connect();
    let image = discardable(&connection, RED);
    let twin = import(&connection, &image);
    drop(twin.lock().unwrap());
    connection.trim(0).unwrap();
    let _lock = image.lock().unwrap();
    assert!(image.try_lock().is_none() && twin.try_lock().is_none());
    paint(&image, GREEN, &[]);
    assert!(image.try_lock().is_some() && twin.try_lock().is_some());
}

#[test]
fn shared_image_lock_slots_are_reused_without_carrying_anything_over() {
    let compositor = Compositor::with(calm("[limits]\nshared_images = 2"));
    let connection = compositor.connect();
    let kept = discardable(&connection, GREEN);
    let _lock = kept.try_lock().unwrap();
    for _ in 0..5 {
        let _passing = discardable(&connection, RED);
        assert_eq!(connection.trim(0).unwrap(), SIZE);
    }
    assert_eq!(colour_of(&kept), GREEN);
}

#[test]
fn shared_image_scribbles_on_a_lock_table_harm_nobody_else() {
    let compositor = start();
    let (owner, mut scribbler) = (compositor.connect(), compositor.raw());
    let images = [(); 3].map(|()| discardable(&owner, RED));
    let [locked, shown, read] = &images;
    let (_lock, _scope) = (locked.try_lock().unwrap(), read.begin_access(READ).unwrap());
    show(&owner, 1, shown, &[]);
    compositor.step(1);
    let mut lock_all = || {
        images.each_ref().map(|image| {
            scribbler.call(SHARED_IMAGES, "ImportSharedImage", &(image.mailbox().as_str(), vec!["cpu-read"])).unwrap();
            let reply = scribbler.call(SHARED_IMAGES, "LockSharedImage", &(image.mailbox().as_str(),)).unwrap();
            reply.body().deserialize::<(OwnedFd, u32, bool)>().unwrap().0
        })
    };
    let [table, ..] = lock_all();
    rustix::fs::ftruncate(&table, 0).unwrap_err();
    let mut mapping = Mapping::read_write(&table, 4096).unwrap();
    for word in [0, 1, 2, u64::MAX, u64::MAX - 1, 1 << 63] {
        lock_all();
        mapping.bytes_mut().unwrap().as_chunks_mut().0.fill(word.to_ne_bytes());
        let bystander = discardable(&owner, GREEN);
        assert_eq!((owner.trim(0).unwrap(), resident_bytes(&bystander)), (SIZE, 0), "{word}");
        assert_eq!(images.each_ref().map(colour_of), [RED; 3], "{word}");
    }
    imagepipe_os::memfd::discard(&table, 4096).unwrap();
    assert_eq!(owner.trim(0).unwrap(), 0);
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
}

/// This process locks and unlocks, while another has the compositor evict all that it can, without pause.
#[test]
fn shared_image_lock_against_evict_race_never_shows_lost_content() {
    const ROUNDS: u32 = 100_000;
    /// How often each side must have won, however long the scheduler makes that take.
    const WINS: u32 = 500;
    let compositor = start();
    let connection = compositor.connect();
    let image = create(&connection);
    // Reading with no scope leaves the word as the only protection.
    let mapping = Mapping::read_only(&image.descriptors()[0], SIZE).unwrap();
    let has_shade = |shade| std::hint::black_box(mapping.bytes()).iter().step_by(1024).all(|&byte| byte == shade);
    let mut shade = 1;
    paint(&image, [shade; 3], &[]);
    drop(image.lock().unwrap());
    let _evictor = Actor::start(&compositor, &["keep-trimming"]);

    let (mut locked, mut evicted, started) = (0, 0, Instant::now());
    while locked + evicted < ROUNDS || locked.min(evicted) < WINS {
        assert!(started.elapsed() < 5 * PATIENCE, "the lock won {locked} times, and eviction {evicted}");
        // Varying both spells moves the two swaps across each other.
        let round = locked + evicted;
        let spin = |ticks: u32| {
            let end = Instant::now() + Duration::from_nanos(200) * ticks;
            while Instant::now() < end {}
        };
        spin(round % 23);
        if let Some(_lock) = image.try_lock() {
            locked += 1;
            assert!(has_shade(shade), "round {round}: the content was lost before the lock");
            spin(round % 7);
            assert!(image.try_lock().is_some(), "round {round}: eviction won as well");
            assert!(has_shade(shade), "round {round}: the content was lost under the lock");
        } else {
            evicted += 1;
            let lock = image.lock().unwrap();
            assert!(!lock.is_intact() && has_shade(0), "round {round}: a lock failed, but nothing was evicted");
            shade = shade % 255 + 1;
            paint(&image, [shade; 3], &[]);
        }
    }
    println!("the lock won {locked} times, and eviction {evicted}, in {:?}", started.elapsed());
    let counted = sharing(&compositor)["evictions"].as_u64().unwrap();
    assert!((0..=1).contains(&(counted - u64::from(evicted))), "{counted} evictions, but {evicted} failed locks");
}
