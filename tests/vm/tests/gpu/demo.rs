use imagepipe_tests_support::{BLUE, Clock, Compositor, GREEN, RED, Renderer, Running, WHITE, assert_picture};

use crate::guest_launcher;

#[test]
fn the_demo_draws_into_negotiated_dma_bufs_and_breaks_no_rule() {
    let compositor = Compositor::with(guest_launcher().renderer(Renderer::Vulkan).clock(Clock::Fast).output("320x240"));
    let mut command = compositor.command("demo-vulkan");
    // The layer prints its errors to the standard output, where they would come before `done`.
    command.env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation").arg("8");
    // The guest's driver does not list its modifiers where the layer looks for them.
    command.env("VK_LAYER_MESSAGE_ID_FILTER", "VUID-VkImageViewCreateInfo-None-02273");
    let demo = Running::spawn(&mut command);
    assert_eq!(demo.next_line(), "done");

    assert_picture(&compositor.capture(), 0, |x, y| match (x, y) {
        (28..60, 104..136) => WHITE,
        (..160, ..120) => RED,
        (_, ..120) => GREEN,
        (..160, _) => BLUE,
        _ => [255, 255, 0],
    });
    assert_eq!(compositor.pipe_status("vulkan")["image"]["memory"], "dma-buf");
    assert!(!compositor.log().contains("is copied"));
}
