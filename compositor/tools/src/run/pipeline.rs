//! Takes frames from the compositor, and hashes, saves and judges a few at a time.
//!
//! Each frame gets a thread, whose handle goes down a short channel to the collector. That keeps the frames in order
//! and bounds the memory: when the channel is full, no frame is asked for, and the virtual clock waits.

use std::io::{IsTerminal, Write};
use std::thread::ScopedJoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use imagepipe_pictures::Picture;
use imagepipe_sdk::{Connection, ErrorKind, RecordedFrame};

use super::folder::{FrameFolder, Update, frame_name};
use super::goldens::{Fault, Goldens, Verdict};
use super::list::{self, Entry};
use crate::text::counted;

const MOST_WORKERS: usize = 6;

/// What is to be done with each frame.
#[derive(Default)]
pub struct Pipeline {
    pub frames: Option<FrameFolder>,
    pub update: Option<Update>,
    pub goldens: Option<Goldens>,
}

#[derive(Default)]
pub struct Recording {
    pub list: Vec<Entry>,
    pub verdict: Verdict,
}

type Worker<'scope> = ScopedJoinHandle<'scope, anyhow::Result<(Entry, Option<Fault>)>>;

impl Pipeline {
    pub fn is_wanted(&self) -> bool {
        self.frames.is_some() || self.update.is_some() || self.goldens.is_some()
    }

    /// Returns once the recording has been stopped and its last frame dealt with, or at the first error.
    pub fn run(&self, connection: &Connection) -> anyhow::Result<Recording> {
        let result = self.record(connection);
        // A recorder that has given up must not hold the clock.
        connection.close();
        result
    }

    fn record(&self, connection: &Connection) -> anyhow::Result<Recording> {
        self.frames.as_ref().map(FrameFolder::clear).transpose()?;
        let recording = std::thread::scope(|scope| {
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            let (sender, workers) = crossbeam_channel::bounded(cores.min(MOST_WORKERS) - 1);
            let fetcher = scope.spawn(move || {
                for number in 1.. {
                    let frame = match connection.next_frame().and_then(|frame| frame.wait()) {
                        Err(error) if error.kind() == Some(ErrorKind::Ended) => break,
                        frame => frame?,
                    };
                    if sender.send(scope.spawn(move || self.process(number, frame))).is_err() {
                        break;
                    }
                }
                anyhow::Ok(())
            });
            let recording = collect(workers.into_iter()).inspect_err(|_| connection.close())?;
            join(fetcher)?.context("the recording broke off")?;
            anyhow::Ok(recording)
        })?;
        self.frames.as_ref().map(|folder| list::write(folder.path(), &recording.list)).transpose()?;
        Ok(recording)
    }

    fn process(&self, number: usize, frame: RecordedFrame) -> anyhow::Result<(Entry, Option<Fault>)> {
        if frame.dropped > 0 {
            bail!("lost {}, since --clock real cannot wait for the recording", counted(frame.dropped, "frame"));
        }
        let mut entry = Entry::new(frame_name(number), frame.time, &frame.picture);
        let goldens = self.goldens.as_ref().filter(|goldens| !goldens.vouches_for(&entry, &frame.picture));
        if goldens.is_none() && self.frames.is_none() && self.update.is_none() {
            return Ok((entry, None));
        }
        let picture = Picture::from_bgra_rows(frame.picture.width(), frame.picture.bgra_rows());
        let saved = self.frames.as_ref().map(|folder| folder.save(&entry.file, &picture)).transpose()?;
        let staged = self.update.as_ref().map(|update| update.stage(&entry.file, &picture)).transpose()?;
        if let Some(png) = staged.or(saved) {
            entry.add_hashes(&picture, &frame.picture, &png);
        }
        drop(frame);
        let fault = goldens.and_then(|goldens| goldens.judge(number, &entry, picture));
        Ok((entry, fault))
    }
}

fn join<T>(thread: ScopedJoinHandle<'_, T>) -> anyhow::Result<T> {
    thread.join().map_err(|_| anyhow!("a thread of the recorder panicked"))
}

fn collect<'scope>(workers: impl Iterator<Item = Worker<'scope>>) -> anyhow::Result<Recording> {
    let (mut recording, mut progress) = (Recording::default(), Progress::new());
    for worker in workers {
        let (entry, fault) = join(worker)??;
        recording.list.push(entry);
        fault.map(|fault| recording.verdict.add(fault)).transpose()?;
        progress.show(&recording.list);
    }
    Ok(recording)
}

/// A line on the terminal, once a run has taken a while.
struct Progress {
    /// `None` without a terminal.
    next: Option<Instant>,
    is_shown: bool,
}

impl Progress {
    fn new() -> Self {
        Self { next: std::io::stderr().is_terminal().then(|| Instant::now() + Duration::from_secs(1)), is_shown: false }
    }

    fn show(&mut self, list: &[Entry]) {
        if let (Some(first), Some(last)) = (list.first(), list.last())
            && self.next.is_some_and(|next| next <= Instant::now())
        {
            let seconds = last.time.saturating_sub(first.time) as f64 / 1e9;
            // The cursor goes back, so that the command's own output overwrites the line.
            let line = format!("\x1b[Kimagepipe: frame {}, {seconds:.1} s in\r", list.len());
            let _ = std::io::stderr().write_all(line.as_bytes());
            (self.next, self.is_shown) = (Some(Instant::now() + Duration::from_millis(200)), true);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_shown {
            let _ = std::io::stderr().write_all(b"\x1b[K");
        }
    }
}
