//! What the GPU demos share: the presenting loop, and each API's usual set-up.

pub mod gles;
pub mod vulkan;
#[cfg(feature = "wgpu")]
pub mod wgpu;

pub use imagepipe_demos::quarters::{HEIGHT, Rgba, WIDTH, picture};
pub use imagepipe_demos::{Result, hold, report, run};
use imagepipe_sdk::{
    Connection, Fence, ImageFormat, ImageId, PixelFormat, SharedImage, SharedImageDescription, Time, Usage,
};

pub fn description(width: u32, height: u32) -> SharedImageDescription {
    SharedImageDescription::new(ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888), [Usage::Gpu])
}

/// Draws into three shared images in turn, and presents each. After the last frame it prints that one's mailbox.
pub fn stream<Image>(
    frames: u32,
    description: &SharedImageDescription,
    mut import: impl FnMut(SharedImage) -> imagepipe_sdk::Result<Image>,
    mut draw: impl FnMut(&mut Image, u32) -> Result,
) -> Result {
    let pipe = Connection::connect()?;
    let mut slots = Vec::new();
    for id in (1..=3).map(ImageId) {
        let shared = pipe.create_shared_image(description)?;
        pipe.add_shared_image(id, shared.mailbox())?;
        let off_screen = Fence::new()?;
        off_screen.signal()?;
        slots.push((id, shared.mailbox().clone(), import(shared)?, off_screen));
    }
    for frame in 0..frames {
        let (id, mailbox, image, off_screen) = &mut slots[frame as usize % 3];
        // The compositor is a reader until the release, and nobody can begin a write before then.
        pipe.wait_for_fence(off_screen)?;
        off_screen.reset()?;
        draw(image, frame)?;
        // No acquire fence: a present waits for the writes. Waiting for the latch paces us.
        pipe.present_image(*id, Time::ASAP, &[], &[off_screen])?.wait()?;
        if frame + 1 == frames {
            println!("mailbox {}", mailbox.as_str());
        }
    }
    hold(&pipe)
}
