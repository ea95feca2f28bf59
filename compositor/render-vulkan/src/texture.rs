//! A Vulkan image with its memory. All of them are used in the `GENERAL` layout, the one that outsiders understand.

use std::cell::Cell;
use std::rc::Rc;

use ash::vk;
use gpu_allocator::MemoryLocation;
use imagepipe_graphics::{Rect, Size};
use imagepipe_protocol::VulkanState;
use imagepipe_vulkan::{
    Bound, Doing, Memory, Owned, PlaneBuffer, Purpose, Resting, Result, Shape, SharedPlane, Tiling, WHOLE,
};

use crate::device::{Block, CountedImport, Device};

/// The longest side that every device allows a texture and a framebuffer.
pub const PORTABLE_SIDE: u32 = 4096;

pub struct Texture {
    pub image: Owned<vk::Image>,
    pub format: vk::Format,
    pub size: Size,
    backing: Backing,
}

enum Backing {
    Private { _memory: Block },
    Imported(Import),
}

struct Import {
    usage: vk::ImageUsageFlags,
    /// Who has it between frames, unless its writer names another.
    family: u32,
    resting: Cell<Resting>,
    _memory: Memory,
    _count: CountedImport,
}

impl Texture {
    pub fn private(device: &Rc<Device>, format: vk::Format, size: Size, usage: vk::ImageUsageFlags) -> Result<Self> {
        let purpose = Purpose { usage, features: Default::default() };
        let (image, needs) =
            Shape { format, size: (size.width, size.height), purpose }.create(device, Tiling::Private)?;
        let block = device.allocate(needs, MemoryLocation::GpuOnly, false)?;
        // SAFETY: the memory meets the requirements.
        unsafe { device.raw.bind_image_memory(*image, block.allocation.memory(), block.allocation.offset()) }
            .doing("bind an image's memory")?;
        Ok(Self { image, format, size, backing: Backing::Private { _memory: block } })
    }

    /// It may be wider than the plane, and so include the rows' padding.
    pub fn over(device: &Rc<Device>, plane: &SharedPlane<'_>) -> Result<Self> {
        let count = device.count_import()?;
        let lay = |plane: &SharedPlane<'_>| Ok((plane.image()?, plane.shape));
        let (image, shape) = lay(plane).or_else(|error| plane.widened().as_ref().map_or(Err(error), lay))?;
        Ok(Self::imported(image, shape, device.outside_family, count))
    }

    pub fn imported(image: Bound<vk::Image>, shape: Shape, family: u32, count: CountedImport) -> Self {
        let (usage, resting) = (shape.purpose.usage, Cell::new(Resting::general(family)));
        let backing = Backing::Imported(Import { usage, family, resting, _memory: image.memory, _count: count });
        Self { image: image.handle, format: shape.format, size: Size::new(shape.size.0, shape.size.1), backing }
    }

    pub fn is_imported(&self) -> bool {
        self.resting().is_some()
    }

    fn resting(&self) -> Option<Resting> {
        if let Backing::Imported(import) = &self.backing { Some(import.resting.get()) } else { None }
    }

    /// Notes where its last writer left an imported texture.
    pub fn expect(&self, write: Option<VulkanState>) {
        if let Backing::Imported(Import { usage, family, resting, .. }) = &self.backing {
            let after = |write| Resting::after(write, self.image.driver(), *usage);
            resting.set(write.map_or(Resting::general(*family), after));
        }
    }

    pub fn view(&self, components: vk::ComponentMapping) -> Result<Owned<vk::ImageView>> {
        let info = vk::ImageViewCreateInfo::default()
            .image(*self.image)
            .view_type(vk::ImageViewType::TYPE_2D)
            .format(self.format)
            .components(components)
            .subresource_range(WHOLE);
        let device = self.image.driver();
        // SAFETY: the image has memory, and the view has its format.
        device.own(unsafe { device.raw.create_image_view(&info, None) }, "make an image view")
    }

    /// Takes an imported texture from its other users, in their layout. A private one loses its contents.
    pub fn acquire(&self) -> vk::ImageMemoryBarrier<'static> {
        let barrier = match self.resting() {
            Some(Resting { layout, family }) => (self.barrier(layout, layout))
                .src_queue_family_index(family)
                .dst_queue_family_index(self.image.driver().queue_family),
            None => self.barrier(vk::ImageLayout::UNDEFINED, vk::ImageLayout::GENERAL),
        };
        barrier.dst_access_mask(vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE)
    }

    /// To `GENERAL` and back, if its other users have another layout.
    pub fn transitions(&self) -> Option<[vk::ImageMemoryBarrier<'static>; 2]> {
        let (ours, theirs) = (vk::ImageLayout::GENERAL, self.resting()?.layout);
        let every = vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE;
        let transition = |(old, new)| self.barrier(old, new).src_access_mask(every).dst_access_mask(every);
        (theirs != ours).then(|| [(theirs, ours), (ours, theirs)].map(transition))
    }

    /// Hands an imported texture back.
    pub fn release(&self) -> Option<vk::ImageMemoryBarrier<'static>> {
        let Resting { layout, family } = self.resting()?;
        let barrier = self.barrier(layout, layout).src_access_mask(vk::AccessFlags::MEMORY_WRITE);
        Some(barrier.src_queue_family_index(self.image.driver().queue_family).dst_queue_family_index(family))
    }

    fn barrier(&self, old: vk::ImageLayout, new: vk::ImageLayout) -> vk::ImageMemoryBarrier<'static> {
        vk::ImageMemoryBarrier::default()
            .image(*self.image)
            .subresource_range(WHOLE)
            .old_layout(old)
            .new_layout(new)
            .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
            .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
    }
}

/// Others' memory, for the GPU to copy from or to.
pub struct SharedBuffer {
    pub plane: PlaneBuffer,
    _count: CountedImport,
}

impl SharedBuffer {
    pub fn over(device: &Rc<Device>, plane: &SharedPlane<'_>) -> Result<Self> {
        Ok(Self { _count: device.count_import()?, plane: plane.buffer()? })
    }
}

/// Cuts `area` into pieces no larger than `most`, row by row.
pub fn split(area: Rect, most: Size) -> impl Iterator<Item = Rect> {
    (area.top..area.bottom).step_by(most.height as usize).flat_map(move |y| {
        let columns = (area.left..area.right).step_by(most.width as usize);
        columns.filter_map(move |x| Rect::new(x, y, most).intersection(area))
    })
}

pub fn rect_2d(rect: Rect) -> vk::Rect2D {
    let offset = vk::Offset2D { x: rect.left as i32, y: rect.top as i32 };
    vk::Rect2D { offset, extent: vk::Extent2D { width: rect.width(), height: rect.height() } }
}
