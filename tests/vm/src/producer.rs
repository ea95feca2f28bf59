use std::os::fd::AsFd;

use imagepipe_sdk::*;
use imagepipe_tests_support::{Compositor, Image, Pipe};

use crate::Picture;

/// Negotiates DMA-BUFs with the compositor, as their only participant.
pub fn allocate(
    connection: &Connection,
    usage: &[Usage],
    format: PixelFormat,
    (width, height): (u32, u32),
) -> Collection {
    let token = connection.allocate_shared_collection().unwrap();
    let image = ImageConstraints::new(format).min_size(width, height);
    let constraints = Constraints::default().usage(usage).memory([MemoryKind::DmaBuf]).image_formats([image]);
    connection.set_constraints(&token, &constraints).unwrap();
    connection.wait_for_buffers_allocated(&token).unwrap().wait().unwrap()
}

/// A named pipe whose images are shown at their own size.
pub struct Producer(Pipe);

impl Producer {
    pub fn at(compositor: &Compositor, name: &str, position: (i32, i32)) -> Self {
        Self::on(compositor.pipe(), name, position)
    }

    pub fn on(pipe: Pipe, name: &str, position: (i32, i32)) -> Self {
        pipe.configure(&LayerChanges::default().name(name).position(position)).unwrap();
        Self(pipe)
    }

    /// Premultiplied, or opaque with an alpha of 255.
    pub fn memfd(&self, picture: &Picture, alpha: u8) -> Image {
        let stride = picture.width * 4;
        self.fill(Buffer::memfd((stride * picture.height).into()).unwrap(), stride, picture, alpha)
    }

    pub fn udmabuf(&self, picture: &Picture, alpha: u8) -> Image {
        self.dma_buf(&[Usage::CpuWrite], picture, alpha)
    }

    pub fn dma_buf(&self, usage: &[Usage], picture: &Picture, alpha: u8) -> Image {
        let mut collection = allocate(self, usage, PixelFormat::ARGB8888, picture.size());
        let stride = collection.settings.image.unwrap().bytes_per_row;
        self.fill(collection.buffers.remove(0), stride, picture, alpha)
    }

    fn fill(&self, mut buffer: Buffer, stride: u32, picture: &Picture, alpha: u8) -> Image {
        picture.write_to(&buffer.view_mut().unwrap(), stride, alpha);
        let alpha_format = if alpha == 255 { AlphaFormat::Opaque } else { AlphaFormat::Premultiplied };
        let format = ImageFormat::new(picture.width, picture.height).pixel_format(PixelFormat::ARGB8888);
        self.import(&format.bytes_per_row(stride).alpha_format(alpha_format), buffer)
    }

    /// An image with each plane in a buffer of its own.
    pub fn planar(&self, format: &ImageFormat, planes: &[Buffer]) -> ImageId {
        let descriptors: Vec<_> = planes.iter().map(AsFd::as_fd).collect();
        self.add_buffer_collection(CollectionId(1), &self.import_planar_collection(&[descriptors]).unwrap()).unwrap();
        self.add_image(ImageId(1), CollectionId(1), 0, format).unwrap();
        ImageId(1)
    }

    /// Presents with a request for feedback.
    pub fn send(
        &self,
        image: ImageId,
        time: Time,
        acquire: &[&Fence],
        release: &[&Fence],
    ) -> Pending<PresentationInfo> {
        self.present(image, time, acquire, release, &PresentOptions::default().feedback(1)).unwrap()
    }

    /// Returns once the image has reached the display.
    #[track_caller]
    pub fn display(&self, image: ImageId) -> Feedback {
        self.send(image, Time::ASAP, &[], &[]);
        let feedback = self.wait_for_feedback().unwrap();
        assert!(feedback.shown.is_some(), "the image was not shown");
        feedback
    }
}

impl std::ops::Deref for Producer {
    type Target = Pipe;

    fn deref(&self) -> &Pipe {
        &self.0
    }
}
