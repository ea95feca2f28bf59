mod damage;
mod drawing;
mod footprint;
mod lock;
pub mod neighbours;
mod pacing;
mod pipes;
mod quality;
mod round_trip;
mod vulkan;
mod wayland;

use crate::table::Measured;

type Measure = fn() -> Measured;

/// By name, in the order of the table.
pub const ALL: &[(&str, Measure)] = &[
    ("layers", drawing::four_layers),
    ("scale", drawing::scaled_up),
    ("copy", drawing::one_opaque_layer),
    ("nv12", drawing::nv12),
    ("damage-cpu", damage::on_the_cpu),
    ("damage-vulkan", damage::with_vulkan),
    ("vulkan", vulkan::four_layers),
    ("round-trip", round_trip::two_fences),
    ("latency", pacing::latency),
    ("wayland", wayland::beside_weston),
    ("video", pacing::video_with_overlays),
    ("neighbours", neighbours::beside_each),
    ("start", footprint::start_and_memory),
    ("pipes", pipes::many),
    ("still", footprint::still_scene),
    ("lock", lock::and_unlock),
    ("more-drawing", drawing::further_scenes),
    ("smooth", quality::smooth),
    ("pq", quality::pq),
    ("instruction-sets", drawing::older_instruction_sets),
];
