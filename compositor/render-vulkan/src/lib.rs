//! Draws frames with Vulkan 1.1, which is loaded at run time.
//!
//! Each plane of an image is a texture of its own, and the shaders do the colour conversion. A texture lies over the
//! producer's memory where the driver allows (`texture`), and is otherwise a private copy (`source`), unless that would
//! cost too much (`sources`, `resample`). A `smooth` layer is drawn from a reduced copy (`reduce`).
//! Targets are drawn in place or copied back (`target`). One command buffer is
//! in flight at a time (`queue`), so whatever it used can be changed or freed once it has been waited for.

#[macro_use]
mod pipelines;

mod adapter;
#[cfg(feature = "baseline")]
#[doc(hidden)]
pub mod baseline;
mod device;
mod formats;
mod gpu_nodes;
mod instance;
mod opaque;
mod pass;
mod placement;
mod queue;
mod reading;
mod reduce;
mod renderer;
mod resample;
mod source;
mod sources;
mod target;
mod texture;
mod yuv;

use imagepipe_graphics::Renderer;

use crate::adapter::Adapter;
pub use crate::adapter::Options;
use crate::device::Device;
use crate::instance::Instance;
use crate::renderer::VulkanRenderer;

/// With `IMAGEPIPE_VULKAN_VALIDATION=1` in the environment, the validation layer is required and its errors are logged.
pub fn create(options: &Options) -> Result<Box<dyn Renderer>, String> {
    let renderer = VulkanRenderer::new(Device::open(options)?);
    Ok(Box::new(renderer.map_err(|error| error.to_string())?))
}

/// For `imagepipe doctor`: a line for each device, and for each optional extension whether it has it.
pub fn describe_devices() -> Result<Vec<String>, String> {
    Ok(Adapter::all(&Instance::new()?)?.iter().flat_map(Adapter::describe).collect())
}
