//! Replaces a renderer whose device is lost, and carries on with the job in hand. If the replacement is of another
//! kind, the first kind is tried again at growing intervals.

use std::os::fd::OwnedFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tracing::{debug, error, warn};

use crate::damage::Damage;
use crate::frame::Frame;
use crate::geometry::Size;
use crate::image::{Image, ImageKey};
use crate::renderer::{RenderError, Renderer, RendererInfo};

/// A device that is lost again this soon is not worth recreating.
const STABLE_AFTER: Duration = Duration::from_secs(60);
/// The waits before the first kind of renderer is tried again. Each try may hold up a few frames.
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// Makes a renderer. The argument is how many were lost in quick succession before, so 0 for the first. With 1
/// it makes the first kind if it can.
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
    /// The name of the first renderer.
    preferred: &'static str,
    wait: Duration,
    /// When to call [`Self::try_preferred`].
    pub next_try: Option<Instant>,
    pub on_replaced: Box<dyn Fn() + Send>,
}

impl Recovering {
    pub fn new(mut factory: RendererFactory) -> Result<(Self, SharedInfo), String> {
        let renderer = factory(0)?;
        let info = Arc::new(Mutex::new(Arc::new(renderer.info())));
        let this = Self {
            preferred: renderer.info().name,
            renderer: Some(renderer),
            factory,
            info: info.clone(),
            losses: 0,
            last_loss: None,
            wait: FIRST_WAIT,
            next_try: None,
            on_replaced: Box::new(|| ()),
        };
        Ok((this, info))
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
        (self.losses, self.wait) = if recent { (self.losses + 1, self.wait) } else { (1, FIRST_WAIT) };
        match (self.factory)(self.losses) {
            Ok(renderer) => self.install(renderer),
            Err(reason) => error!("cannot make a new renderer: {reason}"),
        }
        self.plan_next_try();
    }

    fn install(&mut self, renderer: Box<dyn Renderer>) {
        warn!("now drawing with {} ({})", renderer.info().name, renderer.info().device);
        *self.info.lock().unwrap_or_else(PoisonError::into_inner) = Arc::new(renderer.info());
        self.renderer = Some(renderer);
        (self.on_replaced)();
    }

    fn plan_next_try(&mut self) {
        self.next_try = (self.info().name != self.preferred).then(|| Instant::now() + self.wait);
        if self.next_try.is_some() {
            self.wait = (2 * self.wait).min(LONGEST_WAIT);
        }
    }

    /// Goes back to the first kind of renderer, if one can be made and draws a frame.
    pub fn try_preferred(&mut self) {
        let attempt = AssertUnwindSafe(|| {
            let mut renderer = (self.factory)(1)?;
            if renderer.info().name != self.preferred {
                return Err("it cannot be made".to_owned());
            }
            let size = Size::new(16, 16);
            let canvas = Image::canvas(size).map_err(|error| error.to_string())?;
            let drawn = renderer.draw(&Frame::new(size, Vec::new(), false), &canvas, &Damage::everything(size));
            renderer.forget(canvas.key());
            drawn.map(|_| renderer).map_err(|error| error.to_string())
        });
        match catch_unwind(attempt).unwrap_or_else(|_| Err("it has a bug".into())) {
            Ok(renderer) => {
                // A loss soon after this goes on from the present wait.
                self.last_loss = Some(Instant::now());
                self.install(renderer);
            }
            Err(reason) => {
                debug!("{} is still of no use, and is tried again in {:?}: {reason}", self.preferred, self.wait)
            }
        }
        self.plan_next_try();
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

    fn draw(&mut self, frame: &Frame, target: &Image, repaint: &Damage) -> Result<Option<OwnedFd>, RenderError> {
        self.retrying(|renderer, retry| match retry {
            false => renderer.draw(frame, target, repaint),
            true => renderer.draw(frame, target, &Damage::everything(frame.size)),
        })
    }

    fn prepare(&mut self, frame: &Frame, repaint: &Damage) -> bool {
        self.retrying(|renderer, _| Ok(renderer.prepare(frame, repaint))).unwrap_or(true)
    }
}
