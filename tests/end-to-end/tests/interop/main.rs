//! GPU interop with no DMA-BUF: host memory, opaque handles, and threads in place of sync_files.
//!
//! First: `cargo build --workspace --bins --features wgpu`.

mod common;
mod opaque;

use ash::vk::{self, ImageLayout as Layout, ImageUsageFlags as Use};
use common::validation::{Checks, has_errors, in_child, validated};
use common::{SIZES, assert_refused, create, demos};
use imagepipe_demo_interop::vulkan::Gpu;
use imagepipe_demo_interop::{HEIGHT, WIDTH, picture};
use imagepipe_sdk::{
    AccessMode, Buffer, ErrorKind, ImageFormat, ImageId, PixelFormat, SharedImageDescription, Time, Usage,
};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, assert_all, assert_picture};
use platform::gate;

mod platform {
    use imagepipe_sdk::{Fence, MemoryKind};

    pub const MEMORY: MemoryKind = MemoryKind::Memfd;

    pub fn shared_memory() -> Option<u64> {
        None
    }

    pub fn gate() -> (Fence, impl FnOnce() + Send) {
        let (worker, fence) = Fence::pair().unwrap();
        (fence, move || worker.signal().unwrap())
    }
}

validated! {
    shared_image_goes_between_processes_as_an_opaque_fd: All => opaque_between_processes;
    shared_image_in_wgpu_can_be_opaque: All => opaque_in_wgpu;
    shared_image_of_another_device_or_driver_is_refused: All => foreign_opaque;
    shared_image_that_vulkan_cannot_import_says_why: All => refusals;
    shared_image_in_vulkan_lets_safe_code_make_no_invalid_call: All => invalid_requests;
    shared_image_works_through_the_deprecated_calls: All => deprecated_calls;
    shared_image_is_shown_only_when_the_gpu_has_finished: ForHostSignals => unfinished_write;
}

fn format() -> ImageFormat {
    ImageFormat::new(WIDTH, HEIGHT).pixel_format(PixelFormat::XRGB8888)
}

fn opaque_between_processes() {
    let (mut compositor, gpu) = (demos::start(), Gpu::open().unwrap());
    let connection = compositor.connect();
    let mut image = gpu.sharing.create_opaque(&connection, format(), Use::COLOR_ATTACHMENT).unwrap();
    assert_eq!(image.shared().properties().memory, None);
    assert_eq!(
        image.begin_access(AccessMode::Read, Layout::GENERAL).unwrap_err().kind(),
        Some(ErrorKind::Uninitialized)
    );
    let access = image.begin_access(AccessMode::Write, Layout::COLOR_ATTACHMENT_OPTIMAL).unwrap();
    gpu.fill(&access.image().planes()[0], &picture(4)).unwrap();
    access.end().unwrap();

    let mirror = demos::mirror(&compositor, image.shared().mailbox().as_str());
    assert_picture(&compositor.capture(), 0, |x, y| demos::quarters(WIDTH - 1 - x, y));
    assert!(compositor.terminate().success());
    mirror.finish_valid();
}

fn opaque_in_wgpu() {
    use common::wgpu::{COPY, copy, import};
    let (compositor, gpu) = (Compositor::start(), imagepipe_demo_interop::wgpu::open().unwrap());
    let (connection, size) = (compositor.connect(), SIZES[1]);
    let [mut from, mut to] = [(); 2].map(|()| import(&gpu, create(&connection, size), COPY).unwrap());
    common::paint(from.shared(), common::pattern);
    let format = ImageFormat::new(size.0, size.1).pixel_format(PixelFormat::ARGB8888);
    // SAFETY: `copy` submits only inside accesses.
    let mut opaque = unsafe { gpu.create_opaque_unchecked(&connection, format, COPY) }.unwrap();
    copy(&gpu, &mut from, &mut opaque, || {});
    copy(&gpu, &mut import(&gpu, opaque.shared().clone(), COPY).unwrap(), &mut to, || {});
    common::assert_image(to.shared(), common::pattern);
}

