use std::sync::atomic::{AtomicU32, Ordering};

use imagepipe_sdk::{
    Buffer, CollectionId, Connection, ImageFormat, ImageId, Pending, PixelFormat, PresentationInfo, Time,
};

use crate::Rgb;

/// A connection, with shortcuts that put each image in an imported memfd of its own. Their ids start at 1001.
pub struct Pipe {
    connection: Connection,
    last_id: AtomicU32,
}

pub struct Image {
    pub id: ImageId,
    pub collection: CollectionId,
    pub buffer: Buffer,
}

impl Pipe {
    pub fn new(connection: Connection) -> Self {
        Self { connection, last_id: AtomicU32::new(1000) }
    }

    /// An `XR24` image of one colour.
    #[track_caller]
    pub fn solid(&self, width: u32, height: u32, colour: Rgb) -> Image {
        self.painted(width, height, |_, _| colour)
    }

    /// An `XR24` image with the colour that `paint` gives for each column and row.
    #[track_caller]
    pub fn painted(&self, width: u32, height: u32, paint: impl Fn(u32, u32) -> Rgb) -> Image {
        let colours = (0..width * height).map(|index| paint(index % width, index / width));
        let bytes: Vec<u8> = colours.flat_map(|[red, green, blue]| [blue, green, red, 255]).collect();
        self.image(&ImageFormat::new(width, height).pixel_format(PixelFormat::XRGB8888), &bytes)
    }

    /// An image of exactly these bytes.
    #[track_caller]
    pub fn image(&self, format: &ImageFormat, bytes: &[u8]) -> Image {
        let mut buffer = Buffer::memfd(bytes.len() as u64).expect("making a memfd");
        buffer.view_mut().expect("mapping a memfd").copy_from_slice(bytes);
        self.import(format, buffer)
    }

    /// An image of this memfd or DMA-BUF.
    #[track_caller]
    pub fn import(&self, format: &ImageFormat, buffer: Buffer) -> Image {
        let number = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
        let (id, collection) = (ImageId(number), CollectionId(number));
        let token = self.import_collection(&[&buffer]).expect("ImportCollection");
        self.add_buffer_collection(collection, &token).expect("AddBufferCollection");
        self.add_image(id, collection, 0, format).expect("AddImage");
        Image { id, collection, buffer }
    }

    /// Presents as soon as possible, with no fences.
    #[track_caller]
    pub fn show(&self, image: ImageId) -> Pending<PresentationInfo> {
        self.present_image(image, Time::ASAP, &[], &[]).expect("PresentImage")
    }
}

impl std::ops::Deref for Pipe {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}
