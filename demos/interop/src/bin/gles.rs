//! Draws with OpenGL ES into shared DMA-BUFs, and presents them: `demo-shared-gles [FRAMES]`.

use std::process::ExitCode;

use imagepipe_demo_interop::gles::Gpu;
use imagepipe_demo_interop::{HEIGHT, Result, WIDTH, description, picture, run, stream};
use imagepipe_sdk::gpu::gles::Image;
use imagepipe_sdk::{AccessMode, MemoryKind, PixelFormat};

fn main() -> ExitCode {
    run(|frames| {
        let gpu = Gpu::open()?;
        let description = description(WIDTH, HEIGHT)
            .memory([MemoryKind::DmaBuf])
            .modifiers(gpu.sharing.modifiers(PixelFormat::XRGB8888));
        stream(frames, &description, |shared| gpu.sharing.import(shared), |image, frame| draw(&gpu, image, frame))
    })
}

fn draw(gpu: &Gpu, image: &mut Image, frame: u32) -> Result {
    let access = image.begin_access(AccessMode::Write)?;
    gpu.fill(access.image().texture(), &picture(frame))?;
    access.end()?;
    Ok(())
}
