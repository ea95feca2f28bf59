//! The logical device, and its memory.

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use ash::vk;
use gpu_allocator::vulkan::{Allocation, AllocationCreateDesc, AllocationScheme, Allocator, AllocatorCreateDesc};
use gpu_allocator::{AllocationSizes, MemoryLocation};
use imagepipe_vulkan::{Driver, Result, refuse};

use crate::adapter::{Adapter, Options};
use crate::gpu_nodes;
use crate::instance::Instance;

/// Larger allocations get a block of their own.
const BLOCK_BYTES: u64 = 8 << 20;
/// Each import may cost the process a mapping, and it may have only some 65,000.
const MOST_IMPORTS: u32 = 8192;

pub struct Device {
    pub adapter: Adapter,
    /// How many pieces of memory are imported.
    imports: Cell<u32>,
    allocator: RefCell<Allocator>,
    /// Last, since it may be what keeps the device alive.
    driver: Arc<Driver>,
}

/// Destroys the device, and then its instance.
struct Opened(ash::Device, Instance);

impl Device {
    pub fn open(options: &Options) -> Result<Rc<Self>, String> {
        if options.hardware_only && !gpu_nodes::may_have_gpu(Path::new("/")) {
            return Err("the kernel offers no GPU that Vulkan could use".into());
        }
        let instance = Instance::new()?;
        let adapter = Adapter::choose(&instance, options)?;
        let queue_family = adapter.queue_family.expect("only a device that can draw is chosen");
        let queues = [vk::DeviceQueueCreateInfo::default().queue_family_index(queue_family).queue_priorities(&[1.0])];
        let extensions = adapter.extensions_to_enable();
        let names: Vec<_> = extensions.iter().map(|name| name.as_ptr()).collect();
        let info = vk::DeviceCreateInfo::default().queue_create_infos(&queues).enabled_extension_names(&names);
        // SAFETY: the device offers this queue family and these extensions.
        let raw = unsafe { instance.raw.create_device(adapter.raw, &info, None) }
            .map_err(|error| format!("cannot open {}: {error}", adapter.name))?;
        if extensions.contains(&ash::ext::image_drm_format_modifier::NAME) {
            instance.look_for_false_alarms(adapter.raw);
        }
        let opened = Opened(raw.clone(), instance);
        // SAFETY: the device was made so, and `opened` owns it.
        let mut driver =
            unsafe { Driver::new(&opened.1.raw.clone(), adapter.raw, &raw, &extensions, queue_family, opened) };
        let (known, configured) = (&mut driver.quirks, options.quirks);
        known.aborts_on_tiled_stride = configured.aborts_on_tiled_stride.unwrap_or(known.aborts_on_tiled_stride);
        known.compressed_images_stall = configured.compressed_images_stall.unwrap_or(known.compressed_images_stall);

        let allocator = Allocator::new(&AllocatorCreateDesc {
            instance: driver.instance.clone(),
            device: raw,
            physical_device: adapter.raw,
            debug_settings: Default::default(),
            buffer_device_address: false,
            allocation_sizes: AllocationSizes::new(BLOCK_BYTES, BLOCK_BYTES),
        });
        let allocator = allocator.map_err(|error| format!("cannot manage the memory of {}: {error}", adapter.name))?;
        Ok(Rc::new(Self { adapter, imports: Cell::new(0), allocator: allocator.into(), driver: Arc::new(driver) }))
    }

    /// `linear` is true for a buffer, and false for an image with optimal tiling.
    pub fn allocate(
        self: &Rc<Self>,
        requirements: vk::MemoryRequirements,
        location: MemoryLocation,
        linear: bool,
    ) -> Result<Block> {
        let allocation_scheme = AllocationScheme::GpuAllocatorManaged;
        let request = AllocationCreateDesc { name: "", requirements, location, linear, allocation_scheme };
        match self.allocator.borrow_mut().allocate(&request) {
            Ok(allocation) => Ok(Block { allocation, device: self.clone() }),
            Err(error) => refuse(format!("Vulkan cannot allocate {} bytes: {error}", requirements.size)),
        }
    }

    /// Leave to import one more piece of memory.
    pub fn count_import(self: &Rc<Self>) -> Result<CountedImport> {
        // The other half is left for copies.
        let most = MOST_IMPORTS.min(self.limits.max_memory_allocation_count / 2);
        if self.imports.get() >= most {
            return refuse(format!("{most} planes are imported already, which is the most"));
        }
        self.imports.update(|count| count + 1);
        Ok(CountedImport(self.clone()))
    }
}

impl Deref for Device {
    type Target = Arc<Driver>;

    fn deref(&self) -> &Arc<Driver> {
        &self.driver
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        // SAFETY: every handle and block holds the driver, which holds this, so none is left.
        unsafe { self.0.destroy_device(None) }
    }
}

pub struct CountedImport(Rc<Device>);

impl Drop for CountedImport {
    fn drop(&mut self) {
        self.0.imports.update(|count| count - 1);
    }
}

/// Device memory of our own.
pub struct Block {
    pub allocation: Allocation,
    device: Rc<Device>,
}

impl Drop for Block {
    fn drop(&mut self) {
        let _ = self.device.allocator.borrow_mut().free(std::mem::take(&mut self.allocation));
    }
}
