//! Every kind of memory, composited on virtio-gpu.

use imagepipe_sdk::{Buffer, ImageFormat, PixelFormat, Plane, Usage};
use imagepipe_tests_support::{BLUE, Compositor, GREEN, RED, Renderer, Rgb, Running, WHITE};
use imagepipe_tests_vm::*;

use crate::{exporter, placement};

const VIDEO: (u32, u32) = (200, 120);

fn luma(x: u32, y: u32) -> u8 {
    (40 + x / 2 + y / 2) as u8
}

/// U and V, for a block of two by two pixels.
fn chroma(x: u32, y: u32) -> [u8; 2] {
    [(70 + x) as u8, (190 - 2 * y) as u8]
}

/// Limited-range BT.709, from the standard's own coefficients.
fn video_pixel(x: u32, y: u32) -> Rgb {
    let [u, v] = chroma(x / 2, y / 2).map(|value| (f64::from(value) - 128.0) / 224.0);
    let luma = (f64::from(luma(x, y)) - 16.0) / 219.0;
    [luma + 1.5748 * v, luma - 0.187_324 * u - 0.468_124 * v, luma + 1.8556 * u]
        .map(|value| (value * 255.0).round() as u8)
}

/// The Vulkan demo's fifth frame, which is half the screen's size, scaled with the linear filter.
fn demo_pixel(x: u32, y: u32) -> Rgb {
    let drawn = |x: u32, y: u32| match (x, y) {
        (16..48, 104..136) => WHITE,
        _ => [[RED, GREEN], [BLUE, [255, 255, 0]]][y as usize / 120][x as usize / 160],
    };
    let taps =
        |at: u32, last: u32| [(at / 2, 3), (if at % 2 == 1 { at / 2 + 1 } else { (at / 2).max(1) - 1 }.min(last), 1)];
    let weighted = taps(y, 239)
        .map(|(y, down)| taps(x, 319).map(|(x, across)| drawn(x, y).map(|value| u32::from(value) * down * across)));
    [0, 1, 2].map(|channel| ((weighted.as_flattened().iter().map(|tap| tap[channel]).sum::<u32>() + 8) / 16) as u8)
}

fn write_plane(buffer: &mut Buffer, index: usize, Plane { offset, stride }: Plane) {
    let bytes = buffer.view_mut().unwrap();
    for y in 0..VIDEO.1 >> index {
        let sample = |x| if index == 0 { luma(x, y) } else { chroma(x / 2, y)[x as usize % 2] };
        bytes[(offset + y * stride) as usize..][..VIDEO.0 as usize].fill_with(|x| [sample(x as u32)]);
    }
}

fn composites_every_kind_of_memory(renderer: Renderer, name: &str) {
    let compositor = Compositor::with(on_device(VIRTIO, renderer, ""));
    let mut demo = compositor.command("demo-vulkan");
    // The guest's driver does not list its modifiers where the layer looks for them.
    demo.env("VK_LAYER_MESSAGE_ID_FILTER", "VUID-VkImageViewCreateInfo-None-02273");
    let demo = Running::spawn(demo.arg("5").env("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation"));
    // The layer would have printed its errors before this.
    assert_eq!(demo.next_line(), "done");
    assert_eq!(compositor.pipe_status("vulkan")["image"]["memory"], "dma-buf");

    let nv12 = ImageFormat::new(VIDEO.0, VIDEO.1).pixel_format(PixelFormat::NV12);

    let video = Producer::at(&compositor, "video", (30, 40));
    let mut collection = allocate(&video, &[Usage::CpuWrite], PixelFormat::NV12, VIDEO);
    let (mut buffer, planes) = (collection.buffers.remove(0), collection.settings.image.unwrap().planes);
    assert_eq!(exporter(&buffer), "udmabuf");
    (0..2).for_each(|index| write_plane(&mut buffer, index, planes[index]));
    video.display(video.import(&nv12.clone().planes(planes), buffer).id);

    let camera = Producer::at(&compositor, "camera", (400, 330));
    let planes = [Plane { offset: 0, stride: 256 }, Plane { offset: 512, stride: 320 }];
    let buffers = [0, 1].map(|index| {
        let mut buffer = allocate(&camera, &[Usage::CpuWrite], PixelFormat::XRGB8888, VIDEO).buffers.remove(0);
        write_plane(&mut buffer, index, planes[index]);
        buffer
    });
    camera.display(camera.planar(&nv12.planes(planes), &buffers));

    let (overlay, glass) = (Producer::at(&compositor, "overlay", (150, 100)), Picture::solid((330, 280), [90, 20, 60]));
    overlay.display(overlay.memfd(&glass, 100).id);

    let frame = Picture::painted(VIDEO, video_pixel);
    let expected = Picture::painted(SCREEN, demo_pixel).under(&frame, (30, 40), 255).under(&frame, (400, 330), 255);
    await_screen(0, name, &expected.under(&glass, (150, 100), 100), 1);
    assert_eq!(placement(&compositor, "overlay"), "not-dma-buf");
    assert_eq!(placement(&compositor, "video"), "under-composited-layer");
    let buffers = if renderer == Renderer::Vulkan { "GBM buffers" } else { "dumb buffers" };
    assert!(compositor.log().contains(buffers));
}

#[test]
fn vulkan_composites_every_kind_of_memory() {
    composites_every_kind_of_memory(Renderer::Vulkan, "composited-vulkan");
}

#[test]
fn the_cpu_composites_every_kind_of_memory() {
    composites_every_kind_of_memory(Renderer::Cpu, "composited-cpu");
}
