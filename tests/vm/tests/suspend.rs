//! Suspending to RAM. It needs a display that is not virtio's, and runs last.

use imagepipe_tests_support::{Compositor, Renderer};
use imagepipe_tests_vm::*;

#[test]
fn the_picture_returns_after_a_suspend_and_new_ones_follow() {
    let compositor = Compositor::with(on_device(QEMU_DISPLAY, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "kiosk", (0, 0));
    let [before, after] = [1, 2].map(|seed| Picture::pattern(SCREEN, seed));
    producer.display(producer.memfd(&before, 255).id);
    await_screen(0, "before-suspend", &before, 0);

    run("vm-suspend; grep -qx 1 /sys/power/suspend_stats/success");
    await_screen(0, "resumed", &before, 0);
    producer.display(producer.memfd(&after, 255).id);
    await_screen(0, "after-suspend", &after, 0);
}
