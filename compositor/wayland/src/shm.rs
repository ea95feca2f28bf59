//! Copies of a surface's wl_shm buffers.
//!
//! Pools cannot be passed on: some toolkits' cannot be sealed against shrinking, and others grow.

use std::os::fd::AsFd;
use std::rc::Rc;

use imagepipe_sdk::{Buffer, ImageFormat, PixelFormat, Region, SharedBytesMut};
use smithay::wayland::shm::{BufferData, with_buffer_contents};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_shm::Format;

use crate::damage::Damage;
use crate::picture::{Image, Memory};

pub const FORMATS: [(Format, PixelFormat); 5] = [
    (Format::Argb8888, PixelFormat::ARGB8888),
    (Format::Xrgb8888, PixelFormat::XRGB8888),
    (Format::Abgr8888, PixelFormat::ABGR8888),
    (Format::Xbgr8888, PixelFormat::XBGR8888),
    (Format::Rgb565, PixelFormat::RGB565),
];

/// What graphics drivers ask of rows that they read in place.
const ROW_ALIGNMENT: u64 = 256;

/// `None` unless it is of wl_shm.
pub fn describe(buffer: &WlBuffer) -> Option<ImageFormat> {
    let data = with_buffer_contents(buffer, |_, _, data| data).ok()?;
    let &(_, format) = FORMATS.iter().find(|(format, _)| *format == data.format)?;
    let (width, height) = (data.width as u32, data.height as u32);
    let stride = format.min_bytes_per_row(width).next_multiple_of(ROW_ALIGNMENT);
    Some(ImageFormat::new(width, height).pixel_format(format).bytes_per_row(stride as u32))
}

/// How much memory one copy takes.
pub fn bytes(format: &ImageFormat) -> u64 {
    u64::from(format.bytes_per_row.unwrap_or(0)) * u64::from(format.coded_height.unwrap_or(0))
}

struct Duplicate {
    buffer: Buffer,
    image: Rc<Image>,
    /// Where the surface has changed since this was written.
    stale: Damage,
}

impl Duplicate {
    fn new(format: ImageFormat) -> imagepipe_sdk::Result<Self> {
        let buffer = Buffer::memfd(bytes(&format))?;
        let image = Image { memory: Memory::Ours(buffer.as_fd().try_clone_to_owned()?), format };
        Ok(Self { buffer, stale: Damage::all(image.area()), image: Rc::new(image) })
    }
}

/// As many as are in use at once, which the limit on a pipe's waiting presents bounds.
#[derive(Default)]
pub struct Copies(Vec<Duplicate>);

impl Copies {
    /// Brings a copy that nobody reads up to date with `buffer`, of which `format` is the description.
    pub fn update(&mut self, buffer: &WlBuffer, format: ImageFormat, damage: &Damage) -> Result<Rc<Image>, String> {
        self.0.retain(|copy| copy.image.format == format);
        self.0.iter_mut().for_each(|copy| copy.stale.merge(damage));
        let free = (0..self.0.len()).filter(|&index| Rc::strong_count(&self.0[index].image) == 1);
        let index = free.min_by_key(|&index| self.0[index].stale.area() as u64).unwrap_or(self.0.len());
        let no_memory = |error| format!("no memory for a copy of the buffer: {error}");
        if index == self.0.len() {
            self.0.push(Duplicate::new(format.clone()).map_err(no_memory)?);
        }
        let copy = &mut self.0[index];
        let (to, stale) = (copy.buffer.view_mut().map_err(no_memory)?, std::mem::take(&mut copy.stale));
        with_buffer_contents(buffer, |start, length, data| {
            let pool = Pool { start, length, data };
            stale.rectangles().for_each(|part| pool.copy(part.to_region(), &to, &format));
        })
        .map_err(|_| "the pool's file is smaller than the pool")?;
        Ok(copy.image.clone())
    }
}

/// A client's mapping, while Smithay guards it against SIGBUS.
struct Pool {
    start: *const u8,
    length: usize,
    data: BufferData,
}

impl Pool {
    #[allow(unsafe_code)]
    fn copy(&self, part: Region, to: &SharedBytesMut, format: &ImageFormat) {
        let pixels = |count| format.pixel_format.map_or(0, |format| format.min_bytes_per_row(count) as usize);
        let (left, length, stride) = (pixels(part.x), pixels(part.width), format.bytes_per_row.unwrap_or(0) as usize);
        for y in part.y as usize..(part.y + part.height) as usize {
            let from = self.data.offset as usize + y * self.data.stride as usize + left;
            // A pool whose growth failed is empty.
            if from + length > self.length {
                return;
            }
            let row = to[y * stride + left..][..length].cells();
            // SAFETY: both ranges were checked, they are of different mappings, and the cells allow writes. No
            // reference to the pool is made, so a client that draws meanwhile only tears its own picture.
            unsafe { std::ptr::copy_nonoverlapping(self.start.add(from), row.as_ptr().cast_mut().cast(), length) };
        }
    }
}
