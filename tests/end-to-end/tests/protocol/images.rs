//! Where `AddImage` finds an image's bytes, and which layouts it refuses.

use std::os::fd::AsFd;

use crate::common::*;

fn plane(offset: u32, stride: u32) -> Plane {
    Plane { offset, stride }
}

fn nv12(width: u32, height: u32) -> ImageFormat {
    ImageFormat::new(width, height).pixel_format(PixelFormat::NV12)
}

fn add_to_buffer(pipe: &Pipe, size: u64, format: &ImageFormat) -> Result<()> {
    pipe.add_buffer_collection(CollectionId(1), &pipe.import_collection(&[Buffer::memfd(size)?])?)?;
    pipe.add_image(ImageId(1), CollectionId(1), 0, format)
}

#[test]
fn impossible_layouts_are_refused_with_the_reason() {
    let compositor = Compositor::start();
    for (format, word) in [
        (ImageFormat::default().pixel_format(PixelFormat::XRGB8888).coded_height(4), "coded_width"),
        (xrgb(4, 0), "coded_height"),
        (ImageFormat::new(4, 4), "pixel_format"),
        (ImageFormat::new(4, 4).pixel_format(PixelFormat(u32::from_le_bytes(*b"ZZZZ"))), "NV12"),
        (xrgb(4, 4).bytes_per_row(12), "bytes_per_row"),
        (xrgb(32, 33), "4096"),
        (xrgb(32, 32).offset(4), "4096"),
        (xrgb(4, 4).offset(u32::MAX), "4096"),
        (xrgb(4, 4).bytes_per_row(1 << 31), "4096"),
        (xrgb(4, 4).display_rect(Region::new(2, 0, 3, 4)), "display_rect"),
        (xrgb(4, 4).display_rect(Region::new(u32::MAX, 0, 2, 4)), "display_rect"),
        (xrgb(4, 4).display_rect(Region::new(0, 0, 0, 4)), "display_rect"),
        (xrgb(4, 4).pixel_aspect_ratio((0, 1)), "pixel_aspect_ratio"),
        (xrgb(4, 4).color_space(ColorSpace::Rec709), "color_space"),
        (xrgb(4, 4).modifier(Modifier(0x0100_0000_0000_0001)), "linear"),
        (nv12(4, 4).color_space(ColorSpace::Srgb), "color_space"),
        (nv12(5, 4), "planes"),
        (nv12(4, 4).planes([plane(0, 4)]), "planes"),
        (nv12(5, 5).planes([plane(0, 8), plane(64, 5)]), "plane 1"),
        (nv12(4, 4).planes([plane(0, 4), plane(4090, 4)]), "plane 1"),
    ] {
        assert_closed(add_to_buffer(&compositor.pipe(), 4096, &format), ErrorKind::InvalidImage, &[word]);
    }
}

#[test]
fn the_last_row_needs_no_padding_but_all_its_pixels() {
    let compositor = Compositor::start();
    let odd = nv12(5, 5).planes([plane(0, 8), plane(64, 8)]);
    for (format, size) in [(xrgb(3, 4).bytes_per_row(64), 3 * 64 + 12), (odd, 64 + 2 * 8 + 6)] {
        add_to_buffer(&compositor.pipe(), size, &format).unwrap();
        assert_closed(add_to_buffer(&compositor.pipe(), size - 1, &format), ErrorKind::InvalidImage, &[]);
    }
}

#[test]
fn offset_stride_crop_and_flip_pick_the_bytes() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let mut bytes = vec![0xff; 100 + 4 * 40];
    for (x, y) in (0..6).flat_map(|x| (0..4).map(move |y| (x, y))) {
        bytes[100 + y * 40 + x * 4..][..3].copy_from_slice(&[7, y as u8, x as u8]);
    }
    let format = xrgb(6, 4).offset(100).bytes_per_row(40).display_rect(Region::new(1, 1, 4, 2));
    pipe.configure(&layer().position((0, 0))).unwrap();
    pipe.show(pipe.image(&format.transform(Transform::FlipHorizontal), &bytes).id);
    compositor.step(1);
    assert_picture(&compositor.capture(), 0, |x, y| if x < 4 && y < 2 { [4 - x as u8, 1 + y as u8, 7] } else { BLACK });
}

#[test]
fn each_plane_may_have_its_own_descriptor() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let planes = [(64 * 48, 100), (64 * 24, 128)].map(|(size, value)| {
        let mut buffer = Buffer::memfd(size).unwrap();
        buffer.view_mut().unwrap().fill(value);
        buffer
    });
    let token = pipe.import_planar_collection(&[planes.each_ref().map(AsFd::as_fd)]).unwrap();
    pipe.add_buffer_collection(CollectionId(1), &token).unwrap();
    pipe.add_image(ImageId(1), CollectionId(1), 0, &nv12(64, 48).color_space(ColorSpace::Rec601Full)).unwrap();
    pipe.show(ImageId(1));
    compositor.step(1);
    assert_picture(&compositor.capture(), 1, |_, _| [100; 3]);
    assert_closed(
        pipe.add_image(ImageId(2), CollectionId(1), 0, &xrgb(4, 4)),
        ErrorKind::InvalidImage,
        &["descriptor"],
    );
}

#[test]
fn the_index_picks_the_buffer_and_the_collection_gives_the_defaults() {
    let compositor = Compositor::start();
    let pipe = compositor.pipe();
    let token = pipe.allocate_shared_collection().unwrap();
    pipe.add_buffer_collection(CollectionId(1), &pipe.duplicate_token(&token).unwrap()).unwrap();
    let format = ImageConstraints::new(PixelFormat::XBGR8888).min_size(64, 48).min_bytes_per_row(512);
    pipe.set_constraints(&token, &Constraints::default().usage([Usage::CpuWrite]).image_formats([format])).unwrap();
    let mut collection = pipe.wait_for_buffers_allocated(&token).unwrap().wait().unwrap();
    collection.buffers[1].view_mut().unwrap().fill_with(|pixel| [if pixel % 128 < 64 { 255 } else { 0 }, 0, 0, 0]);
    pipe.add_image(ImageId(1), CollectionId(1), 1, &ImageFormat::new(64, 48)).unwrap();
    pipe.show(ImageId(1));
    compositor.step(1);
    assert_all(&compositor.capture(), RED);
}
