//! The compositor sends a frame only when the picture changes, while Y4M has one for every refresh. So a picture is
//! repeated until the next is due. A recorder that is behind repeats nothing, since that would put it further behind.

use std::fs::File;
use std::io::Write;
use std::time::Duration;

use anyhow::bail;
use imagepipe_sdk::{ColorSpace, RecordedFrame, Time};

use super::encode;
use crate::y4m::usual_color_space;

/// How far behind a real clock the recorder can be and still repeat a picture.
const MOST_BEHIND: Duration = Duration::from_millis(500);
/// A virtual clock can jump by days, which would fill the disk.
const LONGEST_VIRTUAL_STILL: Duration = Duration::from_secs(10);

pub struct Video {
    file: File,
    size: (u32, u32),
    color_space: ColorSpace,
    pub is_real_time: bool,
    start: Time,
    interval: Duration,
    /// In refreshes from the start: where the next frame belongs, and where the video ends.
    pub next: u64,
    pub length: u64,
    /// The latest picture, encoded.
    frame: Vec<u8>,
    pub written: u64,
    pub dropped: u64,
}

impl Video {
    pub fn new(
        file: File,
        first: &RecordedFrame,
        color_space: Option<ColorSpace>,
        duration: Option<Duration>,
        is_real_time: bool,
    ) -> Self {
        let size = (first.picture.width(), first.picture.height());
        Self {
            file,
            size,
            color_space: color_space.unwrap_or(usual_color_space(size.0, size.1, false)),
            is_real_time,
            start: first.time,
            interval: first.interval,
            next: 0,
            length: duration.map_or(u64::MAX, |duration| refreshes(duration, first.interval).max(1)),
            frame: Vec::new(),
            written: 0,
            dropped: 0,
        }
    }

    pub fn begin(&mut self, first: RecordedFrame) -> anyhow::Result<()> {
        self.file.write_all(encode::header(&first.picture, first.interval, self.color_space).as_bytes())?;
        self.add(first)
    }

    pub fn refresh_at(&self, time: Time) -> u64 {
        refreshes(time.since(self.start), self.interval)
    }

    pub fn add(&mut self, frame: RecordedFrame) -> anyhow::Result<()> {
        let (width, height) = (frame.picture.width(), frame.picture.height());
        if (width, height) != self.size {
            bail!("the output has changed to {width}x{height}, and a Y4M video cannot change its size");
        }
        let refresh = self.refresh_at(frame.time);
        if frame.dropped > 0 {
            // Which refreshes had the lost pictures is not known, so none of them gets the old one.
            let gap = refresh.min(self.length).saturating_sub(self.next);
            (self.next, self.dropped) = (self.next + gap, self.dropped + gap.max(1));
        }
        self.repeat_until(refresh)?;
        if self.next < self.length {
            encode::encode(&frame.picture, self.color_space, &mut self.frame);
            self.write()?;
        }
        Ok(())
    }

    /// Gives the latest picture to the refreshes before `refresh`, or counts them as dropped.
    pub fn repeat_until(&mut self, refresh: u64) -> std::io::Result<()> {
        let end = refresh.min(self.length);
        while self.next < end {
            let oldest = match self.is_real_time {
                true => self.refresh_at(imagepipe_sdk::now() - MOST_BEHIND).min(end),
                false => end.saturating_sub(refreshes(LONGEST_VIRTUAL_STILL, self.interval)),
            };
            if self.next < oldest {
                (self.next, self.dropped) = (oldest, self.dropped + oldest - self.next);
            } else {
                self.write()?;
            }
        }
        Ok(())
    }

    fn write(&mut self) -> std::io::Result<()> {
        self.file.write_all(&self.frame)?;
        (self.next, self.written) = (self.next + 1, self.written + 1);
        Ok(())
    }
}

/// To the nearest.
fn refreshes(duration: Duration, interval: Duration) -> u64 {
    duration.div_duration_f64(interval).round() as u64
}
