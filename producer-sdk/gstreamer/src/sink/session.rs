//! From PAUSED until READY: keeps a pipe to the compositor, and makes a new one when that comes back.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use gst::prelude::*;
use gst_base::BaseSink;
use gst_base::prelude::*;
use imagepipe_sdk::LayerChanges;

use super::pipe::{GoOn, Halt, PATIENCE, Pipe};
use super::properties::Settings;
use crate::counts::Counts;
use crate::error::{Error, Result};
use crate::formats;
use crate::stream::When;
use crate::support::{LOG, lock};

/// A missing compositor shows at once. One that has not answered by then is waited for by the stream.
const LONGEST_START: Duration = Duration::from_millis(250);
const BETWEEN_TRIES: Duration = Duration::from_millis(100);

enum Link {
    /// The first try has not ended.
    Starting,
    Up(Arc<Pipe>),
    Down,
    Failed,
    Closed,
}

pub struct Session {
    sink: gst::glib::WeakRef<BaseSink>,
    /// Locked before `link`.
    settings: Arc<Mutex<Settings>>,
    counts: Arc<Counts>,
    link: Mutex<Link>,
    changed: Condvar,
    /// With a virtual clock: the sink's `sync` and `qos`, which are off meanwhile.
    suspended: Mutex<Option<(bool, bool)>>,
}

impl Session {
    /// `was_up` says that an earlier session had a compositor, which so may come back.
    pub fn open(
        sink: &BaseSink,
        settings: Arc<Mutex<Settings>>,
        counts: Arc<Counts>,
        was_up: bool,
    ) -> Result<Arc<Self>> {
        let (sink, link, changed, suspended) =
            (sink.downgrade(), Link::Starting.into(), Condvar::new(), Mutex::default());
        let session = Arc::new(Self { sink, settings, counts, link, changed, suspended });
        let kept = session.clone();
        std::thread::Builder::new().name("imagepipe-pipe".into()).spawn(move || kept.keep(was_up))?;
        Ok(session)
    }

    /// Whether the first try has failed, as far as that shows soon. The error has then been posted.
    pub fn fails_to_start(&self) -> bool {
        let waited =
            self.changed.wait_timeout_while(lock(&self.link), LONGEST_START, |link| matches!(link, Link::Starting));
        matches!(*waited.unwrap_or_else(PoisonError::into_inner).0, Link::Failed)
    }

    fn keep(&self, mut was_up: bool) {
        loop {
            let (socket, output) = lock(&self.settings).destination();
            let error = match Pipe::open(socket, output.clone(), self.counts.clone()) {
                Ok(pipe) => {
                    was_up = true;
                    self.serve(&Arc::new(pipe), &output)
                }
                Err(error) => error,
            };
            if !(was_up && self.gets_over(&error)) {
                return self.fail(&error);
            }
            let mut link = lock(&self.link);
            let was_down = match *link {
                Link::Failed | Link::Closed => return,
                _ => matches!(std::mem::replace(&mut *link, Link::Down), Link::Down),
            };
            self.changed.notify_all();
            drop(link);
            if let Some(sink) = self.sink.upgrade().filter(|_| !was_down) {
                gst::element_warning!(sink, gst::ResourceError::Write, ("{error}; waiting for it to come back"));
            }
            let waited =
                self.changed.wait_timeout_while(lock(&self.link), BETWEEN_TRIES, |link| matches!(link, Link::Down));
            if !matches!(*waited.unwrap_or_else(PoisonError::into_inner).0, Link::Down) {
                return;
            }
        }
    }

    fn gets_over(&self, error: &Error) -> bool {
        error.is_absence() && lock(&self.settings).reconnects()
    }

    /// Returns why the pipe has ended.
    fn serve(&self, pipe: &Arc<Pipe>, output: &str) -> Error {
        if !self.publish(pipe, output) {
            pipe.connection.close();
        }
        let error = pipe.releases.watch();
        pipe.close();
        error.into()
    }

    /// Returns `false` if the session has ended meanwhile.
    fn publish(&self, pipe: &Arc<Pipe>, output: &str) -> bool {
        let Some(sink) = self.sink.upgrade() else { return false };
        let (settings, mut link) = (lock(&self.settings), lock(&self.link));
        if matches!(*link, Link::Failed | Link::Closed) {
            return false;
        }
        self.suspend_sync(&sink, pipe.has_virtual_clock);
        pipe.place(settings.layer(&sink.name()));
        if settings.destination().1 != output {
            self.move_to(pipe, settings.destination().1, Some(output.into()));
        }
        // A paused stream or a still picture would never send another.
        if let Some(last) = sink.last_sample().filter(|_| matches!(*link, Link::Down))
            && let (Some(buffer), Some(Ok(info))) = (last.buffer_owned(), last.caps().map(formats::video_info))
        {
            let frame = settings.frame(buffer, info);
            pipe.post(move |stream| _ = stream.present(frame, When::Now));
        }
        gst::debug!(LOG, obj = sink, "connected");
        *link = Link::Up(pipe.clone());
        self.changed.notify_all();
        true
    }

