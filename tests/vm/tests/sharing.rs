//! What needs the virtual machine: memory pressure, DMA-BUFs and the kernel's own fences.

#[path = "../../end-to-end/tests/sharing/common.rs"]
mod common;

use std::path::Path;
use std::process::Command;

use common::*;
use imagepipe_tests_vm::{SwSync, kernel_figure, run};

/// A process that outgrows a small cgroup, in which the kernel then stalls it. Only asking for more stalls it, so it
/// must never have enough: `tail` keeps a line that has no end.
fn memory_hog(cgroup: &Path) -> Running {
    let script = r#"echo $$ >"$0/cgroup.procs" && exec tail /dev/zero"#;
    Running::spawn(Command::new("sh").args(["-c", script]).arg(cgroup))
}

#[test]
fn shared_image_is_evicted_under_real_memory_pressure() {
    run("mountpoint -q /sys/fs/cgroup || mount -t cgroup2 none /sys/fs/cgroup
         cd /sys/fs/cgroup && echo +memory >cgroup.subtree_control && mkdir -p squeezed
         echo 8M >squeezed/memory.high");
    let cgroup = Path::new("/sys/fs/cgroup/squeezed");
    // The cgroup's own pressure, and then by default the whole machine's.
    for config in [format!("pressure_file = {:?}", cgroup.join("memory.pressure")), String::new()] {
        let compositor = Compositor::with(launcher().output("64x48").config(format!("[discardable]\n{config}\n")));
        let connection = compositor.connect();
        let (locked, _plain) = (painted(&connection, GREEN), painted(&connection, BLUE));
        let _lock = locked.lock().unwrap();
        let unlocked = discardable(&connection, RED);
        assert_eq!(states(&compositor), ["locked", "non-discardable", "unlocked"]);

        let _hog = memory_hog(cgroup);
        eventually("the unlocked image is evicted", || resident_bytes(&unlocked) == 0);
        assert_eq!(states(&compositor), ["locked", "non-discardable", "discarded"]);
        // It is still listening.
        let another = discardable(&connection, RED);
        eventually("the next one is evicted", || resident_bytes(&another) == 0);
        assert_eq!(colour_of(&locked), GREEN);
    }
}

#[test]
fn shared_image_usage_picks_the_backing_and_a_dma_buf_is_written_read_and_shown() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let compositor = Compositor::with(calm("").renderer(renderer));
        let (writer, pipe) = (compositor.connect(), compositor.connect());
        assert_eq!(create(&writer).properties().memory, Some(MemoryKind::Memfd));
        let description = SharedImageDescription::new(format(64, 48), [Usage::CpuRead, Usage::CpuWrite, Usage::Gpu]);
        let image = writer.create_shared_image(&description).unwrap();
        assert_eq!(image.properties().memory, Some(MemoryKind::DmaBuf));
        paint(&image, GREEN, &[]);
        show(&pipe, 1, &image, &[]);
        compositor.step(1);
        assert_all(&compositor.capture(), GREEN);
        assert_eq!(colour_of(&import(&pipe, &image)), GREEN);

        let existing = SharedImageDescription::new(image.properties().format.clone(), CPU);
        assert_eq!(colour_of(&pipe.create_shared_image_from(&existing, image.descriptors()).unwrap()), GREEN);
    }
}

#[test]
fn shared_image_discardable_dma_buf_becomes_free_pages_once_its_last_holder_lets_go() {
    // With those in the processor's own lists.
    let free_bytes =
        || ["nr_free_pages ", "count:"].map(|label| kernel_figure("/proc/zoneinfo", label) << 12).iter().sum::<u64>();
    let compositor = start();
    let (owner, other) = (compositor.connect(), compositor.connect());
    let description = SharedImageDescription::new(format(4096, 2048), CPU).memory([MemoryKind::DmaBuf]);
    let image = owner.create_shared_image(&description).unwrap();
    let (imported, size) = (import(&other, &image), image.properties().size_bytes);
    other.add_shared_image(ImageId(1), image.mailbox()).unwrap();
    let mut entries = [image, imported].map(|image| Discardable::new(image).unwrap());
    entries.iter_mut().for_each(|entry| drop(entry.lock().unwrap()));

    let before = free_bytes();
    let freed = || free_bytes().saturating_sub(before);
    assert_eq!(owner.trim(0).unwrap(), size);
    assert!(entries[0].release_if_evicted() && freed() < size / 4);
    assert!(entries[1].release_if_evicted());
    eventually("the pages are free", || freed() > size * 3 / 4);
    println!("{} of {size} bytes are free again", freed());
}

