//! Fills orders for memory. Making a DMA-BUF pins and clears its pages, which is too slow for the event loop.

use std::sync::{Arc, Mutex, PoisonError};

use imagepipe_graphics::{Allocation, AllocationRequest};
use imagepipe_protocol::{Error, MemoryKind};
use imagepipe_workers::Worker;

use super::memory::{Buffers, Order};

/// A memfd takes a few system calls and no pages, so this many are made at once.
const FEW_MEMFDS: u32 = 8;

pub type MakeDmaBufs = Box<dyn FnMut(&AllocationRequest) -> Result<Allocation, String> + Send>;

#[derive(Clone)]
pub struct Supplier {
    dma_bufs: Option<Arc<Mutex<MakeDmaBufs>>>,
    worker: Arc<Worker>,
}

impl Supplier {
    pub fn new(dma_bufs: Option<MakeDmaBufs>) -> Self {
        Self { dma_bufs: dma_bufs.map(Mutex::new).map(Arc::new), worker: Arc::new(Worker::new("allocator")) }
    }

    pub fn has_dma_buf(&self) -> bool {
        self.dma_bufs.is_some()
    }

    /// Returns the result, or `None` if `later` will get it on another thread.
    pub fn fill(
        &self,
        order: Order,
        later: impl FnOnce(Result<Buffers, Error>) + Send + 'static,
    ) -> Option<Result<Buffers, Error>> {
        let no_dma_buf = || Err("a DMA-BUF is not possible or not wanted".into());
        let dma_bufs = self.dma_bufs.clone().filter(|_| order.agreement.memory.contains(&MemoryKind::DmaBuf));
        if dma_bufs.is_none() && order.agreement.request.count <= FEW_MEMFDS {
            return Some(order.fill(no_dma_buf()));
        }
        self.worker.run(move || {
            let make = |make: Arc<Mutex<MakeDmaBufs>>| {
                make.lock().unwrap_or_else(PoisonError::into_inner)(&order.agreement.request)
            };
            let made = dma_bufs.map_or_else(no_dma_buf, make);
            later(order.fill(made));
        });
        None
    }
}
