//! Gathers the answer to `Status` from the parts.

use serde_json::{Value, json};

use super::Engine;
use crate::account::Resource;
use crate::status::Status;

impl Engine {
    pub(super) fn status(&self) -> Status {
        let (renderer, (pipes, counters)) = (self.jobs.renderer(), self.pipes.status(&self.outputs));
        let (shared, shared_images) = self.shared.status();
        let summary = json!({
            "version": env!("CARGO_PKG_VERSION"),
            "backend": self.outputs.backend_name(),
            "clock": self.clock.kind().name(),
            "time": self.clock.now().as_nanos(),
            "renderer": {"name": renderer.name, "device": renderer.device, "hardware": renderer.hardware},
            "outputs": self.outputs.real().map(|output| output.status()).collect::<Value>(),
            "memory": {
                "allocated_bytes": self.held(Resource::AllocatedBytes),
                "imported_bytes": self.held(Resource::ImportedBytes),
                "lingering": self.pipes.lingering().count(),
                "lingering_bytes": self.pipes.lingering().bytes(),
                "descriptors": self.held(Resource::Descriptors),
                "descriptor_budget": self.clients.budget(),
                "dma_buf": self.allocator.consumer(0).has_dma_buf,
                "syncobj": self.fences.syncobjs().0.is_ok(),
            },
            "shared_images": shared,
            "counters": {
                "connections": self.clients.count(),
                "presents": counters.presents,
                "latched": counters.latched,
                "skipped": counters.skipped,
                "pipes_failed": self.clients.failed(),
                "wakeups": self.turns.count(),
                "longest_turn": self.turns.longest().as_nanos() as u64,
            },
        });
        Status { summary, pipes, shared_images }
    }
}
