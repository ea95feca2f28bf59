//! The element: what GStreamer calls, passed on to a `Session`.

mod overlay;
mod pipe;
mod properties;
mod session;
mod times;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use gst::glib;
use gst::prelude::*;
use gst_base::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCropMeta, VideoInfo, VideoMeta};

use self::pipe::Pipe;
use self::properties::Settings;
use self::session::Session;
use crate::counts::Counts;
use crate::frame::Frame;
use crate::pool::Pool;
use crate::stream::When;
use crate::support::{LOG, lock};
use crate::{formats, orientation};

/// The default `render-delay`: how long before its time a frame is sent. It covers the compositor's latch lead.
const AHEAD: gst::ClockTime = gst::ClockTime::from_mseconds(20);
/// Timed frames are normally held back by the pipeline's clock long before this.
const MOST_QUEUED: usize = 8;
/// Two queued, one on screen, and the one that it has just replaced.
const BUFFERS_HELD: u32 = 4;

glib::wrapper! {
    pub struct Sink(ObjectSubclass<SinkState>)
        @extends gst_video::VideoSink, gst_base::BaseSink, gst::Element, gst::Object,
        @implements gst_video::VideoOverlay;
}

#[derive(Default)]
pub struct SinkState {
    settings: Arc<Mutex<Settings>>,
    session: Mutex<Option<Arc<Session>>>,
    info: Mutex<Option<VideoInfo>>,
    /// It will come again to be rendered, and must not be presented twice.
    prerolled: Mutex<Option<gst::Buffer>>,
    /// The base class wants the streaming thread to stop waiting.
    unlocked: AtomicBool,
    /// NULL does not reset it, since `playbin` takes its sink there on its own way to READY.
    has_started: AtomicBool,
    /// Of the latest session.
    counts: Mutex<Arc<Counts>>,
}

#[glib::object_subclass]
impl ObjectSubclass for SinkState {
    const NAME: &str = "GstImagePipeSink";
    type Type = Sink;
    type ParentType = gst_video::VideoSink;
    type Interfaces = (overlay::Overlay,);
}

impl SinkState {
    fn session(&self) -> Result<Arc<Session>, gst::FlowError> {
        lock(&self.session).clone().ok_or(gst::FlowError::Flushing)
    }

    fn pipe(&self) -> Option<Arc<Pipe>> {
        self.session().ok()?.pipe()
    }

    fn frame(&self, buffer: &gst::Buffer) -> Result<Frame, gst::FlowError> {
        let info = lock(&self.info).clone().ok_or(gst::FlowError::NotNegotiated)?;
        Ok(lock(&self.settings).frame(buffer.clone(), info))
    }

    /// A failure has been posted.
    fn open(&self) -> Result<(), gst::StateChangeError> {
        let (counts, was_up) = (Arc::<Counts>::default(), self.has_started.load(Ordering::SeqCst));
        *lock(&self.counts) = counts.clone();
        let session =
            Session::open(self.obj().upcast_ref(), self.settings.clone(), counts, was_up).map_err(|error| {
                self.post_error_message(error.to_message());
                gst::StateChangeError
            })?;
        *lock(&self.session) = Some(session.clone());
        if session.fails_to_start() {
            return Err(gst::StateChangeError);
        }
        self.has_started.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn close(&self) {
        let Some(session) = lock(&self.session).take() else { return };
        session.close();
        let [presents, copies, imports] = ["presents", "copies", "imports"].map(|name| self.count(name));
        gst::info!(LOG, imp = self, "presents={presents} copies={copies} imports={imports}");
        lock(&self.prerolled).take();
    }

    fn count(&self, name: &str) -> u64 {
        properties::count(&lock(&self.counts), name)
    }

    /// For waits under the base class's preroll lock, which sit out a pause.
    fn go_on(&self) -> Result<(), gst::FlowError> {
        if self.unlocked.load(Ordering::SeqCst) { self.obj().wait_preroll().map(drop) } else { Ok(()) }
    }

    /// For the streaming thread's other waits.
    fn is_not_flushing(&self) -> Result<(), gst::FlowError> {
        let is_flushing = self.obj().sink_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
        if is_flushing { Err(gst::FlowError::Flushing) } else { Ok(()) }
    }

    fn on_virtual_clock(&self, session: &Session, buffer: &gst::BufferRef) -> Option<When> {
        times::running_time(self.obj().upcast_ref(), buffer).filter(|_| session.syncs_virtually()).map(When::Virtual)
    }
}

impl ObjectImpl for SinkState {
    fn constructed(&self) {
        self.parent_constructed();
        self.obj().set_render_delay(AHEAD);
        // Lateness counts from the time of sending, and this much of it costs nothing.
        self.obj().set_max_lateness(AHEAD.nseconds() as i64);
    }

