//! The swapchain itself: its layer, its presents, and coming back after a lost connection.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::{Duration, Instant};

use rustix::event::epoll;

use super::config::SwapchainConfig;
use super::images::{self, Images};
use crate::{
    Connection, Error, LayerChanges, Pending, PresentOptions, PresentationInfo, Refresh, Result, Time, deadline_after,
};

const RECONNECT_INTERVAL: Duration = Duration::from_millis(50);

/// A pipe with images for the CPU to draw in. It negotiates the memory and looks after the fences.
///
/// ```no_run
/// use std::time::Duration;
/// use imagepipe_sdk::{LayerChanges, Swapchain, SwapchainConfig};
///
/// let mut swapchain = Swapchain::connect(SwapchainConfig::new(256, 256).reconnect(Duration::from_secs(10)))?;
/// swapchain.set_layer(&LayerChanges::default().name("clock").position((20, 20)))?;
/// loop {
///     let refresh = swapchain.wait_for_deadline(Duration::from_millis(3))?;
///     let shade = (refresh.display.as_nanos() / 10_000_000) as u8;
///     let mut frame = swapchain.acquire()?;
///     frame.fill(|_, _| [shade; 4]);
///     frame.present()?;
/// }
/// # Ok::<(), imagepipe_sdk::Error>(())
/// ```
pub struct Swapchain {
    pub(super) connection: Connection,
    config: SwapchainConfig,
    pub(super) images: Images,
    last_id: u32,
    /// Watches the socket and the release fences. It outlasts both, so callers register it once.
    epoll: OwnedFd,
    /// Every layer change so far, for the next compositor.
    layer: LayerChanges,
    pub(super) presents: u64,
    /// The newest present's reply. Replies keep their order, so once it is in, the queue is empty.
    newest: Option<Pending<PresentationInfo>>,
    newest_time: Time,
    /// Whether the previous present is one that the caller's damage can refer to.
    damage_applies: bool,
}

impl Swapchain {
    /// Finds the compositor as [`Connection::connect`] does.
    pub fn connect(config: SwapchainConfig) -> Result<Self> {
        Self::new(Connection::connect()?, config)
    }

    /// Takes over a connection that has no images yet.
    pub fn new(connection: Connection, config: SwapchainConfig) -> Result<Self> {
        let mut last_id = 0;
        let swapchain = Self {
            images: Images::allocate(&connection, &config, &mut last_id)?,
            epoll: epoll::create(epoll::CreateFlags::CLOEXEC).map_err(Error::os)?,
            connection,
            config,
            last_id,
            layer: LayerChanges::default(),
            presents: 0,
            newest: None,
            newest_time: Time::ASAP,
            damage_applies: false,
        };
        swapchain.watch()?;
        Ok(swapchain)
    }

    /// The connection, for feedback, timing and control. Leave its images and its layer to the swapchain.
    pub fn connection(&self) -> &Connection {
        &self.connection
    }

    /// What the images are like.
    pub fn config(&self) -> &SwapchainConfig {
        &self.config
    }

    /// Takes in replies and releases without blocking, and fails if the connection has ended. In an event loop of your
    /// own, call this or [`try_acquire`](Self::try_acquire) when the swapchain's descriptor ([`AsFd`]) is readable.
    pub fn dispatch(&mut self) -> Result<()> {
        self.connection.dispatch()?;
        self.images.reclaim()
    }

    /// Gives later frames this size. The screen keeps its picture until the next present.
    pub fn resize(&mut self, width: u32, height: u32) -> Result<()> {
        self.set_config(SwapchainConfig { width, height, ..self.config.clone() })
    }

    /// As [`resize`](Self::resize), for any change. If it is refused, the old images stay.
    pub fn set_config(&mut self, config: SwapchainConfig) -> Result<()> {
        if config == self.config {
            return Ok(());
        }
        self.persevere(|this| {
            let images = Images::allocate(&this.connection, &config, &mut this.last_id)?;
            this.unwatch();
            let old = std::mem::replace(&mut this.images, images);
            (this.config, this.damage_applies) = (config.clone(), false);
            this.watch()?;
            this.connection.remove_buffer_collection(old.collection)
        })
    }

    /// Changes where the picture goes, from the next refresh. To change it together with the picture, use
    /// [`Frame::present_with`](super::Frame::present_with).
    pub fn set_layer(&mut self, changes: &LayerChanges) -> Result<()> {
        self.persevere(|this| this.connection.configure(changes))?;
        self.layer.merge(changes.clone());
        Ok(())
    }

    /// Drops the frames that are queued, as for a seek. Layer changes that came with them apply all the same.
    pub fn flush(&mut self) -> Result<()> {
        self.damage_applies = false;
        self.persevere(|this| {
            this.connection.flush()?;
            (this.newest, this.newest_time) = (None, Time::ASAP);
            let fitted = this.layer.clone().fit(true);
            this.connection.configure(&fitted)
        })
    }

    /// Blocks until every frame presented so far has been latched or skipped.
    pub fn wait_until_latched(&mut self) -> Result<()> {
        self.persevere(|this| this.newest.as_ref().map_or(Ok(()), |reply| reply.wait().map(drop)))
    }

