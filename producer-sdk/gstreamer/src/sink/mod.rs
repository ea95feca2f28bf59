//! The element: what GStreamer calls, passed on to a `Session`.

mod properties;
mod session;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex};

use gst::glib;
use gst::prelude::*;
use gst_base::prelude::*;
use gst_video::subclass::prelude::*;
use gst_video::{VideoCropMeta, VideoInfo, VideoMeta};

use self::properties::Settings;
use self::session::Session;
use crate::error::Result;
use crate::formats;
use crate::frame::Frame;
use crate::pool::Pool;
use crate::stream::Counts;
use crate::support::{LOG, lock};

/// The default `render-delay`: how long before its time a frame is sent. It covers the compositor's latch lead.
const AHEAD: gst::ClockTime = gst::ClockTime::from_mseconds(20);
/// Two queued, one on screen, and the one that it has just replaced.
const BUFFERS_HELD: u32 = 4;

glib::wrapper! {
    pub struct Sink(ObjectSubclass<SinkState>)
        @extends gst_video::VideoSink, gst_base::BaseSink, gst::Element, gst::Object;
}

#[derive(Default)]
pub struct SinkState {
    settings: Mutex<Settings>,
    session: Mutex<Option<Arc<Session>>>,
    info: Mutex<Option<VideoInfo>>,
    /// It will come again to be rendered, and must not be presented twice.
    prerolled: Mutex<Option<gst::Buffer>>,
    /// The base class wants the streaming thread to stop waiting.
    unlocked: AtomicBool,
    /// Of the last session.
    final_counts: Mutex<Counts>,
}

#[glib::object_subclass]
impl ObjectSubclass for SinkState {
    const NAME: &str = "GstImagePipeSink";
    type Type = Sink;
    type ParentType = gst_video::VideoSink;
}

impl SinkState {
    fn session(&self) -> Result<Arc<Session>, gst::FlowError> {
        lock(&self.session).clone().ok_or(gst::FlowError::Flushing)
    }

    fn frame(&self, buffer: &gst::Buffer) -> Result<Frame, gst::FlowError> {
        Ok(Frame { buffer: buffer.clone(), info: lock(&self.info).clone().ok_or(gst::FlowError::NotNegotiated)? })
    }

    fn open(&self) -> Result<()> {
        let socket = lock(&self.settings).socket();
        let session = Session::open(self.obj().upcast_ref(), socket)?;
        *lock(&self.session) = Some(Arc::new(session));
        self.place()
    }

    fn close(&self) {
        let Some(session) = lock(&self.session).take() else { return };
        session.close(self.obj().upcast_ref());
        let counts @ Counts { presents, copies, imports } = session.stream().counts();
        gst::info!(LOG, imp = self, "presents={presents} copies={copies} imports={imports}");
        *lock(&self.final_counts) = counts;
        lock(&self.prerolled).take();
    }

    fn place(&self) -> Result<()> {
        let Ok(session) = self.session() else { return Ok(()) };
        // Held through the call, so that the latest values arrive last.
        let settings = lock(&self.settings);
        Ok(session.connection.configure(&settings.layer(&self.obj().name()))?)
    }

    /// For waits under the base class's preroll lock, which sit out a pause.
    fn go_on(&self) -> Result<(), gst::FlowError> {
        if self.unlocked.load(Ordering::SeqCst) { self.obj().wait_preroll().map(drop) } else { Ok(()) }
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
        let counts = self.session().map_or_else(|_| *lock(&self.final_counts), |session| session.stream().counts());
        properties::count(counts, spec.name()).to_value()
    }

    fn set_property(&self, _: usize, value: &glib::Value, spec: &glib::ParamSpec) {
        let before = lock(&self.settings).get(spec.name());
        lock(&self.settings).set(spec.name(), value);
        if let Err(error) = self.place() {
            // A refused value would have every later change refused with it.
            lock(&self.settings).set(spec.name(), &before);
            gst::element_imp_warning!(self, gst::ResourceError::Settings, ("cannot set {}: {error}", spec.name()));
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
        if opening && let Err(error) = self.open() {
            self.close();
            self.post_error_message(error.to_message());
            return Err(gst::StateChangeError);
        }
        if closing && let Ok(session) = self.session() {
            session.hang_up();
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
        if before.is_some_and(|before| shape(&before) != shape(&info))
            && let Ok(session) = self.session()
        {
            let forgotten = session.stream().forget_memory();
            forgotten.map_err(|error| gst::loggable_error!(LOG, "{}", session.report(error)))?;
        }
        Ok(())
    }

    fn propose_allocation(&self, query: &mut gst::query::Allocation) -> Result<(), gst::LoggableError> {
        let failed = |error| gst::loggable_error!(LOG, "cannot propose an allocation: {error}");
        let (Some(caps), wants_pool) = query.get_owned() else { return Err(gst::loggable_error!(LOG, "no caps")) };
        let size = formats::video_info(&caps).map_err(failed)?.size() as u32;
        // The pool cannot promise DMA-BUFs.
        let is_plain = caps.features(0).is_none_or(|has| !has.contains(gst_allocators::CAPS_FEATURE_MEMORY_DMABUF));
        let pool = self.session().ok().filter(|_| wants_pool && is_plain).map(|session| Pool::new(&session.connection));
        pool.iter().try_for_each(|pool| pool.configure(&caps, BUFFERS_HELD, false)).map_err(failed)?;
        query.add_allocation_pool(pool.as_ref(), size, BUFFERS_HELD, 0);
        query.add_allocation_meta::<VideoMeta>(None);
        query.add_allocation_meta::<VideoCropMeta>(None);
        Ok(())
    }

    fn render(&self, buffer: &gst::Buffer) -> Result<gst::FlowSuccess, gst::FlowError> {
        if lock(&self.prerolled).take().is_none_or(|prerolled| prerolled.as_ptr() != buffer.as_ptr()) {
            let session = self.session()?;
            let rendered = session.render(self.obj().upcast_ref(), self.frame(buffer)?, &|| self.go_on());
            rendered.map_err(|halt| session.report(halt))?;
        }
        Ok(gst::FlowSuccess::Ok)
    }

    fn event(&self, event: gst::Event) -> bool {
        let Ok(session) = self.session() else { return self.parent_event(event) };
        match event.type_() {
            gst::EventType::Eos => {
                session.finish(&|| self.go_on()).map_err(|halt| session.report(halt)).is_ok()
                    && self.parent_event(event)
            }
            // The start frees buffers that upstream may be waiting for. The stop catches a frame that was on its way.
            gst::EventType::FlushStart | gst::EventType::FlushStop => {
                let handled = self.parent_event(event);
                lock(&self.prerolled).take();
                let flushed = session.stream().flush();
                flushed.map_err(|error| session.report(error)).is_ok() && handled
            }
            _ => self.parent_event(event),
        }
    }

    fn query(&self, query: &mut gst::QueryRef) -> bool {
        if let (gst::QueryView::Drain(_), Ok(session)) = (query.view(), self.session()) {
            let is_flushing = || self.obj().sink_pad().pad_flags().contains(gst::PadFlags::FLUSHING);
            if let Err(halt) = session.drain(&|| if is_flushing() { Err(gst::FlowError::Flushing) } else { Ok(()) }) {
                let _ = session.report(halt);
            }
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
            let session = self.session()?;
            session.preroll(self.obj().upcast_ref(), self.frame(buffer)?).map_err(|halt| session.report(halt))?;
        }
        Ok(gst::FlowSuccess::Ok)
    }
}
