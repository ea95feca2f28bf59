//! Shared images as `VkImage`s on your own device, and [`Fence`]s as semaphores.
//!
//! ```no_run
//! # use imagepipe_sdk::gpu::vulkan::{Device, ash::vk};
//! # use imagepipe_sdk::{AccessMode, SharedImage};
//! # fn draw(device: &Device, shared: SharedImage) -> imagepipe_sdk::Result<()> {
//! let mut image = device.import_memory(shared, vk::ImageUsageFlags::COLOR_ATTACHMENT)?;
//! let access = image.begin_access(AccessMode::Write, vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL)?;
//! // Submit work that draws into `access.image().handle()`, to the queue that `device` was given.
//! access.end()?;
//! # Ok(()) }
//! ```
//!
//! Beginning and ending each submit one small batch to that queue, with the semaphores and barriers. Your own
//! submissions go in between, and need neither.

mod access;
mod barriers;
mod opaque;
mod plane;
mod queue;
mod semaphore;
pub(super) mod timeline;

use std::ffi::CStr;
use std::sync::Arc;

pub use access::{Access, Image};
pub use ash;
use ash::vk;
use imagepipe_vulkan::{Driver, check_usage, dma_buf_layouts, offered_extensions};
pub use plane::Plane;
use queue::OwnQueue;
pub use semaphore::Semaphore;
use timeline::{Submit, Timeline};

use super::{from_vulkan, invalid, layout};
use crate::shared::Renew;
use crate::{Connection, Fence, ImageFormat, MemoryKind, Modifier, PixelFormat, Result, SharedImage};

/// The device extensions to enable: those of use here that the device has. Each is optional, and adds a kind of memory
/// or of semaphore.
///
/// # Safety
/// `physical` belongs to `instance`.
pub unsafe fn device_extensions(instance: &ash::Instance, physical: vk::PhysicalDevice) -> Result<Vec<&'static CStr>> {
    // SAFETY: the caller's promise.
    unsafe { offered_extensions(instance, physical) }.map_err(from_vulkan)
}

/// Your Vulkan device and one of its queues. Clones share them.
#[derive(Clone)]
pub struct Device {
    timeline: Arc<Timeline>,
}

impl Device {
    /// `extensions` are those that `device` was made with: see [`device_extensions`].
    ///
    /// # Safety
    /// - `instance` and `device` are of Vulkan 1.2 or later, and the `timelineSemaphore` feature is enabled.
    /// - They outlive this, its clones and all that is made from them.
    /// - `queue` is one of `device`'s, from `queue_family`, which can do graphics or compute.
    /// - Work on `queue` waits for no timeline value whose signal is yet to be submitted, but for those of
    ///   [`semaphore_from_fence`](Self::semaphore_from_fence).
    /// - No other thread uses `queue` while an access begins, ends or is dropped, or during
    ///   [`fence_from_semaphore`](Self::fence_from_semaphore).
    pub unsafe fn new(
        instance: &ash::Instance,
        physical: vk::PhysicalDevice,
        device: &ash::Device,
        extensions: &[&CStr],
        queue_family: u32,
        queue: vk::Queue,
    ) -> Result<Self> {
        // SAFETY: the caller's promises.
        unsafe {
            let queue = Box::new(OwnQueue::new(device, queue_family, queue)?);
            Self::with_queue(instance, physical, device, extensions, queue_family, queue)
        }
    }

    /// # Safety
    /// As for [`new`](Self::new).
    pub(super) unsafe fn with_queue(
        instance: &ash::Instance,
        physical: vk::PhysicalDevice,
        device: &ash::Device,
        extensions: &[&CStr],
        queue_family: u32,
        queue: Box<dyn Submit>,
    ) -> Result<Self> {
        // SAFETY: the caller's promises.
        let driver = Arc::new(unsafe { Driver::new(instance, physical, device, extensions, queue_family, ()) });
        Ok(Self { timeline: Arc::new(Timeline::new(&driver, queue)?) })
    }

    fn driver(&self) -> &Arc<Driver> {
        &self.timeline.driver
    }

    /// The memory that it can import, best first, for
    /// [`SharedImageDescription::memory`](crate::SharedImageDescription::memory).
    pub fn memory_kinds(&self) -> Vec<MemoryKind> {
        let dma_buf = self.driver().dma_buf.then_some(MemoryKind::DmaBuf);
        dma_buf.into_iter().chain([MemoryKind::Memfd]).collect()
    }

    /// The layouts that it can import, for [`SharedImageDescription::modifiers`](crate::SharedImageDescription::modifiers).
    /// Linear is always there, and last.
    pub fn modifiers(&self, format: PixelFormat, usage: vk::ImageUsageFlags) -> Vec<Modifier> {
        let layouts = match format.encoding().map(|encoding| encoding.texels()) {
            Some(texels @ [_]) if check_usage(usage).is_ok() => {
                dma_buf_layouts(self.driver(), format, texels, plane::purpose(usage))
            }
            _ => Vec::new(),
        };
        let tiled = layouts.into_iter().map(|(modifier, _)| modifier).filter(|&modifier| modifier != Modifier::LINEAR);
        tiled.chain([Modifier::LINEAR]).collect()
    }

