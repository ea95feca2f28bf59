//! The real binary on a real kernel. Pixels come from QEMU's screendump or vkms's writeback, and the Vulkan
//! validation layers are on throughout.

mod composition;
mod fences;
mod outputs;
mod scanout;
mod session;
mod timing;
mod tools;

use imagepipe_tests_support::Compositor;

/// `primary`, `overlay`, or the reason why the pipe is on neither.
fn placement(compositor: &Compositor, pipe: &str) -> String {
    let status = compositor.pipe_status(pipe);
    let key = if status["placement"] == "scanout" { "plane" } else { "placement" };
    status[key].as_str().unwrap().into()
}

fn output_names(compositor: &Compositor) -> Vec<String> {
    let status = compositor.status();
    status["outputs"].as_array().unwrap().iter().map(|output| output["name"].as_str().unwrap().into()).collect()
}

fn frames_rendered(compositor: &Compositor) -> u64 {
    compositor.status()["outputs"][0]["frames_rendered"].as_u64().unwrap()
}
