//! Several outputs, none, and what the configuration file says of them.

use imagepipe_sdk::{Fence, LayerChanges, Time, Usage};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, Renderer, eventually, kms_launcher};
use imagepipe_tests_vm::*;

use crate::{output_names, placement};

#[test]
fn two_outputs_each_show_their_own_pipe_at_their_own_rate() {
    let _second = Plug::new("Virtual-2", true);
    let launcher = kms_launcher().renderer(Renderer::Vulkan).output("640x480@60").output("800x600@56");
    let compositor = Compositor::with(launcher);
    eventually("both outputs are lit", || output_names(&compositor) == ["Virtual-1", "Virtual-2"]);
    let shown =
        [(0, "Virtual-1", SCREEN, 60.0), (1, "Virtual-2", (800, 600), 56.0)].map(|(head, name, size, hertz)| {
            let (producer, picture) = (Producer::at(&compositor, name, (0, 0)), Picture::pattern(size, head));
            producer.configure(&LayerChanges::default().output(name)).unwrap();
            let interval = producer.show(producer.memfd(&picture, 255).id).wait().unwrap().interval;
            assert!((1.0 / interval.as_secs_f64() - hertz).abs() < 0.5, "{name} refreshes every {interval:?}");
            (head, producer, picture)
        });
    for (head, _, picture) in &shown {
        await_screen(*head, &format!("two-outputs-{head}"), picture, 0);
    }
}

#[test]
fn producers_run_on_with_no_output_and_the_picture_returns_with_it() {
    let config = "[[output]]\nname = 'Virtual-1'\nrotation = 180";
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Vulkan, config));
    let (still, moving) =
        (Producer::at(&compositor, "still", (20, 30)), Producer::at(&compositor, "moving", (300, 200)));
    let [logo, before, after] = [1, 2, 3].map(|seed| Picture::pattern((128, 96), seed));
    let upside_down = |tile: &Picture| {
        let upright = Picture::solid(SCREEN, BLACK).under(&logo, (20, 30), 255).under(tile, (300, 200), 255);
        Picture::painted(SCREEN, |x, y| upright.pixel(639 - x, 479 - y))
    };
    still.display(still.memfd(&logo, 255).id);
    let release = Fence::new().unwrap();
    moving.send(moving.udmabuf(&before, 255).id, Time::ASAP, &[], &[&release]);
    await_screen(0, "hotplug-before", &upside_down(&before), 0);

    let plug = Plug::new("Virtual-1", false);
    eventually("the output goes", || output_names(&compositor).is_empty());
    assert!(!moving.show(moving.udmabuf(&after, 255).id).wait().unwrap().interval.is_zero());
    assert!(release.wait(PATIENCE).unwrap());
    assert_eq!(placement(&compositor, "moving"), "no-output");
    eventually("the CRTC is off", || run("cat /sys/class/drm/card0-Virtual-1/enabled") == b"disabled\n");

    plug.set(true);
    await_screen(0, "hotplug-after", &upside_down(&after), 0);
    assert_eq!(output_names(&compositor), ["Virtual-1"]);
}

#[test]
fn the_configuration_sets_mode_rotation_and_off() {
    let _second = Plug::new("Virtual-2", true);
    let config = "
        [[output]]
        name = 'Virtual-1'
        off = true

        [[output]]
        name = 'Virtual-2'
        mode = '800x600@60'
        rotation = 90
    ";
    let compositor = Compositor::with(kms_launcher().config(config));
    let (producer, portrait) = (Producer::at(&compositor, "portrait", (0, 0)), Picture::pattern((600, 800), 5));
    producer.display(producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &portrait, 255).id);
    await_screen(1, "configured", &Picture::painted((800, 600), |x, y| portrait.pixel(y, 799 - x)), 0);
    Picture::from_capture(&compositor.capture()).assert_is("configured-capture", &portrait, 0);
    assert_eq!(output_names(&compositor), ["Virtual-2"]);
    assert_eq!(placement(&compositor, "portrait"), "rotated-or-flipped");
    assert_eq!(run("cat /sys/class/drm/card0-Virtual-1/enabled"), b"disabled\n");
}