    /// Whether semaphores convert to and from sync_files, so that no thread has to wait on the GPU's behalf.
    pub fn has_sync_files(&self) -> bool {
        semaphore::has_sync_files(self.driver())
    }

    /// Makes images over a DMA-BUF or a memfd. `usage` may have sampling, storage, and colour and input attachment.
    /// Transfers in both directions are always allowed.
    pub fn import_memory(&self, shared: SharedImage, usage: vk::ImageUsageFlags) -> Result<Image> {
        if shared.layout().is_none() {
            return invalid("an opaque image cannot be checked; if you trust its creator, use `import_unchecked`");
        }
        // SAFETY: it is not opaque.
        unsafe { self.import_unchecked(shared, usage) }
    }

    /// [`import_unchecked`](Self::import_unchecked), whose contract applies.
    #[deprecated = "unsound, since it believes what a peer says of an opaque image; use `import_memory` or `import_unchecked`"]
    pub fn import(&self, shared: SharedImage, usage: vk::ImageUsageFlags) -> Result<Image> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.import_unchecked(shared, usage) }
    }

    /// As [`import_memory`](Self::import_memory), but it also takes an opaque handle from this same GPU and driver.
    ///
    /// # Safety
    /// If the image is opaque, its descriptor, format and `opaque` text are all as one call of
    /// [`create_opaque`](Self::create_opaque) made them, and any holder that [renews](crate::Discardable) it gives memory
    /// like that. Nothing can check that a descriptor is what its text says.
    pub unsafe fn import_unchecked(&self, shared: SharedImage, usage: vk::ImageUsageFlags) -> Result<Image> {
        layout::check_usage(&shared)?;
        check_usage(usage).map_err(from_vulkan)?;
        let purpose = plane::purpose(usage);
        let planes = match shared.layout() {
            Some(layout) => plane::import(self.driver(), &shared, layout, purpose).map_err(from_vulkan)?,
            None => vec![opaque::import(self.driver(), &shared, purpose.usage)?],
        };
        Ok(Image::new(&self.timeline, shared, planes))
    }

    /// Makes an image in the GPU's own memory and layout, and shares it as an opaque handle. Other processes can
    /// [import](Self::import_unchecked) it for any part of `usage`, and for sampling. The compositor shows it if it draws
    /// with the same GPU and driver.
    pub fn create_opaque(
        &self,
        connection: &Connection,
        format: ImageFormat,
        usage: vk::ImageUsageFlags,
    ) -> Result<Image> {
        let (shared, plane) = opaque::create(self.driver(), connection, format, plane::purpose(usage).usage)?;
        Ok(Image::new(&self.timeline, shared, vec![plane]))
    }

    /// A semaphore with which one submission can wait for `fence`. This does not block.
    ///
    /// A sync_file becomes a binary semaphore, if the driver [has those](Self::has_sync_files). Anything else becomes a
    /// timeline semaphore that a thread signals. If the fence is abandoned later on, the semaphore signals all the same,
    /// so that the queue does not hang: [`Fence::is_signalled`] tells which it was.
    pub fn semaphore_from_fence(&self, fence: &Fence) -> Result<Semaphore> {
        Semaphore::from_fence(self.driver(), &self.timeline.relays, fence)
    }

    /// A fence that signals after `semaphore` and all that the queue has been given so far. This does not block.
    ///
    /// It is a sync_file if the driver [has those](Self::has_sync_files), and else a socket that a thread signals.
    /// It is also a socket while a timeline from [`semaphore_from_fence`](Self::semaphore_from_fence) is unsignalled.
    ///
    /// # Safety
    /// `semaphore` is this device's, and lasts until the fence has signalled. `value` is `None` just if it is binary,
    /// and then this is its one wait. The work that signals it is already submitted, unless it is from
    /// [`semaphore_from_fence`](Self::semaphore_from_fence).
    pub unsafe fn fence_from_semaphore(&self, semaphore: vk::Semaphore, value: Option<u64>) -> Result<Fence> {
        self.timeline.submit_for_fence(&[(semaphore, value.unwrap_or(0))], &|_| {}, Box::new(()), None)
    }
}

impl Renew for Image {
    type Importer = (Device, vk::ImageUsageFlags);

    fn parts(&self) -> (&SharedImage, Self::Importer) {
        (self.shared(), (Device { timeline: self.timeline.clone() }, self.usage()))
    }

    fn renew(shared: &SharedImage, (device, usage): &Self::Importer) -> Result<Self> {
        let shared = if shared.layout().is_some() { shared.renew() } else { opaque::renew(device.driver(), shared) };
        // SAFETY: whoever made an opaque image discardable, or imported one, has vouched for its holders.
        unsafe { device.import_unchecked(shared?, *usage) }
    }
}

impl std::fmt::Debug for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Device").field("name", &self.driver().name).finish_non_exhaustive()
    }
}
