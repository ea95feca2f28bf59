//! A shared image's memory.

use std::sync::Arc;

use imagepipe_graphics::Image;
use imagepipe_protocol::{Error, ErrorKind};
use imagepipe_workers::janitor::Foreign;

use super::memory::{Buffers, Order};
use crate::account::{Account, Charge};

#[derive(Debug)]
pub enum Backing {
    Known {
        buffers: Buffers,
        image: Arc<Image>,
    },
    Opaque {
        fd: Foreign,
        charge: Charge,
        /// What the renderer is given, or why there is nothing.
        image: Result<Arc<Image>, String>,
    },
    /// Memory that cannot be emptied in place has been let go. If the compositor made it, the order is still paid for.
    Evicted(Option<Order>),
}

impl Backing {
    pub fn charge_to(&self, account: &Account) {
        match self {
            Self::Known { buffers, .. } => buffers.charge_to(account),
            Self::Opaque { charge, .. } => charge.move_to(account),
            Self::Evicted(order) => order.iter().for_each(|order| order.charge_to(account)),
        }
    }

    /// What a pipe would show.
    pub fn image(&self) -> Result<&Arc<Image>, Error> {
        match self {
            Self::Known { image, .. } | Self::Opaque { image: Ok(image), .. } => Ok(image),
            Self::Opaque { image: Err(why), .. } => {
                Err(ErrorKind::InvalidImage.because(format!("the compositor cannot show it: {why}")))
            }
            Self::Evicted(_) => {
                Err(ErrorKind::Discarded.because("the image was evicted; lock it, renew it and write it again"))
            }
        }
    }

    /// What is left once the memory has been let go.
    pub fn evicted(&self) -> Self {
        Self::Evicted(if let Self::Known { buffers, .. } = self { buffers.order.as_deref().cloned() } else { None })
    }
}