fn foreign_opaque() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    let connection = compositor.connect();
    let image = gpu.sharing.create_opaque(&connection, format(), Use::SAMPLED).unwrap();
    let (text, real) = (image.shared().properties().opaque.clone().unwrap(), &image.shared().descriptors()[0]);
    let import = |text: &str, fd| {
        let description = SharedImageDescription::new(format(), [Usage::Gpu]).opaque(text);
        let forged = connection.create_shared_image_from(&description, &[fd]).unwrap();
        assert_refused(gpu.sharing.import_memory(forged.clone(), Use::SAMPLED), "opaque image cannot be checked");
        // SAFETY: each forgery is one that the SDK, or else lavapipe, notices.
        unsafe { gpu.sharing.import_unchecked(forged, Use::SAMPLED) }
    };
    let changed = |path: &str| {
        let (prefix, json) = text.split_once(' ').unwrap();
        let mut recipe: serde_json::Value = serde_json::from_str(json).unwrap();
        let number = recipe.pointer_mut(path).unwrap();
        *number = (number.as_u64().unwrap() ^ 64).into();
        format!("{prefix} {recipe}")
    };
    import(&text, real).unwrap();
    assert_refused(import(&changed("/device_uuid/15"), real), "another device");
    assert_refused(import(&changed("/driver_uuid/0"), real), "another driver");
    assert_refused(import(&changed("/driver_version"), real), "another driver");
    assert_refused(import(&changed("/size"), real), "size or type");
    assert_refused(import(&changed("/memory_type"), real), "size or type");
    assert_refused(import(&changed("/usage"), real), "usage must be some of");
    assert_refused(import("cuda 7", real), "cuda 7");
    assert_refused(import(&text, &Buffer::memfd(4096).unwrap().into()), "cannot import the memory");
    // SAFETY: it is as it was created.
    assert_refused(unsafe { gpu.sharing.import_unchecked(image.shared().clone(), Use::STORAGE) }, "not STORAGE");
}

fn refusals() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    let connection = compositor.connect();
    let for_cpu = connection.create_shared_image(&SharedImageDescription::new(format(), [Usage::CpuWrite])).unwrap();
    assert_refused(gpu.sharing.import_memory(for_cpu, Use::SAMPLED), "Usage::Gpu");

    let (shared, reader) = (create(&connection, SIZES[0]), compositor.connect());
    let read_only = reader.import_shared_image(shared.mailbox(), &[Usage::CpuRead]).unwrap();
    assert_refused(gpu.sharing.import_memory(read_only, Use::SAMPLED), "Usage::Gpu");
    assert_refused(gpu.sharing.import_memory(shared, Use::DEPTH_STENCIL_ATTACHMENT), "DEPTH_STENCIL_ATTACHMENT");

    let odd = SharedImageDescription::new(format().bytes_per_row(WIDTH * 4 + 2), [Usage::Gpu]);
    let odd = connection.create_shared_image_from(&odd, &[Buffer::memfd(1 << 20).unwrap()]).unwrap();
    assert!(!gpu.sharing.import_memory(odd, Use::SAMPLED).unwrap().is_zero_copy());
    assert_refused(
        gpu.sharing.create_opaque(&connection, format().pixel_format(PixelFormat::NV12), Use::SAMPLED),
        "RGB",
    );
    assert_refused(gpu.sharing.create_opaque(&connection, ImageFormat::new(0, 0), Use::SAMPLED), "coded_width");
}

