//! Needs DMA-BUFs and a Vulkan driver that imports them, and so runs only through `ci/vm`.

mod demo;
mod sources;
mod targets;

use imagepipe_sdk::{Buffer, Constraints, MemoryKind, Usage};
use imagepipe_tests_support::{Compositor, Launcher, Renderer, launcher};

fn guest_launcher() -> Launcher {
    assert!(std::env::var_os("IMAGEPIPE_VM").is_some(), "run these tests with ci/vm");
    launcher().env("RUST_LOG", "info,imagepipe_render_vulkan=debug")
}

/// Headless, drawing with Vulkan, and logging each image that it has to copy.
fn start(mode: &str) -> Compositor {
    Compositor::with(guest_launcher().renderer(Renderer::Vulkan).output(mode))
}

/// A udmabuf of these bytes, and no more than the rest of their last page.
fn dma_buf(compositor: &Compositor, bytes: &[u8]) -> Buffer {
    let connection = compositor.connect();
    let token = connection.allocate_shared_collection().unwrap();
    let constraints = Constraints::default().usage([Usage::CpuWrite]).memory([MemoryKind::DmaBuf]);
    connection.set_constraints(&token, &constraints.min_size_bytes(bytes.len() as u64)).unwrap();
    let mut buffer = connection.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers.remove(0);
    assert_eq!((buffer.memory(), buffer.size()), (MemoryKind::DmaBuf, bytes.len().next_multiple_of(4096) as u64));
    buffer.view_mut().unwrap()[..bytes.len()].copy_from_slice(bytes);
    buffer
}

#[test]
fn auto_does_not_load_software_vulkan_for_a_virtual_display() {
    let compositor = Compositor::with(guest_launcher().renderer(Renderer::Auto).output("64x48"));
    assert_eq!(compositor.status()["renderer"]["name"], "cpu");
    let maps = std::fs::read_to_string(format!("/proc/{}/maps", compositor.pid())).unwrap();
    assert!(!maps.contains("libvulkan"), "{maps}");
    // Vulkan may also have been loaded and unloaded, but then the reason would be another.
    let refusal = imagepipe_render_vulkan::create(&imagepipe_render_vulkan::Options {
        hardware_only: true,
        ..Default::default()
    });
    assert_eq!(refusal.err().unwrap(), "the kernel offers no GPU that Vulkan could use");
}
