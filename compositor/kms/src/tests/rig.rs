//! Drives [`Displays`] as its thread does, with a fake device and a renderer that takes notes, and copies pixels if asked.

use std::cell::{RefCell, RefMut};
use std::os::fd::OwnedFd;
use std::rc::Rc;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crossbeam_channel::Receiver;
use imagepipe_graphics::*;
use imagepipe_protocol::{ImageFormat, MemoryKind, Modifier, PixelFormat, Time};

use super::fake::{Device, FakeCard};
use super::parts::{self, INTERVAL, SCREEN};
use super::pixels::{self, Picture};
use crate::displays::Displays;
use crate::driver::Driver;
use crate::mailbox::{Mailbox, Message};
use crate::options::{Options, OutputOptions};
use crate::output::Context;

#[derive(Default)]
pub struct Drawing {
    /// Each pass's target, layers and repainted area.
    pub passes: Vec<(ImageKey, Vec<LayerId>, Damage)>,
    pub next_fence: Option<OwnedFd>,
    pub fails: bool,
    draws_with_cpu: bool,
    paints: bool,
    /// A pass that the GPU has yet to carry out: its target and stride, where to paint what, and its fence.
    unfinished: Option<(Arc<Memory>, u32, Damage, Picture, OwnedFd)>,
}

impl Drawing {
    pub fn finish(&mut self) {
        let Some((target, stride, repaint, picture, fence)) = self.unfinished.take() else { return };
        for &rect in repaint.rects() {
            pixels::paint(&target, stride, rect, |point| picture[pixels::index(point)]);
        }
        rustix::io::write(fence, &1u64.to_ne_bytes()).unwrap();
    }
}

struct FakeRenderer(Arc<Mutex<Drawing>>);

impl Renderer for FakeRenderer {
    fn info(&self) -> RendererInfo {
        let draws_with_cpu = self.0.lock().unwrap().draws_with_cpu;
        RendererInfo { target_modifiers: vec![Modifier::LINEAR], draws_with_cpu, ..RendererInfo::default() }
    }

    fn import(&mut self, _: &Image) -> Result<(), RenderError> {
        Ok(())
    }

    fn forget(&mut self, _: ImageKey) {}

    fn draw(&mut self, frame: &Frame, target: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        let mut drawing = self.0.lock().unwrap();
        if std::mem::take(&mut drawing.fails) {
            return Err(RenderError::Unusable("foreign memory".into()));
        }
        drawing.passes.push((target.key(), frame.layers.iter().map(|layer| layer.id).collect(), repaint.clone()));
        if drawing.paints {
            let fence = rustix::event::eventfd(0, rustix::event::EventfdFlags::CLOEXEC).unwrap();
            drawing.next_fence = (!drawing.draws_with_cpu).then(|| fence.try_clone().unwrap());
            let (memory, stride) = (target.plane_memory(0).clone(), target.layout().planes[0].stride);
            drawing.unfinished = Some((memory, stride, repaint.clone(), pixels::composite(&frame.layers), fence));
            if drawing.draws_with_cpu {
                drawing.finish();
            }
        }
        Ok(drawing.next_fence.take())
    }
}

pub fn layer(id: u64, kind: MemoryKind, destination: Rect) -> Layer {
    let format = ImageFormat::new(destination.width(), destination.height()).pixel_format(PixelFormat::XRGB8888);
    Layer::new(LayerId(id), parts::image(&format, kind), destination)
}

pub fn full_screen(kind: MemoryKind) -> Layer {
    layer(1, kind, Rect::from_size(SCREEN))
}

pub fn settings(name: &str, mode: Option<&str>, off: bool) -> OutputOptions {
    OutputOptions {
        name: name.into(),
        mode: mode.map(|mode| mode.parse().unwrap()),
        off,
        power: true,
        adaptive_sync: false,
    }
}

pub struct Rig {
    pub displays: Displays,
    card: Rc<FakeCard>,
    drawing: Arc<Mutex<Drawing>>,
    render: RenderThread,
    inbox: Receiver<Message>,
    events: Receiver<BackendEvent>,
}

impl Rig {
    /// Started, with its first events taken.
    pub fn new() -> Self {
        let rig = Self::start(Device::new(), Options::default());
        assert_eq!(rig.events(), ["outputs A, absent B"]);
        rig
    }

