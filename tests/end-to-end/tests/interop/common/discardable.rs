//! Images on the GPU that are evicted, freed and drawn again.

use std::os::unix::fs::MetadataExt;

use ash::vk::{ImageLayout as Layout, ImageUsageFlags as Use};
use imagepipe_sdk::AccessMode::Write;
use imagepipe_sdk::gpu::wgpu::wgpu;
use imagepipe_sdk::{Discardable, Renewable};
use imagepipe_tests_support::{Rgb, assert_all, eventually};

use super::validation::validated;
use super::*;

validated! {
    shared_image_discardable_in_vulkan_is_freed_and_renewed: All => in_vulkan;
    shared_image_discardable_in_wgpu_is_freed_and_renewed: All => in_wgpu;
}

/// It has the output's shape, and is 1 MiB.
pub const SIZE: (u32, u32) = (1024, 256);

fn format() -> ImageFormat {
    ImageFormat::new(SIZE.0, SIZE.1).pixel_format(PixelFormat::ARGB8888)
}

pub fn whole([red, green, blue]: Rgb) -> [(Region, Rgba); 1] {
    [(Region::new(0, 0, SIZE.0, SIZE.1), [red, green, blue, 255].map(|value| f32::from(value) / 255.0))]
}

/// Whether a process has a descriptor or a mapping of a memfd or DMA-BUF.
fn refers_to(pid: u32, (device, inode): (u64, u64)) -> bool {
    let files = std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let mut files = files.flat_map(|entry| std::fs::metadata(entry.path()));
    let maps = std::fs::read_to_string(format!("/proc/{pid}/maps")).unwrap();
    let named = format!(" {:02x}:{:02x} {inode} ", rustix::fs::major(device), rustix::fs::minor(device));
    files.any(|file| (file.dev(), file.ino()) == (device, inode)) || maps.contains(&named)
}

/// Takes an image twice through being drawn, shown and evicted. `draw` fills it with a colour.
pub fn cycle<T: Renewable>(
    (compositor, pipe): (&Compositor, &Connection),
    image: T,
    shared: fn(&T) -> &SharedImage,
    mut draw: impl FnMut(&mut T, Rgb) -> Fence,
) {
    let (id, blank_id, blank) = (ImageId(1), ImageId(2), create(pipe, SIZES[0]));
    paint(&blank, |_, _| [0; 4]);
    pipe.add_shared_image(blank_id, blank.mailbox()).unwrap();
    pipe.add_shared_image(id, shared(&image).mailbox()).unwrap();
    let properties = shared(&image).properties().clone();
    let mut entry = Discardable::new(image).unwrap();

    for (round, colour) in [[255, 0, 0], [0, 255, 255]].into_iter().enumerate() {
        let mut image = Discardable::lock_all(pipe, [&mut entry]).unwrap().remove(0).unwrap();
        assert!(!image.is_intact() && (image.is_new() || round == 0));
        assert!(draw(&mut image, colour).wait(PATIENCE).unwrap());
        let file = rustix::fs::fstat(&shared(&image).descriptors()[0]).unwrap();
        drop(image);
        present(compositor, pipe, id);
        assert_eq!(pipe.trim(0).unwrap(), 0);
        assert_all(&compositor.capture(), colour);
        present(compositor, pipe, blank_id);
        assert!(!entry.release_if_evicted() && entry.lock().is_ok_and(|image| image.is_intact() && !image.is_new()));

        let is_kept = || [compositor.pid(), std::process::id()].map(|pid| refers_to(pid, (file.st_dev, file.st_ino)));
        let before = crate::platform::shared_memory();
        assert_eq!((is_kept(), pipe.trim(0).unwrap()), ([true; 2], properties.size_bytes));
        if properties.memory == Some(MemoryKind::Memfd) {
            continue;
        }
        assert!(pipe.wait_for_eviction(PATIENCE).unwrap() && entry.release_if_evicted());
        eventually("the compositor has let go", || !is_kept()[0]);
        assert!(!is_kept()[1], "this process has not let go");
        if let Some(before) = before {
            let freed = || before.saturating_sub(crate::platform::shared_memory().unwrap());
            eventually("the kernel has the pages back", || freed() >= properties.size_bytes * 3 / 4);
        }
    }
    [id, blank_id].into_iter().for_each(|id| pipe.remove_image(id).unwrap());
}

fn in_vulkan() {
    let (compositor, gpu) = (Compositor::with(with_vulkan()), imagepipe_demo_interop::vulkan::Gpu::open().unwrap());
    let pipe = compositor.connect();
    let imported = || gpu.sharing.import_memory(create(&pipe, SIZE), Use::COLOR_ATTACHMENT);
    for image in [imported(), gpu.sharing.create_opaque(&pipe, format(), Use::COLOR_ATTACHMENT)] {
        cycle(
            (&compositor, &pipe),
            image.unwrap(),
            |image| image.shared(),
            |image, colour| {
                let access = image.begin_access(Write, Layout::COLOR_ATTACHMENT_OPTIMAL).unwrap();
                gpu.fill(&access.image().planes()[0], &whole(colour)).unwrap();
                access.end().unwrap()
            },
        );
    }
}

fn in_wgpu() {
    let (compositor, gpu) = (Compositor::with(with_vulkan()), imagepipe_demo_interop::wgpu::open().unwrap());
    let (pipe, usage) = (compositor.connect(), wgpu::TextureUsages::RENDER_ATTACHMENT);
    // SAFETY: the one pass is submitted inside an access.
    let opaque = unsafe { gpu.create_opaque_unchecked(&pipe, format(), usage) };
    // Views that a program has forgotten keep no memory.
    let mut views = Vec::new();
    for image in [super::wgpu::import(&gpu, create(&pipe, SIZE), usage), opaque] {
        cycle(
            (&compositor, &pipe),
            image.unwrap(),
            |image| image.shared(),
            |image, colour| {
                let ([r, g, b, a], view) =
                    (whole(colour)[0].1.map(f64::from), image.texture().create_view(&Default::default()));
                let ops =
                    wgpu::Operations { load: wgpu::LoadOp::Clear(wgpu::Color { r, g, b, a }), ..Default::default() };
                let access = image.begin_access(Write).unwrap();
                super::wgpu::empty_pass(&gpu, &view, ops);
                views.push(view);
                access.end().unwrap()
            },
        );
    }
}
