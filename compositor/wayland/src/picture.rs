//! Memory that pipes can show. Whoever may still read it holds its `Rc`.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::rc::Rc;

use imagepipe_sdk::{AlphaFormat, Buffer, CollectionId, Connection, ImageFormat, ImageId, PixelFormat, Result};
use smithay::backend::allocator::dmabuf::Dmabuf;
use wayland_server::protocol::wl_buffer::WlBuffer;

use crate::geometry::Rect;

pub enum Memory {
    Ours(OwnedFd),
    Clients(Dmabuf),
}

pub struct Image {
    pub memory: Memory,
    pub format: ImageFormat,
}

impl Image {
    /// One transparent pixel.
    pub fn clear() -> Result<Self> {
        let format =
            ImageFormat::new(1, 1).pixel_format(PixelFormat::ARGB8888).alpha_format(AlphaFormat::Premultiplied);
        Ok(Self { memory: Memory::Ours(Buffer::memfd(4)?.into()), format })
    }

    pub fn area(&self) -> Rect {
        Rect::sized(self.format.coded_width.unwrap_or(0), self.format.coded_height.unwrap_or(0))
    }

    pub fn has_alpha(&self) -> bool {
        self.format.pixel_format.is_some_and(PixelFormat::has_alpha)
    }

    /// Makes it both the collection and the image `id` of a pipe. A refusal can close the pipe.
    pub fn add_to(&self, pipe: &Connection, id: u32, format: &ImageFormat) -> Result<()> {
        let planes: Vec<BorrowedFd<'_>> = match &self.memory {
            Memory::Ours(memfd) => vec![memfd.as_fd()],
            Memory::Clients(dmabuf) => dmabuf.handles().collect(),
        };
        pipe.add_buffer_collection(CollectionId(id), &pipe.import_planar_collection(&[planes])?)?;
        pipe.add_image(ImageId(id), CollectionId(id), 0, format)
    }
}

/// An image, for as long as it must stay as it is.
pub struct Picture {
    pub image: Rc<Image>,
    /// The client's buffer, if the image is that very memory. It is released with the picture.
    pub lent: Option<WlBuffer>,
}

impl Drop for Picture {
    fn drop(&mut self) {
        if let Some(buffer) = &self.lent {
            buffer.release();
        }
    }
}
