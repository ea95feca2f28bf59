//! Device memory: the driver's own, a DMA-BUF's or a memfd's.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, IntoRawFd};
use std::sync::Arc;

use ash::vk::{self, ExternalMemoryHandleTypeFlags as Handle, MemoryPropertyFlags};
use imagepipe_os::mapping::Mapping;
use rustix::fs::fstat;

use crate::driver::Driver;
use crate::error::{Doing, Result, refuse};
use crate::owned::{Destroy, Owned};

pub struct Memory {
    pub raw: Owned<vk::DeviceMemory>,
    _mapping: Option<Mapping>,
}

/// An image or a buffer, and the memory that outlives it.
pub struct Bound<T: Destroy> {
    pub handle: Owned<T>,
    pub memory: Memory,
}

impl Memory {
    /// New memory for `image` alone, with the index of its type. It can be exported as `handle`.
    pub fn allocate(image: &Owned<vk::Image>, needs: vk::MemoryRequirements, handle: Handle) -> Result<(Self, u32)> {
        let driver = image.driver();
        let index = driver.memory_type(needs.memory_type_bits, MemoryPropertyFlags::DEVICE_LOCAL);
        let index = index.unwrap_or(needs.memory_type_bits.trailing_zeros());
        let mut dedicated = vk::MemoryDedicatedAllocateInfo::default().image(**image);
        let mut export = vk::ExportMemoryAllocateInfo::default().handle_types(handle);
        let info = vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
        let info = info.push_next(&mut dedicated).push_next(&mut export);
        // SAFETY: the size and type are what the image asks for.
        let raw = driver.own(unsafe { driver.raw.allocate_memory(&info, None) }, "allocate memory")?;
        Ok((Self { raw, _mapping: None }, index))
    }

    /// New memory that the CPU can map, and at best read quickly.
    pub(crate) fn allocate_mappable(driver: &Arc<Driver>, needs: vk::MemoryRequirements) -> Result<Self> {
        let coherent = MemoryPropertyFlags::HOST_VISIBLE | MemoryPropertyFlags::HOST_COHERENT;
        let choices = [coherent | MemoryPropertyFlags::HOST_CACHED, coherent];
        let Some(index) = choices.into_iter().find_map(|flags| driver.memory_type(needs.memory_type_bits, flags))
        else {
            return refuse(format!("{} has no memory that the CPU can map", driver.name));
        };
        let info = vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
        // SAFETY: the size and type are what the buffer asks for.
        let raw = driver.own(unsafe { driver.raw.allocate_memory(&info, None) }, "allocate memory")?;
        Ok(Self { raw, _mapping: None })
    }

