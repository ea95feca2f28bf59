//! Makes the memory that was agreed on, or takes in memory made elsewhere, and charges it to a client.

use std::os::fd::BorrowedFd;
use std::sync::Arc;

use imagepipe_graphics::{Allocation, AllocationRequest, Image, Memory};
use imagepipe_os::descriptor::Kind;
use imagepipe_os::memfd;
use imagepipe_protocol::wire::MAX_PLANES;
use imagepipe_protocol::{Error, ErrorKind, ImageFormat, ImageSettings, MemoryKind, Modifier, Settings, Usage};
use imagepipe_workers::janitor;

use super::negotiate::Agreement;
use crate::account::{Account, Charge, Resource};
use crate::config::{Limit, Limits};
use crate::fence::no_room;

/// A collection's memory.
#[derive(Debug)]
pub struct Buffers {
    /// For each buffer, one descriptor or one for each plane.
    pub memory: Vec<Vec<Arc<Memory>>>,
    /// `None` if the buffers were imported.
    pub settings: Option<Settings>,
    /// The order, if they were allocated. Filling it again gives their like, for the same charges.
    pub(super) order: Option<Box<Order>>,
    charges: Vec<Arc<Charge>>,
}

impl Drop for Buffers {
    fn drop(&mut self) {
        janitor::free((std::mem::take(&mut self.memory), std::mem::take(&mut self.charges)));
    }
}

/// Whether any of these may change a buffer.
pub fn writes(usage: &[Usage]) -> bool {
    usage.iter().any(|usage| !matches!(usage, Usage::CpuRead | Usage::Scanout))
}

/// Memory that is paid for and not yet made.
#[derive(Clone, Debug)]
pub struct Order {
    pub agreement: Agreement,
    charges: Vec<Arc<Charge>>,
}

impl Order {
    pub fn new(agreement: Agreement, payer: &Account, limits: &Limits) -> Result<Self, Error> {
        let request = &agreement.request;
        check_request(request, payer.held(Resource::AllocatedBytes), limits)?;
        let charge = |_| payer.charge(&[(Resource::Descriptors, 1), (Resource::AllocatedBytes, request.size_bytes)]);
        Ok(Self { charges: (0..request.count).map(charge).map(Arc::new).collect(), agreement })
    }

    /// Uses the DMA-BUFs if they could be made, and otherwise memfds if those are allowed.
    pub fn fill(self, dma_bufs: Result<Allocation, String>) -> Result<Buffers, Error> {
        let Agreement { request, memory, color_spaces } = self.agreement.clone();
        let allocation = match dma_bufs {
            Err(reason) if memory.contains(&MemoryKind::Memfd) => {
                tracing::debug!("allocating memfds: {reason}");
                allocate_memfds(&request).map_err(|error| error.to_string())
            }
            made => made,
        };
        let failed = |reason| ErrorKind::CollectionFailed.because(format!("cannot allocate the buffers: {reason}"));
        let Allocation { buffers, modifier, planes } = allocation.map_err(failed)?;
        let image = request.image.map(|image| {
            ImageSettings::new(
                image.pixel_format,
                modifier,
                (image.size.width, image.size.height),
                planes,
                color_spaces,
            )
        });
        let size_bytes = buffers.iter().map(Memory::size).min().unwrap_or(0);
        let settings = buffers.first().map(|first| Settings::new(first.kind(), size_bytes, image));
        let memory =
            buffers.into_iter().zip(&self.charges).map(|(memory, charge)| vec![keep(memory, charge)]).collect();
        Ok(Buffers { memory, settings, charges: self.charges.clone(), order: Some(Box::new(self)) })
    }

    pub fn charge_to(&self, account: &Account) {
        self.charges.iter().for_each(|charge| charge.move_to(account));
    }
}

