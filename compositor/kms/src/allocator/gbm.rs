//! Buffers from a GPU's driver, as DMA-BUFs that need no GBM object to stay alive.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use drm::Device as _;
use drm::control::{Device as _, from_u32};
use drm::node::{DrmNode, NodeType};
use gbm::{BufferObject, BufferObjectFlags};
use imagepipe_graphics::{Memory, Size};
use imagepipe_os::dma_buf::{Access, CpuAccess};
use imagepipe_os::mapping::Mapping;
use imagepipe_protocol::wire::alignment;
use imagepipe_protocol::{MemoryKind, Modifier, PixelFormat, Plane};

use crate::node::Node;

/// Its descriptor is never the one that KMS uses: each closes its GEM handles without knowing of the other's.
pub struct Gbm(gbm::Device<Node>);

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
            let node = Node(File::options().read(true).write(true).open(path)?.into());
            // The first to open a primary node becomes its master, which would lock every compositor out.
            let _ = node.release_master_lock();
            let gbm = Self(gbm::Device::new(node)?);
            gbm.create(gbm::Format::Xrgb8888, Size::new(64, 64), &[Modifier::LINEAR], Self::RENDER)?;
            io::Result::Ok(gbm)
        };
        open().map_err(|error| io::Error::new(error.kind(), format!("{}: {error}", path.display())))
    }

    /// The driver picks among `modifiers`.
    pub fn allocate(
        &self,
        format: PixelFormat,
        mut size: Size,
        modifiers: &[Modifier],
        flags: BufferObjectFlags,
    ) -> io::Result<Buffer> {
        if format.planes().len() == 1 {
            size.height = size.height.next_multiple_of(alignment::PLANE_ROWS);
        }
        let (mut object, modifier) = self
            .create(gbm::Format::try_from(format.0).map_err(io::Error::other)?, size, modifiers, flags)
            .map_err(|error| io::Error::other(format!("it cannot make this {format} buffer: {error}")))?;
        let plane_numbers = 0..object.plane_count() as i32;
        // SAFETY: every variant of the union is an integer, and DRM drivers store a GEM handle in this one.
        let handle = |plane| unsafe { object.handle_for_plane(plane).u32_ };
        let shared = plane_numbers.clone().all(|plane| handle(plane) == handle(0));
        let first = from_u32(handle(0)).filter(|_| shared && plane_numbers.len() >= format.planes().len());
        let first = first.ok_or_else(|| io::Error::other("its planes are not in one buffer"))?;
        // GBM's own export can be read-only, and the first export decides that for all later ones.
        let memory = Memory::new(self.0.buffer_to_prime_fd(first, drm::CLOEXEC | drm::RDWR)?, MemoryKind::DmaBuf)?;
        let plane = |index| Plane { offset: object.offset(index), stride: object.stride_for_plane(index) };
        let planes = plane_numbers.map(plane).collect();

        // Video memory is not always cleared, and could show another program's pixels.
        let is_mappable = zero(&memory).is_ok();
        if !is_mappable && format.planes().len() > 1 {
            return Err(io::Error::other("its buffers cannot be cleared"));
        } else if !is_mappable {
            object.map_mut(0, 0, size.width, size.height, |mapped| {
                let (stride, row) = (mapped.stride() as usize, format.min_bytes_per_row(size.width) as usize);
                mapped.buffer_mut().chunks_mut(stride).for_each(|pixels| pixels[..row].fill(0));
            })?;
        }
        Ok(Buffer { memory, modifier, planes, is_mappable })
    }

    fn create(
        &self,
        format: gbm::Format,
        Size { width, height }: Size,
        modifiers: &[Modifier],
        flags: BufferObjectFlags,
    ) -> io::Result<(BufferObject<()>, Modifier)> {
        let tiled = |modifier: &Modifier| ![Modifier::LINEAR, Modifier::INVALID].contains(modifier);
        let mut error = io::Error::other("the driver has none of the modifiers");
        if modifiers.iter().any(tiled) {
            let explicit = modifiers.iter().filter(|&&modifier| modifier != Modifier::INVALID).map(|m| m.0.into());
            match self.0.create_buffer_object_with_modifiers2(width, height, format, explicit, flags) {
                Ok(object) => {
                    let modifier = Modifier(object.modifier().into());
                    if modifier != Modifier::INVALID && modifiers.contains(&modifier) {
                        return Ok((object, modifier));
                    }
                }
                Err(refusal) => error = refusal,
            }
        }
        if !modifiers.contains(&Modifier::LINEAR) {
            return Err(error);
        }
        // This is linear because it was asked to be, even where the driver then reports no modifier.
        let object = self.0.create_buffer_object(width, height, format, flags | BufferObjectFlags::LINEAR)?;
        Ok((object, Modifier::LINEAR))
    }
}

fn zero(memory: &Memory) -> io::Result<()> {
    let mut mapping = Mapping::read_write(memory, memory.size())?;
    let _access = CpuAccess::begin(memory.as_fd(), Access::ReadWrite)?;
    mapping.bytes_mut().into_iter().for_each(|bytes| bytes.fill(0));
    Ok(())
}
