use imagepipe_tests_support::{BLUE, Clock, Compositor, GREEN, RED, Rgb, WHITE, assert_picture, launcher};

use super::validation::Process;

/// More than there are images, so that some are drawn twice.
const FRAMES: u32 = 5;

pub fn start() -> Compositor {
    Compositor::with(launcher().output("320x240@60").clock(Clock::Real))
}

/// Runs a demo until its last frame is on screen.
pub fn run(compositor: &Compositor, name: &str) -> Process {
    let mut demo = Process::spawn(compositor.command(name).arg(FRAMES.to_string()));
    demo.line("done");
    demo
}

pub fn mirror(compositor: &Compositor, mailbox: &str) -> Process {
    let mut demo = Process::spawn(compositor.command("demo-shared-mirror").arg(mailbox));
    demo.line("done");
    demo
}

/// The last frame of the Vulkan and OpenGL ES demos.
pub fn quarters(x: u32, y: u32) -> Rgb {
    match (x, y) {
        (16..48, 104..136) => WHITE,
        (..160, ..120) => RED,
        (_, ..120) => GREEN,
        (..160, _) => BLUE,
        _ => [255, 255, 0],
    }
}

#[test]
fn shared_image_demo_of_vulkan_shows_its_picture() {
    let mut compositor = start();
    let mut demo = run(&compositor, "demo-shared-vulkan");
    assert_picture(&compositor.capture(), 0, quarters);
    assert_memory(&compositor, &mut demo);
    assert!(compositor.terminate().success());
    demo.finish_valid();
}

#[test]
fn shared_image_demo_of_wgpu_shows_its_picture() {
    let mut compositor = start();
    let mut demo = run(&compositor, "demo-shared-wgpu");
    assert_picture(&compositor.capture(), 0, |x, y| [x as u8, y as u8, 16]);
    assert_memory(&compositor, &mut demo);
    assert!(compositor.terminate().success());
    demo.finish_valid();
}

/// The demos take the best memory that there is, so on a host with DMA-BUFs they use those.
fn assert_memory(compositor: &Compositor, demo: &mut Process) {
    let image = compositor.connect().import_shared_image(&demo.line("mailbox ").into(), &[]).unwrap();
    assert!(
        [crate::platform::MEMORY, imagepipe_sdk::MemoryKind::DmaBuf].map(Some).contains(&image.properties().memory)
    );
}