#[test]
fn shared_image_discardable_dma_buf_is_renewed_by_whoever_made_it() {
    let compositor = start();
    let (owner, other) = (compositor.connect(), compositor.connect());
    let allocate = |width| {
        let description = SharedImageDescription::new(format(width, 48), CPU).memory([MemoryKind::DmaBuf]);
        owner.create_shared_image(&description).unwrap()
    };
    let (allocated, lent) = (allocate(64), allocate(64));
    let existing = SharedImageDescription::new(lent.properties().format.clone(), CPU);
    let own = owner.create_shared_image_from(&existing, lent.descriptors()).unwrap();
    let [reader_of_allocated, reader_of_own] =
        [&allocated, &own].map(|image| other.import_shared_image(image.mailbox(), &[Usage::CpuRead]).unwrap());
    other.add_shared_image(ImageId(1), allocated.mailbox()).unwrap();
    drop(owner.lock_shared_images([&allocated, &own]).unwrap());
    let charged = || compositor.status()["memory"]["allocated_bytes"].take();
    let before = charged();
    assert_eq!(owner.trim(0).unwrap(), 2 * lent.properties().size_bytes);

    assert_refused(allocated.renew_from(lent.descriptors()), ErrorKind::InvalidArgument);
    let reader = reader_of_allocated.renew().unwrap();
    paint(&allocated.renew().unwrap(), GREEN, &[]);
    assert_eq!((colour_of(&reader), charged()), (GREEN, before));

    assert_refused(own.renew(), ErrorKind::Discarded);
    assert_refused(own.renew_from(allocate(128).descriptors()), ErrorKind::InvalidBuffer);
    assert_refused(reader_of_own.renew_from(lent.descriptors()), ErrorKind::UsageDenied);
    paint(&own.renew_from(allocate(64).descriptors()).unwrap(), BLUE, &[]);
    assert_eq!(colour_of(&reader_of_own.renew().unwrap()), BLUE);

    owner.trim(0).unwrap();
    let (acquire, release) = (Fence::new().unwrap(), Fence::new().unwrap());
    let present = other.present_image(ImageId(1), Time::ASAP, &[&acquire], &[&release]).unwrap();
    assert_closed(present.wait(), ErrorKind::Discarded, "evicted");
    assert!(release.wait(PATIENCE).unwrap());
}

#[test]
fn shared_image_hands_on_sync_files_and_syncobj_points() {
    let compositor = start();
    let (writer, reader) = (compositor.connect(), compositor.connect());
    let (image, (gpu, sync_file), point) = (create(&writer), SwSync::new(), Fence::timeline().unwrap());
    paint(&image, RED, &[&sync_file, &point]);
    show(&reader, 1, &image, &[]);
    let scope = import(&reader, &image).begin_access(READ).unwrap();
    let signalled = || scope.fences().iter().filter(|fence| fence.is_signalled().unwrap()).count();
    assert_eq!((scope.fences().len(), signalled()), (2, 0));
    point.signal().unwrap();
    eventually("the point is seen", || signalled() == 1);

    // Work that a GPU has accepted goes on without the process that submitted it.
    drop(writer);
    compositor.step(1);
    assert_all(&compositor.capture(), BLACK);
    gpu.signal();
    scope.wait().unwrap();
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
}

#[test]
fn shared_image_is_uninitialized_after_failed_gpu_work_or_a_point_whose_owner_is_killed() {
    let compositor = start();
    let connection = compositor.connect();
    let (image, (gpu, sync_file)) = (create(&connection), SwSync::new());
    paint(&image, RED, &[&sync_file]);
    let reader = image.begin_access(READ).unwrap();
    drop(gpu);
    assert_refused(reader.wait(), ErrorKind::Uninitialized);
    drop(reader);

    let writer = Actor::holding(&compositor, &[&image], &["begin write", "end-unfinished point"]);
    let reader = image.begin_access(READ).unwrap();
    drop(writer);
    assert_refused(reader.wait(), ErrorKind::Uninitialized);
}
