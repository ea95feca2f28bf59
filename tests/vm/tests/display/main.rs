//! The real binary on a real kernel. Pixels come from QEMU's screendump or vkms's writeback, and the Vulkan
//! validation layers are on throughout.

mod allocation;
mod boot;
mod composition;
mod doctor;
mod fences;
mod input;
mod output_changes;
mod outputs;
mod quirks;
mod scanout;
mod session;
mod timing;
mod tools;
mod wayland;

use std::os::fd::{AsFd, AsRawFd};

use imagepipe_sdk::Buffer;
use imagepipe_tests_support::Compositor;

/// `primary`, `overlay`, or the reason why the pipe is on neither.
fn placement(compositor: &Compositor, pipe: &str) -> String {
    let status = compositor.pipe_status(pipe);
    let key = if status["placement"] == "scanout" { "plane" } else { "placement" };
    status[key].as_str().unwrap().into()
}

fn exporter(buffer: &Buffer) -> String {
    let info = std::fs::read_to_string(format!("/proc/self/fdinfo/{}", buffer.as_fd().as_raw_fd())).unwrap();
    info.lines().find_map(|line| line.strip_prefix("exp_name:")).unwrap().trim().into()
}

/// How the first output is driven: its commits, canvases and pacing.
fn drive(compositor: &Compositor) -> [String; 3] {
    let status = compositor.status();
    ["commits", "canvases", "pacing"].map(|key| status["outputs"][0]["display"][key].as_str().unwrap().into())
}

fn output_names(compositor: &Compositor) -> Vec<String> {
    let status = compositor.status();
    status["outputs"].as_array().unwrap().iter().map(|output| output["name"].as_str().unwrap().into()).collect()
}

fn frames_rendered(compositor: &Compositor) -> u64 {
    compositor.status()["outputs"][0]["frames_rendered"].as_u64().unwrap()
}
