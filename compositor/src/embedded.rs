//! The real server, in the caller's process and driven by hand, so that a fuzzer sees its coverage.

use std::os::unix::net::UnixStream;
use std::sync::Arc;

use anyhow::anyhow;
use crossbeam_channel::Receiver;
use imagepipe_dbus::Server;
use imagepipe_engine::{ClockKind, Engine, Event, Events, Parts, Resource, descriptor_budget};
use imagepipe_graphics::RenderThread;

use crate::config_file;
use crate::headless::Headless;

/// Headless, with the CPU renderer and a virtual clock.
pub struct Embedded {
    server: Server,
    events: Receiver<Event>,
    render: RenderThread,
}

impl Embedded {
    pub fn new(config: &str, fast_clock: bool) -> anyhow::Result<Self> {
        let config = config_file::parse(config.as_bytes())?;
        let (sender, received) = crossbeam_channel::unbounded();
        let events: Events = Arc::new(move |event| drop(sender.send(event)));
        let cpu = |_| imagepipe_render_cpu::create(&imagepipe_render_cpu::Options::default());
        let render = RenderThread::spawn(Box::new(cpu)).map_err(|reason| anyhow!(reason))?;
        let parts = Parts {
            backend: Box::new(Headless::start(&[], &config, render.clone(), Event::from_backend(&events))?),
            config,
            clock: if fast_clock { ClockKind::Fast } else { ClockKind::Manual },
            render: render.clone(),
            splashes: Vec::new(),
            gpu: None,
            dma_bufs: None,
            syncobjs: Err(std::io::ErrorKind::Unsupported.into()),
            heartbeat: None,
            descriptor_budget: descriptor_budget()?,
            events,
        };
        Ok(Self { server: Server::new(Engine::new(parts)?)?, events: received, render })
    }

    pub fn connect(&mut self) -> std::io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        self.server.greet(ours);
        Ok(theirs)
    }

    /// Runs until no thread has anything left to do.
    pub fn settle(&mut self) {
        loop {
            self.events.try_iter().for_each(|event| self.server.engine().handle(event));
            self.server.engine().check_fences();
            self.server.poll_sockets();
            if self.server.turn() == Some(imagepipe_protocol::Time::ASAP) {
                continue;
            }
            let (done, idle) = crossbeam_channel::bounded::<()>(0);
            self.render.run_later(move |_| drop(done));
            let _ = idle.recv();
            if self.events.is_empty() && !self.server.awaits_a_worker() {
                return;
            }
        }
    }

    /// The descriptors, fences, allocated bytes and imported bytes that are charged to anyone.
    pub fn held(&mut self) -> [u64; 4] {
        [Resource::Descriptors, Resource::Fences, Resource::AllocatedBytes, Resource::ImportedBytes]
            .map(|resource| self.server.engine().held(resource))
    }

    pub fn shut_down(self) {
        self.server.shut_down();
    }
}
