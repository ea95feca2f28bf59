use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use imagepipe_os::descriptor::Kind;
use imagepipe_os::dma_buf::{Access, CpuAccess};
use imagepipe_os::fence::{self, FenceState};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::wire::{MAX_PLANES, alignment};
use imagepipe_protocol::{
    AlphaFormat, Error, ErrorKind, ImageFormat, ImageLayout, ImageSettings, MemoryKind, Modifier, PixelFormat,
    VulkanState,
};
use imagepipe_workers::janitor;

use crate::{Memory, Size, Way};

/// Tells images apart for as long as the process runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ImageKey(u64);

impl ImageKey {
    pub fn number(self) -> u64 {
        self.0
    }
}

/// Memory with a layout that is known to fit it. Producers' images are drawn from, and canvases are drawn into.
#[derive(Debug)]
pub struct Image {
    key: ImageKey,
    layout: ImageLayout,
    /// One for the whole image, or one for each plane.
    memory: Vec<Arc<Memory>>,
    writable: OnceLock<Option<Mutex<Mapping>>>,
    renderer: OnceLock<Farewell>,
    way: Mutex<Option<Way>>,
    vulkan_state: Mutex<Option<VulkanState>>,
}

/// Has a renderer forget an image, and only then drops the memory, whose mappings it may have imported.
pub(crate) struct Farewell(pub Box<dyn FnOnce(ImageKey, Box<dyn Send>) + Send + Sync>);

impl std::fmt::Debug for Farewell {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Farewell")
    }
}

impl Image {
    pub fn new(
        format: &ImageFormat,
        collection: Option<&ImageSettings>,
        memory: Vec<Arc<Memory>>,
    ) -> Result<Arc<Self>, Error> {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(1);
        let sizes: Vec<u64> = memory.iter().map(|memory| memory.size()).collect();
        let mut layout = ImageLayout::new(format, collection, &sizes)?;
        if let Some(settings) = collection {
            grow_to_tiled_buffer(&mut layout, settings)?;
        }
        let key = ImageKey(NEXT_KEY.fetch_add(1, Ordering::Relaxed));
        Ok(Arc::new(Self {
            key,
            layout,
            memory,
            writable: OnceLock::new(),
            renderer: OnceLock::new(),
            way: Mutex::default(),
            vulkan_state: Mutex::default(),
        }))
    }

    /// An `XR24` image in a new memfd, for a renderer to draw into. Rows are padded as Vulkan drivers like them.
    pub fn canvas(size: Size) -> io::Result<Arc<Self>> {
        let bytes_per_row = (size.width * 4).next_multiple_of(64);
        let bytes = alignment::padded_size(u64::from(bytes_per_row) * u64::from(size.height), bytes_per_row);
        let memory = Memory::allocate("canvas", bytes)?;
        let format =
            ImageFormat::new(size.width, size.height).pixel_format(PixelFormat::XRGB8888).bytes_per_row(bytes_per_row);
        Self::new(&format, None, vec![Arc::new(memory)]).map_err(io::Error::other)
    }

    pub fn key(&self) -> ImageKey {
        self.key
    }

    pub fn layout(&self) -> &ImageLayout {
        &self.layout
    }

    pub fn size(&self) -> Size {
        Size::new(self.layout.width, self.layout.height)
    }

    pub fn is_opaque(&self) -> bool {
        self.layout.alpha_format == AlphaFormat::Opaque
    }

    /// One for the whole image, or one for each plane.
    pub fn memory(&self) -> &[Arc<Memory>] {
        &self.memory
    }

    pub fn plane_memory(&self, plane: usize) -> &Arc<Memory> {
        &self.memory[plane.min(self.memory.len() - 1)]
    }

    pub fn is_dma_buf(&self) -> bool {
        self.memory.iter().all(|memory| memory.kind() == MemoryKind::DmaBuf)
    }

    /// Whether [`Self::read`] can work. If it can, every renderer can draw the image.
    pub fn is_cpu_readable(&self) -> bool {
        self.layout.modifier == Modifier::LINEAR && self.memory.iter().all(|memory| memory.mapping().is_some())
    }

    /// The bytes that each plane may occupy, within [`Self::plane_memory`].
    pub fn plane_ranges(&self) -> impl Iterator<Item = (&Arc<Memory>, Range<u64>)> {
        (0..self.layout.planes.len()).map(|plane| {
            let memory = self.plane_memory(plane);
            let linear = self.layout.plane_bytes(plane).filter(|_| self.layout.modifier == Modifier::LINEAR);
            (memory, linear.unwrap_or(0..memory.size()))
        })
    }