/// The validation layer fails the test if any of these reaches the driver.
fn invalid_requests() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    let connection = compositor.connect();
    let shared = create(&connection, SIZES[0]);
    common::paint(&shared, common::pattern);
    for usage in [Use::TRANSIENT_ATTACHMENT, Use::VIDEO_DECODE_DST_KHR, Use::from_raw(1 << 30)] {
        assert_refused(gpu.sharing.import_memory(shared.clone(), usage), "usage must be some of");
        assert_refused(gpu.sharing.create_opaque(&connection, format(), usage), "usage must be some of");
        assert_eq!(gpu.sharing.modifiers(PixelFormat::XRGB8888, usage), [imagepipe_sdk::Modifier::LINEAR]);
    }

    let (drawn, sampled) = (
        [Layout::COLOR_ATTACHMENT_OPTIMAL, Layout::ATTACHMENT_OPTIMAL],
        [Layout::SHADER_READ_ONLY_OPTIMAL, Layout::READ_ONLY_OPTIMAL],
    );
    let never = [Layout::DEPTH_ATTACHMENT_OPTIMAL, Layout::PRESENT_SRC_KHR, Layout::from_raw(99)];
    for (usage, suited, unsuited) in [(Use::COLOR_ATTACHMENT, drawn, sampled), (Use::SAMPLED, sampled, drawn)] {
        let mut image = gpu.sharing.import_memory(shared.clone(), usage).unwrap();
        for layout in suited {
            image.begin_access(AccessMode::Read, layout).unwrap().end().unwrap();
        }
        for layout in unsuited.into_iter().chain(never) {
            assert_refused(image.begin_access(AccessMode::Read, layout), "layout");
            let mut access = image.begin_access(AccessMode::Read, Layout::GENERAL).unwrap();
            #[allow(deprecated)]
            assert_refused(access.set_layout(layout), "layout");
        }
    }

    let mut image = gpu.sharing.import_memory(shared, Use::SAMPLED).unwrap();
    std::mem::forget(image.begin_access(AccessMode::Read, Layout::TRANSFER_SRC_OPTIMAL).unwrap());
    assert_refused(image.begin_access(AccessMode::Read, Layout::GENERAL), "leaked");
}

#[allow(deprecated)]
fn deprecated_calls() {
    use common::wgpu::{COPY, copy};
    let (compositor, gpu) = (Compositor::start(), imagepipe_demo_interop::wgpu::open().unwrap());
    let (connection, size) = (compositor.connect(), SIZES[0]);
    let [mut from, mut to] = [(); 2].map(|()| gpu.import(create(&connection, size), COPY).unwrap());
    let format = ImageFormat::new(size.0, size.1).pixel_format(PixelFormat::ARGB8888);
    let mut opaque = gpu.create_opaque(&connection, format, COPY).unwrap();
    common::paint(from.shared(), common::pattern);
    copy(&gpu, &mut from, &mut opaque, || {});
    copy(&gpu, &mut opaque, &mut to, || {});
    common::assert_image(to.shared(), common::pattern);

    let vulkan = Gpu::open().unwrap();
    let mut image = vulkan.sharing.import(opaque.shared().clone(), Use::TRANSFER_SRC).unwrap();
    let mut access = image.begin_access(AccessMode::Read, Layout::GENERAL).unwrap();
    access.set_layout(Layout::GENERAL).unwrap();
    assert!(access.end().unwrap().wait(PATIENCE).unwrap());
}

fn unfinished_write() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open_without(&[ash::khr::external_semaphore_fd::NAME]).unwrap());
    let pipe = compositor.connect();
    let mut image = gpu.sharing.import_memory(create(&pipe, (64, 48)), Use::TRANSFER_DST).unwrap();
    common::paint(image.shared(), |_, _| [3, 2, 1, 255]);
    pipe.add_shared_image(ImageId(1), image.shared().mailbox()).unwrap();

    let (fence, open) = gate();
    let semaphore = gpu.sharing.semaphore_from_fence(&fence).unwrap();
    let access = image.begin_access(AccessMode::Write, Layout::GENERAL).unwrap();
    // SAFETY: this stalls the queue until the gate opens.
    drop(unsafe { gpu.sharing.fence_from_semaphore(semaphore.handle(), semaphore.value()) }.unwrap());
    let written = access.end().unwrap();
    drop(pipe.present_image(ImageId(1), Time::ASAP, &[], &[]).unwrap());
    pipe.round_trip().unwrap();
    compositor.step(2);
    assert_all(&compositor.capture(), BLACK);

    open();
    assert!(written.wait(PATIENCE).unwrap());
    compositor.step(1);
    assert_all(&compositor.capture(), [1, 2, 3]);
}

#[test]
fn shared_image_tests_notice_a_validation_error() {
    let leak = || {
        let gpu = Gpu::open().unwrap();
        // SAFETY: the only rule that this breaks is that the semaphore be destroyed before its device.
        unsafe { gpu.device.create_semaphore(&vk::SemaphoreCreateInfo::default(), None) }.unwrap();
    };
    if let Some(mut child) = in_child("::shared_image_tests_notice_a_validation_error", Checks::All, leak) {
        assert!(has_errors(&child.finish()));
    }
}
