//! Making, finding and holding a shared image.

use std::fmt;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, OnceLock};

use imagepipe_protocol::wire::{Dict, Generation, SHARED_IMAGES};
use zbus::Fd;
use zbus::message::Body;

use super::hold::Hold;
use crate::buffer::measure;
use crate::connection::{Link, parse};
use crate::{
    Buffer, Connection, Error, ImageId, ImageLayout, Mailbox, Modifier, Result, SharedImageDescription,
    SharedImageProperties, SyncToken, Usage,
};

/// An image that other processes can import by its [`mailbox`](Self::mailbox), and any pipe can show.
///
/// This process's hold ends when the last clone, [scope](super::AccessScope) and [lock](super::ImageLock) is dropped, or with the connection.
/// The image lasts as long as anyone holds it.
///
/// ```no_run
/// use imagepipe_sdk::*;
///
/// let connection = Connection::connect()?;
/// let format = ImageFormat::new(64, 64).pixel_format(PixelFormat::XRGB8888);
/// let image = connection.create_shared_image(&SharedImageDescription::new(format, [Usage::CpuRead, Usage::CpuWrite]))?;
/// let mut scope = image.begin_access(AccessMode::Write)?;
/// scope.pixels_mut()?.fill(|x, y| [x as u8, y as u8, 0, 255]);
/// scope.end(&[])?;
///
/// // In any process that has been told the mailbox:
/// let other = Connection::connect()?;
/// let imported = other.import_shared_image(image.mailbox(), &[Usage::CpuRead])?;
/// let scope = imported.begin_access(AccessMode::Read)?;
/// assert_eq!(scope.pixels()?.rows(0).next().unwrap().to_vec()[4], 1);
/// # Ok::<(), Error>(())
/// ```
#[derive(Clone)]
pub struct SharedImage(pub(super) Arc<Held>);

pub(super) struct Held {
    pub hold: Arc<Hold>,
    properties: SharedImageProperties,
    layout: Option<ImageLayout>,
    descriptors: Vec<OwnedFd>,
    /// Of those descriptors.
    pub generation: Generation,
    /// Made when the CPU first touches the image.
    buffers: OnceLock<Vec<Buffer>>,
}

type Memory = (Vec<OwnedFd>, SharedImageProperties, Generation);

fn memory(descriptors: Vec<zbus::OwnedFd>, properties: &Dict<'_>) -> Result<Memory> {
    let generation = Generation::of(properties).map_err(Error::malformed)?;
    let properties = SharedImageProperties::from_dict(properties).map_err(Error::malformed)?;
    Ok((descriptors.into_iter().map(OwnedFd::from).collect(), properties, generation))
}

fn imported(body: &Body) -> Result<Memory> {
    let (descriptors, properties): (_, Dict<'_>) = parse(body)?;
    memory(descriptors, &properties)
}

fn lend(descriptors: &[impl AsFd]) -> Vec<Fd<'_>> {
    descriptors.iter().map(|fd| Fd::from(fd.as_fd())).collect()
}

impl SharedImage {
    fn new(hold: Arc<Hold>, (descriptors, properties, generation): Memory) -> Result<Self> {
        hold.contents.generation.fetch_max(generation.0, SeqCst);
        let layout = properties.opaque.is_none().then(|| {
            let sizes = match descriptors[..] {
                [] => vec![properties.size_bytes],
                _ => descriptors.iter().map(|fd| Ok(measure(fd.as_fd())?.1)).collect::<Result<_>>()?,
            };
            ImageLayout::new(&properties.format, None, &sizes).map_err(Error::malformed)
        });
        let (layout, buffers) = (layout.transpose()?, OnceLock::new());
        Ok(Self(Arc::new(Held { hold, properties, layout, descriptors, generation, buffers })))
    }

    /// A handle that locks as this one does, and keeps no memory alive.
    pub(super) fn without_memory(&self) -> Result<Self> {
        Self::new(self.0.hold.clone(), (Vec::new(), self.properties().clone(), self.0.generation))
    }

    /// A handle on the image's present memory, for when a lock [is stale](super::ImageLock::is_stale). If it has none,
    /// the compositor makes some. Drop the old handle and all that was made from it: that is what frees the old memory.
    ///
    /// If a client made the first memory, it may fail with [`Discarded`](crate::ErrorKind::Discarded): see
    /// [`renew_from`](Self::renew_from).
    pub fn renew(&self) -> Result<Self> {
        self.renew_from(&[] as &[OwnedFd])
    }

