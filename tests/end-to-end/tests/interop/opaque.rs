//! Opaque images that go between Vulkan, OpenGL ES and the compositor.

use ash::vk::{ImageLayout as Layout, ImageUsageFlags as Use};
use imagepipe_demo_interop::vulkan::Gpu;
use imagepipe_demo_interop::{HEIGHT, WIDTH, gles, picture};
use imagepipe_protocol::wire::Recipe;
use imagepipe_sdk::AccessMode::{Read, Write};
use imagepipe_sdk::*;
use imagepipe_tests_support::{BLACK, Clock, Compositor, PATIENCE, Renderer, assert_picture, launcher};
use imagepipe_tests_vulkan_layer::StandIn;

use crate::common::validation::{Process, validated};
use crate::common::vulkan::copy;
use crate::common::*;

validated! {
    shared_image_opaque_is_shown_in_place_or_says_why_not: All => shown;
    shared_image_opaque_goes_between_vulkan_and_gles: All => through_gles;
    shared_image_layout_and_owner_reach_the_barriers_of_other_processes: All => layout_travels;
    shared_image_opaque_looks_like_its_linear_twin_in_every_format_and_when_shrunk: All => formats;
}

/// The same handle, with another text.
fn altered(connection: &Connection, image: &SharedImage, change: fn(&mut Recipe)) -> SharedImage {
    let mut recipe = Recipe::parse(image.properties().opaque.as_ref().unwrap()).unwrap();
    change(&mut recipe);
    let description = SharedImageDescription::new(image.properties().format.clone(), [Usage::Gpu]);
    connection.create_shared_image_from(&description.opaque(recipe.to_text()), image.descriptors()).unwrap()
}

fn shown() {
    let (compositor, gpu) = (Compositor::with(with_vulkan()), Gpu::open().unwrap());
    let (writer, pipe, (width, height)) = (compositor.connect(), compositor.connect(), SIZES[0]);
    let format = ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888);
    let mut image = gpu.sharing.create_opaque(&writer, format, Use::empty()).unwrap();
    let mut source = gpu.sharing.import_memory(create(&writer, SIZES[0]), Use::empty()).unwrap();
    paint(source.shared(), pattern);
    copy(&gpu, &mut source, &mut image, || {});
    drop(image.begin_access(Read, Layout::GENERAL).unwrap().end().unwrap().wait(PATIENCE));

    let refusal = |change| pipe.add_shared_image(ImageId(1), altered(&writer, image.shared(), change).mailbox());
    assert_refused(refusal(|recipe| recipe.device_uuid[15] ^= 1), "another device");
    assert_refused(refusal(|recipe| recipe.driver_version ^= 1), "another driver");
    assert_refused(refusal(|recipe| recipe.usage &= !Use::SAMPLED.as_raw()), "not SAMPLED");
    assert_refused(refusal(|recipe| recipe.usage |= 1 << 30), "usage must be some of");
    assert_refused(refusal(|recipe| recipe.memory_type = 99), "size or type");

    pipe.add_shared_image(ImageId(1), image.shared().mailbox()).unwrap();
    present(&compositor, &pipe, ImageId(1));
    assert_picture(&compositor.capture(), 0, |x, y| [2, 1, 0].map(|channel| pattern(x, y)[channel]));
    let status = &compositor.status()["pipes"][0]["image"];
    assert_eq!([&status["memory"], &status["way"]], ["opaque", "in-place"]);
}

fn through_gles() {
    let (compositor, gpu, gl) = (Compositor::with(with_vulkan()), Gpu::open().unwrap(), gles::Gpu::open().unwrap());
    let (one, two) = (compositor.connect(), compositor.connect());
    // SAFETY: each is as it was created, or altered in a way that the SDK notices.
    let import = |shared| unsafe { gl.sharing.import_unchecked(shared) };
    let create_opaque = |format, (width, height)| {
        gpu.sharing
            .create_opaque(&one, ImageFormat::new(width, height).pixel_format(format), Use::COLOR_ATTACHMENT)
            .unwrap()
    };
    for size in SIZES {
        let mut ours = create_opaque(PixelFormat::ABGR8888, size);
        let mut plain = gpu.sharing.import_memory(create_as(&one, PixelFormat::ABGR8888, size), Use::empty()).unwrap();
        let mut theirs = import(two.import_shared_image(ours.shared().mailbox(), &[]).unwrap()).unwrap();
        paint(plain.shared(), pattern);
        copy(&gpu, &mut plain, &mut ours, || {});
        let access = theirs.begin_access(Write).unwrap();
        gl.fill(access.image().texture(), &[PATCH]).unwrap();
        access.end().unwrap();

        // This refusal spoils nothing.
        ours.begin_access(Write, Layout::COLOR_ATTACHMENT_OPTIMAL).unwrap().end_in_layout().unwrap();
        assert_refused(theirs.begin_access(Write), "GENERAL");
        assert_refused(theirs.begin_access(Read), "GENERAL");
        copy(&gpu, &mut ours, &mut plain, || {});
        assert_image(plain.shared(), patched(pattern));

        drop(ours.begin_access(Write, Layout::GENERAL).unwrap());
        paint(plain.shared(), pattern);
        theirs.begin_access_cleared(Read).unwrap().end().unwrap();
        copy(&gpu, &mut ours, &mut plain, || {});
        assert_image(plain.shared(), |_, _| [0; 4]);
    }

    let image = create_opaque(PixelFormat::ABGR8888, SIZES[0]);
    assert_refused(gl.sharing.import(image.shared().clone()), "import_unchecked");
    assert_refused(import(altered(&two, image.shared(), |recipe| recipe.device_uuid[15] ^= 1)), "another device");
    assert_refused(import(altered(&two, image.shared(), |recipe| recipe.driver_uuid[15] ^= 1)), "another driver");
    assert_refused(import(create_opaque(PixelFormat::XRGB2101010, SIZES[0]).shared().clone()), "use AB24");

    // Only Vulkan can make its new memory.
    let theirs = import(two.import_shared_image(image.shared().mailbox(), &[]).unwrap()).unwrap();
    let (mut ours, mut theirs) = (Discardable::new(image).unwrap(), Discardable::new(theirs).unwrap());
    drop(ours.lock().unwrap());
    assert!(one.trim(0).unwrap() > 0);
    assert_eq!(theirs.lock().unwrap_err().kind(), Some(ErrorKind::Discarded));
    ours.lock().unwrap().begin_access(Write, Layout::GENERAL).unwrap().end().unwrap();
    let mut renewed = theirs.lock().unwrap();
    assert!(renewed.is_intact() && renewed.is_new());
    renewed.begin_access(Read).unwrap().end().unwrap();
}

