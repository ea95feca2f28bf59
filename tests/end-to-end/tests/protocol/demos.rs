//! The demos, run as `ci/demo` runs them.

use std::io::Read;
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};

use crate::common::*;

fn stage(renderer: Renderer) -> Compositor {
    Compositor::with(launcher().output("1280x720").clock(Clock::Fast).renderer(renderer))
}

fn finished(compositor: &Compositor, demo: &str, frames: u32) -> Running {
    let running = Running::spawn(compositor.command(demo).arg(frames.to_string()));
    assert_eq!(running.next_line(), "done");
    running
}

#[test]
fn the_animation_moves_and_is_the_same_on_every_run() {
    let compositor = stage(Renderer::Cpu);
    let [first, second, again] = [1, 2, 2].map(|frames| {
        let _demo = finished(&compositor, "demo-animation", frames);
        compositor.capture()
    });
    assert_pixel(&first, 400, 330, [255, 240, 200]);
    assert!(first.to_rgb() != second.to_rgb() && second.to_rgb() == again.to_rgb());
}

#[test]
fn the_overlay_is_translucent_and_its_partial_redraws_are_right() {
    let pictures = ["damage_tracking = true", "damage_tracking = false"].map(|setting| {
        let launcher = launcher().output("1280x720").clock(Clock::Fast).config(format!("[render]\n{setting}\n"));
        let compositor = Compositor::with(launcher);
        let backdrop = compositor.pipe();
        backdrop.show(backdrop.solid(16, 9, [200, 100, 0]).id);
        let mut demo = finished(&compositor, "demo-overlay", 6);
        let picture = compositor.capture();
        drop(compositor);
        assert!(demo.wait().success());
        picture
    });
    assert!(pictures[0].to_rgb() == pictures[1].to_rgb());
    // Outside the rounded corner; on the card, which is half of (10, 14, 40); and on the first letter's stroke.
    assert_pixel(&pictures[0], 71, 471, [200, 100, 0]);
    assert_pixel_near(&pictures[0], 500, 485, [105, 57, 20], 1);
    assert_pixel(&pictures[0], 118, 556, WHITE);
}

#[test]
fn each_worker_draws_its_own_band() {
    let compositor = stage(Renderer::Vulkan);
    let _demo = finished(&compositor, "demo-workers", 5);
    let picture = compositor.capture();
    for (band, tint) in (0..).zip([[90, 220, 255], [120, 255, 180], [255, 210, 100], [255, 120, 170]]) {
        assert_pixel(&picture, 770, 90 + band * 110, tint);
        assert_pixel(&picture, 770 + 439, 90 + band * 110 + 109, tint);
    }
    assert_pixel(&picture, 769, 90, BLACK);
    let status = compositor.pipe_status("workers");
    assert_eq!((&status["latched"], &compositor.status()["counters"]["connections"]), (&5.into(), &6.into()));
}

#[test]
fn a_killed_worker_is_noticed_and_nothing_hangs() {
    let compositor = stage(Renderer::Cpu);
    let mut demo = Running::spawn(compositor.command("demo-workers").stderr(Stdio::piped()));
    eventually("a frame is up", || compositor.status()["counters"]["latched"] != 0);
    let parent = format!("PPid:\t{}\n", demo.child.id());
    let mut processes = std::fs::read_dir("/proc").unwrap().flatten();
    let worker = processes.find_map(|process| {
        let status = std::fs::read_to_string(process.path().join("status")).ok()?;
        Pid::from_raw(process.file_name().to_str()?.parse().ok()?).filter(|_| status.contains(&parent))
    });
    kill_process(worker.unwrap(), Signal::KILL).unwrap();
    assert!(!demo.wait().success());
    // This ends only when the other workers have gone too.
    let mut complaint = String::new();
    demo.child.stderr.take().unwrap().read_to_string(&mut complaint).unwrap();
    assert!(complaint.contains("FenceAbandoned") || complaint.contains("a worker is gone"), "{complaint}");
}
