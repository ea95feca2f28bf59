//! DMA-BUFs as targets, as the KMS back end uses them.

use std::sync::Arc;

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Memory, Rect, Size, Way};
use imagepipe_sdk::{Buffer, Fence, MemoryKind, PixelFormat};
use imagepipe_tests_support::reference::{Packing, Picture};
use imagepipe_tests_support::{Compositor, PATIENCE, launcher};

use crate::dma_buf;

fn image(picture: &Picture, buffer: &Buffer) -> Arc<Image> {
    let fd = std::os::fd::AsFd::as_fd(buffer).try_clone_to_owned().unwrap();
    Image::new(&picture.image_format(), None, vec![Arc::new(Memory::new(fd, MemoryKind::DmaBuf).unwrap())]).unwrap()
}

/// Repaints a part of `target`, checks all of its bytes, and returns the way that it took. A sync_file must come.
fn repaint(mut target: Picture) -> Option<Way> {
    let allocator = Compositor::with(launcher().output("8x8"));
    let mut source = Picture::rgb(61, 43);
    let (source_buffer, target_buffer) = (dma_buf(&allocator, &source.bytes), dma_buf(&allocator, &target.bytes));
    let (source_image, target_image) = (image(&source, &source_buffer), image(&target, &target_buffer));
    let layer = Layer::new(LayerId(1), source_image.clone(), Rect::from_size(source_image.size()));
    // The lower one is there to have something blended.
    let frame = Frame::new(target_image.size(), vec![Layer { opacity: 0.5, ..layer.clone() }, layer], false);
    let damage: Damage = [Rect::new(5, 3, Size::new(50, 14))].into_iter().collect();

    // SAFETY: the guest runs one test at a time, and no other thread reads the environment.
    unsafe { std::env::set_var("IMAGEPIPE_VULKAN_VALIDATION", "1") };
    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(Arc::new(log.reopen().unwrap())).finish();
    let fenced = tracing::subscriber::with_default(subscriber, || {
        let mut renderer = imagepipe_render_vulkan::create(&Default::default()).unwrap();
        // The semaphore behind the sync_file must be good for more than one frame.
        let fences = [(); 3].map(|()| renderer.draw(&frame, &target_image, &damage).unwrap());
        let fences: Vec<_> = fences.into_iter().flatten().map(|fd| Fence::from_fd(fd).unwrap()).collect();
        assert!(fences.iter().all(|fence| fence.wait(PATIENCE).unwrap()));
        !fences.is_empty()
    });
    let log = std::fs::read_to_string(log).unwrap();
    assert!(fenced && log.lines().all(|line| line.contains("frames are copied")), "{log}");

    for (x, y) in target.pixels(imagepipe_sdk::Region::new(5, 3, 50, 14)) {
        let [blue, green, red, _] = *source.block(0, x, y, 4) else { unreachable!() };
        target.block(0, x, y, 4).copy_from_slice(&[blue, green, red, 255]);
    }
    assert!(target_buffer.view().unwrap()[..target.bytes.len()].to_vec() == target.bytes);
    target_image.way()
}

#[test]
fn a_padded_target_is_drawn_in_place_and_comes_with_a_sync_file() {
    assert_eq!(repaint(Picture::rgb(70, 45)), Some(Way::InPlace));
}

#[test]
fn a_tightly_sized_target_has_the_repainted_part_copied_in() {
    assert_eq!(repaint(Picture::noise(PixelFormat::XRGB8888, 1024, 18, Packing::Tight)), Some(Way::GpuCopy));
}
