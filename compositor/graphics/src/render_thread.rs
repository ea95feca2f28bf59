//! The one thread that owns the renderer. Frames come first, and all other work fills the time between them.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, at, never, select_biased};
use imagepipe_workers::janitor;

use crate::damage::Damage;
use crate::frame::Frame;
use crate::geometry::{Rect, Size};
use crate::image::{Farewell, Image};
use crate::recovery::{Recovering, RendererFactory, SharedInfo};
use crate::renderer::{RenderError, Renderer, RendererInfo};

/// The [`Frame::work`] that a frame for a display may have to wait for: a fraction of a millisecond.
const WORK_IN_A_SLICE: u64 = 1 << 19;
/// Displays that leave no time between their frames still let one other job in after this many.
const MOST_FRAMES_IN_A_ROW: u32 = 4;

type Work = Box<dyn FnOnce(&mut dyn Renderer) + Send>;

enum Job {
    Run(Work),
    OnReplaced(Box<dyn Fn() + Send>),
    Stop(Sender<()>),
}

/// A handle to the thread, which ends at [`Self::stop`] or when the last one is dropped.
#[derive(Clone, Debug)]
pub struct RenderThread {
    urgent: Sender<Job>,
    later: Sender<Job>,
    info: SharedInfo,
    finished: Arc<AtomicU64>,
}

impl RenderThread {
    /// Returns once the renderer exists.
    pub fn spawn(factory: RendererFactory) -> Result<Self, String> {
        let [(urgent, urgent_queue), (later, later_queue)] = [(); 2].map(|()| crossbeam_channel::unbounded());
        let (started, start) = crossbeam_channel::bounded(1);
        let finished = Arc::new(AtomicU64::new(0));
        let count = finished.clone();
        let body = move || match Recovering::new(factory) {
            Err(reason) => drop(started.send(Err(reason))),
            Ok((mut renderer, info)) => {
                let _ = started.send(Ok(info));
                let stop = work(&mut renderer, &urgent_queue, &later_queue, &count);
                drop(renderer);
                drop(stop);
            }
        };
        std::thread::Builder::new().name("render".into()).spawn(body).map_err(|error| error.to_string())?;
        let info = start.recv().map_err(|_| "the render thread ended at its start")??;
        Ok(Self { urgent, later, info, finished })
    }

    /// For what a display is waiting for. These jobs run in the order given.
    ///
    /// The renderer that the job gets replaces itself when its device is lost, and then draws the whole frame. An
    /// error from `draw` after that means that the new renderer cannot use the target: see [`Self::info`] and make
    /// another.
    pub fn run(&self, job: impl FnOnce(&mut dyn Renderer) + Send + 'static) {
        let _ = self.urgent.send(Job::Run(Box::new(job)));
    }

    /// For short jobs that frames may overtake. Among themselves they too keep their order.
    pub fn run_later(&self, job: impl FnOnce(&mut dyn Renderer) + Send + 'static) {
        let _ = self.later.send(Job::Run(Box::new(job)));
    }

    /// Draws all of a frame that no display is waiting for into a canvas, a few rows at a time. The frame is dropped
    /// before `done` hears how long the drawing itself took.
    pub fn draw_later(
        &self,
        frame: Frame,
        canvas: Arc<Image>,
        done: impl FnOnce(Result<Duration, RenderError>) + Send + 'static,
    ) {
        self.adopt(&canvas);
        let preparations = 16 * (frame.work(&Damage::everything(frame.size)) / WORK_IN_A_SLICE + 1);
        self.draw_slice(Slices { frame, canvas, top: 0, rows: 1, preparations, took: Duration::ZERO }, Box::new(done));
    }

    fn draw_slice(&self, mut slices: Slices, done: Box<dyn FnOnce(Result<Duration, RenderError>) + Send>) {
        let thread = self.clone();
        self.run_later(move |renderer| match slices.draw_next(renderer) {
            Ok(()) if slices.top < slices.frame.size.height => thread.draw_slice(slices, done),
            result => {
                let result = result.map(|()| slices.took);
                drop(slices);
                done(result);
            }
        });
    }