/// Software drivers ignore layouts, so this looks at what the driver is told.
fn layout_travels() {
    let (drivers, gpu) = ([(); 2].map(|()| StandIn::new(&[])), Gpu::open().unwrap());
    let launcher = launcher().output("320x240@60").clock(Clock::Real).renderer(Renderer::Vulkan);
    let launcher = drivers[0].environment().into_iter().fold(launcher, |all, (name, value)| all.env(name, value));
    let mut compositor = Compositor::with(launcher);
    let pipe = compositor.connect();
    let format = ImageFormat::new(WIDTH, HEIGHT).pixel_format(PixelFormat::XRGB8888);
    let mut image = gpu.sharing.create_opaque(&pipe, format, Use::COLOR_ATTACHMENT).unwrap();
    let access = image.begin_access(Write, Layout::COLOR_ATTACHMENT_OPTIMAL).unwrap();
    gpu.fill(&access.image().planes()[0], &picture(4)).unwrap();
    access.end_in_layout().unwrap();
    drivers.iter().for_each(|driver| drop(driver.take_barriers()));

    pipe.add_shared_image(ImageId(1), image.shared().mailbox()).unwrap();
    pipe.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap().wait().unwrap();
    assert_picture(&compositor.capture(), 0, demos::quarters);
    let mut mirror = compositor.command("demo-shared-mirror");
    let mut mirror = Process::spawn(mirror.arg(image.shared().mailbox().as_str()).envs(drivers[1].environment()));
    mirror.line("done");
    assert_picture(&compositor.capture(), 0, |x, y| demos::quarters(WIDTH - 1 - x, y));
    assert!(compositor.terminate().success());
    mirror.finish_valid();

    for driver in drivers {
        let barriers = driver.take_barriers().replace("COLOR_ATTACHMENT_OPTIMAL", "left");
        let barriers: Vec<_> = barriers.lines().filter(|line| line.contains("left")).take(4).collect();
        assert_eq!(
            barriers,
            ["left left external own", "left GENERAL - -", "GENERAL left - -", "left left own external"]
        );
    }
}

fn formats() {
    let (compositor, gpu) = (Compositor::with(with_vulkan()), Gpu::open().unwrap());
    let (pipe, (width, height)) = (compositor.connect(), SIZES[0]);
    let shown = |image: &SharedImage| {
        pipe.add_shared_image(ImageId(1), image.mailbox()).unwrap();
        present(&compositor, &pipe, ImageId(1));
        pipe.remove_image(ImageId(1)).unwrap();
        compositor.capture()
    };
    let compare = |format, tolerance| {
        let mut linear = gpu.sharing.import_memory(create_as(&pipe, format, SIZES[0]), Use::empty()).unwrap();
        let opaque =
            gpu.sharing.create_opaque(&pipe, ImageFormat::new(width, height).pixel_format(format), Use::empty());
        let mut opaque = opaque.unwrap();
        paint_planes(linear.shared());
        copy(&gpu, &mut linear, &mut opaque, || {});
        let left = opaque.begin_access(Write, Layout::SHADER_READ_ONLY_OPTIMAL).unwrap().end_in_layout();
        assert!(left.unwrap().wait(PATIENCE).unwrap());
        let expected = shown(linear.shared());
        assert_ne!(expected.pixel(3, 2), BLACK, "{format}");
        assert_picture(&shown(opaque.shared()), tolerance, |x, y| expected.pixel(x, y));
    };
    let can_be_opaque = |format: &&PixelFormat| format.encoding().unwrap().is_native();
    PixelFormat::ALL.iter().filter(can_be_opaque).for_each(|&format| compare(format, 0));
    // The CPU shrinks the one, and the GPU the other.
    pipe.configure(&LayerChanges::default().position((0, 0)).size((16, 4)).filter(Filter::Smooth)).unwrap();
    compare(PixelFormat::XRGB8888, 2);
}
