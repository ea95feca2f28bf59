mod damage;
mod drawing;
mod footprint;
pub mod frame_test;
mod lock;
pub mod neighbours;
mod one_thread;
mod pacing;
mod pipes;
mod quality;
mod round_trip;
mod vulkan;
mod wayland;

use crate::line::Measured;

/// It is called once in each run.
type Measure = Box<dyn FnMut() -> Measured>;

/// By name, in the order of each table.
pub fn all() -> Vec<(&'static str, Measure)> {
    let mut goldens = None;
    vec![
        ("layers", Box::new(drawing::four_layers)),
        ("copy", Box::new(drawing::one_opaque_layer)),
        ("small-layers", Box::new(drawing::small_layers)),
        ("scale-up", Box::new(drawing::scaled_up)),
        ("scale-down", Box::new(drawing::scaled_down)),
        ("smooth", Box::new(quality::smooth)),
        ("turn", Box::new(drawing::turned)),
        ("nv12", Box::new(drawing::nv12)),
        ("portrait", Box::new(drawing::nv12_turned)),
        ("pq", Box::new(quality::pq)),
        ("damage-cpu", Box::new(damage::on_the_cpu)),
        ("damage-vulkan", Box::new(damage::with_vulkan)),
        ("vulkan", Box::new(vulkan::four_layers)),
        ("round-trip", Box::new(round_trip::two_fences)),
        ("lock", Box::new(lock::and_unlock)),
        ("latency", Box::new(pacing::latency)),
        ("video", Box::new(pacing::video_with_overlays)),
        ("pipes", Box::new(pipes::many)),
        ("still", Box::new(footprint::still_scene)),
        ("frame-test", Box::new(move || frame_test::matching(&mut goldens))),
        ("start", Box::new(footprint::start_and_memory)),
        ("wayland", Box::new(wayland::beside_weston)),
        ("neighbours", Box::new(neighbours::beside_each)),
    ]
}
