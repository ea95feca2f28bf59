//! Shared images as [`wgpu::Texture`]s, on wgpu's Vulkan back end.
//!
//! ```no_run
//! # use imagepipe_sdk::gpu::wgpu::{Device, wgpu};
//! # use imagepipe_sdk::{AccessMode, SharedImage};
//! # fn draw(adapter: &wgpu::Adapter, shared: SharedImage) -> imagepipe_sdk::Result<()> {
//! let gpu = Device::request(adapter, &wgpu::DeviceDescriptor::default())?;
//! // SAFETY: the image is not opaque, and its one use is submitted inside the access.
//! let mut image = unsafe { gpu.import_unchecked(shared, wgpu::TextureUsages::RENDER_ATTACHMENT) }?;
//! let view = image.texture().create_view(&Default::default());
//! let encoder = gpu.device().create_command_encoder(&Default::default());
//! // Encode a pass that draws into `view`.
//!
//! let access = image.begin_access(AccessMode::Write)?;
//! gpu.queue().submit([encoder.finish()]);
//! access.end()?;
//! # Ok(()) }
//! ```
//!
//! Views, bind groups and command buffers can be made at any time. Whatever puts the texture on the queue (`submit`,
//! `write_texture`) must come inside an access. Nothing can check that, since a texture can be cloned out of any access.
//! So importing is `unsafe`:
//!
//! ```compile_fail,E0133
//! # use imagepipe_sdk::gpu::wgpu::{Device, wgpu::TextureUsages};
//! fn safe(gpu: &Device, shared: imagepipe_sdk::SharedImage) {
//!     drop(gpu.import_unchecked(shared, TextureUsages::COPY_SRC));
//! }
//! ```

mod access;
mod open;
mod queue;

pub use ::wgpu;
use ::wgpu::hal::api::Vulkan;
use ::wgpu::{TextureFormat, TextureUsages, TextureUses, hal};
use ash::vk;
use imagepipe_protocol::encoding::Texel;

use self::access::AT_REST;
pub use self::access::{Access, Image};
use self::open::open;
use self::queue::ThroughWgpu;
use super::{invalid, layout, vulkan};
use crate::shared::Renew;
use crate::{Connection, ImageFormat, MemoryKind, Modifier, PixelFormat, Result, SharedImage};

const USAGES: [(TextureUsages, TextureUses, vk::ImageUsageFlags); 5] = [
    (TextureUsages::COPY_SRC, TextureUses::COPY_SRC, vk::ImageUsageFlags::TRANSFER_SRC),
    (TextureUsages::COPY_DST, TextureUses::COPY_DST, vk::ImageUsageFlags::TRANSFER_DST),
    (TextureUsages::TEXTURE_BINDING, TextureUses::RESOURCE, vk::ImageUsageFlags::SAMPLED),
    (TextureUsages::STORAGE_BINDING, TextureUses::STORAGE_READ_WRITE, vk::ImageUsageFlags::STORAGE),
    (TextureUsages::RENDER_ATTACHMENT, TextureUses::COLOR_TARGET, vk::ImageUsageFlags::COLOR_ATTACHMENT),
];

fn translate(usage: TextureUsages) -> (TextureUses, vk::ImageUsageFlags) {
    let wanted = USAGES.iter().filter(|row| usage.contains(row.0));
    wanted.fold((TextureUses::empty(), vk::ImageUsageFlags::empty()), |all, row| (all.0 | row.1, all.1 | row.2))
}

/// A wgpu device that can import shared images. Clones share it.
#[derive(Clone, Debug)]
pub struct Device {
    vulkan: vulkan::Device,
    device: wgpu::Device,
    queue: wgpu::Queue,
}

impl Device {
    /// Use this in place of [`wgpu::Adapter::request_device`], which leaves out extensions that sharing needs.
    pub fn request(adapter: &wgpu::Adapter, descriptor: &wgpu::DeviceDescriptor<'_>) -> Result<Self> {
        let (device, queue) = open(adapter, descriptor)?;
        // SAFETY: nothing is destroyed through it.
        let Some(raw) = (unsafe { device.as_hal::<Vulkan>() }) else { return invalid("the device is not Vulkan's") };
        let through = Box::new(ThroughWgpu { device: device.clone(), queue: queue.clone() });
        // SAFETY: `open` has checked the version and the feature. `through` keeps the device alive, and leaves the
        // queue to wgpu.
        let vulkan = unsafe {
            vulkan::Device::with_queue(
                raw.shared_instance().raw_instance(),
                raw.raw_physical_device(),
                raw.raw_device(),
                raw.enabled_device_extensions(),
                raw.queue_family_index(),
                through,
            )
        }?;
        drop(raw);
        Ok(Self { vulkan, device, queue })
    }

