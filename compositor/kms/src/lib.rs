//! Shows frames on real displays through DRM/KMS, and allocates DMA-BUFs.
//!
//! Probing a connector, setting a mode, importing a buffer and asking the seat for a device can all block. So the seat
//! and the display device live on a thread of their own (`thread`), and the event loop only sends it messages.
//!
//! On that thread `displays` decides which connectors are lit, and each `output` takes its frames through `planes`,
//! the renderer and an atomic commit. They reach the kernel only through the `card::Card` trait, so that tests can
//! put a faulty one in its place.

mod alarm;
mod allocator;
mod card;
mod devices;
mod diagnosis;
mod displays;
mod driver;
mod dumb;
mod kernel;
mod mailbox;
mod node;
mod options;
mod output;
mod planes;
mod routing;
mod session;
#[cfg(test)]
mod tests;
mod thread;
mod wishes;

use std::path::PathBuf;
use std::sync::Arc;

use imagepipe_graphics::{Backend, EventSender, Frame, RenderThread, ScreenChange};
pub use imagepipe_input::DeviceSettings;

pub use crate::allocator::{DmaBufAllocator, ScanoutDevice};
pub use crate::devices::default_render_node;
pub use crate::diagnosis::diagnose;
use crate::mailbox::Message;
pub use crate::options::{Options, OutputOptions};
use crate::thread::KmsThread;

/// The seat and the display device, taken but not yet showing anything.
pub struct Display {
    thread: KmsThread,
    render_node: Option<PathBuf>,
    scanout_device: ScanoutDevice,
}

impl Display {
    /// The error says why there is no display to take, and what to do about it. It is quick where there is none.
    pub fn open(options: Options) -> Result<Self, String> {
        let choice = devices::choose(&devices::list(), &options)?;
        let render_node = choice.render.clone();
        let is_separate = choice.display.render_node.is_none() || choice.display.render_node != render_node;
        let makes_scanout_buffers = is_separate && options.direct_scanout;
        let (thread, node) = KmsThread::spawn(choice, options)?;
        Ok(Self { thread, render_node, scanout_device: ScanoutDevice(Some(node).filter(|_| makes_scanout_buffers)) })
    }

    /// The DRM node to render on and allocate from, if there is one.
    pub fn render_node(&self) -> Option<PathBuf> {
        self.render_node.clone()
    }

    /// For [`DmaBufAllocator::open`].
    pub fn scanout_device(&self) -> ScanoutDevice {
        self.scanout_device.clone()
    }

    /// Dropping the back end restores the console.
    pub fn start(self, render: RenderThread, events: EventSender) -> Box<dyn Backend> {
        self.thread.mailbox().send(Message::Start(render, events));
        Box::new(Kms { thread: self.thread })
    }
}

struct Kms {
    thread: KmsThread,
}

impl Backend for Kms {
    fn name(&self) -> &'static str {
        "kms"
    }

    fn submit(&mut self, output: &str, frame: Arc<Frame>) {
        let frame = Arc::unwrap_or_clone(frame);
        self.thread.mailbox().send(Message::Submit { output: output.into(), frame, at: imagepipe_os::now() });
    }

    fn configure(&mut self, output: &str, change: ScreenChange) {
        self.thread.mailbox().send(Message::Configure(output.into(), change));
    }
}
