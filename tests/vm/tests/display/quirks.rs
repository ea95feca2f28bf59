//! The humbler ways of driving a display, forced by `[quirks]` on devices that could do better.

use imagepipe_sdk::Usage;
use imagepipe_tests_support::{Compositor, Renderer};
use imagepipe_tests_vm::*;

use crate::{drive, placement};

#[test]
fn each_way_down_shows_the_picture() {
    for (renderer, quirks, way, reason) in [
        (Renderer::Vulkan, "in_fences = false", ["atomic-without-fences", "GBM", "timer"], "no-in-fences"),
        (Renderer::Vulkan, "atomic = false", ["legacy", "dumb", "timer"], "legacy-calls"),
        (Renderer::Cpu, "atomic = false\npage_flips = false", ["legacy", "dumb", "timer"], "legacy-calls"),
    ] {
        let compositor = Compositor::with(on_device(VIRTIO, renderer, &format!("[quirks]\n{quirks}")));
        let producer = Producer::at(&compositor, "full", (0, 0));
        for seed in 0..3 {
            let picture = Picture::pattern(SCREEN, seed);
            producer.display(producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &picture, 255).id);
            await_screen(0, way[0], &picture, 0);
        }
        assert_eq!((drive(&compositor), placement(&compositor, "full")), (way.map(String::from), reason.into()));
        assert!(!compositor.log().contains("lit again"), "{quirks}");
    }
}

#[test]
fn legacy_flips_keep_to_the_vblanks() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, "quirks.atomic = false"));
    let producer = Producer::at(&compositor, "timed", (0, 0));
    let image = producer.memfd(&Picture::pattern((64, 64), 0), 255);
    for _ in 0..5 {
        let (before, shown, after) = (next_vblank(), producer.display(image.id).shown.unwrap(), next_vblank());
        let span = after.since(before).as_secs_f64();
        let refreshes = shown.since(before).as_secs_f64() / span * (span * 60.0).round();
        assert!((refreshes - refreshes.round()).abs() < 0.001, "{shown} is no vblank between {before} and {after}");
    }
    assert_eq!(drive(&compositor), ["legacy", "dumb", "vblank"]);
}

#[test]
fn a_udmabuf_stays_off_the_planes_of_a_display_that_cannot_see_the_cpus_cache() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, "quirks.cached_scanout = false"));
    let (producer, picture) = (Producer::at(&compositor, "full", (0, 0)), Picture::pattern(SCREEN, 0));
    for (usage, expected) in [(Usage::CpuRead, "cpu-cached-memory"), (Usage::Scanout, "primary")] {
        producer.display(producer.dma_buf(&[Usage::CpuWrite, usage], &picture, 255).id);
        assert_eq!(placement(&compositor, "full"), expected);
    }
}