    /// Begins reading with the CPU.
    pub fn read(&self) -> io::Result<Pixels<'_>> {
        self.require_linear()?;
        let mut planes = <[&[u8]; MAX_PLANES]>::default();
        for (plane, (memory, range)) in planes.iter_mut().zip(self.plane_ranges()) {
            let mapping = memory.mapping().ok_or_else(|| io::Error::other("its memory cannot be mapped"))?;
            *plane = &mapping.bytes()[range.start as usize..range.end as usize];
        }
        Ok(Pixels { planes, _access: self.begin_access(Access::Read)? })
    }

    /// Begins drawing into the first plane with the CPU. The mapping keeps its address while the image lives.
    pub fn write(&self) -> io::Result<PixelsMut<'_>> {
        self.require_linear()?;
        let (memory, range) = self.plane_ranges().next().expect("a layout has a plane");
        let mapping = self.writable.get_or_init(|| memory.map_writable().ok().map(Mutex::new));
        let mapping = mapping.as_ref().ok_or_else(|| io::Error::other("its memory cannot be mapped for writing"))?;
        Ok(PixelsMut {
            mapping: mapping.lock().unwrap_or_else(PoisonError::into_inner),
            range: range.start as usize..range.end as usize,
            _access: self.begin_access(Access::ReadWrite)?,
        })
    }

    fn require_linear(&self) -> io::Result<()> {
        match self.layout.modifier {
            Modifier::LINEAR => Ok(()),
            modifier => Err(io::Error::other(format!("its modifier is {modifier}, and the CPU needs linear"))),
        }
    }

    fn begin_access(&self, access: Access) -> io::Result<Vec<CpuAccess<'_>>> {
        let dma_bufs =
            self.memory.iter().filter(|memory| memory.kind() == MemoryKind::DmaBuf && !memory.is_mapped_by_device());
        // The kernel's bracket waits for the buffer's writers. A producer that writes to an image it has presented
        // gets a torn picture rather than a stalled screen.
        let idle = |memory: &&Arc<Memory>| fence::state(memory, Kind::DmaBuf) == FenceState::Signalled;
        let bracketed = dma_bufs.filter(|memory| access == Access::ReadWrite || idle(memory));
        bracketed.map(|memory| CpuAccess::begin(memory.as_fd(), access)).collect()
    }

    /// The way that a renderer took when it last imported or drew it.
    pub fn way(&self) -> Option<Way> {
        self.way.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn is_left_out(&self) -> bool {
        matches!(self.way(), Some(Way::LeftOut(_)))
    }

    /// For renderers.
    pub fn note_way(&self, way: Way) {
        *self.way.lock().unwrap_or_else(PoisonError::into_inner) = Some(way);
    }

    /// How its last writer left it, if that said.
    pub fn vulkan_state(&self) -> Option<VulkanState> {
        *self.vulkan_state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Only while nothing reads the image.
    pub fn set_vulkan_state(&self, state: Option<VulkanState>) {
        *self.vulkan_state.lock().unwrap_or_else(PoisonError::into_inner) = state;
    }

    pub(crate) fn on_drop(&self, farewell: impl FnOnce() -> Farewell) {
        self.renderer.get_or_init(farewell);
    }
}

/// A tiled layout follows from the size, so an image in a part of a tiled buffer is the whole buffer, cropped.
fn grow_to_tiled_buffer(layout: &mut ImageLayout, buffer: &ImageSettings) -> Result<(), Error> {
    let is_buffers_own = (layout.pixel_format, layout.modifier, &layout.planes)
        == (buffer.pixel_format, buffer.modifier, &buffer.planes);
    if layout.modifier == Modifier::LINEAR || !is_buffers_own {
        return Ok(());
    }
    let (width, height) = (buffer.coded_width, buffer.coded_height);
    if layout.width > width || layout.height > height {
        let size = format!("{}x{}", layout.width, layout.height);
        return Err(
            ErrorKind::InvalidImage.because(format!("a {size} image is larger than its tiled {width}x{height} buffer"))
        );
    }
    (layout.width, layout.height) = (width, height);
    Ok(())
}

impl Drop for Image {
    fn drop(&mut self) {
        let memory = (std::mem::take(&mut self.memory), self.writable.take());
        match self.renderer.take() {
            Some(Farewell(forget)) => forget(self.key, Box::new(memory)),
            None => janitor::free(memory),
        }
    }
}

/// An image's bytes, open for reading.
pub struct Pixels<'a> {
    planes: [&'a [u8]; MAX_PLANES],
    _access: Vec<CpuAccess<'a>>,
}

impl Pixels<'_> {
    /// From the plane's first pixel to its last, with no promise of alignment. The last row has no padding.
    pub fn plane(&self, index: usize) -> &[u8] {
        self.planes[index]
    }
}

/// A canvas's bytes, open for writing.
pub struct PixelsMut<'a> {
    mapping: MutexGuard<'a, Mapping>,
    range: Range<usize>,
    _access: Vec<CpuAccess<'a>>,
}

impl PixelsMut<'_> {
    /// From the first pixel to the last.
    pub fn bytes(&mut self) -> &mut [u8] {
        &mut self.mapping.bytes_mut().expect("it was mapped for writing")[self.range.clone()]
    }

    /// The mapping of the whole memory.
    pub fn mapping(&self) -> &Mapping {
        &self.mapping
    }
}

#[cfg(test)]
mod tests {
    use imagepipe_protocol::{Plane, Region};

    use super::*;

    fn in_1080p_buffer(modifier: Modifier, width: u32, height: u32) -> Result<Arc<Image>, Error> {
        let planes = vec![Plane { offset: 0, stride: 7680 }];
        let settings = ImageSettings::new(PixelFormat::XRGB8888, modifier, (1920, 1080), planes, Vec::new());
        let memory = Arc::new(Memory::allocate("buffer", 16 << 20).unwrap());
        Image::new(&ImageFormat::new(width, height), Some(&settings), vec![memory])
    }

    #[test]
    fn an_image_in_a_part_of_a_tiled_buffer_is_the_whole_buffer_cropped() {
        let tiled = Modifier(0x0300_0000_0060_6015);
        let image = in_1080p_buffer(tiled, 1280, 720).unwrap();
        assert_eq!((image.size(), image.layout().display_rect), (Size::new(1920, 1080), Region::new(0, 0, 1280, 720)));
        assert_eq!(in_1080p_buffer(Modifier::LINEAR, 1280, 720).unwrap().size(), Size::new(1280, 720));
        assert!(in_1080p_buffer(tiled, 1280, 1088).unwrap_err().to_string().contains("larger than its tiled"));
    }

    #[test]
    fn a_canvas_has_a_spare_page() {
        assert!(Image::canvas(Size::new(1920, 1080)).unwrap().memory()[0].size() >= 1920 * 1080 * 4 + 4096);
    }
}
