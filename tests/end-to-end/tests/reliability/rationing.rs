//! This process is the heavy one, and `steady-producer` the bystander for whose sake it is slowed.

use imagepipe_sdk::{
    AlphaFormat, Fence, Filter, ImageFormat, ImageId, LayerChanges, OutputChanges, PixelFormat, PresentOptions, Time,
};
use imagepipe_tests_support::*;

use crate::paused::Paused;

const LAYERS: usize = 200;

/// At 1,000 Hz no machine has time for that many layers.
fn start(clock: Clock, renderer: Renderer) -> Compositor {
    Compositor::with(launcher().output("128x96@1000").clock(clock).renderer(renderer))
}

/// It keeps presenting an opaque red square in the top left corner, at this `z`.
fn bystander(compositor: &Compositor, z: i32) -> Running {
    let running = Running::spawn(compositor.command("steady-producer").arg(z.to_string()));
    running.next_line();
    running
}

/// A faint layer over the whole screen.
fn veil(pipe: &Pipe, [red, green, blue]: Rgb, alpha: u8) -> ImageId {
    let format = ImageFormat::new(4, 3).pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::NonPremultiplied);
    pipe.image(&format, &[blue, green, red, alpha].repeat(12)).id
}

/// All are clear but the top one, which is half green.
fn veils(compositor: &Compositor, count: usize) -> Vec<Pipe> {
    let pipes: Vec<Pipe> = (0..count).map(|_| compositor.pipe()).collect();
    pipes[count - 1].configure(&LayerChanges::default().name("top")).unwrap();
    for (index, pipe) in pipes.iter().enumerate() {
        pipe.show(veil(pipe, GREEN, if index == count - 1 { 128 } else { 0 }));
    }
    pipes
}

fn show_and_see(pipe: &Pipe, image: ImageId, release: &[&Fence]) {
    pipe.present(image, Time::ASAP, &[], release, &PresentOptions::default().feedback(1)).unwrap();
    assert!(pipe.wait_for_feedback().unwrap().shown.is_some());
}

fn is_slowed(compositor: &Compositor, name: &str) -> bool {
    compositor.pipe_status(name)["placement"] == "slowed"
}

#[test]
fn the_heavy_process_is_slowed_and_still_shown_above_or_below_the_bystander() {
    for (renderer, z) in [(Renderer::Cpu, 1), (Renderer::Cpu, -1), (Renderer::Vulkan, -1)] {
        let compositor = start(Clock::Real, renderer);
        let steady = bystander(&compositor, z);
        let mut pipes = veils(&compositor, LAYERS);
        let top = pipes.pop().unwrap();
        let (blue, release) = (veil(&top, BLUE, 128), Fence::new().unwrap());
        eventually("it is slowed", || {
            show_and_see(&top, blue, &[]);
            is_slowed(&compositor, "top")
        });
        assert!(!is_slowed(&compositor, "steady"));

        show_and_see(&top, veil(&top, GREEN, 128), &[&release]);
        let picture = compositor.capture();
        assert_pixel_near(&picture, 100, 80, [0, 128, 0], u8::from(z < 0));
        assert_pixel_near(&picture, 4, 4, if z < 0 { [127, 128, 0] } else { RED }, u8::from(z < 0));
        drop(top);
        assert!(release.wait(PATIENCE).unwrap());
        eventually("its layer goes", || compositor.capture().pixel(100, 80) == BLACK);

        let left = &pipes[0];
        left.configure(&LayerChanges::default().name("left")).unwrap();
        assert!(is_slowed(&compositor, "left"));
        drop(steady);
        eventually("it has the screen to itself again", || !is_slowed(&compositor, "left"));
    }
}

#[test]
fn slowed_layers_lie_over_the_background() {
    let compositor = start(Clock::Real, Renderer::Cpu);
    let _steady = bystander(&compositor, 1);
    let pipes = veils(&compositor, LAYERS);
    let (top, image) = (&pipes[LAYERS - 1], veil(&pipes[LAYERS - 1], BLUE, 128));
    for (background, expected) in [(RED, [127, 0, 128]), (GREEN, [0, 127, 128])] {
        compositor.control().configure_output("", &OutputChanges::default().background(background)).unwrap();
        eventually("it is slowed", || {
            show_and_see(top, image, &[]);
            is_slowed(&compositor, "top")
        });
        show_and_see(top, image, &[]);
        assert_pixel_near(&compositor.capture(), 100, 80, expected, 1);
    }
}

#[test]
fn a_bystanders_frames_go_on_while_the_heavy_process_waits_for_its_layers_to_be_drawn() {
    let compositor = start(Clock::Real, Renderer::Cpu);
    let _steady = bystander(&compositor, -1);
    let pipes = veils(&compositor, LAYERS);
    let (top, image) = (&pipes[LAYERS - 1], veil(&pipes[LAYERS - 1], BLUE, 128));
    eventually("it is slowed", || {
        show_and_see(top, image, &[]);
        is_slowed(&compositor, "top")
    });
    let paused = Paused::new(&compositor, "flattener");
    top.show(image).wait().unwrap();
    let held = top.show(image);
    let latched = || compositor.pipe_status("steady")["latched"].as_u64().unwrap();
    let before = latched();
    eventually("the bystander has 20 more frames", || latched() > before + 20);
    assert!(held.try_wait().unwrap().is_none(), "the heavy process was not held back");
    drop(paused);
    held.wait().unwrap();
}

#[test]
fn ordinary_scenes_a_process_alone_and_virtual_clocks_are_left_alone() {
    for (clock, layers, has_company) in
        [(Clock::Real, 1, true), (Clock::Real, LAYERS, false), (Clock::Fast, LAYERS, true)]
    {
        let compositor = start(clock, Renderer::Cpu);
        let _steady = has_company.then(|| bystander(&compositor, -1));
        let pipes = veils(&compositor, layers);
        let (top, image) = (&pipes[layers - 1], veil(&pipes[layers - 1], BLUE, 128));
        for _ in 0..10 {
            show_and_see(top, image, &[]);
            assert_eq!(compositor.pipe_status("top")["placement"], "headless", "{clock:?}, {layers} layers");
        }
    }
}

/// It takes many slices of the renderer's time to make its one row.
#[test]
fn a_smooth_layer_counts_for_all_that_it_reads() {
    for renderer in [Renderer::Cpu, Renderer::Vulkan] {
        let compositor = start(Clock::Real, renderer);
        let (_steady, pipe) = (bystander(&compositor, 1), compositor.pipe());
        let format = ImageFormat::new(4096, 4096).pixel_format(PixelFormat::R8);
        let lines = pipe.image(&format, &[0, 200].repeat(4096 * 2048));
        pipe.configure(&LayerChanges::default().name("lines").position((99, 90)).size((2, 1)).filter(Filter::Smooth))
            .unwrap();
        eventually("it is slowed", || {
            show_and_see(&pipe, lines.id, &[]);
            is_slowed(&compositor, "lines")
        });
        assert_pixel_near(&compositor.capture(), 100, 90, [100, 0, 0], 1);
    }
}
