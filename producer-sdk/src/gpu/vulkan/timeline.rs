//! The batches that the SDK itself submits.
//!
//! Each signals the next value of one timeline semaphore. That says when what it used can be freed and, where no
//! sync_file can be had, when a thread should signal its fence.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::mpsc::{Sender, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

use ash::vk;
use imagepipe_vulkan::{Driver, Owned};

use super::semaphore;
use crate::gpu::scope::signalled;
use crate::gpu::{Doing, from_vulkan};
use crate::{Fence, Result};

/// A semaphore and its value, which is 0 for a binary one.
pub type Point = (vk::Semaphore, u64);
pub type Record<'a> = &'a dyn Fn(vk::CommandBuffer);
/// What must last until a batch has finished.
type Kept = Box<dyn Any + Send>;
/// What the CPU must do between the end of a batch and its fence. It says whether that went well.
pub type Sequel = Box<dyn FnOnce() -> bool + Send>;
/// A thread that signals each fence when the timeline reaches its value.
type Signaller = (Sender<(u64, Option<Sequel>, Fence)>, JoinHandle<()>);

pub struct Batch<'a> {
    pub waits: &'a [Point],
    pub record: Record<'a>,
    pub signals: &'a [Point],
    /// Whether others take the signals to mean that the commands are done. If not, they vouch only for the waits.
    #[cfg_attr(not(feature = "wgpu"), expect(dead_code))]
    pub is_fenced: bool,
    /// How many of the earlier batches are still running.
    pub unfinished: usize,
}

/// The way to a queue, which wgpu keeps to itself.
pub trait Submit: Send {
    fn submit(&mut self, batch: Batch<'_>) -> Result<()>;
}

/// What a batch's fence is made from.
#[derive(Clone, Copy, PartialEq)]
enum Signal {
    Unseen,
    Timeline,
    Binary(vk::Semaphore),
}

pub struct Timeline {
    pub driver: Arc<Driver>,
    /// Held by each thread that has yet to signal a timeline for a fence.
    pub relays: Arc<()>,
    state: Mutex<State>,
}

struct State {
    semaphore: Owned<vk::Semaphore>,
    submitted: u64,
    /// One for each of the latest batches.
    unfinished: VecDeque<Kept>,
    signaller: Option<Signaller>,
    /// Last, since it may be what keeps the device alive.
    queue: Box<dyn Submit>,
}

impl Timeline {
    pub fn new(driver: &Arc<Driver>, queue: Box<dyn Submit>) -> Result<Self> {
        let semaphore = semaphore::timeline(driver, 0)?;
        let state = Mutex::new(State { semaphore, submitted: 0, unfinished: VecDeque::new(), signaller: None, queue });
        Ok(Self { driver: driver.clone(), relays: Arc::default(), state })
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `kept` lasts until the waits are over. A fenced batch must follow before anything else that it uses is freed.
    pub fn submit(&self, waits: &[Point], record: Record<'_>, kept: Kept) -> Result<()> {
        self.lock().submit(waits, record, Signal::Unseen, kept)
    }

    /// The fence signals after this batch, and all earlier work on the queue.
    pub fn submit_for_fence(
        &self,
        waits: &[Point],
        record: Record<'_>,
        kept: Kept,
        sequel: Option<Sequel>,
    ) -> Result<Fence> {
        let mut state = self.lock();
        let Some(exported) = semaphore::exportable(&self.driver, &self.relays)?.filter(|_| sequel.is_none()) else {
            if state.signaller.is_none() {
                state.signaller = Some(start_signaller(&state.semaphore)?);
            }
            let (ours, theirs) = Fence::pair()?;
            state.submit(waits, record, Signal::Timeline, kept)?;
            // If the thread has died, dropping our end abandons the fence.
            let _ = state.signaller.as_ref().map(|(sender, _)| sender.send((state.submitted, sequel, ours)));
            return Ok(theirs);
        };
        let raw = *exported;
        state.submit(waits, record, Signal::Binary(raw), Box::new((kept, exported)))?;
        // SAFETY: its signal has been submitted, and the lock keeps it from being freed.
        unsafe { self.driver.export_sync_file(raw) }.map_err(from_vulkan)?.map_or_else(signalled, Fence::from_fd)
    }

    /// Waits for every batch, and frees what they used.
    pub fn finish(&self) {
        self.lock().finish();
    }
}

impl State {
    fn submit(&mut self, waits: &[Point], record: Record<'_>, signal: Signal, kept: Kept) -> Result<()> {
        // SAFETY: the semaphore is a timeline.
        let finished = unsafe { self.semaphore.driver().raw.get_semaphore_counter_value(*self.semaphore) };
        let unfinished = self.submitted.saturating_sub(finished.doing("say how far it has got")?) as usize;
        self.unfinished.drain(..self.unfinished.len().saturating_sub(unfinished));

        // The timeline is signalled last, so that its value vouches for the other semaphore too.
        let binary = if let Signal::Binary(binary) = signal { Some((binary, 0)) } else { None };
        let signals: Vec<_> = binary.into_iter().chain([(*self.semaphore, self.submitted + 1)]).collect();
        self.queue.submit(Batch {
            waits,
            record,
            signals: &signals,
            is_fenced: signal != Signal::Unseen,
            unfinished,
        })?;
        self.submitted += 1;
        self.unfinished.push_back(kept);
        Ok(())
    }

    fn finish(&mut self) {
        wait(self.semaphore.driver(), (*self.semaphore, self.submitted));
        self.unfinished.clear();
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.signaller.take() {
            drop(sender);
            let _ = thread.join();
        }
        self.finish();
    }
}

/// `false` if the device is lost.
fn wait(driver: &Driver, (semaphore, value): Point) -> bool {
    let (semaphores, values) = ([semaphore], [value]);
    let info = vk::SemaphoreWaitInfo::default().semaphores(&semaphores).values(&values);
    // SAFETY: the semaphore is a timeline, which `State` keeps until its thread has ended.
    unsafe { driver.raw.wait_semaphores(&info, u64::MAX) }.is_ok()
}

fn start_signaller(timeline: &Owned<vk::Semaphore>) -> Result<Signaller> {
    let (sender, fences) = channel::<(u64, Option<Sequel>, Fence)>();
    let (driver, semaphore) = (timeline.driver().clone(), **timeline);
    let thread = std::thread::Builder::new().name("imagepipe-gpu".into()).spawn(move || {
        for (value, sequel, fence) in fences {
            // Otherwise closing the socket tells its peer that the work will never be done.
            if wait(&driver, (semaphore, value)) && sequel.is_none_or(|sequel| sequel()) {
                let _ = fence.signal();
            }
        }
    })?;
    Ok((sender, thread))
}
