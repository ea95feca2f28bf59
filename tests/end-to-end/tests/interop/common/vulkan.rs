use std::time::Duration;

use ash::vk::{self, ImageLayout as Layout, ImageUsageFlags as Use};
use imagepipe_demo_interop::vulkan::{COLOUR_LAYER, Gpu};
use imagepipe_sdk::AccessMode::{Read, Write};
use imagepipe_sdk::gpu::vulkan::Image;
use imagepipe_sdk::{Error, ErrorKind, Fence, PixelFormat};
use imagepipe_tests_support::{Compositor, PATIENCE};

use super::validation::validated;
use super::*;

validated! {
    shared_image_in_vulkan_keeps_its_contents_or_begins_as_zeros: All => || contents(&Gpu::open().unwrap(), fits_in_place);
    shared_image_in_vulkan_can_be_had_cleared: All => cleared;
    shared_image_in_vulkan_has_every_format: All => || formats(&Gpu::open().unwrap());
    shared_image_in_vulkan_is_copied_where_it_cannot_be_imported: All => copies;
    shared_image_in_vulkan_waits_for_the_last_write: All => || both_ways(late_write);
    shared_image_in_vulkan_survives_a_stalled_or_dead_writer: All => failed_writer;
    shared_image_fences_convert_to_semaphores_and_back: ForHostSignals => || both_ways(semaphores);
    shared_image_in_vulkan_leaks_no_descriptor: All => || both_ways(leaks);
}

/// With sync_files if the driver has them, which the guest's must, and then without.
fn both_ways(test: fn(&Gpu)) {
    let gpu = Gpu::open().unwrap();
    assert!(gpu.sharing.has_sync_files() || crate::platform::MEMORY == MemoryKind::Memfd);
    if gpu.sharing.has_sync_files() {
        test(&gpu);
    }
    let gpu = Gpu::open_without(&[ash::khr::external_semaphore_fd::NAME]).unwrap();
    assert!(!gpu.sharing.has_sync_files());
    test(&gpu);
}

pub fn draw_patch(gpu: &Gpu, image: &mut Image, initialized: bool) {
    let access = image.begin_access(Write, Layout::COLOR_ATTACHMENT_OPTIMAL).unwrap();
    assert_eq!(access.was_initialized(), initialized);
    gpu.fill(&access.image().planes()[0], &[PATCH]).unwrap();
    access.end().unwrap();
}

pub fn copy(gpu: &Gpu, from: &mut Image, to: &mut Image, has_begun: impl FnOnce()) {
    let (source, target) = (Layout::TRANSFER_SRC_OPTIMAL, Layout::TRANSFER_DST_OPTIMAL);
    let reading = from.begin_access(Read, source).unwrap();
    has_begun();
    let writing = to.begin_access(Write, target).unwrap();
    gpu.run(|commands| {
        for (from, to) in reading.image().planes().iter().zip(writing.image().planes()) {
            let all = vk::ImageCopy::default().src_subresource(COLOUR_LAYER).dst_subresource(COLOUR_LAYER);
            let all = [all.extent(from.extent().into())];
            // SAFETY: the images are alike, and in these layouts.
            unsafe { gpu.device.cmd_copy_image(commands, from.handle(), source, to.handle(), target, &all) };
        }
    })
    .unwrap();
    reading.end().unwrap();
    writing.end().unwrap();
}

/// Without modifiers the GPU copies a DMA-BUF, and without any way to import the memory the CPU does.
fn copies() {
    let (modifiers, host) = (ash::ext::image_drm_format_modifier::NAME, ash::ext::external_memory_host::NAME);
    for missing in [&[modifiers, host][..], &[modifiers, host, ash::ext::external_memory_dma_buf::NAME]] {
        let gpu = Gpu::open_without(missing).unwrap();
        assert_eq!(gpu.sharing.memory_kinds().last(), Some(&MemoryKind::Memfd));
        contents(&gpu, |_| false);
        formats(&gpu);
    }
}

