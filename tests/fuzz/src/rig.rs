//! What an engine runs on: a virtual clock, a [`Display`] and the CPU renderer.

use std::num::NonZeroUsize;
use std::os::fd::OwnedFd;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use imagepipe_engine::{ClockKind, Config, Engine, Event, Events, Parts, Resource};
use imagepipe_graphics::RenderThread;
use imagepipe_render_cpu::Options;

use crate::display::Display;
use crate::values::Values;

/// Every byte of [`memory`].
pub const GREY: u8 = 99;
/// Other threads need a millisecond or so. Past this they will never be done.
const PATIENCE: Duration = Duration::from_secs(20);

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let text = r#"
        output = [{ name = "TWO", rotation = 90 }, { name = "OFF", off = true }]
        discardable = { budget = 8192, pressure_file = "" }
        [limits]
        handshake_ms = 3600000
        allocated_memory = 262144
        queued_presents = 8
        fences = 24
        recordings = 2
        lingering = 2
        lingering_memory = 1200
    "#;
    Config::parse(text).expect("a configuration")
});

/// One for all inputs, since a thread is slow to start under the sanitizer.
static RENDER: LazyLock<RenderThread> = LazyLock::new(|| {
    imagepipe_engine::prepare_signalling();
    let cpu = |_| imagepipe_render_cpu::create(&Options { threads: Some(NonZeroUsize::MIN) });
    RenderThread::spawn(Box::new(cpu)).expect("a render thread")
});

/// A buffer to import.
pub fn memory() -> OwnedFd {
    let memory = imagepipe_os::memfd::create("fuzz", 4096).expect("a memfd");
    rustix::io::pwrite(&memory, &[GREY; 4096], 0).expect("writing");
    memory
}

/// Call what this returns before each try at `what`, which fails if that goes on for too long.
pub fn patience(what: &str) -> impl Fn() {
    let start = Instant::now();
    move || assert!(start.elapsed() < PATIENCE, "waited in vain until {what}")
}

pub fn holds_anything(engine: &Engine) -> bool {
    [Resource::Descriptors, Resource::Fences, Resource::AllocatedBytes, Resource::ImportedBytes]
        .into_iter()
        .any(|resource| engine.held(resource) > 0)
}

fn open_descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").expect("/proc").count()
}

fn await_renderer() {
    let (done, idle) = mpsc::channel::<()>();
    RENDER.run_later(move |_| drop(done));
    let _ = idle.recv();
}

pub struct Rig {
    pub display: Display,
    events: Receiver<Event>,
    descriptors: usize,
}

impl Rig {
    pub fn start(values: &mut Values<'_>) -> (Self, Engine) {
        let (render, mut config, (sender, received)) = (RENDER.clone(), CONFIG.clone(), mpsc::channel());
        let descriptors = open_descriptors();
        config.render.damage_tracking = !values.one_in(8);
        config.render.occlusion_culling = !values.one_in(8);
        config.access.input = values.one_in(2);
        let events: Events = Arc::new(move |event| drop(sender.send(event)));
        let display = Display::new(render.clone(), Event::from_backend(&events));
        let parts = Parts {
            config,
            clock: if values.one_in(3) { ClockKind::Fast } else { ClockKind::Manual },
            render,
            backend: Box::new(display.clone()),
            splashes: Vec::new(),
            gpu: None,
            dma_bufs: None,
            syncobjs: Err(std::io::ErrorKind::Unsupported.into()),
            heartbeat: None,
            descriptor_budget: 4096,
            events,
        };
        let mut engine = Engine::new(parts).expect("an engine");
        engine.handle(Event::Backend(display.outputs()));
        (Self { display, events: received, descriptors }, engine)
    }

    /// Gives the engine what other threads have done, and says whether there was anything. It waits a moment for any
    /// news if some `is_expected`, and otherwise until the renderer is idle.
    pub fn pass_on_events(&self, engine: &mut Engine, is_expected: bool) -> bool {
        let first = self.events.try_recv().ok().or_else(|| {
            if is_expected {
                return self.events.recv_timeout(Duration::from_micros(500)).ok();
            }
            await_renderer();
            self.events.try_recv().ok()
        });
        let Some(first) = first else { return false };
        for event in [first].into_iter().chain(self.events.try_iter()) {
            assert!(!matches!(event, Event::RendererReplaced), "the renderer panicked");
            engine.handle(event);
        }
        assert_eq!(engine.take_fatal_error(), None);
        true
    }

    /// For when the engine and the clients have gone.
    pub fn check_descriptors(self) {
        let (Self { display, events, descriptors }, go_on) = (self, patience("every descriptor was closed"));
        drop((display, events));
        await_renderer();
        while open_descriptors() > descriptors {
            go_on();
            std::thread::sleep(Duration::from_micros(50));
        }
    }
}
