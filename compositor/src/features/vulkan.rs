use std::path::PathBuf;

use imagepipe_graphics::{Finding, Quirks, Renderer};

pub fn create(drm_node: Option<PathBuf>, hardware_only: bool, quirks: Quirks) -> Result<Box<dyn Renderer>, String> {
    imagepipe_render_vulkan::create(&imagepipe_render_vulkan::Options { drm_node, hardware_only, quirks })
}

pub fn diagnose() -> Finding {
    const FIX: &str = "install a driver (Debian: libvulkan1 mesa-vulkan-drivers); until then the CPU draws";
    match imagepipe_render_vulkan::describe_devices() {
        Ok(lines) if lines.is_empty() => Finding::missing("Vulkan", "the loader lists no device", FIX),
        Ok(lines) => Finding::good("Vulkan", lines.join("\n")),
        Err(problem) => Finding::missing("Vulkan", problem, FIX),
    }
}
