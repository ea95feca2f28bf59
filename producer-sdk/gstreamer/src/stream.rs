//! The presents of one pipe. Nothing here waits for a refresh.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use imagepipe_sdk::{Connection, LayerChanges, Pending, PresentOptions, PresentationInfo, Rotation, Time};

use crate::copies::Copies;
use crate::counts::Counts;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::imports::{Image, Imports};
use crate::releases::Releases;
use crate::support::LOG;
use crate::timeline::Timeline;

pub type Reply = Pending<PresentationInfo>;

pub enum When {
    Now,
    /// When the pipeline's clock reads this.
    OnClock(gst::Clock, gst::ClockTime),
    /// At this running time, on the compositor's virtual clock.
    Virtual(gst::ClockTime),
}

pub struct Stream {
    connection: Arc<Connection>,
    releases: Arc<Releases>,
    imports: Imports,
    copies: Copies,
    timeline: Timeline,
    /// Those that may not have been answered, and always the newest.
    replies: VecDeque<Reply>,
    latest_time: Time,
    /// The newest present with a release fence.
    fenced: Option<(Image, Reply)>,
    /// That of the newest present.
    rotation: Option<Rotation>,
    counts: Arc<Counts>,
}

impl Stream {
    pub fn new(connection: Arc<Connection>, releases: Arc<Releases>, counts: Arc<Counts>) -> Self {
        Self {
            imports: Imports::new(connection.clone(), counts.clone()),
            copies: Copies::new(connection.clone()),
            connection,
            releases,
            timeline: Timeline::default(),
            replies: VecDeque::new(),
            latest_time: Time::ASAP,
            fenced: None,
            rotation: None,
            counts,
        }
    }

    /// The reply that must come before fewer than `count` presents are queued.
    pub fn reply_from_end(&self, count: usize) -> Option<Reply> {
        self.replies.get(self.replies.len().checked_sub(count)?).cloned()
    }

    pub fn present(&mut self, frame: Frame, when: When) -> Result<()> {
        match self.image(&frame)? {
            Some(image) => self.queue(frame, image, when),
            None => self.present_copy(&frame, when),
        }
    }

    pub fn present_copy(&mut self, frame: &Frame, when: When) -> Result<()> {
        gst::log!(LOG, "copying {:?}", frame.buffer);
        let copy = frame.copy(&mut self.copies)?;
        self.counts.copies.fetch_add(1, Relaxed);
        let image = self.image(&copy)?;
        self.queue(copy, image.ok_or_else(|| Error::Frame("the compositor takes no more memory".into()))?, when)
    }

    /// Drops what is queued. The picture stays.
    pub fn flush(&mut self) -> Result<()> {
        self.fenced.take_if(|(_, reply)| !matches!(reply.try_wait(), Ok(Some(_))));
        self.replies.clear();
        (self.timeline, self.latest_time, self.rotation) = (Timeline::default(), Time::ASAP, None);
        Ok(self.connection.flush()?)
    }

    /// For when upstream is about to free its buffers.
    pub fn forget_memory(&mut self) -> Result<()> {
        self.copies.clear();
        Ok(self.imports.forget_all()?)
    }

    fn image(&mut self, frame: &Frame) -> Result<Option<Image>> {
        Ok(frame.in_files().map_or(Ok(None), |in_files| self.imports.image(&in_files))?)
    }

    fn queue(&mut self, frame: Frame, image: Image, when: When) -> Result<()> {
        let time = match when {
            When::Now => Time::ASAP,
            When::OnClock(clock, due) => self.timeline.real(&clock, due),
            When::Virtual(running_time) => self.timeline.on_virtual_clock(running_time, &self.connection.timing(1)?),
        };
        // The compositor closes a pipe whose times go backwards.
        self.latest_time = self.latest_time.max(time);
        // No present is released while its bytes are shown again, so the fences of a still picture would pile up. The
        // first one's covers them all.
        let repeated = self.fenced.as_ref().is_some_and(|(fenced, _)| fenced.bytes == image.bytes);
        let mut turn = LayerChanges::default();
        turn.rotation = Some(frame.rotation).filter(|&rotation| self.rotation.replace(rotation) != Some(rotation));
        let options = PresentOptions::default().layer(turn);
        let release = if repeated { None } else { Some(self.releases.hold(frame)?) };
        let reply = self.connection.present(image.id, self.latest_time, &[], release.as_ref().as_slice(), &options)?;
        if !repeated {
            self.fenced = Some((image, reply.clone()));
        }
        while self.replies.front().is_some_and(|oldest| matches!(oldest.try_wait(), Ok(Some(_)))) {
            self.replies.pop_front();
        }
        self.replies.push_back(reply);
        self.counts.presents.fetch_add(1, Relaxed);
        Ok(())
    }
}
