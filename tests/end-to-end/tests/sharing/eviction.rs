//! What is evicted, in which order, and what never is.

use crate::common::*;

#[test]
fn shared_image_eviction_goes_from_the_least_recently_used_across_clients() {
    let compositor = start();
    let clients = [(); 3].map(|()| compositor.connect());
    let images: Vec<_> = clients.iter().cycle().take(6).map(|client| discardable(client, RED)).collect();
    let imported = import(&clients[0], &images[1]);
    // Each sort of use counts: a lock that the compositor never hears of, an importer's lock, a read and a write.
    drop(images[4].try_lock().unwrap());
    drop(imported.lock().unwrap());
    drop(images[0].try_lock().unwrap());
    colour_of(&images[3]);
    paint(&images[2], GREEN, &[]);

    let mut expected = ["unlocked"; 6];
    for (kept, next) in (0..6).rev().zip([5, 4, 1, 0, 3, 2]) {
        assert_eq!(clients[0].trim(kept * SIZE).unwrap(), SIZE);
        expected[next] = "discarded";
        assert_eq!(states(&compositor), expected);
    }
}

#[test]
fn shared_image_budget_is_kept_over_all_clients_and_shown_in_status() {
    let compositor = Compositor::with(calm(&format!("budget = {}", 2 * SIZE)));
    let (one, two) = (compositor.connect(), compositor.connect());
    let _not_counted = painted(&one, RED);
    let images = [discardable(&one, RED), discardable(&two, RED), discardable(&two, RED)];
    assert_eq!(states(&compositor), ["non-discardable", "discarded", "unlocked", "unlocked"]);
    // Bringing one back makes room too.
    let _lock = images[0].lock().unwrap();
    assert_eq!(states(&compositor), ["non-discardable", "locked", "discarded", "unlocked"]);

    let printed = compositor.command("imagepipe").args(["status", "--json"]).output().unwrap();
    let status = &serde_json::from_slice::<Value>(&printed.stdout).unwrap()["shared_images"];
    let figures = ["discardable_budget", "discardable_bytes", "evictions", "evicted_bytes"].map(|key| &status[key]);
    assert_eq!(figures, [2 * SIZE, 2 * SIZE, 2, 2 * SIZE]);

    let summary = String::from_utf8(compositor.command("imagepipe").arg("status").output().unwrap().stdout).unwrap();
    assert!(
        summary.contains("shared images: 4; 24.0 KiB discardable, of a budget of 24.0 KiB; 2 evictions"),
        "{summary}"
    );
}

#[test]
fn shared_image_locks_may_pass_the_budget_which_is_restored_after_an_unlock() {
    let compositor = Compositor::with(calm(&format!("budget = {SIZE}")));
    let connection = compositor.connect();
    let images = [painted(&connection, RED), painted(&connection, GREEN)];
    let [_kept, dropped] = images.each_ref().map(|image| image.lock().unwrap());
    assert_eq!(sharing(&compositor)["discardable_bytes"], 2 * SIZE);
    drop(dropped);
    // Nothing here calls the compositor, so it must wake by itself.
    eventually("the unlocked one is evicted", || resident_bytes(&images[1]) == 0);
    assert_eq!(colour_of(&images[0]), RED);
}

#[test]
fn shared_image_is_not_evicted_while_anything_protects_it() {
    let compositor = start();
    let (owner, other, pipe) = (compositor.connect(), compositor.connect(), compositor.connect());
    let unfinished = |image: &SharedImage, mode| {
        let fence = Fence::new().unwrap();
        image.begin_access(mode).unwrap().end(&[&fence]).unwrap();
        fence
    };
    let replace = |id| {
        show(&pipe, id, &painted(&pipe, BLUE), &[]);
        compositor.step(1);
    };
    let cases = [
        "lock",
        "nested locks",
        "other's lock",
        "killed locker",
        "read",
        "write",
        "read fence",
        "write fence",
        "queued",
        "shown",
    ];
    for case in cases {
        let image = discardable(&owner, RED);
        let is_protected = || assert_eq!((owner.trim(0).unwrap(), resident_bytes(&image)), (0, SIZE), "{case}");
        match case {
            "lock" | "nested locks" | "other's lock" => {
                let lock = if case == "other's lock" { import(&other, &image).lock().ok() } else { image.try_lock() };
                if case == "nested locks" {
                    drop((image.try_lock().unwrap(), image.lock().unwrap()));
                }
                is_protected();
                drop(lock.unwrap());
            }
            "killed locker" => {
                let locker = Actor::holding(&compositor, &[&image], &["lock"]);
                is_protected();
                locker.kill(&compositor);
            }
            "read" | "write" => {
                let scope = image.begin_access(case.parse().unwrap()).unwrap();
                is_protected();
                scope.end(&[]).unwrap();
            }
            "read fence" | "write fence" => {
                let fence = unfinished(&image, if case == "read fence" { READ } else { WRITE });
                is_protected();
                fence.signal().unwrap();
            }
            "queued" => {
                show(&pipe, 1, &image, &[]);
                is_protected();
                replace(2);
            }
            _ => {
                show(&pipe, 3, &image, &[]);
                compositor.step(1);
                is_protected();
                assert_all(&compositor.capture(), RED);
                replace(4);
            }
        }
        assert_eq!((owner.trim(0).unwrap(), resident_bytes(&image)), (SIZE, 0), "{case}");
    }
}