    pub fn start(device: Device, options: Options) -> Self {
        let (draws_with_cpu, paints) = (!device.model.has_vulkan, device.screen.is_some());
        let drawing = Arc::new(Mutex::new(Drawing { draws_with_cpu, paints, ..Drawing::default() }));
        let driver = Driver::new(device.model.driver, &options.quirks);
        let card = Rc::new(FakeCard { device: RefCell::new(device), driver });
        let notes = drawing.clone();
        let render = RenderThread::spawn(Box::new(move |_| Ok(Box::new(FakeRenderer(notes.clone()))))).unwrap();
        let ((mailbox, inbox), (sender, events)) = (Mailbox::new().unwrap(), crossbeam_channel::unbounded());
        let send = Arc::new(move |event| drop(sender.send(event)));
        let context =
            Context { card: card.clone(), render: render.clone(), events: send, mailbox, direct_scanout: true };
        let mut displays = Displays::new(context, options);
        displays.set_active(true);
        Self { displays, card, drawing, render, inbox, events }
    }

    pub fn device(&self) -> RefMut<'_, Device> {
        self.card.device.borrow_mut()
    }

    pub fn drawing(&self) -> MutexGuard<'_, Drawing> {
        self.drawing.lock().unwrap()
    }

    pub fn now(&self) -> Time {
        self.device().now
    }

    /// To A, for the next refresh, all damaged.
    pub fn submit(&mut self, layers: Vec<Layer>) {
        self.submit_to("A", Frame { display_time: self.now() + INTERVAL, ..Frame::new(SCREEN, layers, true) });
    }

    pub fn submit_to(&mut self, output: &str, frame: Frame) {
        self.displays.submit(output, frame, self.now());
        self.settle();
    }

    /// Lets the renderer finish, and the back end do all that is due.
    pub fn settle(&mut self) {
        let (done, wait) = crossbeam_channel::bounded(1);
        self.render.run(move |_| done.send(()).unwrap());
        wait.recv().unwrap();
        for message in self.inbox.try_iter() {
            let Message::Drawn(drawn) = message else { panic!("only the renderer writes here") };
            self.displays.drawn(drawn);
        }
        self.displays.advance();
    }

    /// Time passes with no vblank. The back end runs only when it has asked to.
    pub fn wait(&mut self, duration: Duration) {
        let end = self.now() + duration;
        while let Some(deadline) = self.displays.deadline().filter(|&deadline| deadline <= end) {
            let now = self.now().max(deadline);
            self.device().now = now;
            self.settle();
        }
        let now = self.now().max(end);
        self.device().now = now;
    }

    /// Time passes until the end, or until the device has finished a flip, with its refreshes when they are due.
    pub fn run(&mut self, duration: Duration) {
        let (end, shown_at) = (self.now() + duration, self.device().shown_at);
        while self.now() < end && self.device().shown_at == shown_at {
            let change = self.device().next_change();
            let next =
                [change, self.displays.deadline(), Some(end)].into_iter().flatten().min().unwrap().max(self.now());
            self.device().now = next;
            if change.is_some_and(|change| change <= next) {
                self.device().vblank();
            }
            self.settle();
        }
    }

    pub fn drive(&self) -> Drive {
        self.first_output().drive.unwrap()
    }

    /// As of the last event, which must list it.
    pub fn first_output(&self) -> OutputInfo {
        match self.raw_events().pop() {
            Some(BackendEvent::Outputs { mut active, .. }) if !active.is_empty() => active.remove(0),
            other => panic!("expected an output, not {other:?}"),
        }
    }

    pub fn vblank(&mut self) {
        self.device().vblank();
        self.settle();
    }

    pub fn refresh(&mut self) {
        self.wait(INTERVAL);
        self.vblank();
    }

    pub fn raw_events(&self) -> Vec<BackendEvent> {
        self.events.try_iter().filter(|event| !matches!(event, BackendEvent::LayersDropped)).collect()
    }

    /// The only event since the last look, which must be this.
    pub fn shown(&self) -> Shown {
        match <[_; 1]>::try_from(self.raw_events()) {
            Ok([BackendEvent::Shown(shown)]) => shown,
            other => panic!("expected one Shown, not {other:?}"),
        }
    }

    /// The events since the last look, in a few words each.
    pub fn events(&self) -> Vec<String> {
        let describe = |event| match event {
            BackendEvent::Outputs { active, absent } => {
                let name = |output: &OutputInfo| output.name.clone() + if output.power { "" } else { "(asleep)" };
                let active: String = active.iter().map(name).collect();
                format!("outputs {active}, absent {}", absent.concat())
            }
            BackendEvent::Shown(shown) if shown.placements.is_empty() => format!("lost {}", shown.output),
            BackendEvent::Shown(shown) => format!("shown {}", shown.output),
            BackendEvent::Redraw(output) => format!("redraw {output}"),
            BackendEvent::Configured(result) => result.map_or_else(|error| error.message, |()| "configured".into()),
            other => format!("{other:?}"),
        };
        self.raw_events().into_iter().map(describe).collect()
    }
}
