//! Draws with Vulkan into shared images, and presents them: `demo-shared-vulkan [FRAMES]`.

use std::process::ExitCode;

use ash::vk;
use imagepipe_demo_interop::vulkan::Gpu;
use imagepipe_demo_interop::{HEIGHT, Result, WIDTH, description, picture, run, stream};
use imagepipe_sdk::gpu::vulkan::Image;
use imagepipe_sdk::{AccessMode, PixelFormat};

const USAGE: vk::ImageUsageFlags = vk::ImageUsageFlags::COLOR_ATTACHMENT;

fn main() -> ExitCode {
    run(|frames| {
        let gpu = Gpu::open()?;
        let modifiers = gpu.sharing.modifiers(PixelFormat::XRGB8888, USAGE);
        let description = description(WIDTH, HEIGHT).memory(gpu.sharing.memory_kinds()).modifiers(modifiers);
        stream(
            frames,
            &description,
            |shared| gpu.sharing.import_memory(shared, USAGE),
            |image, frame| draw(&gpu, image, frame),
        )
    })
}

fn draw(gpu: &Gpu, image: &mut Image, frame: u32) -> Result {
    let access = image.begin_access(AccessMode::Write, vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL)?;
    gpu.fill(&access.image().planes()[0], &picture(frame))?;
    access.end()?;
    Ok(())
}
