use imagepipe_demo_interop::wgpu::{Gradient, open};
use imagepipe_sdk::AccessMode::{Read, Write};
use imagepipe_sdk::gpu::wgpu::wgpu::{self, TextureUsages as Use};
use imagepipe_sdk::gpu::wgpu::{Device, Image};
use imagepipe_sdk::{ErrorKind, PixelFormat};
use imagepipe_tests_support::Compositor;

use super::validation::validated;
use super::*;

validated! {
    shared_image_in_wgpu_keeps_its_contents_or_begins_as_zeros: All => contents;
    shared_image_in_wgpu_is_read_after_the_last_write_and_by_planes: All => reading;
    shared_image_in_wgpu_can_be_had_cleared: All => cleared;
    shared_image_in_wgpu_refuses_what_wgpu_cannot_do: All => refusals;
}

pub const COPY: Use = Use::COPY_SRC.union(Use::COPY_DST);

pub fn import(gpu: &Device, shared: SharedImage, usage: Use) -> imagepipe_sdk::Result<Image> {
    // SAFETY: these tests submit only inside accesses, and forge no opaque image.
    unsafe { gpu.import_unchecked(shared, usage) }
}

fn contents() {
    let (compositor, gpu) = (Compositor::start(), open().unwrap());
    let (connection, gradient) = (compositor.connect(), Gradient::new(gpu.device()));
    let striped =
        |under: fn(u32, u32) -> Bgra| move |x, y| if x < 9 { [77, y as u8, x as u8, 255] } else { under(x, y) };
    let draw = |image: &mut Image, initialized| {
        let commands = gradient.encode(gpu.device(), image.texture(), 9, 77);
        let access = image.begin_access(Write).unwrap();
        assert_eq!(access.was_initialized(), initialized);
        gpu.queue().submit([commands]);
        access.end().unwrap();
    };
    for size in SIZES {
        let shared = create(&connection, size);
        paint(&shared, pattern);
        let mut image = import(&gpu, shared.clone(), Use::RENDER_ATTACHMENT | Use::COPY_DST).unwrap();
        assert_eq!(image.is_zero_copy(), fits_in_place(size.0));
        draw(&mut image, true);
        assert_image(&shared, striped(pattern));

        // wgpu holds this write back until the next submission, which is the one that ends the access.
        paint(&shared, pattern);
        let access = image.begin_access(Write).unwrap();
        let Region { x, y, width, height } = PATCH.0;
        let place =
            wgpu::TexelCopyTextureInfo { origin: wgpu::Origin3d { x, y, z: 0 }, ..access.texture().as_image_copy() };
        let rows = wgpu::TexelCopyBufferLayout { bytes_per_row: Some(width * 4), ..Default::default() };
        let bytes = [255, 0, 255, 255].repeat((width * height) as usize);
        gpu.queue().write_texture(place, &bytes, rows, wgpu::Extent3d { width, height, depth_or_array_layers: 1 });
        access.end().unwrap();
        assert_image(&shared, patched(pattern));

        // A writer discards the contents and gives up. wgpu must not hold that against the next contents.
        let access = image.begin_access(Write).unwrap();
        let discard = wgpu::Operations { load: wgpu::LoadOp::Load, store: wgpu::StoreOp::Discard };
        empty_pass(&gpu, &access.texture().create_view(&Default::default()), discard);
        drop(access);
        assert_eq!(image.begin_access(Read).unwrap_err().kind(), Some(ErrorKind::Uninitialized));
        draw(&mut image, false);
        assert_image(&shared, striped(|_, _| [0; 4]));
    }

    // A view may outlive everything else.
    let image = import(&gpu, create(&connection, SIZES[0]), Use::TEXTURE_BINDING).unwrap();
    let texture = image.texture().clone();
    drop(image);
    let _view = texture.create_view(&Default::default());
    drop(gpu);
}

fn cleared() {
    let (compositor, gpu) = (Compositor::start(), open().unwrap());
    let connection = compositor.connect();
    let mut image = import(&gpu, create(&connection, SIZES[0]), COPY).unwrap();
    reads_cleared(&image.shared().clone(), || image.begin_access_cleared(Read).unwrap().end().unwrap());
}

pub fn empty_pass(gpu: &Device, view: &wgpu::TextureView, ops: wgpu::Operations<wgpu::Color>) {
    let color_attachments =
        &[Some(wgpu::RenderPassColorAttachment { view, depth_slice: None, resolve_target: None, ops })];
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    drop(encoder.begin_render_pass(&wgpu::RenderPassDescriptor { color_attachments, ..Default::default() }));
    gpu.queue().submit([encoder.finish()]);
}

pub fn copy(gpu: &Device, from: &mut Image, to: &mut Image, has_begun: impl FnOnce()) {
    let mut encoder = gpu.device().create_command_encoder(&Default::default());
    for (from, to) in from.planes().iter().zip(to.planes()) {
        encoder.copy_texture_to_texture(from.as_image_copy(), to.as_image_copy(), from.size());
    }
    let reading = from.begin_access(Read).unwrap();
    has_begun();
    let writing = to.begin_access(Write).unwrap();
    gpu.queue().submit([encoder.finish()]);
    reading.end().unwrap();
    writing.end().unwrap();
}

fn reading() {
    let (compositor, gpu) = (Compositor::start(), open().unwrap());
    let connection = compositor.connect();
    let pair = |format, size| [(); 2].map(|()| import(&gpu, create_as(&connection, format, size), COPY).unwrap());
    for size in SIZES {
        let [mut from, mut to] = pair(PixelFormat::ARGB8888, size);
        let write = LateWrite::start(from.shared(), crate::platform::MEMORY == MemoryKind::DmaBuf);
        copy(&gpu, &mut from, &mut to, || write.reader_has_begun());
        write.finish();
        assert_image(to.shared(), pattern);

        let rgb = [PixelFormat::ABGR8888, PixelFormat::RGB888, PixelFormat::XBGR2101010, PixelFormat::GR88];
        for format in
            [PixelFormat::NV12, PixelFormat::I420, PixelFormat::YUYV, PixelFormat::NV16].into_iter().chain(rgb)
        {
            let [mut from, mut to] = pair(format, size);
            paint_planes(from.shared());
            let before = planes(from.shared());
            copy(&gpu, &mut from, &mut to, || {});
            assert!(planes(to.shared()) == before, "{format} at {size:?}");
        }
    }
}

fn refusals() {
    let (compositor, gpu) = (Compositor::start(), open().unwrap());
    let connection = compositor.connect();
    let import = |format, size, usage| import(&gpu, create_as(&connection, format, size), usage);
    assert_refused(import(PixelFormat::RGB565, SIZES[0], COPY), "no texture format for RG16");
    assert_refused(import(PixelFormat::P010, SIZES[0], COPY), "16BIT_NORM");
    assert_refused(import(PixelFormat::XRGB8888, SIZES[0], Use::STORAGE_BINDING), "STORAGE_BINDING");
    assert_refused(import(PixelFormat::XRGB8888, SIZES[0], Use::empty()), "usage");
    assert_refused(import(PixelFormat::XRGB8888, (8193, 1), COPY), "max_texture_dimension_2d");
}
