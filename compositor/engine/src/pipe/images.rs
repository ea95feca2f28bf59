//! A pipe's ids, and what they stand for.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use imagepipe_graphics::Image;
use imagepipe_protocol::{CollectionId, Error, ErrorKind, ImageFormat, ImageId, Mailbox, Token};

use super::footprint::Footprint;
use crate::account::{Account, Charge, Resource};
use crate::allocator::Allocator;
use crate::config::{Limit, Limits};
use crate::ids::{ClientId, CollectionKey, Ticket};
use crate::shared::{Holding, SharedImages};

/// An image that can be presented. Presents keep clones, so removing its id disturbs none of them.
#[derive(Clone)]
pub struct PipeImage {
    pub image: Arc<Image>,
    pub footprint: Footprint,
    /// For what a driver keeps of it.
    _charge: Option<Rc<Charge>>,
    /// If it was added by its mailbox.
    pub shared: Option<Rc<Holding>>,
}

impl PipeImage {
    pub fn new(image: Arc<Image>) -> Self {
        Self { footprint: Footprint::of(&image), image, _charge: None, shared: None }
    }
}

/// What an id stands for.
pub struct Added {
    source: Source,
    charge: Option<Rc<Charge>>,
}

enum Source {
    Buffer(CollectionId, PipeImage),
    /// Only a present keeps its memory, so that eviction frees that and the id goes on to the next.
    Shared(Rc<Holding>),
}

impl Added {
    pub fn image(&self) -> Result<PipeImage, Error> {
        let image = match &self.source {
            Source::Buffer(_, image) => image.clone(),
            Source::Shared(holding) => PipeImage {
                shared: Some(holding.clone()),
                ..PipeImage::new(holding.image().backing().image()?.clone())
            },
        };
        Ok(PipeImage { _charge: self.charge.clone(), ..image })
    }

    /// A GPU's driver may keep a descriptor of each plane that it imports.
    pub fn charge_for_import(&mut self, image: &Image, account: &Account) {
        let descriptors = [(Resource::Descriptors, image.layout().planes.len() as u64)];
        let by_descriptor = image.is_dma_buf() || image.plane_memory(0).recipe().is_some();
        self.charge = by_descriptor.then(|| Rc::new(account.charge(&descriptors)));
    }
}

pub struct ImageTable {
    collections: HashMap<CollectionId, CollectionKey>,
    images: HashMap<ImageId, Added>,
    limits: Limits,
}

fn check_new_id(id: impl std::fmt::Display, number: u32, taken: bool) -> Result<(), Error> {
    match (number, taken) {
        (0, _) => Err(ErrorKind::InvalidId.because(format!("{id}: ids start at 1"))),
        (_, true) => Err(ErrorKind::DuplicateId.because(format!("{id} exists already; remove it or use another id"))),
        _ => Ok(()),
    }
}

fn unknown_image(id: ImageId) -> Error {
    ErrorKind::UnknownImage.because(format!("{id} is not in this pipe; add it first"))
}

impl ImageTable {
    pub fn new(limits: Limits) -> Self {
        Self { collections: HashMap::new(), images: HashMap::new(), limits }
    }

    /// The allocator answers `ticket`.
    pub fn add_collection(
        &mut self,
        ticket: Ticket,
        id: CollectionId,
        token: &Token,
        allocator: &mut Allocator,
    ) -> Result<(), Error> {
        check_new_id(id, id.0, self.collections.contains_key(&id))?;
        self.limits.check(Limit::Collections, self.collections.len() + 1)?;
        self.collections.insert(id, allocator.attach_pipe(ticket, token)?);
        Ok(())
    }

    pub fn add_image(
        &mut self,
        id: ImageId,
        (collection, index): (CollectionId, u32),
        format: &ImageFormat,
        allocator: &Allocator,
    ) -> Result<&mut Added, Error> {
        self.check_new_image(id)?;
        let buffers = allocator.buffers(self.collection(collection)?)?;
        let last = buffers.memory.len() - 1;
        if index as usize > last {
            let message = format!("{collection} has buffers 0 to {last}, and no buffer {index}");
            return Err(ErrorKind::IndexOutOfRange.because(message));
        }
        self.limits.check(Limit::ImageSide, format.coded_width.max(format.coded_height).unwrap_or(0))?;
        let image = PipeImage::new(buffers.image(index as usize, format)?);
        Ok(self.images.entry(id).or_insert(Added { source: Source::Buffer(collection, image), charge: None }))
    }

    pub fn add_shared_image(
        &mut self,
        id: ImageId,
        (client, mailbox): (ClientId, &Mailbox),
        shared: &SharedImages,
    ) -> Result<&mut Added, Error> {
        self.check_new_image(id)?;
        let holding = shared.hold_for_pipe(client, mailbox)?;
        holding.image().backing().image()?;
        Ok(self.images.entry(id).or_insert(Added { source: Source::Shared(holding), charge: None }))
    }

    fn check_new_image(&self, id: ImageId) -> Result<(), Error> {
        check_new_id(id, id.0, self.images.contains_key(&id))?;
        self.limits.check(Limit::Images, self.images.len() + 1)
    }

    fn collection(&self, id: CollectionId) -> Result<CollectionKey, Error> {
        let unknown = || ErrorKind::UnknownCollection.because(format!("{id} is not in this pipe; add it first"));
        self.collections.get(&id).copied().ok_or_else(unknown)
    }

    pub fn image(&self, id: ImageId) -> Result<PipeImage, Error> {
        self.images.get(&id).ok_or_else(|| unknown_image(id))?.image()
    }

    pub fn remove_image(&mut self, id: ImageId) -> Result<(), Error> {
        self.images.remove(&id).map(drop).ok_or_else(|| unknown_image(id))
    }

    /// Its images go with it.
    pub fn remove_collection(&mut self, id: CollectionId) -> Result<CollectionKey, Error> {
        let key = self.collection(id)?;
        self.collections.remove(&id);
        self.images.retain(|_, added| !matches!(added.source, Source::Buffer(collection, _) if collection == id));
        Ok(key)
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = Added> + use<> {
        std::mem::take(&mut self.images).into_values()
    }

    pub fn collection_count(&self) -> usize {
        self.collections.len()
    }

    pub fn image_count(&self) -> usize {
        self.images.len()
    }
}