    /// With a virtual clock, the pipeline's must neither hold frames back nor have them dropped as late.
    fn suspend_sync(&self, sink: &BaseSink, suspend: bool) {
        let mut suspended = lock(&self.suspended);
        let (sync, qos) = suspended.unwrap_or((sink.is_sync(), sink.is_qos()));
        sink.set_sync(sync && !suspend);
        sink.set_qos(qos && !suspend);
        *suspended = suspend.then_some((sync, qos));
    }

    /// Whether frames keep their spacing on a virtual clock.
    pub fn syncs_virtually(&self) -> bool {
        lock(&self.suspended).is_some_and(|(sync, _)| sync)
    }

    /// Posts the first error only, and none that comes of closing the pipe.
    fn fail(&self, error: &Error) {
        let Some(sink) = self.sink.upgrade() else { return };
        if !matches!(*lock(&self.link), Link::Failed | Link::Closed) {
            sink.post_error_message(error.to_message());
            self.end(Link::Failed);
        }
    }

    fn end(&self, ending: Link) {
        let mut link = lock(&self.link);
        let before = if matches!(*link, Link::Closed) { Link::Closed } else { std::mem::replace(&mut *link, ending) };
        self.changed.notify_all();
        drop(link);
        if let Link::Up(pipe) = before {
            pipe.close();
        }
    }

    /// Ends every wait for the compositor, in any thread, and returns once every buffer has been let go.
    pub fn close(&self) {
        self.end(Link::Closed);
        self.sink.upgrade().iter().for_each(|sink| self.suspend_sync(sink, false));
    }

    pub fn pipe(&self) -> Option<Arc<Pipe>> {
        if let Link::Up(pipe) = &*lock(&self.link) { Some(pipe.clone()) } else { None }
    }

    /// Has `act` use the pipe, after the first try to get one. While the compositor is gone that is left undone, or
    /// with `needs_a_pipe` put off.
    pub fn with_pipe(
        &self,
        needs_a_pipe: bool,
        go_on: GoOn<'_>,
        act: impl FnOnce(&Pipe) -> Result<(), Halt>,
    ) -> Result<(), gst::FlowError> {
        let pipe = loop {
            let link = lock(&self.link);
            match &*link {
                Link::Up(pipe) => break pipe.clone(),
                Link::Down if !needs_a_pipe => return Ok(()),
                Link::Starting | Link::Down => drop(self.changed.wait_timeout(link, PATIENCE)),
                Link::Failed => return Err(gst::FlowError::Error),
                Link::Closed => return Err(gst::FlowError::Flushing),
            }
            go_on()?;
        };
        let error = match act(&pipe) {
            Ok(()) => return Ok(()),
            Err(Halt::Interrupted(flow)) => return Err(flow),
            Err(Halt::Failed(error)) => error,
        };
        if !self.gets_over(&error) {
            self.fail(&error);
        } else if needs_a_pipe {
            // Or frames would race by until the loss has been noticed.
            drop(self.changed.wait_timeout(lock(&self.link), PATIENCE));
        }
        match *lock(&self.link) {
            Link::Failed => Err(gst::FlowError::Error),
            Link::Closed => Err(gst::FlowError::Flushing),
            _ => Ok(()),
        }
    }

    /// An output is the one setting that can be refused. It then goes back to `before`, with a warning.
    pub fn move_to(&self, pipe: &Pipe, output: String, before: Option<String>) {
        let Ok(reply) = pipe.connection.start_configuring(&LayerChanges::default().output(output.clone())) else {
            return;
        };
        let (sink, settings) = (self.sink.clone(), self.settings.clone());
        pipe.post(move |_| {
            let (Err(error @ imagepipe_sdk::Error::Refused(_)), Some(sink)) = (reply.wait(), sink.upgrade()) else {
                return;
            };
            lock(&settings).take_back_output(&output, before);
            gst::element_warning!(sink, gst::ResourceError::Settings, ("cannot set output: {error}"));
        });
    }
}