    /// As [`renew`](Self::renew), for an image of an existing buffer. `existing` has the kind, size and layout of the
    /// first, and goes unused if another holder was quicker.
    pub fn renew_from(&self, existing: &[impl AsFd]) -> Result<Self> {
        let arguments = (self.mailbox().as_str(), lend(existing));
        let memory = self.link().request(SHARED_IMAGES, "RenewSharedImage", &arguments, imported)?.wait()?;
        Self::new(self.0.hold.clone(), memory)
    }

    /// Its name. Whoever learns it can import the image for all of its usage.
    pub fn mailbox(&self) -> &Mailbox {
        &self.0.hold.mailbox
    }

    /// What it was made as.
    pub fn properties(&self) -> &SharedImageProperties {
        &self.0.properties
    }

    /// Its size, format and planes. `None` for an opaque image.
    pub fn layout(&self) -> Option<&ImageLayout> {
        self.0.layout.as_ref()
    }

    /// Its memory, for a graphics or video API: one descriptor, or one for each plane. Touch it only inside a scope.
    /// There is none if the image was imported while a GPU's memory was evicted: lock it, and [`renew`](Self::renew).
    pub fn descriptors(&self) -> &[OwnedFd] {
        &self.0.descriptors
    }

    /// Drops the creator's handle, but has its hold last until `token` is reached, so that another connection's import
    /// that is still on its way finds the image.
    ///
    /// If the token is refused, the hold ends at once. While a clone, scope or lock remains, all of this waits for the
    /// last to be dropped, and a refusal goes unreported.
    pub fn destroy_after(self, token: &SyncToken) -> Result<()> {
        let hold = self.0.hold.clone();
        drop(self);
        hold.destroy_after(token)
    }

    pub(super) fn mappable(&self) -> Result<(&ImageLayout, &[Buffer])> {
        let Some(layout) = self.layout().filter(|layout| layout.modifier == Modifier::LINEAR) else {
            let advice = "the CPU cannot address an opaque or tiled image; give it CPU usage";
            return Err(Error::InvalidInput(advice.into()));
        };
        if let Some(buffers) = self.0.buffers.get() {
            return Ok((layout, buffers));
        }
        let buffers = self.descriptors().iter().map(|fd| Buffer::from_fd(fd.try_clone()?)).collect::<Result<_>>()?;
        Ok((layout, self.0.buffers.get_or_init(|| buffers)))
    }

    pub(super) fn link(&self) -> &Arc<Link> {
        &self.0.hold.link
    }
}

impl fmt::Debug for SharedImage {
    // The mailbox is a secret, and stays out of logs.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SharedImage").field("properties", self.properties()).finish_non_exhaustive()
    }
}

/// `org.imagepipe.SharedImages1`: making and finding shared images.
impl Connection {
    /// Makes an image in new memory. By default it cannot be read until it has been written.
    pub fn create_shared_image(&self, description: &SharedImageDescription) -> Result<SharedImage> {
        self.create_shared_image_from(description, &[] as &[OwnedFd])
    }

    /// Makes an image of an existing memfd or DMA-BUF, given as one descriptor or one for each plane, or of a driver's
    /// [`opaque`](SharedImageDescription::opaque) handle.
    pub fn create_shared_image_from(
        &self,
        description: &SharedImageDescription,
        existing: &[impl AsFd],
    ) -> Result<SharedImage> {
        let decode = |body: &Body| {
            let (mailbox, descriptors, properties): (&str, _, Dict<'_>) = parse(body)?;
            Ok((Mailbox::from(mailbox), memory(descriptors, &properties)?))
        };
        let arguments = (description.to_dict(), lend(existing));
        let (mailbox, memory) = self.request(SHARED_IMAGES, "CreateSharedImage", &arguments, decode)?.wait()?;
        SharedImage::new(Hold::new(&self.link, mailbox, true), memory)
    }

    /// Takes a hold on an image, for part of its usage or, if `usage` is empty, all of it.
    pub fn import_shared_image(&self, mailbox: &Mailbox, usage: &[Usage]) -> Result<SharedImage> {
        let arguments = (mailbox.as_str(), usage.iter().map(|usage| usage.code()).collect::<Vec<_>>());
        let memory = self.request(SHARED_IMAGES, "ImportSharedImage", &arguments, imported)?.wait()?;
        SharedImage::new(Hold::new(&self.link, mailbox.clone(), false), memory)
    }

    /// Adds a shared image to this connection's pipe, which holds it without an import. A present of it waits for its
    /// writes, and is a reader from the latch to the release.
    pub fn add_shared_image(&self, image: ImageId, mailbox: &Mailbox) -> Result<()> {
        self.call(SHARED_IMAGES, "AddToPipe", &(image.0, mailbox.as_str()))
    }
}
