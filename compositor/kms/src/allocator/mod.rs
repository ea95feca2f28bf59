//! Makes DMA-BUFs for collections.

mod choice;
mod gbm;
mod udmabuf;

use std::cell::OnceCell;
use std::io;
use std::mem::ManuallyDrop;
use std::path::{Path, PathBuf};
use std::sync::Weak;

use imagepipe_graphics::{Allocation, AllocationRequest, ImageRequest, Memory, Quirks, RenderThread, Size};
use imagepipe_protocol::wire::alignment;
use imagepipe_protocol::{MemoryKind, Modifier, Usage};

use self::choice::{Machine, Source};
pub use self::gbm::Gbm;
pub use self::udmabuf::Udmabuf;
use crate::devices;
use crate::driver::Driver;
use crate::dumb::Dumb;
use crate::node::Node;

/// The display device, where buffers for its planes had better come from it than from the GPU.
#[derive(Clone, Default)]
pub struct ScanoutDevice(pub(crate) Option<Weak<Node>>);

/// Makes DMA-BUFs with GBM, udmabuf and the display. It is `Send`, and is used on a worker thread with either back end.
pub struct DmaBufAllocator {
    node: Option<PathBuf>,
    /// Never destroyed: that unloads the driver, and the worker thread would do it while `exit` runs its destructors.
    gbm: ManuallyDrop<OnceCell<io::Result<Gbm>>>,
    udmabuf: io::Result<Udmabuf>,
    display: ScanoutDevice,
    render: RenderThread,
    quirks: Quirks,
    gpu_reads_udmabuf: OnceCell<bool>,
}

impl DmaBufAllocator {
    /// `None` where there is nothing to allocate from. Without a node, it takes the first render node. It is quick:
    /// the GPU is opened on first use.
    pub fn open(node: Option<&Path>, display: ScanoutDevice, render: RenderThread, quirks: Quirks) -> Option<Self> {
        let (node, udmabuf) = (node.map(Path::to_owned).or_else(devices::default_render_node), Udmabuf::open());
        let (gbm, gpu_reads_udmabuf) = Default::default();
        let has_any = node.is_some() || udmabuf.is_ok() || display.0.is_some();
        has_any.then_some(Self { node, gbm, udmabuf, display, render, quirks, gpu_reads_udmabuf })
    }

    /// On an error the caller falls back to memfd, if the participants allow that.
    pub fn allocate(&mut self, request: &AllocationRequest) -> Result<Allocation, String> {
        let mut refusals = Vec::new();
        for source in choice::sources(request, self.machine()) {
            let (name, made) = match source {
                Source::Display => ("the display", self.with_display(request)),
                Source::Gbm => ("GBM", self.with_gbm(request)),
                Source::Udmabuf => ("udmabuf", self.with_udmabuf(request)),
                Source::Memfd => break,
            };
            match made {
                Ok(allocation) => return Ok(allocation),
                Err(error) => refusals.push(format!("{name}: {error}")),
            }
        }
        Err(if refusals.is_empty() { "they suit this GPU best".into() } else { refusals.join("; ") })
    }

    fn machine(&self) -> Machine {
        let ask_table = || match self.node.as_deref().map(|node| Node::open(node)?.driver_name()) {
            Some(Ok(driver)) => Driver::new(&driver, &self.quirks).gpu_reads_udmabuf,
            // There is no GPU that this user can use.
            _ => self.quirks.gpu_reads_udmabuf.unwrap_or(true),
        };
        Machine {
            draws_with_cpu: self.render.info().draws_with_cpu,
            gpu_reads_udmabuf: *self.gpu_reads_udmabuf.get_or_init(ask_table),
            has_separate_display: self.display.0.is_some(),
        }
    }

    fn with_display(&self, request: &AllocationRequest) -> io::Result<Allocation> {
        let node = self.display.0.as_ref().and_then(Weak::upgrade).ok_or_else(|| io::Error::other("it is closed"))?;
        let image = request.image.as_ref().filter(|image| image.modifiers.contains(&Modifier::LINEAR));
        let image = image.ok_or_else(|| io::Error::other("it makes only linear images"))?;
        let stride = *image.bytes_per_row.start();
        let rows = alignment::padded_size(request.size_bytes, stride).div_ceil(stride.into());
        let size = Size::new(stride.div_ceil(4), rows.try_into().map_err(io::Error::other)?);
        let (mut buffers, mut planes) = (Vec::new(), image.linear_planes.clone());
        for _ in 0..request.count {
            let buffer = Dumb::new(&node, size)?;
            // The agreed stride fits the memory too, but the driver's is one that its planes take.
            let own = image.pixel_format.consecutive_planes(0, buffer.stride(), image.size.height);
            planes = own.filter(|_| allows_stride(image, buffer.stride())).map_or(planes, |(planes, _)| planes);
            let memory = Memory::new(buffer.export()?, MemoryKind::DmaBuf)?;
            gbm::zero(&memory)?;
            buffers.push(memory);
        }
        Ok(Allocation { buffers, modifier: Modifier::LINEAR, planes })
    }

