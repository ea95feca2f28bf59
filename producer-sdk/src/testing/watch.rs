//! Follows what an output shows.

use std::time::{Duration, Instant};

use imagepipe_pictures::Picture;

use crate::{Capture, Connection, Error, Pending, RecordOptions, RecordedFrame, Region, Result, Rights};

/// For the compositor's answers, however short the wait is.
const LEAST_PATIENCE: Duration = Duration::from_secs(10);

pub(super) struct Watch {
    /// The latest, of the region alone.
    pub picture: Picture,
    pub output_size: (u32, u32),
    /// Its own, so that the caller's can record too, and so that dropping it ends the recording.
    connection: Connection,
    next: Pending<RecordedFrame>,
    region: Option<Region>,
    started: Instant,
    changed: Instant,
    timeout: Duration,
}

impl Watch {
    pub fn start(parent: &Connection, output: &str, region: Option<Region>, timeout: Duration) -> Result<Self> {
        let (started, connection) = (Instant::now(), Connection::from_socket(parent.new_socket(Rights::Full)?)?);
        connection.set_timeout(timeout.max(LEAST_PATIENCE));
        connection.start_recording(&RecordOptions::default().output(output))?;
        let first = connection.next_frame()?.wait()?.picture;
        let (picture, output_size) = (read(&first, region)?, (first.width(), first.height()));
        let next = connection.next_frame()?;
        Ok(Self { picture, output_size, connection, next, region, started, changed: Instant::now(), timeout })
    }

    pub fn still_for(&self) -> Duration {
        self.changed.elapsed()
    }

    pub fn is_late(&self) -> bool {
        self.started.elapsed() >= self.timeout
    }

    /// Waits until there is a new frame, the picture has been still for `enough`, or the time is up.
    pub fn follow(&mut self, enough: Duration) -> Result<()> {
        let wait = enough.saturating_sub(self.still_for()).min(self.timeout.saturating_sub(self.started.elapsed()));
        if let Some(frame) = self.next.wait_timeout(wait)? {
            self.next = self.connection.next_frame()?;
            let picture = read(&frame.picture, self.region)?;
            if picture != self.picture {
                (self.picture, self.changed) = (picture, Instant::now());
            }
        }
        Ok(())
    }
}

fn read(capture: &Capture, region: Option<Region>) -> Result<Picture> {
    cut(Picture::from_bgra_rows(capture.width(), capture.bgra_rows()), region)
}

pub(super) fn cut(whole: Picture, region: Option<Region>) -> Result<Picture> {
    let Some(Region { x, y, width, height, .. }) = region else { return Ok(whole) };
    let fits =
        |start: u32, length: u32, room: u32| length > 0 && start.checked_add(length).is_some_and(|end| end <= room);
    if !fits(x, width, whole.width()) || !fits(y, height, whole.height()) {
        let size = format!("{}x{}", whole.width(), whole.height());
        return Err(Error::InvalidInput(format!(
            "the region {x},{y},{width}x{height} is no part of the {size} output"
        )));
    }
    Ok(Picture::from_fn(width, height, |column, row| whole.pixels()[((y + row) * whole.width() + x + column) as usize]))
}
