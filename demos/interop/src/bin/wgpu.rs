//! Draws a gradient with wgpu into shared images, and presents them: `demo-shared-wgpu [FRAMES]`.

use std::process::ExitCode;

use imagepipe_demo_interop::wgpu::{Gradient, open};
use imagepipe_demo_interop::{HEIGHT, WIDTH, description, run, stream};
use imagepipe_sdk::gpu::wgpu::Image;
use imagepipe_sdk::{AccessMode, PixelFormat};

const USAGE: wgpu::TextureUsages = wgpu::TextureUsages::RENDER_ATTACHMENT;

fn main() -> ExitCode {
    run(|frames| {
        let gpu = open()?;
        let gradient = Gradient::new(gpu.device());
        let modifiers = gpu.modifiers(PixelFormat::XRGB8888, USAGE);
        let description = description(WIDTH, HEIGHT).memory(gpu.memory_kinds()).modifiers(modifiers);
        let draw = |image: &mut Image, frame: u32| {
            // Only the submission has to be inside the access.
            let commands = gradient.encode(gpu.device(), image.texture(), WIDTH, frame.wrapping_mul(4) as u8);
            let access = image.begin_access(AccessMode::Write)?;
            gpu.queue().submit([commands]);
            access.end()?;
            Ok(())
        };
        // SAFETY: the images are not opaque, and only `draw` uses them.
        stream(frames, &description, |shared| unsafe { gpu.import_unchecked(shared, USAGE) }, draw)
    })
}
