//! Producers' buffers on hardware planes.

use std::time::Duration;

use imagepipe_sdk::{
    Fence, Filter, ImageFormat, ImageId, LayerChanges, PixelFormat, PresentOptions, Region, Scaling, Time, Transfer,
    Usage, new_group, now,
};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, Renderer, eventually};
use imagepipe_tests_vm::*;
use rustix::process::Signal;

use crate::{frames_rendered, placement};

/// A full-screen producer, a translucent one over it, and one that hangs off the corner.
struct Scene {
    producers: [Producer; 3],
    expected: Picture,
}

impl Scene {
    fn show(compositor: &Compositor) -> Self {
        let layers = [
            ("back", Picture::pattern(SCREEN, 0), (0, 0), 255),
            ("glass", Picture::painted((200, 150), |x, y| [(x / 2) as u8, (y / 2) as u8, 110]), (100, 80), 120),
            ("corner", Picture::pattern((128, 96), 1), (-30, 420), 255),
        ];
        let mut expected = Picture::solid(SCREEN, BLACK);
        let producers = layers.map(|(name, picture, position, alpha)| {
            expected = expected.clone().under(&picture, position, alpha);
            let producer = Producer::at(compositor, name, position);
            producer.display(producer.udmabuf(&picture, alpha).id);
            producer
        });
        Self { producers, expected }
    }
}

fn placements(compositor: &Compositor) -> [String; 3] {
    ["back", "glass", "corner"].map(|name| placement(compositor, name))
}

#[test]
fn planes_show_the_composited_picture_with_no_render_pass() {
    let composited = {
        let compositor = Compositor::with(on_device(VKMS, Renderer::Vulkan, "render.direct_scanout = false"));
        let scene = Scene::show(&compositor);
        assert_eq!(placements(&compositor), ["scanout-disabled"; 3]);
        let picture = Writeback::new(&compositor).picture();
        picture.assert_is("planes-off", &scene.expected, 1);
        picture
    };

    let compositor = Compositor::with(on_device(VKMS, Renderer::Vulkan, ""));
    eventually("the first, black frame is shown", || compositor.status()["outputs"][0]["frames"] != 0);
    let rendered = frames_rendered(&compositor);
    let Scene { producers: [back, glass, _corner], expected } = Scene::show(&compositor);
    assert_eq!(placements(&compositor), ["primary", "overlay", "overlay"]);
    assert!(back.display(back.udmabuf(&Picture::pattern(SCREEN, 0), 255).id).scanout);
    assert_eq!(frames_rendered(&compositor), rendered);
    let mut writeback = Writeback::new(&compositor);
    writeback.picture().assert_is("planes-on", &composited, 1);
    Picture::from_capture(&compositor.capture()).assert_is("planes-captured", &composited, 0);

    // A memfd in the middle pushes what is under it off its plane, and leaves the rest.
    let (label, text) = (Producer::at(&compositor, "label", (400, 300)), Picture::pattern((100, 40), 2));
    label.display(label.memfd(&text, 255).id);
    assert_eq!(placements(&compositor), ["under-composited-layer", "overlay", "overlay"]);
    writeback.picture().assert_is("planes-mixed", &expected.under(&text, (400, 300), 255), 1);

    // vkms cannot scale, which only a test commit can tell.
    glass.configure(&LayerChanges::default().size((300, 200))).unwrap();
    eventually("the scaled layer is composited", || placement(&compositor, "glass") == "scaling-refused");
    writeback.picture().assert_is("planes-scaled", &Picture::from_capture(&compositor.capture()), 1);
}

#[test]
fn what_a_plane_cannot_convert_or_reduce_is_composited() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "photo", (0, 0));
    let mut collection = allocate(&producer, &[Usage::CpuWrite], PixelFormat::XRGB8888, (64, 64));
    collection.buffers[0].view_mut().unwrap().fill(55);
    let stride = collection.settings.image.unwrap().bytes_per_row;
    let format = ImageFormat::new(64, 64).pixel_format(PixelFormat::XRGB8888).bytes_per_row(stride);
    let plain = producer.import(&format, collection.buffers.remove(0));
    producer.add_image(ImageId(1), plain.collection, 0, &format.transfer(Transfer::Linear)).unwrap();
    let mut writeback = Writeback::new(&compositor);
    for (image, side, reason, level) in [(ImageId(1), 64, "color-conversion", 128), (plain.id, 16, "smooth-filter", 55)]
    {
        producer.configure(&LayerChanges::default().filter(Filter::Smooth).size((side, side))).unwrap();
        producer.display(image);
        assert_eq!(placement(&compositor, "photo"), reason);
        let expected = Picture::solid(SCREEN, BLACK).under(&Picture::solid((side, side), [level; 3]), (0, 0), 255);
        writeback.picture().assert_is(reason, &expected, 0);
    }
    producer.configure(&LayerChanges::default().size((64, 64))).unwrap();
    assert!(producer.display(plain.id).scanout);
}

