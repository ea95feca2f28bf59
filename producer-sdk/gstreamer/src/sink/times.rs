//! When the pipeline wants a buffer seen.

use gst::prelude::*;
use gst_base::prelude::*;

use crate::stream::When;

pub fn running_time(sink: &gst_base::BaseSink, buffer: &gst::BufferRef) -> Option<gst::ClockTime> {
    let segment = sink.segment().downcast::<gst::ClockTime>().ok()?;
    let start = buffer.pts()?;
    let (start, end) = segment.clip(start, buffer.duration().and_then(|duration| start.checked_add(duration)))?;
    // Backwards, a frame begins at its end.
    segment.to_running_time(if segment.rate() < 0.0 && buffer.duration().is_some() { end } else { start })
}

/// The base class has waited for this same time, less `render-delay`.
pub fn on_clock(sink: &gst_base::BaseSink, buffer: &gst::BufferRef) -> Option<When> {
    let clock = sink.clock().filter(|_| sink.is_sync())?;
    let due = sink.base_time()?.checked_add(running_time(sink, buffer)?)?.checked_add(sink.latency())?;
    let due = due.nseconds().saturating_add_signed(sink.ts_offset()).min(gst::ClockTime::MAX.nseconds());
    Some(When::OnClock(clock, gst::ClockTime::from_nseconds(due)))
}
