//! DMA-BUFs as targets, as the KMS back end uses them, drawn from a part of a negotiated buffer.

use std::os::fd::AsFd;
use std::sync::Arc;

use imagepipe_graphics::{Damage, Frame, Image, Layer, LayerId, Memory, Rect, Size, Way};
use imagepipe_protocol::ImageSettings;
use imagepipe_sdk::{Buffer, Fence, ImageFormat, MemoryKind, Modifier, PixelFormat, Region};
use imagepipe_tests_support::reference::{Packing, Picture};
use imagepipe_tests_support::{Compositor, PATIENCE};
use imagepipe_tests_vulkan_layer::Rules;

use crate::memory::{PAGE, dma_buf, tiled};

fn image(format: &ImageFormat, collection: Option<&ImageSettings>, buffer: &Buffer) -> Arc<Image> {
    let memory = Memory::new(buffer.as_fd().try_clone_to_owned().unwrap(), MemoryKind::DmaBuf).unwrap();
    Image::new(format, collection, vec![Arc::new(memory)]).unwrap()
}

pub fn check(allocator: &Compositor, rules: &Rules) {
    let xr24 = PixelFormat::XRGB8888;
    let modifier = rules.tiled.or(rules.compressed).map(Modifier);
    // The image is smaller than its buffer both ways, so that its own tiling would be another.
    let (mut source, plane) = tiled(xr24);
    let plane = if modifier.is_some() { plane } else { source.planes[0] };
    let settings = ImageSettings::new(xr24, modifier.unwrap_or(Modifier::LINEAR), (128, 40), vec![plane], Vec::new());
    let format = ImageFormat::new(60, 16).planes([plane]);
    let source_image = image(&format, Some(&settings), &dma_buf(allocator, &source.bytes, PAGE));
    let layer = Layer::new(LayerId(1), source_image.clone(), Rect::new(0, 0, Size::new(60, 16)));

    let without_spare = if rules.reads_ahead > 0 { Way::CpuCopy } else { Way::InPlace };
    let linear = [
        (Picture::rgb(70, 45), PAGE, Way::InPlace),
        (Picture::noise(xr24, 61, 45, Packing::Tight), PAGE, Way::GpuCopy),
        (Picture::noise(xr24, 61, 45, Packing::Odd), PAGE, Way::CpuCopy),
        (Picture::rgb(64, 16), 0, without_spare),
    ];
    let linear = linear.map(|(picture, spare, way)| (picture.image_format(), picture, spare, way));
    let tiled = modifier.map(|modifier| {
        let (picture, plane) = tiled(xr24);
        (picture.image_format().modifier(modifier).planes([plane]), picture, PAGE, Way::InPlace)
    });

    let log = tempfile::NamedTempFile::new().unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(Arc::new(log.reopen().unwrap())).finish();
    let _logging = tracing::subscriber::set_default(subscriber);
    let mut renderer = imagepipe_render_vulkan::create(&Default::default()).unwrap();
    for (format, mut target, spare, way) in linear.into_iter().chain(tiled) {
        let buffer = dma_buf(allocator, &target.bytes, spare);
        let target_image = image(&format, None, &buffer);
        let frame = Frame::new(target_image.size(), vec![layer.clone()], false);
        let damage: Damage = [Rect::new(5, 3, Size::new(50, 12))].into_iter().collect();
        let fence = renderer.draw(&frame, &target_image, &damage).unwrap();
        assert!(fence.is_none_or(|fd| Fence::from_fd(fd).unwrap().wait(PATIENCE).unwrap()));
        assert_eq!(target_image.way(), Some(way), "{target:?}");

        for (x, y) in target.pixels(Region::new(5, 3, 50, 12)) {
            let [blue, green, red, _] = *source.block(0, x, y, 4) else { unreachable!() };
            target.block(0, x, y, 4).copy_from_slice(&[blue, green, red, 255]);
        }
        assert!(buffer.view().unwrap()[..target.bytes.len()].to_vec() == target.bytes, "{target:?}");
        renderer.forget(target_image.key());
    }
    drop(renderer);
    let log = std::fs::read_to_string(log).unwrap();
    assert!(
        log.contains("frames are copied into their target (gpu-copy)") && !log.contains("Vulkan validation"),
        "{log}"
    );
}
