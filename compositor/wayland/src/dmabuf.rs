//! Clients' DMA-BUFs, which the compositor reads in place. It waits for their implicit fences itself.

use std::collections::HashMap;
use std::rc::{Rc, Weak};

use anyhow::ensure;
use imagepipe_sdk::{CollectionId, Connection, ImageFormat, Modifier, OutputDescription, PixelFormat, Plane};
use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::backend::allocator::{Buffer, Format};
use smithay::reexports::wayland_protocols::wp::linux_dmabuf::zv1::server::zwp_linux_dmabuf_feedback_v1::TrancheFlags;
use smithay::wayland::dmabuf::{DmabufFeedback, DmabufFeedbackBuilder, DmabufState};
use wayland_server::protocol::wl_buffer::WlBuffer;

use crate::dial::Dialler;
use crate::picture::{Image, Memory, Picture};

const TRIAL: u32 = 1;

/// What to tell clients to allocate. Without a device they could not, and use wl_shm.
pub fn feedback_for(output: &OutputDescription) -> Option<DmabufFeedback> {
    let formats = |list: &[(PixelFormat, Modifier)]| {
        let known = |&(format, modifier): &(PixelFormat, Modifier)| {
            Some(Format { code: format.0.try_into().ok()?, modifier: modifier.0.into() })
        };
        list.iter().filter_map(known).collect::<Vec<_>>()
    };
    let device = output.device.as_ref()?.number;
    let builder = DmabufFeedbackBuilder::new(device, formats(&output.formats));
    builder.add_preference_tranche(device, Some(TrancheFlags::Scanout), formats(&output.scanout_formats)).build().ok()
}

struct Known {
    image: Rc<Image>,
    /// One for all who use the buffer at once, so that it is released after the last.
    picture: Weak<Picture>,
}

pub struct Dmabufs {
    pub protocol: DmabufState,
    dialler: Dialler,
    /// A refused image closes its pipe, so buffers are tried on one that shows nothing.
    trial: Option<Connection>,
    known: HashMap<WlBuffer, Known>,
}

impl Dmabufs {
    pub fn new(dialler: Dialler) -> Self {
        Self { protocol: DmabufState::new(), dialler, trial: None, known: HashMap::new() }
    }

    pub fn try_out(&mut self, dmabuf: Dmabuf) -> anyhow::Result<Image> {
        ensure!(!dmabuf.y_inverted(), "it is upside down; use a buffer transform");
        let planes = dmabuf.offsets().zip(dmabuf.strides()).map(|(offset, stride)| Plane { offset, stride });
        let format = ImageFormat::new(dmabuf.width(), dmabuf.height())
            .pixel_format(PixelFormat(dmabuf.format().code as u32))
            .modifier(Modifier(dmabuf.format().modifier.into()))
            .planes(planes.collect::<Vec<_>>());
        let image = Image { memory: Memory::Clients(dmabuf), format };
        let trial = self.trial.take().map_or_else(|| self.dialler.connect(), Ok)?;
        image.add_to(&trial, TRIAL, &image.format)?;
        trial.remove_buffer_collection(CollectionId(TRIAL))?;
        self.trial = Some(trial);
        Ok(image)
    }

    pub fn keep(&mut self, buffer: &WlBuffer, image: Image) {
        self.known.insert(buffer.clone(), Known { image: Rc::new(image), picture: Weak::new() });
    }

    pub fn forget(&mut self, buffer: &WlBuffer) {
        self.known.remove(buffer);
    }

    /// `None` unless it is a DMA-BUF.
    pub fn picture(&mut self, buffer: &WlBuffer) -> Option<Rc<Picture>> {
        let known = self.known.get_mut(buffer)?;
        let new = || Rc::new(Picture { image: known.image.clone(), lent: Some(buffer.clone()) });
        let picture = known.picture.upgrade().unwrap_or_else(new);
        known.picture = Rc::downgrade(&picture);
        Some(picture)
    }
}