/// Whether a client that has `held` bytes may have these buffers too.
pub fn check_request(request: &AllocationRequest, held: u64, limits: &Limits) -> Result<(), Error> {
    limits.check(Limit::Buffers, request.count)?;
    if let Some(image) = &request.image {
        limits.check(Limit::ImageSide, image.size.width.max(image.size.height))?;
    }
    limits.check(Limit::AllocatedMemory, request.size_bytes.saturating_mul(request.count.into()).saturating_add(held))
}

fn allocate_memfds(request: &AllocationRequest) -> std::io::Result<Allocation> {
    let allocate = |_| {
        let memory = Memory::allocate("imagepipe-buffer", request.size_bytes)?;
        memfd::forbid_more_seals(&memory)?;
        Ok(memory)
    };
    Ok(Allocation {
        buffers: (0..request.count).map(allocate).collect::<std::io::Result<_>>()?,
        modifier: Modifier::LINEAR,
        planes: request.image.iter().flat_map(|image| image.linear_planes.clone()).collect(),
    })
}

fn keep(memory: Memory, charge: &Arc<Charge>) -> Arc<Memory> {
    Arc::new(memory.keeping(charge.clone()))
}

impl Buffers {
    pub fn import(buffers: &[Vec<BorrowedFd<'_>>], payer: &Account, limits: &Limits) -> Result<Self, Error> {
        limits.check(Limit::Buffers, buffers.len())?;
        if buffers.is_empty() {
            return Err(ErrorKind::InvalidBuffer.because("a collection needs at least one buffer"));
        }
        let mut imported = Self { memory: Vec::new(), settings: None, order: None, charges: Vec::new() };
        for (index, planes) in buffers.iter().enumerate() {
            let invalid = |why: String| ErrorKind::InvalidBuffer.because(format!("buffer {index} {why}"));
            if !(1..=MAX_PLANES).contains(&planes.len()) {
                return Err(invalid(format!("has {} descriptors; it needs 1 to {MAX_PLANES}", planes.len())));
            }
            let mut parts = Vec::new();
            for &fd in planes {
                let memory = import_one(fd, invalid)?;
                limits
                    .check(Limit::ImportedMemory, payer.held(Resource::ImportedBytes).saturating_add(memory.size()))?;
                let charge =
                    Arc::new(payer.charge(&[(Resource::Descriptors, 1), (Resource::ImportedBytes, memory.size())]));
                parts.push(keep(memory, &charge));
                imported.charges.push(charge);
            }
            imported.memory.push(parts);
        }
        Ok(imported)
    }

    /// `None` if the buffers were imported, or negotiated without a format.
    pub fn image_settings(&self) -> Option<&ImageSettings> {
        self.settings.as_ref()?.image.as_ref()
    }

    /// An image in one of the buffers, which must exist.
    pub fn image(&self, index: usize, format: &ImageFormat) -> Result<Arc<Image>, Error> {
        let image = Image::new(format, self.image_settings(), self.memory[index].clone())?;
        let modifier = image.layout().modifier;
        if modifier != Modifier::LINEAR && !image.is_dma_buf() {
            return Err(
                ErrorKind::InvalidImage.because(format!("a memfd is linear, so its modifier cannot be {modifier}"))
            );
        }
        Ok(image)
    }

    pub fn charge_to(&self, account: &Account) {
        self.charges.iter().for_each(|charge| charge.move_to(account));
    }
}

fn import_one(fd: BorrowedFd<'_>, invalid: impl Fn(String) -> Error) -> Result<Memory, Error> {
    let kind = match Kind::of(fd) {
        Kind::DmaBuf => MemoryKind::DmaBuf,
        Kind::SharedMemory => MemoryKind::Memfd,
        other => return Err(invalid(format!("is {}; it must be a DMA-BUF or a memfd", other.describe()))),
    };
    let memory = Memory::new(fd.try_clone_to_owned().map_err(no_room)?, kind).map_err(|error| {
        invalid(format!(
            "cannot be sealed against shrinking ({error}); make it with memfd_create and MFD_ALLOW_SEALING"
        ))
    })?;
    if memory.size() == 0 { Err(invalid("is empty; give it its size first".into())) } else { Ok(memory) }
}
