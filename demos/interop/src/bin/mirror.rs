//! Reads another process's RGB image with Vulkan, and shows it mirrored: `demo-shared-mirror MAILBOX`.
//!
//! The image may be in any memory, and may be on screen. The other demos print a mailbox after their last frame.

use std::process::ExitCode;

use ash::vk::{self, ImageLayout as Layout, ImageUsageFlags};
use imagepipe_demo_interop::vulkan::{COLOUR_LAYER, Gpu};
use imagepipe_demo_interop::{Result, description, hold, report};
use imagepipe_sdk::{AccessMode, Connection, ImageId, Mailbox, Time, Usage};

fn main() -> ExitCode {
    report(mirror())
}

fn mirror() -> Result {
    let mailbox = Mailbox::from(std::env::args().nth(1).ok_or("give the mailbox of an image")?);
    let (gpu, pipe) = (Gpu::open()?, Connection::connect()?);
    let theirs = pipe.import_shared_image(&mailbox, &[Usage::Gpu])?;
    // SAFETY: the user, who names the image, vouches for the creator of an opaque one.
    let mut theirs = unsafe { gpu.sharing.import_unchecked(theirs, ImageUsageFlags::TRANSFER_SRC) }?;
    let vk::Extent2D { width, height } = theirs.planes()[0].extent();
    let shared = pipe.create_shared_image(&description(width, height).memory(gpu.sharing.memory_kinds()))?;
    let mut ours = gpu.sharing.import_memory(shared, ImageUsageFlags::TRANSFER_DST)?;

    let corner = |x: u32, y: u32, z| vk::Offset3D { x: x as i32, y: y as i32, z };
    let blit = [vk::ImageBlit {
        src_subresource: COLOUR_LAYER,
        src_offsets: [corner(0, 0, 0), corner(width, height, 1)],
        dst_subresource: COLOUR_LAYER,
        dst_offsets: [corner(width, 0, 0), corner(0, height, 1)],
    }];
    let (from, to) = (theirs.handle(), ours.handle());
    let reading = theirs.begin_access(AccessMode::Read, Layout::GENERAL)?;
    let writing = ours.begin_access(AccessMode::Write, Layout::TRANSFER_DST_OPTIMAL)?;
    // SAFETY: the accesses have put the images in these layouts.
    gpu.run(|commands| unsafe {
        gpu.device.cmd_blit_image(
            commands,
            from,
            Layout::GENERAL,
            to,
            Layout::TRANSFER_DST_OPTIMAL,
            &blit,
            vk::Filter::NEAREST,
        );
    })?;
    reading.end()?;
    writing.end()?;

    pipe.add_shared_image(ImageId(1), ours.shared().mailbox())?;
    pipe.present_image(ImageId(1), Time::ASAP, &[], &[])?.wait()?;
    hold(&pipe)
}