#[test]
fn shared_image_eviction_returns_the_memory_in_the_kernels_accounting() {
    const BYTES: u64 = 2048 * 2048 * 4;
    let compositor = start();
    let pipe = compositor.connect();
    let image = pipe.create_shared_image(&SharedImageDescription::new(format(2048, 2048), CPU)).unwrap();
    paint(&image, RED, &[]);
    drop(image.lock().unwrap());
    // So that the compositor has pages of it mapped as well.
    show(&pipe, 1, &image, &[]);
    compositor.step(1);
    show(&pipe, 2, &painted(&pipe, BLUE), &[]);
    compositor.step(1);

    // What a process's page tables hold of this memfd.
    let inode = rustix::fs::fstat(&image.descriptors()[0]).unwrap().st_ino;
    let mapped_bytes = |pid: u32| {
        let smaps = std::fs::read_to_string(format!("/proc/{pid}/smaps")).unwrap();
        let mut lines = smaps.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
        lines
            .find(|words| words.len() > 5 && words[4] == inode.to_string() && words[5].starts_with("/memfd:"))
            .unwrap();
        lines.find(|words| words[0] == "Rss:").unwrap()[1].parse::<u64>().unwrap() * 1024
    };
    let accounts = || [resident_bytes(&image), mapped_bytes(std::process::id()), mapped_bytes(compositor.pid())];
    let before = accounts();
    assert!(before[..2] == [BYTES; 2] && before[2] > 0, "{before:?}");
    assert_eq!(pipe.trim(0).unwrap(), BYTES);
    assert_eq!(accounts(), [0; 3]);
}

#[test]
fn shared_image_comes_back_empty_in_the_same_memory_after_eviction() {
    let compositor = start();
    let (owner, other) = (compositor.connect(), compositor.connect());
    let image = discardable(&owner, RED);
    let imported = import(&other, &image);
    assert!(imported.lock().unwrap().is_intact());
    assert_eq!(colour_of(&imported), RED);
    other.add_shared_image(ImageId(1), image.mailbox()).unwrap();
    owner.trim(0).unwrap();
    assert!(image.try_lock().is_none() && imported.try_lock().is_none());
    [READ, WRITE].into_iter().for_each(|mode| assert_refused(image.begin_access(mode), ErrorKind::Discarded));

    let lock = image.lock().unwrap();
    assert!(!lock.is_intact());
    assert_refused(image.begin_access(READ), ErrorKind::Uninitialized);
    assert!(image.begin_access(WRITE).unwrap().pixels().unwrap().rows(0).all(|row| row.to_vec() == vec![0; row.len()]));
    paint(&image, GREEN, &[]);
    assert!(imported.lock().unwrap().is_intact());
    assert_eq!(colour_of(&imported), GREEN);
    other.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), GREEN);
}

#[test]
fn shared_image_is_made_discardable_only_by_its_creator_and_trimmed_only_by_the_unrestricted() {
    let compositor = start();
    let owner = compositor.connect();
    let restricted = Connection::from_socket(owner.new_socket(Rights::Restricted).unwrap()).unwrap();
    let image = painted(&owner, RED);
    assert_refused(import(&restricted, &image).lock(), ErrorKind::InvalidArgument);
    let foreign = owner.create_shared_image_from(&description(), &[Buffer::memfd(SIZE).unwrap()]).unwrap();
    assert_refused(foreign.lock(), ErrorKind::Unsupported);
    let _own = discardable(&restricted, RED);
    assert_refused(restricted.trim(0), ErrorKind::AccessDenied);
    assert_eq!(owner.trim(0).unwrap(), SIZE);
    assert_eq!(states(&compositor), ["non-discardable", "non-discardable", "discarded"]);
}
