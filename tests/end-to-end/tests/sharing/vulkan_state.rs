//! The Vulkan layout and queue family that go from a write to later scopes.

use imagepipe_protocol::wire::Dict;
use imagepipe_tests_support::raw::zbus::{Fd, OwnedFd};

use crate::common::*;

const EXTERNAL: u32 = !1;

#[test]
fn shared_image_vulkan_state_lasts_from_a_write_until_the_next() {
    let compositor = start();
    let (writer, reader) = (compositor.connect(), compositor.connect());
    let image = create(&writer);
    let imported = import(&reader, &image);
    let state = VulkanState::new(5, EXTERNAL).unwrap();
    let write = || {
        let mut scope = image.begin_access(WRITE).unwrap();
        scope.set_vulkan_state(state).unwrap();
        scope
    };
    let found = |mode| imported.begin_access(mode).unwrap().vulkan_state();

    write().end(&[]).unwrap();
    assert_eq!([found(READ), found(READ)], [Some(state); 2]);
    assert!(matches!(imported.begin_access(READ).unwrap().set_vulkan_state(state), Err(Error::InvalidInput(_))));
    paint(&image, RED, &[]);
    assert_eq!(found(READ), None);
    write().end(&[]).unwrap();
    assert_eq!(found(WRITE), Some(state));
    drop(write());
    assert_eq!(found(WRITE), None);
}

#[test]
fn shared_image_vulkan_state_that_is_impossible_is_refused_and_the_scope_stays_open() {
    let compositor = start();
    let (owner, mut raw) = (compositor.connect(), compositor.raw());
    let image = painted(&owner, RED);
    raw.call(SHARED_IMAGES, "ImportSharedImage", &(image.mailbox().as_str(), Vec::<&str>::new())).unwrap();
    for (mode, values, words) in [
        ("write", &[0, EXTERNAL][..], "vulkan_layout 0"),
        ("write", &[1, 0], "vulkan_queue_family 0"),
        ("write", &[1], "go together"),
        ("read", &[1, EXTERNAL], "only a write"),
    ] {
        let begun = raw.call(SHARED_IMAGES, "BeginAccess", &(image.mailbox().as_str(), mode)).unwrap().body();
        let (scope, ..): (u64, Vec<OwnedFd>, Dict<'_>) = begun.deserialize().unwrap();
        let mut end = |options: Dict<'_>| raw.call(SHARED_IMAGES, "EndAccess", &(scope, Vec::<Fd<'_>>::new(), options));
        let options =
            ["vulkan_layout", "vulkan_queue_family"].into_iter().zip(values.iter().map(|&value| value.into()));
        end(options.collect()).unwrap_err().assert_is("InvalidArgument", &[words]);
        end(Dict::new()).unwrap();
    }
}
