//! Making and importing images, and what is refused.

use std::collections::HashSet;
use std::os::fd::{AsFd, OwnedFd};

use imagepipe_os::mapping::Mapping;

use crate::common::*;

#[test]
fn shared_image_importers_get_the_same_memory_and_properties_in_every_format() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    let mut mailboxes = HashSet::new();
    for (&pixel_format, size) in PixelFormat::ALL.iter().flat_map(|format| [(format, (64, 48)), (format, (33, 17))]) {
        let format = ImageFormat::new(size.0, size.1).pixel_format(pixel_format).transform(Transform::FlipVertical);
        let image = one.create_shared_image(&SharedImageDescription::new(format, CPU)).unwrap();
        let (imported, layout) = (import(&two, &image), image.layout().unwrap());
        assert_eq!(imported.properties(), image.properties());
        assert_eq!(image.properties().memory, Some(MemoryKind::Memfd));
        assert_eq!(((layout.width, layout.height), layout.transform), (size, Transform::FlipVertical));
        assert!(image.mailbox().as_str().len() >= 32 && mailboxes.insert(image.mailbox().clone()));

        let planes = 0..layout.planes.len();
        let mut scope = image.begin_access(WRITE).unwrap();
        for index in planes.clone() {
            scope.pixels_mut().unwrap().rows(index).for_each(|row| row.fill(index as u8 + 1));
        }
        scope.end(&[]).unwrap();
        let scope = imported.begin_access(READ).unwrap();
        let pixels = scope.pixels().unwrap();
        for index in planes {
            assert!(
                pixels.rows(index).flat_map(|row| row.to_vec()).all(|byte| byte == index as u8 + 1),
                "{pixel_format}"
            );
        }
    }
}

#[test]
fn shared_image_of_existing_buffers_is_that_memory_and_starts_initialized() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    let mut planes = [16 * 8, 16 * 4].map(|size| Buffer::memfd(size).unwrap());
    let description = SharedImageDescription::new(ImageFormat::new(16, 8).pixel_format(PixelFormat::NV12), CPU);
    let image = one.create_shared_image_from(&description, &planes).unwrap();
    planes[0].view_mut().unwrap().fill(7);
    planes[1].view_mut().unwrap().fill(9);
    let scope = import(&two, &image).begin_access(READ).unwrap();
    let pixels = scope.pixels().unwrap();
    let bytes = |plane| pixels.rows(plane).flat_map(|row| row.to_vec()).collect::<Vec<_>>();
    assert_eq!((bytes(0), bytes(1)), (vec![7; 128], vec![9; 64]));

    let unwritten = one.create_shared_image_from(&description.initialized(false), &planes).unwrap();
    assert_refused(unwritten.begin_access(READ), ErrorKind::Uninitialized);
    assert_eq!(colour_of(&one.create_shared_image(&crate::common::description().initialized(true)).unwrap()), BLACK);
}

#[test]
fn shared_image_of_an_opaque_handle_is_passed_on_but_neither_mapped_nor_shown() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    let handle = Buffer::memfd(10).unwrap();
    let description = SharedImageDescription::new(format(64, 48), [Usage::Gpu]).opaque("some driver");
    let image = one.create_shared_image_from(&description, &[&handle]).unwrap();
    let imported = import(&two, &image);
    assert_eq!((imported.properties().opaque.as_deref(), imported.layout()), (Some("some driver"), None));
    let inode = |fd| rustix::fs::fstat(fd).unwrap().st_ino;
    assert_eq!(inode(imported.descriptors()[0].as_fd()), inode(handle.as_fd()));

    let scope = imported.begin_access(READ).unwrap();
    assert_refused(image.begin_access(WRITE), ErrorKind::AccessConflict);
    assert!(matches!(scope.pixels(), Err(Error::InvalidInput(_))));
    assert_refused(two.add_shared_image(ImageId(1), image.mailbox()), ErrorKind::InvalidImage);
    assert_refused(image.lock(), ErrorKind::Unsupported);
}

#[test]
fn shared_image_read_only_import_cannot_write_by_any_means() {
    let compositor = start();
    let (one, two) = (compositor.connect(), compositor.connect());
    let image = painted(&one, RED);
    assert_refused(two.import_shared_image(image.mailbox(), &[Usage::Gpu]), ErrorKind::UsageDenied);
    assert_eq!(oldest(&compositor)["holders"], 1);

    let imported = two.import_shared_image(image.mailbox(), &[Usage::CpuRead]).unwrap();
    let fd = &imported.descriptors()[0];
    assert_refused(imported.begin_access(WRITE), ErrorKind::UsageDenied);
    Mapping::read_write(fd, SIZE).unwrap_err();
    rustix::io::pwrite(fd, &[0; 4], 0).unwrap_err();
    imagepipe_os::memfd::discard(fd, SIZE).unwrap_err();
    assert_eq!(colour_of(&imported), RED);
    paint(&image, BLUE, &[]);
    assert_eq!(colour_of(&imported), BLUE);
}

