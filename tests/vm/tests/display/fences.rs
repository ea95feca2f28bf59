//! The kernel's kinds of fence.

use std::time::Duration;

use imagepipe_sdk::{ErrorKind, Fence, Time};
use imagepipe_tests_support::{BLACK, BLUE, Compositor, GREEN, PATIENCE, RED, Renderer, Rgb, WHITE};
use imagepipe_tests_vm::*;

use crate::placement;

fn tile(colour: Rgb) -> Picture {
    Picture::solid((128, 128), colour)
}

fn row_of(colours: [Rgb; 4]) -> Picture {
    let place = |screen: Picture, (colour, index)| screen.under(&tile(colour), (index * 160, 0), 255);
    colours.into_iter().zip(0..).fold(Picture::solid(SCREEN, BLACK), place)
}

#[test]
fn an_unsignalled_fence_of_any_kind_holds_its_own_pipe_and_no_other() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Vulkan, ""));
    let producers = [0, 1, 2, 3].map(|index| Producer::at(&compositor, "tile", (index * 160, 0)));
    for producer in &producers {
        producer.display(producer.udmabuf(&tile(RED), 255).id);
    }
    let [explicit, timeline, implicit, free] = &producers;

    let (explicit_work, sync_file) = SwSync::new();
    let point = Fence::timeline().unwrap();
    let (implicit_work, write_fence) = SwSync::new();
    let still_being_drawn = implicit.udmabuf(&tile(GREEN), 255);
    attach_write_fence(&still_being_drawn.buffer, &write_fence);
    let replies = [
        explicit.send(explicit.udmabuf(&tile(GREEN), 255).id, Time::ASAP, &[&sync_file], &[]),
        timeline.send(timeline.udmabuf(&tile(GREEN), 255).id, Time::ASAP, &[&point], &[]),
        implicit.send(still_being_drawn.id, Time::ASAP, &[], &[]),
    ];
    producers.iter().for_each(|producer| producer.round_trip().unwrap());

    let signals: [&dyn Fn(); 3] = [&|| explicit_work.signal(), &|| point.signal().unwrap(), &|| implicit_work.signal()];
    let mut colours = [RED; 4];
    for (index, signal) in signals.into_iter().enumerate() {
        colours[3] = [BLUE, WHITE][index % 2];
        free.display(free.udmabuf(&tile(colours[3]), 255).id);
        await_screen(0, &format!("fences-{index}"), &row_of(colours), 0);
        assert!(replies[index..].iter().all(|reply| reply.try_wait().unwrap().is_none()));
        signal();
        replies[index].wait().unwrap();
        colours[index] = GREEN;
    }
    await_screen(0, "fences-done", &row_of(colours), 0);
}

#[test]
fn a_sync_file_with_an_error_closes_its_pipe_and_release_points_still_signal() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "failing", (0, 0));
    let images = [RED, GREEN, BLUE].map(|colour| producer.udmabuf(&tile(colour), 255));
    let releases = [(); 3].map(|()| Fence::timeline().unwrap());
    for index in 0..2 {
        producer.send(images[index].id, Time::ASAP, &[], &[&releases[index]]);
        assert!(producer.wait_for_feedback().unwrap().scanout);
        assert!(!releases[index].is_signalled().unwrap());
    }
    assert!(releases[0].wait(PATIENCE).unwrap());

    let (work, sync_file) = SwSync::new();
    let reply = producer.send(images[2].id, Time::ASAP, &[&sync_file], &[&releases[2]]);
    producer.round_trip().unwrap();
    drop(work);
    assert_eq!(reply.wait().unwrap_err().kind(), Some(ErrorKind::FenceAbandoned));
    assert!(releases.iter().all(|release| release.wait(PATIENCE).unwrap()));
    Writeback::new(&compositor).picture().assert_is("fence-error", &Picture::solid(SCREEN, BLACK), 0);
}

#[test]
fn one_timeline_serves_present_after_present_and_can_be_imported() {
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "timeline", (0, 0));
    let image = producer.udmabuf(&tile(RED), 255);
    let mut drawn = Fence::timeline().unwrap();
    for point in 1..=3 {
        assert_eq!((drawn.point(), drawn.is_signalled().unwrap()), (Some(point), false));
        let reply = producer.send(image.id, Time::ASAP, &[&drawn], &[]);
        assert_eq!(reply.wait_timeout(Duration::from_millis(100)).unwrap(), None);
        // As the process that does the work would get it.
        Fence::from_syncobj(drawn.try_clone().unwrap().into(), point).unwrap().signal().unwrap();
        reply.wait().unwrap();
        assert!(drawn.wait(PATIENCE).unwrap());
        drawn.reset().unwrap();
    }
}

/// The kernel makes a flip, or a CPU's read, wait for a buffer's implicit fences unless it is told not to.
fn a_late_implicit_fence_stops_nobody(renderer: Renderer, config: &str, expected_placement: &str) {
    let compositor = Compositor::with(on_device(VKMS, renderer, config));
    let (stuck, other) = (Producer::at(&compositor, "stuck", (0, 0)), Producer::at(&compositor, "other", (64, 0)));
    let image = stuck.udmabuf(&tile(RED), 255);
    stuck.display(image.id);
    let (_never_finished, fence) = SwSync::new();
    attach_write_fence(&image.buffer, &fence);

    let glass = tile([0, 0, 100]);
    other.display(other.udmabuf(&glass, 100).id);
    assert_eq!(placement(&compositor, "stuck"), expected_placement);
    assert!(!compositor.log().contains("committing again"));
}

#[test]
fn a_fence_added_to_a_buffer_on_a_plane_stops_nobody() {
    a_late_implicit_fence_stops_nobody(Renderer::Cpu, "", "primary");
}

#[test]
fn a_fence_added_to_a_buffer_that_the_cpu_composites_stops_nobody() {
    a_late_implicit_fence_stops_nobody(Renderer::Cpu, "render.direct_scanout = false", "scanout-disabled");
}
