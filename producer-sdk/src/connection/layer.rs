use imagepipe_protocol::wire::{LAYER, PresentExtras};
use zbus::message::Body;

use super::pipe::presentation_info;
use super::{Connection, Pending, parse};
use crate::fence::{descriptors, sync_points};
use crate::{Error, Feedback, Fence, ImageId, LayerChanges, PresentOptions, PresentationInfo, Result, Time, Timing};

/// `org.imagepipe.Layer1`: placement and timing.
impl Connection {
    /// Changes where the pipe's image goes, from the next refresh.
    pub fn configure(&self, changes: &LayerChanges) -> Result<()> {
        self.start_configuring(changes)?.wait()
    }

    /// As [`configure`](Self::configure), without waiting for the reply.
    pub fn start_configuring(&self, changes: &LayerChanges) -> Result<Pending<()>> {
        self.request(LAYER, "Configure", &(changes.to_dict(),), |_| Ok(()))
    }

    /// [`present_image`](Self::present_image) with layer changes, damage or a request for feedback.
    pub fn present(
        &self,
        image: ImageId,
        time: Time,
        acquire: &[&Fence],
        release: &[&Fence],
        options: &PresentOptions,
    ) -> Result<Pending<PresentationInfo>> {
        let extras = PresentExtras {
            options: options.clone(),
            acquire_points: sync_points(acquire),
            release_points: sync_points(release),
        };
        let arguments = (image.0, time.as_nanos(), descriptors(acquire), descriptors(release), extras.to_dict());
        self.request(LAYER, "Present", &arguments, presentation_info)
    }

    /// The oldest feedback that has come and not been taken. The latest 4,096 are kept.
    pub fn take_feedback(&self) -> Option<Feedback> {
        let mut state = self.link.lock();
        state.exchange();
        state.feedback.pop_front()
    }

    /// As [`take_feedback`](Self::take_feedback), but blocks until there is one.
    pub fn wait_for_feedback(&self) -> Result<Feedback> {
        self.link.wait(self.link.deadline(), &[], |state| state.feedback.pop_front())?.ok_or(Error::TimedOut)
    }

    /// The compositor's time, and its next `count` refreshes (64 at most).
    pub fn timing(&self, count: u32) -> Result<Timing> {
        let decode = |body: &Body| Timing::from_dict(&parse(body)?).map_err(Error::malformed);
        self.request(LAYER, "GetTiming", &(count,), decode)?.wait()
    }

    /// Skips every queued present and drops its layer changes, as for a seek. The next present may have any time.
    pub fn flush(&self) -> Result<()> {
        self.call(LAYER, "Flush", &())
    }
}
