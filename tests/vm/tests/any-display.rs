//! What every display must show, whatever its driver and kernel. `ci/hardware` runs this on each of QEMU's.

use imagepipe_sdk::{LayerChanges, Swapchain, SwapchainConfig};
use imagepipe_tests_support::{Compositor, Renderer};
use imagepipe_tests_vm::*;

fn shows_each_change(renderer: Renderer) {
    let machine = run("echo -n $(uname -r)-$(basename $(readlink /sys/class/drm/card0/device/driver))");
    let name = |step: &str| format!("{}-{renderer:?}-{step}", String::from_utf8_lossy(&machine));
    let compositor = Compositor::with(on_device(QEMU_DISPLAY, renderer, ""));

    // Whatever memory the compositor offers, more times than it has buffers.
    let mut swapchain = Swapchain::new(compositor.connect(), SwapchainConfig::new(SCREEN.0, SCREEN.1)).unwrap();
    let mut background = Picture::solid(SCREEN, [0; 3]);
    for seed in 1..=4 {
        background = Picture::pattern(SCREEN, seed);
        let mut frame = swapchain.acquire().unwrap();
        frame.fill(|x, y| {
            let [red, green, blue] = background.pixel(x, y);
            [blue, green, red, 255]
        });
        frame.present().unwrap();
        await_screen(0, &name("alone"), &background, 0);
    }

    // Many of these drivers copy only the part that is said to have changed.
    let (overlay, glass) = (Producer::at(&compositor, "overlay", (0, 0)), Picture::solid((101, 75), [120, 10, 60]));
    let image = overlay.memfd(&glass, 128);
    for position in [(0, 0), (333, 201), (590, 440), (17, 300)] {
        overlay.configure(&LayerChanges::default().position(position)).unwrap();
        overlay.display(image.id);
        await_screen(0, &name("blended"), &background.clone().under(&glass, position, 128), 1);
    }
    drop(overlay);
    await_screen(0, &name("uncovered"), &background, 0);
}

#[test]
fn the_cpu_draws_the_right_pixels() {
    shows_each_change(Renderer::Cpu);
}

#[test]
fn vulkan_draws_the_right_pixels() {
    shows_each_change(Renderer::Vulkan);
}
