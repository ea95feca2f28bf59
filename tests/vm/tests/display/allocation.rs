//! Where a collection's memory comes from, with the guest's own GBM and with a shim that acts as other drivers' does.

use imagepipe_sdk::*;
use imagepipe_tests_support::{Compositor, Launcher, Renderer};
use imagepipe_tests_vm::*;

use crate::{drive, exporter, placement};

/// What the kernel calls the exporter of vkms's buffers.
const VKMS_MEMORY: &str = "drm";

fn with_gbm_of(driver: &str, launcher: Launcher) -> Compositor {
    Compositor::with(launcher.env("LD_PRELOAD", concat!(env!("OUT_DIR"), "/gbm-shim.so")).env("GBM_SHIM", driver))
}

fn three_buffers(connection: &Connection, usage: &[Usage]) -> Collection {
    let token = connection.allocate_shared_collection().unwrap();
    let image = ImageConstraints::new(PixelFormat::XRGB8888).min_size(256, 64);
    let constraints = Constraints::default().usage(usage).min_buffer_count(3).image_formats([image]);
    connection.set_constraints(&token, &constraints).unwrap();
    connection.wait_for_buffers_allocated(&token).unwrap().wait().unwrap()
}

#[test]
fn the_allocator_picks_by_usage_format_and_renderer() {
    use Usage::*;
    for (renderer, for_the_gpu) in [(Renderer::Vulkan, "virtio_gpu"), (Renderer::Cpu, "udmabuf")] {
        let compositor = Compositor::with(on_device(VIRTIO, renderer, ""));
        let connection = compositor.connect();
        for (usage, format, expected) in [
            (&[Gpu][..], PixelFormat::XRGB8888, for_the_gpu),
            (&[CpuWrite, Scanout], PixelFormat::ARGB8888, "virtio_gpu"),
            (&[CpuWrite, Gpu], PixelFormat::XRGB8888, "udmabuf"),
            (&[Video], PixelFormat::NV12, "udmabuf"),
        ] {
            let mut collection = allocate(&connection, usage, format, (101, 50));
            assert_eq!(collection.settings.memory, MemoryKind::DmaBuf);
            assert_eq!(collection.settings.image.unwrap().modifier, Modifier::LINEAR);
            let buffer = &mut collection.buffers[0];
            assert_eq!(exporter(buffer), expected, "{usage:?} {format}");
            assert!(buffer.size() >= collection.settings.size_bytes);
            assert!(buffer.view_mut().unwrap().to_vec().iter().all(|&byte| byte == 0));
        }
    }
}

#[test]
fn every_allocator_and_the_canvases_leave_a_spare_page() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Vulkan, "quirks.gbm_canvases = false"));
    let connection = compositor.connect();
    for (usage, expected) in [(Usage::Gpu, "virtio_gpu"), (Usage::CpuWrite, "udmabuf"), (Usage::Scanout, VKMS_MEMORY)] {
        let Collection { buffers, settings, .. } = three_buffers(&connection, &[usage]);
        assert_eq!(exporter(&buffers[0]), expected);
        assert!(buffers[0].size() >= u64::from(settings.image.unwrap().bytes_per_row) * 64 + 4096, "{expected}");
    }
    assert_eq!(drive(&compositor)[1], "dumb");
    let sizes = run(
        "grep -A20 'allocated by = kms' /sys/kernel/debug/dri/1/framebuffer | sed -n 's/^\t*size=\\([0-9]*\\)$/\\1/p'",
    );
    let sizes: Vec<u32> = String::from_utf8(sizes).unwrap().lines().map(|size| size.parse().unwrap()).collect();
    assert!(matches!(sizes[..], [first, second] if first.min(second) >= 640 * 480 * 4 + 4096), "{sizes:?}");
}

#[test]
fn scanout_buffers_come_from_a_display_that_has_no_gpu_and_reach_its_plane() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let (producer, picture) = (Producer::at(&compositor, "full", (0, 0)), Picture::pattern(SCREEN, 1));
    let image = producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &picture, 255);
    assert_eq!(exporter(&image.buffer), VKMS_MEMORY);
    producer.display(image.id);
    assert_eq!(placement(&compositor, "full"), "primary");
    Writeback::new(&compositor).picture().assert_is("display-memory", &picture, 0);
}

#[test]
fn without_a_udmabuf_to_trust_what_the_cpu_reads_is_a_memfd() {
    let hidden = || {
        run("mv /dev/udmabuf /dev/hidden");
        let compositor = std::panic::catch_unwind(|| Compositor::with(on_device(VIRTIO, Renderer::Cpu, "")));
        run("mv /dev/hidden /dev/udmabuf");
        compositor.unwrap()
    };
    let like_intel = || Compositor::with(on_device(VIRTIO, Renderer::Vulkan, "quirks.gpu_reads_udmabuf = false"));
    for start in [&hidden as &dyn Fn() -> Compositor, &like_intel] {
        let compositor = start();
        let (connection, usage) = (compositor.connect(), [Usage::CpuRead, Usage::CpuWrite]);
        assert_eq!(three_buffers(&connection, &usage).settings.memory, MemoryKind::Memfd);
        let dma_buf_only = allocate(&connection, &usage, PixelFormat::XRGB8888, SCREEN);
        assert_eq!(exporter(&dma_buf_only.buffers[0]), "virtio_gpu");
    }
}

#[test]
fn no_drivers_gbm_gives_two_buffers_the_same_memory_and_each_shows_the_picture() {
    for (driver, memory, canvases) in
        [("panfrost", "virtio_gpu", "GBM"), ("nvidia", "virtio_gpu", "GBM"), ("careless", "udmabuf", "dumb")]
    {
        let compositor = with_gbm_of(driver, on_device(VIRTIO, Renderer::Vulkan, ""));
        let (producer, picture) = (Producer::at(&compositor, "shown", (0, 0)), Picture::pattern(SCREEN, 2));
        let mut buffers: Vec<_> = (0..2).flat_map(|_| three_buffers(&producer, &[Usage::Gpu]).buffers).collect();
        for (buffer, shade) in buffers.iter_mut().zip(1..) {
            buffer.view_mut().unwrap().fill(shade);
        }
        for (buffer, shade) in buffers.iter_mut().zip(1..) {
            assert!(
                buffer.view_mut().unwrap().to_vec().iter().all(|&byte| byte == shade),
                "{driver} shares buffer {shade}"
            );
            assert_eq!(exporter(buffer), memory, "{driver}");
        }
        producer.display(producer.memfd(&picture, 255).id);
        await_screen(0, &format!("gbm-{driver}"), &picture, 0);
        assert_eq!(drive(&compositor)[1], canvases, "{driver}");
    }
}
