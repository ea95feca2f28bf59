//! Opaque images, of memfds that stand for a driver's handles: their eviction and renewal, and which are not shown.

use std::os::fd::AsFd;
use std::time::Duration;

use imagepipe_protocol::wire::Recipe;

use crate::common::*;

fn handle() -> [Buffer; 1] {
    [Buffer::memfd(SIZE).unwrap()]
}

fn of_size(size: u64) -> SharedImageDescription {
    let (device_name, device_uuid, driver_uuid) = ("a GPU".into(), [1; 16], [2; 16]);
    let recipe =
        Recipe { device_name, device_uuid, driver_uuid, vendor: 3, driver_version: 4, usage: 7, size, memory_type: 0 };
    SharedImageDescription::new(format(64, 48), [Usage::Gpu]).opaque(recipe.to_text())
}

/// Discardable, and unlocked.
fn opaque(connection: &Connection) -> SharedImage {
    let image = connection.create_shared_image_from(&of_size(SIZE), &handle()).unwrap();
    drop(image.lock().unwrap());
    image
}

fn inode(fd: impl AsFd) -> u64 {
    rustix::fs::fstat(fd).unwrap().st_ino
}

#[test]
fn shared_image_of_a_gpu_is_in_the_same_budget_and_order_as_a_memfd() {
    let compositor = Compositor::with(calm(&format!("budget = {}", 2 * SIZE)));
    let connection = compositor.connect();
    let (first, _second) = (opaque(&connection), discardable(&connection, RED));
    let descriptors = compositor.descriptor_count();
    let _third = discardable(&connection, RED);
    assert_eq!(states(&compositor), ["discarded", "unlocked", "unlocked"]);
    // The third has taken one, and the first has given up two.
    eventually("the handle is closed", || compositor.descriptor_count() < descriptors);
    assert_eq!(compositor.status()["memory"]["imported_bytes"], 0);

    let _lock = first.lock().unwrap();
    assert_eq!(states(&compositor), ["discarded", "unlocked", "unlocked"]);
    let _renewed = first.renew_from(&handle()).unwrap();
    assert_eq!(states(&compositor), ["locked", "discarded", "unlocked"]);
    assert_eq!(sharing(&compositor)["discardable_bytes"], 2 * SIZE);
}

#[test]
fn shared_image_eviction_leads_every_holder_to_the_same_new_memory() {
    let compositor = start();
    let [one, two, late, bystander] = [(); 4].map(|()| compositor.connect());
    let ours = opaque(&one);
    let (theirs, _memfd) = (import(&two, &ours), discardable(&bystander, RED));
    assert_eq!(bystander.trim(0).unwrap(), 2 * SIZE);
    assert!(one.wait_for_eviction(PATIENCE).unwrap() && two.wait_for_eviction(PATIENCE).unwrap());
    assert!(!one.wait_for_eviction(Duration::ZERO).unwrap() && !bystander.wait_for_eviction(Duration::ZERO).unwrap());
    let newcomer = import(&late, &ours);
    assert!(newcomer.descriptors().is_empty() && ours.try_lock().is_none());

    let lock = ours.lock().unwrap();
    assert!(lock.is_stale() && !lock.is_intact());
    assert_refused(ours.begin_access(WRITE), ErrorKind::Discarded);
    assert_refused(ours.renew(), ErrorKind::Discarded);
    assert_refused(ours.renew_from(&[Fence::new().unwrap()]), ErrorKind::InvalidBuffer);
    let memory = handle();
    let renewed = ours.renew_from(&memory).unwrap();
    assert_refused(renewed.begin_access(READ), ErrorKind::Uninitialized);
    renewed.begin_access(WRITE).unwrap().end(&[]).unwrap();

    // No handle on the old memory can be used, or spoil the new.
    for stale in [&ours, &theirs, &newcomer] {
        assert_refused(stale.begin_access(WRITE), ErrorKind::Discarded);
        let lock = stale.lock().unwrap();
        assert!(lock.is_stale() && lock.is_intact() && stale.try_lock().is_none());
    }
    for current in [theirs.renew_from(&handle()).unwrap(), newcomer.renew().unwrap(), renewed] {
        assert_eq!(inode(&current.descriptors()[0]), inode(&memory[0]));
        assert!(!current.try_lock().unwrap().is_stale());
        drop(current.begin_access(READ).unwrap());
    }
}

#[test]
fn shared_image_client_that_knows_nothing_of_renewal_cannot_use_stale_memory() {
    let compositor = start();
    let (owner, mut raw) = (compositor.connect(), compositor.raw());
    let image = opaque(&owner);
    let mailbox = image.mailbox().as_str();
    raw.call(SHARED_IMAGES, "ImportSharedImage", &(mailbox, Vec::<&str>::new())).unwrap();
    raw.call(SHARED_IMAGES, "LockSharedImage", &(mailbox,))
        .unwrap_err()
        .assert_is("Unsupported", &["LockSharedImages"]);
    owner.trim(0).unwrap();
    assert_refused(owner.add_shared_image(ImageId(1), image.mailbox()), ErrorKind::Discarded);
    image.renew_from(&handle()).unwrap();
    raw.call(SHARED_IMAGES, "BeginAccess", &(mailbox, "write")).unwrap_err().assert_is("Discarded", &["renew"]);
}

#[test]
fn shared_image_of_an_opaque_handle_says_why_it_is_not_shown() {
    let compositor = start();
    let pipe = compositor.connect();
    let restricted = Connection::from_socket(pipe.new_socket(Rights::Restricted).unwrap()).unwrap();
    let (memfd, file) = (handle(), std::fs::File::open("/proc/version").unwrap());
    for (creator, description, fd, words) in [
        (&pipe, of_size(SIZE), memfd[0].as_fd(), "--renderer vulkan"),
        (&pipe, of_size(SIZE).opaque("cuda 7"), memfd[0].as_fd(), "cuda 7"),
        (&pipe, of_size(SIZE + 1), memfd[0].as_fd(), "its handle has 12288"),
        (&pipe, of_size(4), memfd[0].as_fd(), "has only 4"),
        (&pipe, of_size(SIZE), file.as_fd(), "ordinary file"),
        (&restricted, of_size(SIZE), memfd[0].as_fd(), "restricted"),
    ] {
        let image = creator.create_shared_image_from(&description, &[fd]).unwrap();
        let refusal = pipe.add_shared_image(ImageId(1), image.mailbox());
        assert!(format!("{refusal:?}").contains(words), "{refusal:?} does not say {words:?}");
        assert_refused(refusal, ErrorKind::InvalidImage);
    }
    let huge = restricted.create_shared_image_from(&of_size(u64::MAX), &memfd);
    assert_closed(huge, ErrorKind::LimitExceeded, "imported_memory");
}