    fn properties() -> &'static [glib::ParamSpec] {
        static SPECS: LazyLock<Vec<glib::ParamSpec>> = LazyLock::new(properties::specs);
        &SPECS
    }

    fn property(&self, _: usize, spec: &glib::ParamSpec) -> glib::Value {
        if spec.flags().contains(glib::ParamFlags::WRITABLE) {
            return lock(&self.settings).get(spec.name());
        }
        self.count(spec.name()).to_value()
    }

    fn set_property(&self, _: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        // Held while sending, so that the latest values arrive last.
        let mut settings = lock(&self.settings);
        let before = settings.get("output").get().expect("it is a string");
        if let Err(complaint) = settings.set(spec.name(), value) {
            drop(settings);
            return gst::element_imp_warning!(self, gst::ResourceError::Settings, ("{complaint}"));
        }
        let Some((pipe, session)) = self.pipe().zip(self.session().ok()) else { return };
        match spec.name() {
            "output" => session.move_to(&pipe, settings.destination().1, before),
            _ => pipe.place(settings.layer(&self.obj().name())),
        }
    }
}

impl GstObjectImpl for SinkState {}

impl ElementImpl for SinkState {
    fn metadata() -> Option<&'static gst::subclass::ElementMetadata> {
        static METADATA: LazyLock<gst::subclass::ElementMetadata> = LazyLock::new(|| {
            let description = "Shows video through the imagepipe compositor";
            gst::subclass::ElementMetadata::new("imagepipe video sink", "Sink/Video", description, "imagepipe")
        });
        Some(&METADATA)
    }

    fn pad_templates() -> &'static [gst::PadTemplate] {
        static TEMPLATES: LazyLock<[gst::PadTemplate; 1]> = LazyLock::new(|| {
            let sink =
                gst::PadTemplate::new("sink", gst::PadDirection::Sink, gst::PadPresence::Always, &formats::caps());
            [sink.expect("a valid template")]
        });
        &*TEMPLATES
    }

    fn change_state(&self, change: gst::StateChange) -> Result<gst::StateChangeSuccess, gst::StateChangeError> {
        let (opening, closing) = (change == gst::StateChange::ReadyToPaused, change == gst::StateChange::PausedToReady);
        if opening {
            self.open().inspect_err(|_| self.close())?;
        }
        if closing && let Ok(session) = self.session() {
            session.close();
        }
        let result = self.parent_change_state(change);
        if closing || (opening && result.is_err()) {
            self.close();
        }
        result
    }
}

impl BaseSinkImpl for SinkState {
    fn set_caps(&self, caps: &gst::Caps) -> Result<(), gst::LoggableError> {
        let info = formats::video_info(caps).map_err(|error| gst::loggable_error!(LOG, "{error}"))?;
        let before = lock(&self.info).replace(info.clone());
        let shape = |info: &VideoInfo| (info.format(), info.width(), info.height());
        if let Some(pipe) = self.pipe().filter(|_| before.is_some_and(|before| shape(&before) != shape(&info))) {
            pipe.post(|stream| _ = stream.forget_memory());
        }
        Ok(())
    }

    fn propose_allocation(&self, query: &mut gst::query::Allocation) -> Result<(), gst::LoggableError> {
        let failed = |error| gst::loggable_error!(LOG, "cannot propose an allocation: {error}");
        let (Some(caps), wants_pool) = query.get_owned() else { return Err(gst::loggable_error!(LOG, "no caps")) };
        let size = formats::video_info(&caps).map_err(failed)?.size() as u32;
        // The pool cannot promise DMA-BUFs.
        let is_plain = caps.features(0).is_none_or(|has| !has.contains(gst_allocators::CAPS_FEATURE_MEMORY_DMABUF));
        if let Ok(session) = self.session() {
            let _ = session.with_pipe(false, &|| self.is_not_flushing(), |_| Ok(()));
        }
        let pipe = self.pipe().as_ref().map(Arc::downgrade).unwrap_or_default();
        let pool = (wants_pool && is_plain).then(|| Pool::new(move |size| pipe.upgrade()?.allocate(size)));
        pool.iter().try_for_each(|pool| pool.configure(&caps, BUFFERS_HELD, false)).map_err(failed)?;
        query.add_allocation_pool(pool.as_ref(), size, BUFFERS_HELD, 0);
        query.add_allocation_meta::<VideoMeta>(None);
        query.add_allocation_meta::<VideoCropMeta>(None);
        Ok(())
    }

