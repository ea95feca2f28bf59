//! Pipelines in the test's own process.

use std::os::fd::{IntoRawFd, OwnedFd};
use std::sync::Once;

use crate::{Compositor, PATIENCE, Rgb};
use gst::prelude::*;
use gst_allocators::prelude::*;
use gst_allocators::{DmaBufAllocator, FdAllocator, FdMemoryFlags};
use imagepipe_sdk::MemoryKind;

use super::Counts;

const ENDINGS: &[gst::MessageType] = &[gst::MessageType::Eos, gst::MessageType::Error];

fn outcome(ending: gst::Message) -> Result<(), String> {
    match ending.view() {
        gst::MessageView::Error(error) => Err(error.error().to_string()),
        _ => Ok(()),
    }
}

fn init() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        gst::init().unwrap();
        gst::glib::log_set_always_fatal(gst::glib::LogLevels::LEVEL_CRITICAL);
        gstimagepipe::plugin_register_static().unwrap();
    });
}

/// A pipeline whose sink is the pipe `sink`.
pub struct Pipeline {
    pub pipeline: gst::Pipeline,
    pub sink: gst::Element,
}

impl Pipeline {
    /// `upstream` ends in `!`, or is empty.
    pub fn new(compositor: &Compositor, upstream: &str, properties: &str) -> Self {
        init();
        let description = format!("pipeline. ( {upstream} imagepipesink name=sink {properties} )");
        let pipeline: gst::Pipeline = gst::parse::launch(&description).unwrap().downcast().unwrap();
        let sink = pipeline.by_name("sink").unwrap();
        sink.set_property("socket", compositor.socket().to_str().unwrap());
        Self { pipeline, sink }
    }

    #[track_caller]
    pub fn enter(&self, state: gst::State) {
        self.pipeline.set_state(state).unwrap();
        self.settle();
    }

    #[track_caller]
    pub fn settle(&self) {
        let (change, ..) = self.pipeline.state(gst::ClockTime::try_from(PATIENCE).unwrap());
        assert!(change.is_ok_and(|change| change != gst::StateChangeSuccess::Async), "{:?}", self.ending_so_far());
    }

    /// The end of the stream, or the text of an error.
    #[track_caller]
    pub fn ending(&self) -> Result<(), String> {
        let message = self.pipeline.bus().unwrap().timed_pop_filtered(gst::ClockTime::try_from(PATIENCE).ok(), ENDINGS);
        outcome(message.expect("an error or the end of the stream"))
    }

    pub fn ending_so_far(&self) -> Option<Result<(), String>> {
        self.pipeline.bus().unwrap().pop_filtered(ENDINGS).map(outcome)
    }

    /// The text of the next one.
    #[track_caller]
    pub fn warning(&self) -> String {
        let patience = gst::ClockTime::try_from(PATIENCE).ok();
        let message = self.pipeline.bus().unwrap().timed_pop_filtered(patience, &[gst::MessageType::Warning]);
        let Some(gst::MessageView::Warning(warning)) = message.as_ref().map(|it| it.view()) else {
            panic!("no warning")
        };
        warning.error().to_string()
    }

    /// With `playbin` in place of a pipeline of the test's own.
    pub fn playbin(compositor: &Compositor, file: &std::path::Path) -> Self {
        init();
        let sink = gst::ElementFactory::make("imagepipesink").name("sink").build().unwrap();
        sink.set_property("socket", compositor.socket().to_str().unwrap());
        let playbin = gst::ElementFactory::make("playbin").property("uri", format!("file://{}", file.display()));
        let playbin = playbin.property("video-sink", &sink).property_from_str("flags", "video+native-video");
        Self { pipeline: playbin.build().unwrap().downcast().unwrap(), sink }
    }

    pub fn counts(&self) -> Counts {
        let count = |name| self.sink.property(name);
        Counts { presents: count("presents"), copies: count("copies"), imports: count("imports") }
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let _ = self.pipeline.set_state(gst::State::Null);
    }
}

/// A playing sink, with the test as its upstream. A push returns once the frame is presented.
pub struct Feed {
    pub pad: gst::Pad,
    pipeline: Pipeline,
}

impl Feed {
    pub fn new(compositor: &Compositor, properties: &str, caps: &str) -> Self {
        let pipeline = Pipeline::new(compositor, "", &format!("async=false {properties}"));
        let pad = gst::Pad::new(gst::PadDirection::Src);
        pad.link_full(&pipeline.sink.static_pad("sink").unwrap(), gst::PadLinkCheck::empty()).unwrap();
        pad.set_active(true).unwrap();
        pipeline.enter(gst::State::Playing);
        assert!(pad.push_event(gst::event::StreamStart::new("test")));
        assert!(pad.push_event(gst::event::Caps::new(&caps.parse().unwrap())));
        assert!(pad.push_event(gst::event::Segment::new(&gst::FormattedSegment::<gst::ClockTime>::new())));
        Self { pad, pipeline }
    }

    /// As frame `number` of 60 a second.
    #[track_caller]
    pub fn push(&self, number: u64, mut buffer: gst::Buffer) {
        buffer.make_mut().set_pts(frame_time(number));
        let flow = self.pad.push(buffer);
        assert!(flow.is_ok(), "{flow:?}: {:?}", self.ending_so_far());
    }
}

impl std::ops::Deref for Feed {
    type Target = Pipeline;

    fn deref(&self) -> &Pipeline {
        &self.pipeline
    }
}

pub fn frame_time(number: u64) -> gst::ClockTime {
    gst::ClockTime::SECOND * number / 60
}

pub fn video_caps(format: &str, width: u32, height: u32) -> String {
    format!("video/x-raw,format={format},width={width},height={height},framerate=60/1")
}

/// The bytes of a BGRx picture of 64x48.
pub fn solid([red, green, blue]: Rgb) -> Vec<u8> {
    [blue, green, red, 0].repeat(64 * 48)
}

/// The descriptor as a decoder or a camera would wrap it.
pub fn memory(fd: OwnedFd, kind: MemoryKind, size: u64) -> gst::Memory {
    let (fd, size, flags) = (fd.into_raw_fd(), size as usize, FdMemoryFlags::empty());
    // SAFETY: the memory takes over a descriptor that nothing else owns.
    unsafe {
        match kind {
            MemoryKind::DmaBuf => DmaBufAllocator::new().alloc_dmabuf_with_flags(fd, size, flags),
            _ => FdAllocator::new().alloc_fd(fd, size, flags),
        }
    }
    .unwrap()
}