    /// Sleeps until `lead` before the next latch that leaves that long, and returns that refresh. Give it the time that
    /// drawing takes and a margin, then draw and present: the picture is as fresh as it can be.
    ///
    /// It first waits for earlier frames to be latched, so each call gets a later refresh. On a virtual clock that is
    /// the only wait.
    pub fn wait_for_deadline(&mut self, lead: Duration) -> Result<Refresh> {
        self.persevere(|this| {
            this.wait_until_latched()?;
            let mut timing = this.connection.timing(2)?;
            if lead > timing.interval && !timing.virtual_clock {
                timing = this.connection.timing(64)?;
            }
            let now = crate::now();
            let reachable = timing.refreshes.iter().find(|next| timing.virtual_clock || next.latch - lead >= now);
            let refresh = *reachable.or(timing.refreshes.last()).ok_or_else(|| Error::malformed("no refreshes"))?;
            if !timing.virtual_clock {
                this.connection.sleep((refresh.latch - lead).since(now))?;
            }
            Ok(refresh)
        })
    }

    /// Keeps the picture up for this long, failing early if the connection ends. [`Duration::MAX`] is for ever.
    pub fn sleep(&mut self, duration: Duration) -> Result<()> {
        let start = Instant::now();
        self.persevere(|this| this.connection.sleep(duration.saturating_sub(start.elapsed())))
    }

    /// Connects again in the way that the first connection was made, trying for as long as `patience` (once, for zero),
    /// and restores the layer and the last picture. With [`SwapchainConfig::reconnect`], blocking calls do this.
    /// Replies and feedback that the old compositor owed never come.
    pub fn reconnect(&mut self, patience: Duration) -> Result<()> {
        let deadline = deadline_after(patience);
        loop {
            let Err(error) = self.reconnect_once() else { return Ok(()) };
            let may_pass = error.is_compositor_gone() || matches!(error, Error::Unreachable(_));
            if !may_pass || !self.connection.can_redial() || deadline.is_some_and(|end| end <= Instant::now()) {
                return Err(error);
            }
            std::thread::sleep(RECONNECT_INTERVAL);
        }
    }

    /// Nothing changes until all of it has worked, so a compositor that dies again costs nothing.
    fn reconnect_once(&mut self) -> Result<()> {
        let connection = self.connection.redial()?;
        connection.configure(&self.layer)?;
        let mut images = Images::allocate(&connection, &self.config, &mut self.last_id)?;
        let mut newest = None;
        if let Some(old) = self.images.all.iter().find(|image| image.holds == Some(self.presents)) {
            let new = &mut images.all[0];
            images::copy(&old.buffer.view()?, &self.images.layout, &new.buffer.view_mut()?, &images.layout);
            // A virtual clock has started again, so the old time means nothing there.
            if connection.timing(0)?.virtual_clock {
                self.newest_time = Time::ASAP;
            }
            newest = Some(connection.present_image(new.id, self.newest_time, &[], &[&new.release])?);
            (new.busy, new.holds) = (true, old.holds);
        }
        self.unwatch();
        self.damage_applies = newest.is_some();
        (self.connection, self.images, self.newest) = (connection, images, newest);
        self.watch()
    }

    /// Runs `attempt`, and again after each reconnection that the configuration allows.
    pub(super) fn persevere<T>(&mut self, mut attempt: impl FnMut(&mut Self) -> Result<T>) -> Result<T> {
        loop {
            match (attempt(self), self.config.reconnect) {
                (Err(error), Some(patience)) if error.is_compositor_gone() => self.reconnect(patience)?,
                (result, _) => return result,
            }
        }
    }

    pub(super) fn present(
        &mut self,
        index: usize,
        time: Time,
        mut options: PresentOptions,
    ) -> Result<Pending<PresentationInfo>> {
        // An ended connection is reported by the present itself, below.
        let _ = self.connection.dispatch();
        let is_behind_another = self.newest.as_ref().is_some_and(|reply| !reply.is_answered());
        self.newest_time = if is_behind_another { time.max(self.newest_time) } else { time };
        if !std::mem::replace(&mut self.damage_applies, true) {
            options.damage = None;
        }
        self.layer.merge(options.layer.clone());
        self.presents += 1;
        let image = &mut self.images.all[index];
        image.holds = Some(self.presents);
        let sent = self.connection.present(image.id, self.newest_time, &[], &[&image.release], &options);
        // A call that timed out is still on its way.
        image.busy = matches!(sent, Ok(_) | Err(Error::TimedOut));
        match (sent, self.config.reconnect) {
            (Ok(reply), _) => self.newest = Some(reply),
            // Reconnecting presents this picture.
            (Err(error), Some(patience)) if error.is_compositor_gone() => self.reconnect(patience)?,
            (Err(error), _) => {
                self.damage_applies = false;
                return Err(error);
            }
        }
        self.newest.clone().ok_or(Error::Disconnected)
    }

    fn watched(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.images.all.iter().map(|image| image.release.as_fd()).chain([self.connection.as_fd()])
    }

    fn watch(&self) -> Result<()> {
        let add = |fd| epoll::add(&self.epoll, fd, epoll::EventData::new_u64(0), epoll::EventFlags::IN);
        self.watched().try_for_each(add).map_err(Error::os)
    }

    /// Closing is not enough: epoll keeps watching a fence for as long as the compositor has it open.
    fn unwatch(&self) {
        for fd in self.watched() {
            let _ = epoll::delete(&self.epoll, fd);
        }
    }
}

impl AsFd for Swapchain {
    /// Readable when [`dispatch`](Self::dispatch) has something to do. It stays the same across a reconnection.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.epoll.as_fd()
    }
}

impl std::fmt::Debug for Swapchain {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Swapchain").field("config", &self.config).finish_non_exhaustive()
    }
}