    /// The device, for all else that you do with wgpu.
    pub fn device(&self) -> &wgpu::Device {
        &self.device
    }

    /// Its queue.
    pub fn queue(&self) -> &wgpu::Queue {
        &self.queue
    }

    /// See [`vulkan::Device::memory_kinds`].
    pub fn memory_kinds(&self) -> Vec<MemoryKind> {
        self.vulkan.memory_kinds()
    }

    /// See [`vulkan::Device::modifiers`].
    pub fn modifiers(&self, format: PixelFormat, usage: TextureUsages) -> Vec<Modifier> {
        self.vulkan.modifiers(format, translate(usage).1)
    }

    /// Makes textures over a DMA-BUF, a memfd, or an opaque handle from this same GPU and driver.
    ///
    /// # Safety
    /// - Whatever puts one of the textures on the queue, or a clone or a view of it, comes inside an access to this
    ///   image, and inside a write if it writes. Outside one the image is in another layout, or another queue family's.
    /// - No access to it is leaked.
    /// - The same holds for the textures that a [`Discardable`](crate::Discardable) replaces these with.
    /// - An opaque image is as [`vulkan::Device::import_unchecked`] asks.
    pub unsafe fn import_unchecked(&self, shared: SharedImage, usage: TextureUsages) -> Result<Image> {
        let formats = self.formats(&shared.properties().format, usage)?;
        // SAFETY: the caller's promises.
        unsafe { self.wrap(self.vulkan.import_unchecked(shared, translate(usage).1)?, &formats, usage) }
    }

    /// See [`vulkan::Device::create_opaque`].
    ///
    /// # Safety
    /// The textures are used as [`import_unchecked`](Self::import_unchecked) asks.
    pub unsafe fn create_opaque_unchecked(
        &self,
        connection: &Connection,
        format: ImageFormat,
        usage: TextureUsages,
    ) -> Result<Image> {
        let formats = self.formats(&format, usage)?;
        // SAFETY: the caller's promise.
        unsafe { self.wrap(self.vulkan.create_opaque(connection, format, translate(usage).1)?, &formats, usage) }
    }