fn contents(gpu: &Gpu, fits_in_place: fn(u32) -> bool) {
    let compositor = Compositor::start();
    let (ours, theirs) = (compositor.connect(), compositor.connect());
    for size in SIZES {
        let shared = create(&theirs, size);
        let imported = ours.import_shared_image(shared.mailbox(), &[Usage::Gpu]).unwrap();
        let mut image = gpu.sharing.import_memory(imported, Use::COLOR_ATTACHMENT).unwrap();
        assert_eq!(image.is_zero_copy(), fits_in_place(size.0));
        assert_eq!(image.begin_access(Read, Layout::GENERAL).unwrap_err().kind(), Some(ErrorKind::Uninitialized));
        assert_refused(image.begin_access(Write, Layout::UNDEFINED), "UNDEFINED");

        for under in [pattern, |x, y| pattern(y, x)] {
            paint(&shared, under);
            draw_patch(gpu, &mut image, true);
            assert_image(&shared, patched(under));
        }

        let reading = image.begin_access(Read, Layout::GENERAL).unwrap();
        assert_eq!(shared.begin_access(Write).unwrap_err().kind(), Some(ErrorKind::AccessConflict));
        drop(reading);
        assert_image(&shared, patched(|x, y| pattern(y, x)));

        drop(image.begin_access(Write, Layout::GENERAL).unwrap());
        assert_eq!(shared.begin_access(Read).unwrap_err().kind(), Some(ErrorKind::Uninitialized));
        draw_patch(gpu, &mut image, false);
        assert_image(&shared, patched(|_, _| [0; 4]));

        change_layout(gpu, &mut image);
        assert_image(&shared, patched(|_, _| [0; 4]));
    }
}

fn cleared() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    let connection = compositor.connect();
    for size in SIZES {
        let mut image = gpu.sharing.import_memory(create(&connection, size), Use::SAMPLED).unwrap();
        reads_cleared(&image.shared().clone(), || {
            image.begin_access_cleared(Read, Layout::GENERAL).unwrap().end().unwrap()
        });
    }
}

fn change_layout(gpu: &Gpu, image: &mut Image) {
    let (old, new, all) = (Layout::GENERAL, Layout::TRANSFER_SRC_OPTIMAL, vk::PipelineStageFlags::ALL_COMMANDS);
    let mut access = image.begin_access(Write, old).unwrap();
    let whole =
        vk::ImageSubresourceRange::default().aspect_mask(COLOUR_LAYER.aspect_mask).level_count(1).layer_count(1);
    let barrier = vk::ImageMemoryBarrier::default().image(access.image().handle()).subresource_range(whole);
    let barriers = [barrier.old_layout(old).new_layout(new)];
    // SAFETY: the image is in the old layout.
    gpu.run(|it| unsafe { gpu.device.cmd_pipeline_barrier(it, all, all, Default::default(), &[], &[], &barriers) })
        .unwrap();
    // SAFETY: the barrier has left it so.
    unsafe { access.set_layout_unchecked(new) }.unwrap();
    access.end().unwrap();
}

fn formats(gpu: &Gpu) {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    // With 12 rows, a chroma plane has 6, and lavapipe wants memory for 8.
    for (format, size) in PixelFormat::ALL.iter().flat_map(|&format| [(format, (512, 12)), (format, (45, 19))]) {
        let shared = [(); 2].map(|()| create_as(&connection, format, size));
        paint_planes(&shared[0]);
        let before = planes(&shared[0]);
        let [mut from, mut to] = shared.clone().map(|shared| gpu.sharing.import_memory(shared, Use::SAMPLED).unwrap());
        copy(gpu, &mut from, &mut to, || {});
        assert!(planes(&shared[1]) == before && planes(&shared[0]) == before, "{format} at {size:?}");
    }
}

fn late_write(gpu: &Gpu) {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    for size in SIZES {
        let [mut from, mut to] =
            [(); 2].map(|()| gpu.sharing.import_memory(create(&connection, size), Use::SAMPLED).unwrap());
        let write = LateWrite::start(
            from.shared(),
            gpu.sharing.has_sync_files() && crate::platform::MEMORY == MemoryKind::DmaBuf,
        );
        copy(gpu, &mut from, &mut to, || write.reader_has_begun());
        write.finish();
        assert_image(to.shared(), pattern);
    }
}

fn failed_writer() {
    let (compositor, gpu) = (Compositor::start(), Gpu::open().unwrap());
    let (ours, theirs) = (compositor.connect(), compositor.connect());
    let shared = create(&theirs, SIZES[0]);
    let imported = ours.import_shared_image(shared.mailbox(), &[]).unwrap();
    let mut image = gpu.sharing.import_memory(imported, Use::COLOR_ATTACHMENT).unwrap();
    let (worker, fence) = Fence::pair().unwrap();
    shared.begin_access(Write).unwrap().end(&[&fence]).unwrap();

    ours.set_timeout(Duration::from_millis(300));
    assert!(matches!(image.begin_access(Read, Layout::GENERAL), Err(Error::TimedOut)));
    ours.set_timeout(PATIENCE);
    drop(worker);
    assert_eq!(image.begin_access(Read, Layout::GENERAL).unwrap_err().kind(), Some(ErrorKind::Uninitialized));

    // Neither failure has left a scope open, or the queue stuck.
    draw_patch(&gpu, &mut image, false);
    assert_image(&shared, patched(|_, _| [0; 4]));
}

