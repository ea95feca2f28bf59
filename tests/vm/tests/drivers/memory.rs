use imagepipe_sdk::{Buffer, Constraints, MemoryKind, PixelFormat, Plane, Usage};
use imagepipe_tests_support::Compositor;
use imagepipe_tests_support::reference::{Packing, Picture};
use imagepipe_tests_vulkan_layer::tiled_layout;

pub const PAGE: usize = 4096;

/// A udmabuf of these bytes, and `spare` more.
pub fn dma_buf(compositor: &Compositor, bytes: &[u8], spare: usize) -> Buffer {
    let (connection, size) = (compositor.connect(), (bytes.len() + spare).next_multiple_of(PAGE) as u64);
    let token = connection.allocate_shared_collection().unwrap();
    let constraints = Constraints::default().usage([Usage::CpuWrite]).memory([MemoryKind::DmaBuf]);
    connection.set_constraints(&token, &constraints.min_size_bytes(size)).unwrap();
    let mut buffer = connection.wait_for_buffers_allocated(&token).unwrap().wait().unwrap().buffers.remove(0);
    assert_eq!((buffer.memory(), buffer.size()), (MemoryKind::DmaBuf, size));
    buffer.view_mut().unwrap()[..bytes.len()].copy_from_slice(bytes);
    buffer
}

/// 128x40 pixels of 32 bits in the made-up tiling, and the plane as the driver describes it. The picture's own plane is
/// where its rows are. At this width the real drivers have the same stride.
pub fn tiled(format: PixelFormat) -> (Picture, Plane) {
    let (mut picture, (header, stride)) = (Picture::noise(format, 128, 40, Packing::Tight), tiled_layout(512, 40));
    picture.bytes.splice(..0, vec![0x55; header as usize]);
    picture.planes[0].offset = header as u32;
    (picture, Plane { offset: 0, stride: stride as u32 })
}
