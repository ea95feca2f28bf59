//! What a client waits to hear about a commit.

use std::time::Duration;

use imagepipe_sdk::Time;
use smithay::output::Output;
use smithay::reexports::wayland_protocols::wp::presentation_time::server::wp_presentation_feedback::Kind;
use smithay::wayland::presentation::{PresentationFeedbackCallback, Refresh};
use wayland_server::protocol::wl_callback::WlCallback;

/// Dropping it answers them, so no client is left waiting.
#[derive(Default)]
pub struct Waiters {
    pub callbacks: Vec<WlCallback>,
    pub feedbacks: Vec<PresentationFeedbackCallback>,
}

impl Waiters {
    pub fn is_empty(&self) -> bool {
        self.callbacks.is_empty() && self.feedbacks.is_empty()
    }

    /// Tells the client to draw its next frame.
    pub fn call_back(&mut self, time: Time) {
        let milliseconds = (time.as_nanos() / 1_000_000) as u32;
        self.callbacks.drain(..).for_each(|callback| callback.done(milliseconds));
    }

    pub fn presented(&mut self, output: &Output, time: Time, interval: Duration, zero_copy: bool) {
        let kind = if zero_copy { Kind::Vsync | Kind::ZeroCopy } else { Kind::Vsync };
        for feedback in self.feedbacks.drain(..) {
            feedback.presented(output, Duration::from_nanos(time.as_nanos()), Refresh::Fixed(interval), 0, kind);
        }
    }

    pub fn discarded(&mut self) {
        self.feedbacks.drain(..).for_each(PresentationFeedbackCallback::discarded);
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        self.discarded();
        if !self.callbacks.is_empty() {
            self.call_back(imagepipe_sdk::now());
        }
    }
}