#[test]
fn a_cropped_and_a_covering_layer_go_on_planes_together_and_linger() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let (picture, group) = (Picture::pattern((320, 200), 1), new_group(2).unwrap());
    let zones = [
        ("cropped", (10, 20), LayerChanges::default().crop(Region::new(40, 30, 100, 90))),
        ("covering", (300, 100), LayerChanges::default().size((120, 200)).scaling(Scaling::Cover)),
    ];
    let release = Fence::new().unwrap();
    let shown = zones.map(|(name, position, changes)| {
        let producer = Producer::at(&compositor, name, position);
        let options = PresentOptions::default().layer(changes.linger(PATIENCE)).group(group.clone()).feedback(1);
        let image = producer.udmabuf(&picture, 255);
        producer.present(image.id, Time::ASAP, &[], &[&release][..usize::from(name == "cropped")], &options).unwrap();
        (producer, image)
    });
    let [first, second] = shown.each_ref().map(|(producer, _)| producer.wait_for_feedback().unwrap());
    assert!(first.scanout && first.shown.is_some() && first == second, "{first:?} {second:?}");
    let part = |(left, top), size| Picture::painted(size, |x, y| picture.pixel(left + x, top + y));
    let expected = Picture::solid(SCREEN, BLACK).under(&part((40, 30), (100, 90)), (10, 20), 255);
    let expected = expected.under(&part((100, 0), (120, 200)), (300, 100), 255);
    let mut writeback = Writeback::new(&compositor);
    writeback.picture().assert_is("planes-cropped", &expected, 0);

    let [(cropped, mut image), _covering] = shown;
    drop(cropped);
    assert!(release.wait(PATIENCE).unwrap());
    image.buffer.view_mut().unwrap().fill(255);
    writeback.picture().assert_is("planes-lingering", &expected, 0);
}

#[test]
fn virtio_gpu_scans_out_a_gbm_buffer_and_composites_a_udmabuf() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "full", (0, 0));
    for (seed, usage, expected) in [(3, Usage::Scanout, "primary"), (4, Usage::Video, "import-failed")] {
        let picture = Picture::pattern(SCREEN, seed);
        producer.display(producer.dma_buf(&[Usage::CpuWrite, usage], &picture, 255).id);
        assert_eq!(placement(&compositor, "full"), expected);
        await_screen(0, &format!("virtio-{expected}"), &picture, 0);
    }
}

fn is_stopped(pid: u32) -> bool {
    let mut threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    threads.all(|thread| std::fs::read_to_string(thread.path().join("stat")).unwrap_or_default().contains(") T "))
}

/// Each buffer is overwritten the moment that it is released. Every few frames the compositor is frozen between a
/// latch and its flip, so that what the planes read just then can be looked at.
fn poison_never_shows(config: &str, scanout: bool) {
    const POISON: u8 = 255;
    let compositor = Compositor::with(on_device(VKMS, Renderer::Vulkan, config));
    let producer = Producer::at(&compositor, "poisoner", (0, 0));
    let [mut old, mut new] = [(); 2].map(|()| producer.udmabuf(&Picture::solid(SCREEN, BLACK), 255));
    let mut old_release = Fence::new().unwrap();
    producer.send(old.id, Time::ASAP, &[], &[&old_release]);
    producer.wait_for_feedback().unwrap();
    let mut writeback = Writeback::new(&compositor);
    writeback.picture();

    for shade in 1..=40 {
        new.buffer.view_mut().unwrap().fill(shade);
        let new_release = Fence::new().unwrap();
        let latch = producer.send(new.id, Time::ASAP, &[], &[&new_release]);
        if shade % 5 == 0 {
            latch.wait().unwrap();
            compositor.signal(Signal::STOP);
            eventually("the compositor stops", || is_stopped(compositor.pid()));
            if old_release.wait(Duration::ZERO).unwrap() {
                old.buffer.view_mut().unwrap().fill(POISON);
            }
            let screen = writeback.picture();
            compositor.signal(Signal::CONT);
            let shown = screen.pixel(0, 0)[0].clamp(shade - 1, shade);
            screen.assert_is("poison", &Picture::solid(SCREEN, [shown; 3]), 0);
        }
        assert!(old_release.wait(PATIENCE).unwrap());
        let released = now();
        old.buffer.view_mut().unwrap().fill(POISON);
        let feedback = producer.wait_for_feedback().unwrap();
        assert_eq!(feedback.scanout, scanout);
        assert!(!scanout || released >= feedback.shown.unwrap(), "frame {shade} freed a buffer before its flip");
        assert!(!new_release.is_signalled().unwrap());
        (old, new, old_release) = (new, old, new_release);
    }
    writeback.picture().assert_is("poison", &Picture::solid(SCREEN, [40; 3]), 0);
}

#[test]
fn a_released_buffer_is_no_longer_on_a_plane() {
    poison_never_shows("", true);
}

#[test]
fn a_released_buffer_is_no_longer_read_by_the_renderer() {
    poison_never_shows("render.direct_scanout = false", false);
}