/// Submits a batch that waits for `fence` and signals a semaphore. Checks that it is held until `open` is called.
fn relay(gpu: &Gpu, fence: &Fence, open: impl FnOnce(), binary: bool) {
    let (device, semaphore) = (&gpu.device, gpu.sharing.semaphore_from_fence(fence).unwrap());
    assert_eq!(semaphore.value().is_none(), binary);
    let mut timeline = vk::SemaphoreTypeCreateInfo::default().semaphore_type(vk::SemaphoreType::TIMELINE);
    // SAFETY: the semaphores outlive the batch, which has been submitted by the time of the conversion.
    unsafe {
        let signal =
            [device.create_semaphore(&vk::SemaphoreCreateInfo::default().push_next(&mut timeline), None).unwrap()];
        let (wait, value) = ([semaphore.handle()], [semaphore.value().unwrap_or(0)]);
        let mut values =
            vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&value).signal_semaphore_values(&[7]);
        let batch = vk::SubmitInfo::default().wait_semaphores(&wait).signal_semaphores(&signal).push_next(&mut values);
        let batch = batch.wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
        device.queue_submit(gpu.queue, &[batch], vk::Fence::null()).unwrap();

        // Exporting a sync_file may block until the work can run, and one is exported only behind a binary wait.
        let convert = || gpu.sharing.fence_from_semaphore(signal[0], Some(7)).unwrap();
        let early = (!binary).then(convert);
        std::thread::sleep(Duration::from_millis(200));
        assert_eq!(device.get_semaphore_counter_value(signal[0]), Ok(0));
        assert!(early.as_ref().is_none_or(|fence| !fence.is_signalled().unwrap()));
        open();
        assert!(early.unwrap_or_else(convert).wait(PATIENCE).unwrap());
        assert_eq!(device.get_semaphore_counter_value(signal[0]), Ok(7));
        device.queue_wait_idle(gpu.queue).unwrap();
        device.destroy_semaphore(signal[0], None);
    }
}

fn semaphores(gpu: &Gpu) {
    let in_guest = crate::platform::MEMORY == MemoryKind::DmaBuf;
    let (fence, open) = crate::platform::gate();
    relay(gpu, &fence, open, in_guest && gpu.sharing.has_sync_files());
    for fence in [Fence::new()].into_iter().chain(in_guest.then(Fence::timeline)).map(Result::unwrap) {
        relay(gpu, &fence, || fence.signal().unwrap(), false);
    }

    // An abandoned fence lets the queue go on, and is refused from then on.
    let (worker, fence) = Fence::pair().unwrap();
    relay(gpu, &fence, || drop(worker), false);
    assert!(matches!(gpu.sharing.semaphore_from_fence(&fence), Err(Error::FenceAbandoned)));

    let fence = Fence::new().unwrap();
    drop(gpu.sharing.semaphore_from_fence(&fence).unwrap());
    fence.signal().unwrap();
    let signalled = gpu.sharing.semaphore_from_fence(&fence).unwrap();
    // SAFETY: it is signalled already, and lasts until the wait has ended.
    let again = unsafe { gpu.sharing.fence_from_semaphore(signalled.handle(), signalled.value()) }.unwrap();
    assert!(again.wait(PATIENCE).unwrap());
    // SAFETY: no other thread has the queue. The layer cannot tell from our fence that the batch has finished.
    unsafe { gpu.device.queue_wait_idle(gpu.queue) }.unwrap();
}

fn leaks(gpu: &Gpu) {
    let compositor = Compositor::start();
    let connection = compositor.connect();
    let round = || {
        for size in SIZES {
            let mut image = gpu.sharing.import_memory(create(&connection, size), Use::COLOR_ATTACHMENT).unwrap();
            for _ in 0..3 {
                image.begin_access(Write, Layout::GENERAL).unwrap().end().unwrap();
            }
        }
        connection.round_trip().unwrap();
    };
    let count = || std::fs::read_dir("/proc/self/fd").unwrap().count();
    round();
    let before = count();
    (0..3).for_each(|_| round());
    imagepipe_tests_support::eventually("the descriptors are closed", || count() <= before);
}
