//! The sink's pipe, from PAUSED until READY, and the waits of the streaming thread.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Once};
use std::time::Duration;

use gst::prelude::*;
use gst_base::prelude::*;
use imagepipe_sdk::Connection;

use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::pool::Pool;
use crate::releases::Releases;
use crate::stream::{Stream, When};
use crate::support::lock;

/// For calls that are answered at once. Waiting for a refresh has no limit, since a manual clock may stand still.
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// How soon a wait for the compositor notices a flush or a change of state.
const PATIENCE: Duration = Duration::from_millis(10);
/// Timed frames are normally held back by the pipeline's clock long before this.
const MOST_QUEUED: usize = 8;

/// Why a frame or an event went no further.
pub enum Halt {
    Failed(Error),
    Interrupted(gst::FlowError),
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Posts the first error only, and none that comes of closing the pipe.
struct Reporter {
    sink: gst::glib::WeakRef<gst_base::BaseSink>,
    first: Once,
    closing: AtomicBool,
}

impl Reporter {
    fn report(&self, error: &Error) -> gst::FlowError {
        let Some(sink) = self.sink.upgrade().filter(|_| !self.closing.load(Ordering::SeqCst)) else {
            return gst::FlowError::Flushing;
        };
        self.first.call_once(|| sink.post_error_message(error.to_message()));
        gst::FlowError::Error
    }
}

pub struct Session {
    pub connection: Arc<Connection>,
    releases: Arc<Releases>,
    stream: Mutex<Stream>,
    reporter: Arc<Reporter>,
    /// With a virtual clock: the sink's `sync` and `qos`, which are off meanwhile.
    suspended: Option<(bool, bool)>,
}

impl Session {
    pub fn open(sink: &gst_base::BaseSink, socket: Option<String>) -> Result<Self> {
        let connection = Arc::new(socket.map_or_else(Connection::connect, Connection::connect_to_path)?);
        connection.set_timeout(CALL_TIMEOUT);
        let suspended = connection.timing(0)?.virtual_clock.then(|| (sink.is_sync(), sink.is_qos()));
        let reporter = Arc::new(Reporter { sink: sink.downgrade(), first: Once::new(), closing: false.into() });
        let in_thread = reporter.clone();
        let releases = Arc::new(Releases::start(connection.clone(), move |error| _ = in_thread.report(&error.into()))?);
        if suspended.is_some() {
            // The pipeline's clock must neither hold frames back nor have them dropped as late.
            sink.set_sync(false);
            sink.set_qos(false);
        }
        let stream = Mutex::new(Stream::new(connection.clone(), releases.clone()));
        Ok(Self { connection, releases, stream, reporter, suspended })
    }

    /// Ends every wait for the compositor, in any thread.
    pub fn hang_up(&self) {
        self.reporter.closing.store(true, Ordering::SeqCst);
        self.connection.close();
    }

    /// Once the streaming thread has left.
    pub fn close(&self, sink: &gst_base::BaseSink) {
        self.hang_up();
        self.releases.stop();
        if let Some((sync, qos)) = self.suspended {
            sink.set_sync(sync);
            sink.set_qos(qos);
        }
    }

    pub fn stream(&self) -> MutexGuard<'_, Stream> {
        lock(&self.stream)
    }

    pub fn report(&self, halt: impl Into<Halt>) -> gst::FlowError {
        match halt.into() {
            Halt::Failed(error) => self.reporter.report(&error),
            Halt::Interrupted(flow) => flow,
        }
    }

    /// The picture of a paused pipeline, whose clock says nothing.
    pub fn preroll(&self, sink: &gst_base::BaseSink, frame: Frame) -> Result<(), Halt> {
        let when = self.on_virtual_clock(sink, &frame.buffer).unwrap_or(When::Now);
        Ok(self.stream().present(frame, when)?)
    }

    pub fn render(&self, sink: &gst_base::BaseSink, frame: Frame, go_on: GoOn<'_>) -> Result<(), Halt> {
        let when = || {
            let timed = self.on_virtual_clock(sink, &frame.buffer).or_else(|| on_clock(sink, &frame.buffer));
            timed.unwrap_or(When::Now)
        };
        // Frames with no time would skip one another, so they take a refresh each.
        self.wait_for_fewer_than(if matches!(when(), When::Now) { 1 } else { MOST_QUEUED }, go_on)?;
        // A pause during the wait moves the base time.
        let when = when();
        Ok(self.stream().present(frame, when)?)
    }

    /// Returns once the last frame has reached the display.
    pub fn finish(&self, go_on: GoOn<'_>) -> Result<(), Halt> {
        if let Some(shown) = self.wait_for_fewer_than(1, go_on)?.filter(|_| self.suspended.is_none()) {
            self.connection.sleep(shown.since(imagepipe_sdk::now()))?;
        }
        Ok(())
    }

    /// Gives upstream all of its own buffers back, by putting a copy of the last one on screen.
    pub fn drain(&self, go_on: GoOn<'_>) -> Result<(), Halt> {
        let is_upstreams = |frame: &Frame| !Pool::made(&frame.buffer);
        self.wait_for_fewer_than(1, go_on)?;
        if let Some(frame) = self.releases.newest().filter(is_upstreams) {
            self.stream().present_copy(&frame, When::Now)?;
        }
        while self.releases.holds_any(is_upstreams) {
            go_on().map_err(Halt::Interrupted)?;
            self.connection.sleep(PATIENCE)?;
        }
        Ok(())
    }

    /// Waits until fewer than `count` presents are queued. Returns the display time of the one that it waited for.
    fn wait_for_fewer_than(&self, count: usize, go_on: GoOn<'_>) -> Result<Option<imagepipe_sdk::Time>, Halt> {
        let Some(reply) = self.stream().reply_from_end(count) else { return Ok(None) };
        loop {
            let answer = reply.wait_timeout(PATIENCE)?;
            // A flush answers presents too, and must not be taken for room in the queue.
            go_on().map_err(Halt::Interrupted)?;
            if let Some(info) = answer {
                return Ok(Some(info.time));
            }
        }
    }

    fn on_virtual_clock(&self, sink: &gst_base::BaseSink, buffer: &gst::BufferRef) -> Option<When> {
        self.suspended.filter(|&(sync, _)| sync)?;
        running_time(sink, buffer).map(When::Virtual)
    }
}

/// Asked during a wait. It may block while the pipeline is paused, and fails if the wait must be given up.
pub type GoOn<'a> = &'a dyn Fn() -> Result<(), gst::FlowError>;

fn running_time(sink: &gst_base::BaseSink, buffer: &gst::BufferRef) -> Option<gst::ClockTime> {
    let segment = sink.segment().downcast::<gst::ClockTime>().ok()?;
    let start = buffer.pts()?;
    let (start, end) = segment.clip(start, buffer.duration().and_then(|duration| start.checked_add(duration)))?;
    // Backwards, a frame begins at its end.
    segment.to_running_time(if segment.rate() < 0.0 && buffer.duration().is_some() { end } else { start })
}

/// The base class has waited for this same time, less `render-delay`.
fn on_clock(sink: &gst_base::BaseSink, buffer: &gst::BufferRef) -> Option<When> {
    let clock = sink.clock().filter(|_| sink.is_sync())?;
    let due = sink.base_time()?.checked_add(running_time(sink, buffer)?)?.checked_add(sink.latency())?;
    let due = due.nseconds().saturating_add_signed(sink.ts_offset()).min(gst::ClockTime::MAX.nseconds());
    Some(When::OnClock(clock, gst::ClockTime::from_nseconds(due)))
}