    fn render(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        if lock(&self.prerolled).take().is_some_and(|prerolled| prerolled.as_ptr() == buffer.as_ptr()) {
            return Ok(gst::FlowSuccess::Ok);
        }
        let (session, frame, go_on) = (self.session()?, self.frame(buffer)?, &|| self.go_on());
        let on_clock = || times::on_clock(self.obj().upcast_ref(), buffer);
        let when = || self.on_virtual_clock(&session, buffer).or_else(on_clock).unwrap_or(When::Now);
        // What the pipeline's clock does not pace would race through the stream while nobody takes it.
        session.with_pipe(on_clock().is_none(), go_on, |pipe| {
            // Frames with no time would skip one another, so they take a refresh each.
            pipe.wait_for_fewer_than(if matches!(when(), When::Now) { 1 } else { MOST_QUEUED }, go_on)?;
            // A pause during the wait moves the base time.
            let when = when();
            pipe.run(go_on, |stream| stream.present(frame, when))
        })?;
        Ok(gst::FlowSuccess::Ok)
    }

    fn event(&self, event: gst::Event) -> bool {
        let (Ok(session), go_on) = (self.session(), &|| self.go_on()) else { return self.parent_event(event) };
        match event.view() {
            // Whether the compositor's clock is virtual must be known before the first frame is timed.
            gst::EventView::Segment(_) => _ = session.with_pipe(false, go_on, |_| Ok(())),
            gst::EventView::StreamStart(_) => lock(&self.settings).tagged = None,
            gst::EventView::Tag(tags) => {
                if let Some(tag) = tags.tag().get::<gst::tags::ImageOrientation>() {
                    lock(&self.settings).tagged = Some(orientation::from_tag(tag.get()));
                }
            }
            gst::EventView::Eos(_) if session.with_pipe(false, go_on, |pipe| pipe.finish(go_on)).is_err() => {
                return false;
            }
            // The start frees buffers that upstream may be waiting for. The stop catches a frame that was on its way.
            gst::EventView::FlushStart(_) | gst::EventView::FlushStop(_) => {
                let handled = self.parent_event(event);
                lock(&self.prerolled).take();
                session.pipe().iter().for_each(|pipe| pipe.post(|stream| _ = stream.flush()));
                return handled;
            }
            _ => {}
        }
        self.parent_event(event)
    }

    fn query(&self, query: &mut gst::QueryRef) -> bool {
        if let (gst::QueryView::Drain(_), Ok(session)) = (query.view(), self.session()) {
            let go_on = &|| self.is_not_flushing();
            let _ = session.with_pipe(false, go_on, |pipe| pipe.drain(go_on));
        }
        BaseSinkImplExt::parent_query(self, query)
    }

    fn unlock(&self) -> Result<(), gst::ErrorMessage> {
        self.unlocked.store(true, Ordering::SeqCst);
        Ok(())
    }

    fn unlock_stop(&self) -> Result<(), gst::ErrorMessage> {
        self.unlocked.store(false, Ordering::SeqCst);
        Ok(())
    }
}

impl VideoSinkImpl for SinkState {
    /// Only the preroll frame comes here, since `render` does not pass the others on.
    fn show_frame(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        if lock(&self.prerolled).replace(buffer.clone()).is_none_or(|before| before.as_ptr() != buffer.as_ptr()) {
            let (session, frame, go_on) = (self.session()?, self.frame(buffer)?, &|| self.go_on());
            session.with_pipe(false, go_on, |pipe| {
                // A paused pipeline's clock says nothing.
                let when = self.on_virtual_clock(&session, buffer).unwrap_or(When::Now);
                pipe.run(go_on, |stream| stream.present(frame, when))
            })?;
        }
        Ok(gst::FlowSuccess::Ok)
    }
}
