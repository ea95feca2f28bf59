//! Feeds the GStreamer sink, for the tests on the host and in the virtual machine.

mod feed;
pub mod imports;
mod launch;

pub use feed::{Feed, Pipeline, frame_time, memory, solid, video_caps};
pub use launch::{Counts, Launched, fast_compositor, gst_launch, launch, record, succeed};