    fn with_udmabuf(&self, request: &AllocationRequest) -> io::Result<Allocation> {
        let device = self.udmabuf.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
        let planes = match &request.image {
            None => Vec::new(),
            Some(image) if image.modifiers.contains(&Modifier::LINEAR) => image.linear_planes.clone(),
            Some(_) => return Err(io::Error::other("it makes only linear buffers")),
        };
        let size = request.size_bytes;
        let size = planes.first().map_or(size, |plane| alignment::padded_size(size, plane.stride));
        let buffers = (0..request.count).map(|_| device.allocate(size));
        Ok(Allocation { buffers: buffers.collect::<io::Result<_>>()?, modifier: Modifier::LINEAR, planes })
    }

    fn with_gbm(&self, request: &AllocationRequest) -> io::Result<Allocation> {
        let image = request.image.as_ref().ok_or_else(|| io::Error::other("it makes only images"))?;
        let node = self.node.as_ref().ok_or_else(|| io::Error::other("there is no render node"))?;
        let gbm = self.gbm.get_or_init(|| Gbm::open(node)).as_ref().map_err(|e| io::Error::other(e.to_string()))?;
        let uses = |usage| request.usage.contains(&usage);
        let mut flags = Gbm::SCANOUT;
        flags.set(Gbm::RENDER, uses(Usage::Gpu) && !image.pixel_format.is_yuv());
        let allocate =
            |modifiers: &[_], flags| gbm.allocate(image.pixel_format, image.size, request.size_bytes, modifiers, flags);
        // Any buffer may end up on a plane, but memory that a display can read is scarce on some devices.
        let first = allocate(&image.modifiers, flags).or_else(|_| {
            flags.remove(Gbm::SCANOUT);
            allocate(&image.modifiers, flags)
        })?;
        check_layout(&first, image, request)?;
        if (uses(Usage::CpuRead) || uses(Usage::CpuWrite)) && !first.is_mappable {
            return Err(io::Error::other("the CPU cannot map its buffers"));
        }
        let mut allocation = Allocation { buffers: vec![first.memory], modifier: first.modifier, planes: first.planes };
        while allocation.buffers.len() < request.count as usize {
            let next = allocate(&[allocation.modifier], flags)?;
            check_layout(&next, image, request)?;
            if next.planes != allocation.planes {
                return Err(io::Error::other("its buffers are not all laid out alike"));
            }
            allocation.buffers.push(next.memory);
        }
        Ok(allocation)
    }
}

fn allows_stride(image: &ImageRequest, stride: u32) -> bool {
    image.bytes_per_row.contains(&stride) && stride.is_multiple_of(image.bytes_per_row_divisor.max(1))
}

/// The driver chooses the layout, which may not be one that the participants agreed to.
fn check_layout(buffer: &gbm::Buffer, image: &ImageRequest, request: &AllocationRequest) -> io::Result<()> {
    let size_bytes = if buffer.modifier == Modifier::LINEAR { request.size_bytes } else { request.min_size_bytes };
    if buffer.memory.size() < size_bytes {
        return Err(io::Error::other(format!("its buffers have {} bytes, not {size_bytes}", buffer.memory.size())));
    }
    if buffer.modifier != Modifier::LINEAR {
        return Ok(());
    }
    let stride = buffer.planes[0].stride;
    // `AddImage` takes linear planes to follow one another unless it is told otherwise.
    let consecutive = image.pixel_format.consecutive_planes(0, stride, image.size.height);
    if allows_stride(image, stride) && consecutive.is_some_and(|(planes, _)| planes == buffer.planes) {
        Ok(())
    } else {
        Err(io::Error::other(format!("its layout, with {stride} bytes_per_row, does not meet the constraints")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::request;

    #[test]
    fn a_tiled_buffer_needs_no_room_for_linear_padding_but_has_the_bytes_that_were_asked_for() {
        let (exact, tiled) = (1 << 14, Modifier(7));
        for (modifier, min_size_bytes, fits) in
            [(tiled, 0, true), (tiled, exact + 1, false), (Modifier::LINEAR, 0, false)]
        {
            let request =
                AllocationRequest { size_bytes: exact + 4096, min_size_bytes, ..request(&[], true, &[modifier]) };
            let planes = vec![imagepipe_protocol::Plane { offset: 0, stride: 256 }];
            let buffer =
                gbm::Buffer { memory: Memory::allocate("test", exact).unwrap(), modifier, planes, is_mappable: true };
            assert_eq!(check_layout(&buffer, request.image.as_ref().unwrap(), &request).is_ok(), fits, "{modifier}");
        }
    }
}
