//! Handles that destroy themselves, and keep their device alive until they have.

use std::ops::Deref;
use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;

use crate::driver::Driver;
use crate::error::{Doing, Result};

impl Driver {
    /// Takes charge of a handle that this device has just made.
    pub fn own<T: Destroy>(self: &Arc<Self>, made: VkResult<T>, action: &str) -> Result<Owned<T>> {
        Ok(Owned { handle: made.doing(action)?, driver: self.clone() })
    }
}

/// A handle that is destroyed when dropped. Wait for the queue before dropping one that it may be using.
pub struct Owned<T: Destroy> {
    handle: T,
    driver: Arc<Driver>,
}

impl<T: Destroy> Owned<T> {
    pub fn driver(&self) -> &Arc<Driver> {
        &self.driver
    }
}

impl<T: Destroy> Deref for Owned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.handle
    }
}

impl<T: Destroy> Drop for Owned<T> {
    fn drop(&mut self) {
        // SAFETY: the device made the handle, and its owner has waited for the queue.
        unsafe { self.handle.destroy(&self.driver.raw) }
    }
}

pub trait Destroy: Copy {
    /// # Safety
    /// `device` must have made it, and nothing may use it any more.
    unsafe fn destroy(self, device: &ash::Device);
}

macro_rules! destroyed_by {
    ($($handle:ident: $function:ident,)*) => {$(
        impl Destroy for vk::$handle {
            unsafe fn destroy(self, device: &ash::Device) {
                // SAFETY: as the caller promises.
                unsafe { device.$function(self, None) }
            }
        }
    )*};
}

destroyed_by! {
    Buffer: destroy_buffer,
    CommandPool: destroy_command_pool,
    DescriptorPool: destroy_descriptor_pool,
    DescriptorSetLayout: destroy_descriptor_set_layout,
    DeviceMemory: free_memory,
    Fence: destroy_fence,
    Framebuffer: destroy_framebuffer,
    Image: destroy_image,
    ImageView: destroy_image_view,
    Pipeline: destroy_pipeline,
    PipelineLayout: destroy_pipeline_layout,
    RenderPass: destroy_render_pass,
    Sampler: destroy_sampler,
    Semaphore: destroy_semaphore,
    ShaderModule: destroy_shader_module,
}
