//! Power, rotation, modes, mirrors and backgrounds, as the screen has them.

use std::os::unix::fs::MetadataExt;

use imagepipe_sdk::{Fence, Filter, LayerChanges, Modifier, OutputChanges, PixelFormat, Time, Usage};
use imagepipe_tests_support::{BLACK, Compositor, PATIENCE, Renderer, Rgb};
use imagepipe_tests_vm::*;

use crate::{output_names, placement};

const TEAL: Rgb = [0x12, 0x84, 0x96];

#[track_caller]
fn output(compositor: &Compositor, arguments: &str) {
    assert!(compositor.command("imagepipe").arg("output").args(arguments.split(' ')).status().unwrap().success());
}

fn is_enabled(connector: &str) -> bool {
    run(&format!("cat /sys/class/drm/card0-{connector}/enabled")) == b"enabled\n"
}

#[test]
fn a_screen_sleeps_and_wakes_while_its_producer_goes_on() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let (producer, [evening, morning]) =
        (Producer::at(&compositor, "sign", (0, 0)), [1, 2].map(|seed| Picture::pattern(SCREEN, seed)));
    let release = Fence::new().unwrap();
    producer.send(producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &evening, 255).id, Time::ASAP, &[], &[&release]);
    assert!(producer.wait_for_feedback().unwrap().scanout);
    await_screen(0, "power-evening", &evening, 0);

    output(&compositor, "--power off");
    assert!(!is_enabled("Virtual-1"));
    producer.show(producer.memfd(&morning, 255).id).wait().unwrap();
    assert!(release.wait(PATIENCE).unwrap());
    // QEMU writes a line of grey text across the middle of a display that is off.
    let screen = screendump(0);
    let rest =
        Picture::painted(
            screen.size(),
            |x, y| if y.abs_diff(screen.height / 2) < 24 { screen.pixel(x, y) } else { BLACK },
        );
    screen.assert_is("power-night", &rest, 0);
    Picture::from_capture(&compositor.capture()).assert_is("power-capture", &Picture::solid(SCREEN, BLACK), 0);

    output(&compositor, "--power on");
    await_screen(0, "power-morning", &morning, 0);

    output(&compositor, "--power off");
    let cable = Plug::new("Virtual-1", false);
    output(&compositor, "--power on");
    assert_eq!(output_names(&compositor), [""; 0]);
    output(&compositor, "--rotation 180");
    cable.set(true);
    await_screen(0, "power-replugged", &Picture::painted(SCREEN, |x, y| morning.pixel(639 - x, 479 - y)), 0);
}

#[test]
fn a_screen_is_turned_and_given_another_mode_and_a_background() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Vulkan, ""));
    let (producer, picture) = (Producer::at(&compositor, "sign", (20, 10)), Picture::pattern((400, 300), 3));
    producer.display(producer.memfd(&picture, 255).id);
    output(&compositor, "--rotation 90 --background 128496");
    let portrait = Picture::solid((480, 640), TEAL).under(&picture, (20, 10), 255);
    await_screen(0, "turned", &Picture::painted(SCREEN, |x, y| portrait.pixel(y, 639 - x)), 0);

    let listed = producer.outputs().unwrap().remove(0);
    let mode = listed.modes.iter().find(|mode| mode.starts_with("800x600")).unwrap();
    output(&compositor, &format!("--rotation 0 --mode {mode}"));
    await_screen(0, "new-mode", &Picture::solid((800, 600), TEAL).under(&picture, (20, 10), 255), 0);

    let refusal =
        compositor.control().configure_output("", &OutputChanges::default().mode("801x600").background(BLACK));
    assert!(refusal.unwrap_err().to_string().contains(mode));
    let listed = producer.outputs().unwrap().remove(0);
    assert_eq!((&listed.mode, listed.size, listed.background.0), (mode, (800, 600), TEAL));
    assert!(listed.scanout_formats.contains(&(PixelFormat::XRGB8888, Modifier::LINEAR)));
    let device = listed.device.unwrap();
    assert_eq!((device.path.metadata().unwrap().rdev(), device.path), (device.number, "/dev/dri/renderD128".into()));
}

#[test]
fn a_second_screen_mirrors_the_first_and_stands_in_for_it() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let (watcher, picture) = (compositor.connect(), Picture::pattern(SCREEN, 4));
    watcher.watch_outputs(true).unwrap();
    let _second = Plug::new("Virtual-2", true);
    assert_eq!(watcher.wait_for_outputs_changed().unwrap().len(), 2);
    let producer = Producer::at(&compositor, "sign", (0, 0));
    producer.display(producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &picture, 255).id);
    output(&compositor, "Virtual-2 --mirror Virtual-1");
    (0..2).for_each(|head| await_screen(head, &format!("mirror-{head}"), &picture, 0));

    producer.configure(&LayerChanges::default().filter(Filter::Nearest)).unwrap();
    output(&compositor, "Virtual-2 --mode 1280x1024");
    let doubled = Picture::painted((1280, 960), |x, y| picture.pixel(x / 2, y / 2));
    await_screen(1, "mirror-larger", &Picture::solid((1280, 1024), BLACK).under(&doubled, (0, 32), 255), 0);

    let _first = Plug::new("Virtual-1", false);
    await_screen(1, "mirror-alone", &Picture::solid((1280, 1024), BLACK).under(&picture, (0, 0), 255), 0);
}

#[test]
fn a_background_leaves_the_planes_to_the_layers() {
    let compositor =
        Compositor::with(on_device(VKMS, Renderer::Cpu, "[output]\nname = 'Virtual-3'\nbackground = '128496'"));
    for (size, plane) in [((200, 100), "overlay"), (SCREEN, "primary")] {
        let producer = Producer::at(&compositor, plane, (0, 0));
        producer.display(producer.udmabuf(&Picture::pattern(size, 0), 255).id);
        assert_eq!(placement(&compositor, plane), plane);
    }
}
