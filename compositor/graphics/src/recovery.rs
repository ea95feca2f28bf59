//! Replaces a renderer whose device is lost, and carries on with the job in hand.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::{error, warn};

use crate::damage::Damage;
use crate::frame::Frame;
use crate::image::{Image, ImageKey};
use crate::renderer::{RenderError, Renderer, RendererInfo};

/// A device that is lost again this soon is not worth recreating.
const STABLE_AFTER: Duration = Duration::from_secs(60);

/// Makes a renderer. The argument is how many were lost in quick succession before, so 0 for the first.
pub type RendererFactory = Box<dyn FnMut(u32) -> Result<Box<dyn Renderer>, String> + Send>;

/// Describes the present renderer to other threads.
pub type SharedInfo = Arc<Mutex<Arc<RendererInfo>>>;

pub struct Recovering {
    /// `None` only if a replacement could not be made.
    renderer: Option<Box<dyn Renderer>>,
    factory: RendererFactory,
    info: SharedInfo,
    losses: u32,
    last_loss: Option<Instant>,
}

impl Recovering {
    pub fn new(mut factory: RendererFactory) -> Result<(Self, SharedInfo), String> {
        let renderer = factory(0)?;
        let info = Arc::new(Mutex::new(Arc::new(renderer.info())));
        Ok((Self { renderer: Some(renderer), factory, info: info.clone(), losses: 0, last_loss: None }, info))
    }

    /// Runs `work`, and again on each new renderer while the device is lost. `work` is told whether it is a retry.
    fn retrying<T>(
        &mut self,
        mut work: impl FnMut(&mut dyn Renderer, bool) -> Result<T, RenderError>,
    ) -> Result<T, RenderError> {
        const MOST_TRIES: usize = 4;
        for attempt in 0..MOST_TRIES {
            // A renderer that has panicked is as good as lost, and the screen should outlive that too.
            let guarded = |renderer: &mut Box<dyn Renderer>| {
                let panicked = |_| Err(RenderError::Lost("the renderer has a bug".into()));
                catch_unwind(AssertUnwindSafe(|| work(renderer.as_mut(), attempt > 0))).unwrap_or_else(panicked)
            };
            match self.renderer.as_mut().map(guarded) {
                Some(Err(RenderError::Lost(reason))) => warn!("the renderer's device was lost: {reason}"),
                Some(result) => return result,
                None => {}
            }
            self.replace();
        }
        Err(RenderError::Lost("no renderer can be made to work".into()))
    }

    fn replace(&mut self) {
        self.renderer = None;
        let recent = self.last_loss.replace(Instant::now()).is_some_and(|loss| loss.elapsed() < STABLE_AFTER);
        self.losses = if recent { self.losses + 1 } else { 1 };
        match (self.factory)(self.losses) {
            Ok(renderer) => {
                warn!("now drawing with {} ({})", renderer.info().name, renderer.info().device);
                *self.info.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(renderer.info());
                self.renderer = Some(renderer);
            }
            Err(reason) => error!("cannot make a new renderer: {reason}"),
        }
    }
}

impl Renderer for Recovering {
    fn info(&self) -> RendererInfo {
        RendererInfo::clone(&self.info.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn import(&mut self, image: &Image) -> Result<(), RenderError> {
        self.retrying(|renderer, _| renderer.import(image))
    }

    fn forget(&mut self, image: ImageKey) {
        self.renderer.iter_mut().for_each(|renderer| renderer.forget(image));
    }

    fn reads_in_place(&self, image: ImageKey) -> bool {
        self.renderer.as_ref().is_some_and(|renderer| renderer.reads_in_place(image))
    }

    fn draw(&mut self, frame: &Frame, target: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        self.retrying(|renderer, retry| match retry {
            false => renderer.draw(frame, target, repaint),
            true => renderer.draw(frame, target, &Damage::everything(frame.size)),
        })
    }

    fn read_back(&mut self, target: &Image, pixels: &mut [u8]) -> Result<(), RenderError> {
        self.retrying(|renderer, _| renderer.read_back(target, pixels))
    }
}
