//! Buffers from a GPU's driver, as DMA-BUFs that need no GBM object to stay alive.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use drm::control::{Device as _, from_u32};
use drm::node::{DrmNode, NodeType};
use gbm::{BufferObject, BufferObjectFlags};
use imagepipe_graphics::{Memory, MemoryIdentity, Size};
use imagepipe_os::dma_buf::{Access, CpuAccess};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::wire::alignment;
use imagepipe_protocol::{MemoryKind, Modifier, PixelFormat, Plane};

use crate::node::Node;

/// Drivers keep buffers for reuse only briefly.
const REMEMBERED: usize = 1024;

/// Its descriptor is never the one that KMS uses: each closes its GEM handles without knowing of the other's.
pub struct Gbm {
    device: gbm::Device<Node>,
    /// A DMA-BUF that has been freed never passes its identity on, so one that comes again is still alive.
    recent: RefCell<VecDeque<MemoryIdentity>>,
}

/// It is zeroed, and its descriptor is open for writing.
pub struct Buffer {
    pub memory: Memory,
    pub modifier: Modifier,
    pub planes: Vec<Plane>,
    pub is_mappable: bool,
}

impl Gbm {
    pub const RENDER: BufferObjectFlags = BufferObjectFlags::RENDERING;
    pub const SCANOUT: BufferObjectFlags = BufferObjectFlags::SCANOUT;

    /// Mesa's software driver makes dumb buffers, which only a primary node can do, so that is the second choice.
    pub fn open(node: &Path) -> io::Result<Self> {
        Self::open_node(node).or_else(|error| {
            let primary = DrmNode::from_path(node).ok().and_then(|node| node.dev_path_with_type(NodeType::Primary));
            primary.filter(|primary| primary != node).map_or(Err(error), |primary| Self::open_node(&primary))
        })
    }

    fn open_node(path: &Path) -> io::Result<Self> {
        let open = || {
            let gbm = Self { device: gbm::Device::new(Node::open(path)?)?, recent: RefCell::default() };
            // NVIDIA's makes few kinds of buffer, but any will show that there is a driver.
            let probe = |flags| gbm.device.create_buffer_object::<()>(64, 64, gbm::Format::Xrgb8888, flags);
            probe(Self::RENDER).or_else(|_| probe(BufferObjectFlags::LINEAR))?;
            io::Result::Ok(gbm)
        };
        open().map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    }

    /// The driver picks among `modifiers`. A linear buffer of one plane is padded, and has at least `least_bytes`.
    pub fn allocate(
        &self,
        format: PixelFormat,
        size: Size,
        least_bytes: u64,
        modifiers: &[Modifier],
        flags: BufferObjectFlags,
    ) -> io::Result<Buffer> {
        let row = format.min_bytes_per_row(size.width);
        let linear_rows = match format.planes().len() {
            1 => least_bytes.div_ceil(row).max(alignment::padded_rows(size.height, row as u32).into()),
            _ => size.height.into(),
        };
        let (code, linear_rows) = (gbm::Format::try_from(format.0).map_err(io::Error::other)?, linear_rows.try_into());
        let (mut object, modifier) = self
            .create(code, size, linear_rows.map_err(io::Error::other)?, modifiers, flags)
            .map_err(|error| io::Error::other(format!("it cannot make this {format} buffer: {error}")))?;
        let plane_numbers = 0..object.plane_count() as i32;
        // SAFETY: every variant of the union is an integer, and DRM drivers store a GEM handle in this one.
        let handle = |plane| unsafe { object.handle_for_plane(plane).u32_ };
        let shared = plane_numbers.clone().all(|plane| handle(plane) == handle(0));
        let first = from_u32(handle(0)).filter(|_| shared && plane_numbers.len() >= format.planes().len());
        let first = first.ok_or_else(|| io::Error::other("its planes are not in one buffer"))?;
        // GBM's own export can be read-only, and the first export decides that for all later ones.
        let memory = Memory::new(self.device.buffer_to_prime_fd(first, drm::CLOEXEC | drm::RDWR)?, MemoryKind::DmaBuf)?;
        // Mesa's drivers for Mali and Vivante reuse a destroyed buffer unless they exported it themselves.
        drop(object.fd());
        self.check_is_new(&memory)?;
        let plane = |index| Plane { offset: object.offset(index), stride: object.stride_for_plane(index) };
        let planes = plane_numbers.map(plane).collect();

        // Video memory is not always cleared, and could show another program's pixels.
        let is_mappable = zero(&memory).is_ok();
        if !is_mappable && format.planes().len() > 1 {
            return Err(io::Error::other("its buffers cannot be cleared"));
        } else if !is_mappable {
            object.map_mut(0, 0, size.width, size.height, |mapped| {
                let (stride, row) = (mapped.stride() as usize, row as usize);
                mapped.buffer_mut().chunks_mut(stride).for_each(|pixels| pixels[..row].fill(0));
            })?;
        }
        Ok(Buffer { memory, modifier, planes, is_mappable })
    }

    fn create(
        &self,
        format: gbm::Format,
        Size { width, height }: Size,
        linear_rows: u32,
        modifiers: &[Modifier],
        flags: BufferObjectFlags,
    ) -> io::Result<(BufferObject<()>, Modifier)> {
        let tiled = |modifier: &Modifier| ![Modifier::LINEAR, Modifier::INVALID].contains(modifier);
        let mut tiled_only = Err(io::Error::other("the driver has none of the modifiers"));
        if modifiers.iter().any(tiled) {
            let explicit = modifiers.iter().filter(|&&modifier| modifier != Modifier::INVALID).map(|m| m.0.into());
            match self.device.create_buffer_object_with_modifiers2(width, height, format, explicit, flags) {
                Ok(object) => {
                    let modifier = Modifier(object.modifier().into());
                    if tiled(&modifier) && modifiers.contains(&modifier) {
                        return Ok((object, modifier));
                    }
                }
                Err(refusal) => tiled_only = Err(refusal),
            }
        }
        if !modifiers.contains(&Modifier::LINEAR) {
            return tiled_only;
        }
        // This is linear because it was asked to be, even where the driver then reports no modifier.
        let linear =
            |flags| self.device.create_buffer_object(width, linear_rows, format, flags | BufferObjectFlags::LINEAR);
        // NVIDIA's refuses linear together with rendering.
        let object = linear(flags).or_else(|_| linear(flags.difference(Self::RENDER)))?;
        Ok((object, Modifier::LINEAR))
    }

    /// Refuses memory that was given out before, and that someone may still be showing or drawing into.
    fn check_is_new(&self, memory: &Memory) -> io::Result<()> {
        let mut recent = self.recent.borrow_mut();
        if recent.contains(&memory.identity()) {
            return Err(io::Error::other("it gave out a buffer that is in use"));
        }
        recent.truncate(REMEMBERED - 1);
        recent.push_front(memory.identity());
        Ok(())
    }
}

pub fn zero(memory: &Memory) -> io::Result<()> {
    let mut mapping = Mapping::read_write(memory, memory.size())?;
    let _access = CpuAccess::begin(memory.as_fd(), Access::ReadWrite)?;
    mapping.bytes_mut().into_iter().for_each(|bytes| bytes.fill(0));
    Ok(())
}