    /// Imports `size` bytes as the type with this `index`. The caller has checked both.
    pub fn import_fd(
        driver: &Arc<Driver>,
        (fd, handle): (BorrowedFd<'_>, Handle),
        (size, index): (u64, u32),
        mut owner: vk::MemoryDedicatedAllocateInfo<'_>,
    ) -> Result<Self> {
        let given = fd.try_clone_to_owned().doing("duplicate a descriptor")?;
        let mut import = vk::ImportMemoryFdInfoKHR::default().handle_type(handle).fd(given.as_raw_fd());
        let info = vk::MemoryAllocateInfo::default().allocation_size(size).memory_type_index(index);
        // SAFETY: the callers have checked the size and the type against the descriptor and the owner.
        let made = unsafe { driver.raw.allocate_memory(&info.push_next(&mut import).push_next(&mut owner), None) };
        // A success takes the descriptor. A failure should not, but lavapipe closes it.
        if made.is_ok() || identity(given.as_fd()) != identity(fd) {
            let _ = given.into_raw_fd();
        }
        Ok(Self { raw: driver.own(made, "import the memory")?, _mapping: None })
    }

    /// The first `needs.size` bytes of a DMA-BUF.
    pub(crate) fn import_dma_buf(
        driver: &Arc<Driver>,
        fd: BorrowedFd<'_>,
        needs: vk::MemoryRequirements,
        owner: vk::MemoryDedicatedAllocateInfo<'_>,
    ) -> Result<Self> {
        let size = check_size(fd, needs.size)?;
        // A software driver maps the buffer for writing whatever it is for, and crashes if that fails.
        if driver.is_software && Mapping::read_write(fd, size).is_err() {
            return refuse("the driver cannot import a DMA-BUF that is read-only or cannot be mapped");
        }
        let mut offered = vk::MemoryFdPropertiesKHR::default();
        // SAFETY: the descriptor is a DMA-BUF.
        unsafe { driver.memory_fd.get_memory_fd_properties(Handle::DMA_BUF_EXT, fd.as_raw_fd(), &mut offered) }
            .doing("use the DMA-BUF")?;
        let index = driver.memory_type(needs.memory_type_bits & offered.memory_type_bits, MemoryPropertyFlags::empty());
        let Some(index) = index else { return refuse(format!("{} has no memory type for the DMA-BUF", driver.name)) };
        Self::import_fd(driver, (fd, Handle::DMA_BUF_EXT), (needs.size, index), owner)
    }

    /// `needs.size` bytes of a memfd from `offset`, with where in the memory those begin.
    pub(crate) fn import_mapping(
        driver: &Arc<Driver>,
        (fd, offset): (BorrowedFd<'_>, u64),
        needs: vk::MemoryRequirements,
        writes: bool,
    ) -> Result<(Self, u64)> {
        let page = rustix::param::page_size() as u64;
        let (start, end) = (offset / page * page, (offset + needs.size).next_multiple_of(page));
        check_size(fd, offset + needs.size)?;
        // Kernel drivers pin pages for writing even to read them, and some find out only when drawing, at the cost of
        // the device.
        let mapping = match writes || !driver.is_software {
            true => map_for_writing(fd, end)?,
            false => Mapping::read_only(fd, end).doing("map the memfd")?,
        };
        let (pointer, handle) = (mapping.as_ptr().wrapping_add(start as usize).cast(), Handle::HOST_ALLOCATION_EXT);
        let mut offered = vk::MemoryHostPointerPropertiesEXT::default();
        let ask = driver.memory_host.fp().get_memory_host_pointer_properties_ext;
        // SAFETY: the pointer is to a mapped page.
        unsafe { ask(driver.raw.handle(), handle, pointer, &mut offered) }.result().doing("use the memfd")?;
        let allowed = needs.memory_type_bits & offered.memory_type_bits;
        let Some(index) = driver.memory_type(allowed, MemoryPropertyFlags::HOST_COHERENT) else {
            return refuse(format!("{} has no coherent memory type for the memfd", driver.name));
        };
        let mut import = vk::ImportMemoryHostPointerInfoEXT::default().handle_type(handle).host_pointer(pointer);
        let info = vk::MemoryAllocateInfo::default().allocation_size(end - start).memory_type_index(index);
        // SAFETY: the mapping is that long and outlives the import.
        let made = unsafe { driver.raw.allocate_memory(&info.push_next(&mut import), None) };
        Ok((Self { raw: driver.own(made, "import the memfd")?, _mapping: Some(mapping) }, offset - start))
    }

    /// The memory must meet the image's requirements from `offset` on.
    pub fn bind_image(self, handle: Owned<vk::Image>, offset: u64) -> Result<Bound<vk::Image>> {
        // SAFETY: the callers have checked the memory's type, alignment and size.
        unsafe { handle.driver().raw.bind_image_memory(*handle, *self.raw, offset) }.doing("bind memory")?;
        Ok(Bound { handle, memory: self })
    }

    pub(crate) fn bind_buffer(self, handle: Owned<vk::Buffer>) -> Result<Bound<vk::Buffer>> {
        // SAFETY: the callers made the memory for the buffer's requirements.
        unsafe { handle.driver().raw.bind_buffer_memory(*handle, *self.raw, 0) }.doing("bind memory")?;
        Ok(Bound { handle, memory: self })
    }
}

pub(crate) fn map_for_writing(fd: BorrowedFd<'_>, length: u64) -> Result<Mapping> {
    let refused = |error| refuse(format!("cannot map the memory for writing ({error}); import it with Usage::Gpu"));
    Mapping::read_write(fd, length).or_else(refused)
}

/// Equal for any two descriptors of the same memory.
pub(crate) fn identity(fd: BorrowedFd<'_>) -> Option<(u64, u64)> {
    fstat(fd).ok().map(|status| (status.st_dev, status.st_ino))
}

/// Drivers take a size on trust. All of the last page can be mapped, however little of it the file has.
pub(crate) fn check_size(fd: BorrowedFd<'_>, needed: u64) -> Result<u64> {
    let size = fstat(fd).map_err(std::io::Error::from).doing("measure the memory")?.st_size as u64;
    if needed > size.next_multiple_of(rustix::param::page_size() as u64) {
        return refuse(format!("the driver needs {needed} bytes for the image, and its memory has {size}"));
    }
    Ok(size)
}