    /// [`import_unchecked`](Self::import_unchecked), whose contract applies.
    #[deprecated = "unsound, since safe code can submit the texture outside an access; use `import_unchecked`"]
    pub fn import(&self, shared: SharedImage, usage: TextureUsages) -> Result<Image> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.import_unchecked(shared, usage) }
    }

    /// [`create_opaque_unchecked`](Self::create_opaque_unchecked), whose contract applies.
    #[deprecated = "unsound, since safe code can submit the texture outside an access; use `create_opaque_unchecked`"]
    pub fn create_opaque(&self, connection: &Connection, format: ImageFormat, usage: TextureUsages) -> Result<Image> {
        // SAFETY: not assured, which is why this is deprecated.
        unsafe { self.create_opaque_unchecked(connection, format, usage) }
    }

    /// The format of each plane's texture. wgpu checks none of this for a texture from outside.
    fn formats(&self, format: &ImageFormat, usage: TextureUsages) -> Result<Vec<TextureFormat>> {
        let (pixel_format, (width, height)) = layout::shape(format)?;
        let formats =
            pixel_format.encoding().and_then(|encoding| encoding.texels().iter().map(texture_format).collect());
        let Some::<Vec<_>>(formats) = formats else {
            return invalid(format!("wgpu has no texture format for {pixel_format}"));
        };
        let (features, longest) = (self.device.features(), self.device.limits().max_texture_dimension_2d);
        let missing = formats[0].required_features() - features;
        if !missing.is_empty() {
            return invalid(format!("{pixel_format} needs a device with {missing:?}"));
        }
        let allowed = formats[0].guaranteed_format_features(features).allowed_usages;
        let allowed = allowed & USAGES.iter().map(|row| row.0).collect();
        if usage.is_empty() || !allowed.contains(usage) {
            return invalid(format!("the usage of {pixel_format} must be some of {allowed:?}, not {usage:?}"));
        }
        let width = width.saturating_mul(pixel_format.encoding().map_or(1, |encoding| encoding.texels_in_a_block()));
        if width.max(height) > longest {
            return invalid(format!("the image is {width}x{height}, and max_texture_dimension_2d is {longest}"));
        }
        Ok(formats)
    }

    /// # Safety
    /// The textures are used as [`import_unchecked`](Self::import_unchecked) asks.
    unsafe fn wrap(&self, image: vulkan::Image, formats: &[TextureFormat], usage: TextureUsages) -> Result<Image> {
        // SAFETY: nothing is destroyed through it.
        let Some(raw) = (unsafe { self.device.as_hal::<Vulkan>() }) else { return invalid("the device is lost") };
        let textures = image.planes().iter().zip(formats).map(|(plane, &format)| {
            let vk::Extent2D { width, height } = plane.extent();
            let public = wgpu::TextureDescriptor {
                label: Some("shared image"),
                size: wgpu::Extent3d { width, height, depth_or_array_layers: 1 },
                mip_level_count: 1,
                sample_count: 1,
                dimension: wgpu::TextureDimension::D2,
                format,
                usage,
                view_formats: &[],
                texture_binding_view_dimension: None,
            };
            let inner = hal::TextureDescriptor {
                label: public.label,
                size: public.size,
                mip_level_count: 1,
                sample_count: 1,
                dimension: public.dimension,
                format,
                usage: translate(usage).0,
                memory_flags: hal::MemoryFlags::empty(),
                view_formats: Vec::new(),
                texture_binding_view_dimension: None,
            };
            // Clones and views of the texture may outlive the `Image`.
            let planes = image.planes.clone();
            let forget: hal::DropCallback = Box::new(move || drop(planes));
            // SAFETY: the `VkImage` is as described, and lasts until `forget`. Whenever wgpu may use it, an access has
            // given it contents and the layout of `AT_REST`. Any other claim would let wgpu discard the contents.
            unsafe {
                let memory = hal::vulkan::TextureMemory::External;
                let texture = raw.texture_from_raw(plane.handle(), &inner, Some(forget), memory);
                self.device.create_texture_from_hal::<Vulkan>(texture, &public, AT_REST, true)
            }
        });
        Ok(Image { textures: textures.collect(), image, device: self.device.clone(), queue: self.queue.clone() })
    }
}

impl Renew for Image {
    type Importer = (Device, TextureUsages);

    fn parts(&self) -> (&SharedImage, Self::Importer) {
        let (shared, (vulkan, _)) = self.image.parts();
        (shared, (Device { vulkan, device: self.device.clone(), queue: self.queue.clone() }, self.texture().usage()))
    }

    fn renew(shared: &SharedImage, (device, usage): &Self::Importer) -> Result<Self> {
        let formats = device.formats(&shared.properties().format, *usage)?;
        let image = vulkan::Image::renew(shared, &(device.vulkan.clone(), translate(*usage).1))?;
        // SAFETY: whoever made the first textures has vouched for these.
        unsafe { device.wrap(image, &formats, *usage) }
    }

    fn free(self) {
        // Otherwise any view or bind group would keep the memory, and wgpu frees it only when it next looks at the queue.
        self.textures.iter().for_each(wgpu::Texture::destroy);
        drop(self.image);
        let _ = self.device.poll(wgpu::PollType::Poll);
    }
}

fn texture_format(texel: &Texel) -> Option<TextureFormat> {
    match texel {
        Texel::R8 => Some(TextureFormat::R8Unorm),
        Texel::Rg8 => Some(TextureFormat::Rg8Unorm),
        Texel::R16 => Some(TextureFormat::R16Unorm),
        Texel::Rg16 => Some(TextureFormat::Rg16Unorm),
        Texel::Rgba8 => Some(TextureFormat::Rgba8Unorm),
        Texel::Bgra8 => Some(TextureFormat::Bgra8Unorm),
        Texel::Rgb10a2 => Some(TextureFormat::Rgb10a2Unorm),
        Texel::Rgba16Float => Some(TextureFormat::Rgba16Float),
        Texel::B5g6r5 | Texel::Bgr10a2 => None,
    }
}