#[test]
fn shared_image_bad_descriptions_are_refused_by_name_and_leave_nothing() {
    use ErrorKind::*;
    let compositor = start();
    let connection = compositor.connect();
    let baseline = compositor.status()["memory"].take();
    let of = |format| SharedImageDescription::new(format, CPU);
    let gpu = || SharedImageDescription::new(format(64, 48), [Usage::Gpu]);
    let memfd = |size| vec![OwnedFd::from(Buffer::memfd(size).unwrap())];
    let eventfd = || vec![OwnedFd::from(Fence::new().unwrap())];
    let tiled = Modifier(1 << 56 | 1);
    let cases = [
        (SharedImageDescription::new(format(64, 48), []), vec![], InvalidArgument),
        (of(ImageFormat::new(64, 48)), vec![], InvalidImage),
        (of(format(0, 48)), vec![], InvalidImage),
        (of(format(64, 48).pixel_format(PixelFormat(1))), vec![], InvalidImage),
        (of(format(64, 48).color_space(ColorSpace::Rec709)), vec![], InvalidImage),
        (of(format(64, 48).display_rect(Region::new(1, 0, 64, 48))), vec![], InvalidImage),
        (of(format(64, 48).bytes_per_row(512)), vec![], InvalidArgument),
        (description().modifiers([tiled]), vec![], ConstraintsConflict),
        (description(), memfd(SIZE - 1), InvalidImage),
        (description(), eventfd(), InvalidBuffer),
        (description().memory([MemoryKind::Memfd]), memfd(SIZE), InvalidArgument),
        (of(format(64, 48).modifier(tiled)), memfd(SIZE), InvalidImage),
        (gpu().opaque("x"), vec![], InvalidArgument),
        (gpu().opaque("x"), eventfd(), InvalidBuffer),
        (gpu().opaque("x".repeat(1025)), memfd(1), InvalidArgument),
        (description().opaque("x"), memfd(1), UsageDenied),
    ];
    for (description, existing, kind) in cases {
        println!("{description:?}");
        assert_refused(connection.create_shared_image_from(&description, &existing), kind);
    }
    assert_eq!(sharing(&compositor)["count"], 0);
    eventually("nothing is held", || compositor.status()["memory"] == baseline);
}

#[test]
fn shared_image_calls_need_a_mailbox_that_the_caller_holds_in_the_right_way() {
    let compositor = start();
    let (connection, mut raw) = (compositor.connect(), compositor.raw());
    let image = create(&connection);
    let mailbox = image.mailbox().as_str();
    assert_refused(connection.import_shared_image(&"nonsense".into(), &[]), ErrorKind::UnknownMailbox);
    assert_refused(connection.add_shared_image(ImageId(1), &"nonsense".into()), ErrorKind::UnknownMailbox);
    assert_refused(connection.add_shared_image(ImageId(0), image.mailbox()), ErrorKind::InvalidId);
    connection.add_shared_image(ImageId(1), image.mailbox()).unwrap();
    assert_refused(connection.add_shared_image(ImageId(1), image.mailbox()), ErrorKind::DuplicateId);

    for method in ["ReleaseSharedImage", "LockSharedImage"] {
        raw.call(SHARED_IMAGES, method, &(mailbox,)).unwrap_err().assert_is("UnknownMailbox", &["import"]);
    }
    let refusal = raw.call(SHARED_IMAGES, "ImportSharedImage", &(mailbox, vec!["all"])).unwrap_err();
    refusal.assert_is("InvalidArgument", &["cpu-read"]);
    raw.call(SHARED_IMAGES, "ImportSharedImage", &(mailbox, vec!["cpu-read"])).unwrap();
    raw.call(SHARED_IMAGES, "DestroySharedImage", &(mailbox, ""))
        .unwrap_err()
        .assert_is("UnknownMailbox", &["creator"]);
    raw.call(SHARED_IMAGES, "ReleaseSharedImage", &(mailbox,)).unwrap();
    raw.call(SHARED_IMAGES, "ReleaseSharedImage", &(mailbox,)).unwrap_err().assert_is("UnknownMailbox", &[]);
}

#[test]
fn shared_image_count_size_and_memory_are_limited() {
    let limits = format!("[limits]\nshared_images = 2\nimage_side = 256\nallocated_memory = {}", 3 * SIZE);
    let compositor = Compositor::with(calm(&limits));
    let [maker, importer, wide, large] = [(); 4].map(|()| compositor.connect());
    // What has been dropped no longer counts.
    (0..5).for_each(|_| drop(create(&maker)));
    let images = [create(&maker), create(&maker), create(&wide)];
    let _held = [0, 1, 1].map(|index| import(&importer, &images[index]));
    assert_closed(importer.import_shared_image(images[2].mailbox(), &[]), ErrorKind::LimitExceeded, "shared_images");
    assert_closed(maker.create_shared_image(&description()), ErrorKind::LimitExceeded, "shared_images");
    let sized = |width, height| SharedImageDescription::new(format(width, height), CPU);
    assert_closed(wide.create_shared_image(&sized(257, 1)), ErrorKind::LimitExceeded, "image_side");
    assert_closed(large.create_shared_image(&sized(256, 256)), ErrorKind::LimitExceeded, "allocated_memory");
}

#[test]
fn shared_image_status_lists_only_so_many() {
    let compositor = Compositor::with(calm("[limits]\nshared_images = 2000"));
    let mut raw = compositor.raw();
    let arguments = (description().to_dict(), Vec::<raw::Fd<'_>>::new());
    (0..1030).for_each(|_| drop(raw.call(SHARED_IMAGES, "CreateSharedImage", &arguments).unwrap()));
    assert_eq!((&sharing(&compositor)["count"], states(&compositor).len()), (&json!(1030), 1024));
}