    /// How many jobs have ended, from which to tell that the thread is stuck.
    pub fn jobs_finished(&self) -> u64 {
        self.finished.load(Relaxed)
    }

    /// Waits for the jobs so far, and until the renderer is gone. A process must not exit while a driver is at work.
    pub fn stop(&self) {
        const PATIENCE: Duration = Duration::from_secs(10);
        let (stop, stopped) = crossbeam_channel::bounded(0);
        if self.later.send(Job::Stop(stop)).is_ok() {
            let _ = stopped.recv_timeout(PATIENCE);
        }
    }

    /// `tell` is called whenever the renderer has been replaced. The new one may draw layers that the old one left out.
    pub fn on_replaced(&self, tell: impl Fn() + Send + 'static) {
        let _ = self.urgent.send(Job::OnReplaced(Box::new(tell)));
    }

    /// The present renderer's.
    pub fn info(&self) -> Arc<RendererInfo> {
        self.info.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Has the renderer forget `image` when it is dropped. Every image and target needs this before a job uses it.
    pub fn adopt(&self, image: &Image) {
        image.on_drop(|| {
            let thread = self.clone();
            Farewell(Box::new(move |key, memory| {
                thread.run_later(move |renderer| {
                    renderer.forget(key);
                    janitor::free(memory);
                });
            }))
        });
    }
}

/// Runs jobs until one says to stop, and returns whom to tell.
fn work(
    renderer: &mut Recovering,
    urgent: &Receiver<Job>,
    later: &Receiver<Job>,
    finished: &AtomicU64,
) -> Option<Sender<()>> {
    let mut in_a_row = 0;
    loop {
        let overdue = (in_a_row >= MOST_FRAMES_IN_A_ROW).then(|| later.try_recv().ok()).flatten();
        let (job, is_urgent) = match overdue {
            Some(job) => (job, false),
            None => select_biased! {
                recv(renderer.next_try.map_or_else(never, at)) -> _ => {
                    renderer.try_preferred();
                    continue;
                }
                recv(urgent) -> job => (job.ok()?, true),
                recv(later) -> job => (job.ok()?, false),
            },
        };
        in_a_row = if is_urgent && !later.is_empty() { in_a_row + 1 } else { 0 };
        match job {
            Job::Run(job) => job(renderer),
            Job::OnReplaced(tell) => renderer.on_replaced = tell,
            Job::Stop(stopped) => return Some(stopped),
        }
        finished.fetch_add(1, Relaxed);
    }
}

/// A frame that is being drawn from the top down.
struct Slices {
    frame: Frame,
    canvas: Arc<Image>,
    top: u32,
    /// How many the last slice had.
    rows: u32,
    /// How many more slices may go to preparing, which has no end if other frames keep pushing its results out.
    preparations: u64,
    took: Duration,
}

impl Slices {
    fn draw_next(&mut self, renderer: &mut dyn Renderer) -> Result<(), RenderError> {
        let (began, Size { width, height }) = (Instant::now(), self.frame.size);
        let slice = |rows| Damage::from_iter([Rect::new(0, self.top.into(), Size::new(width, rows))]);
        let most = (self.rows * 2).max(64).min(height - self.top);
        let work = self.frame.work(&slice(most));
        let mut rows = (u64::from(most) * WORK_IN_A_SLICE / work.max(WORK_IN_A_SLICE)).max(1) as u32;
        // The work need not be spread evenly.
        while rows > 1 && self.frame.work(&slice(rows)) > 2 * WORK_IN_A_SLICE {
            rows /= 2;
        }
        let slice = slice(rows);
        if self.preparations > 0 && !renderer.prepare(&self.frame, &slice) {
            self.preparations -= 1;
        } else {
            renderer.draw(&self.frame, &self.canvas, &slice)?;
            (self.top, self.rows) = (self.top + rows, rows);
        }
        self.took += began.elapsed();
        Ok(())
    }
}
