//! One connection to the compositor. Whatever waits for an answer runs on a thread of its own, so that a compositor
//! that has frozen keeps nobody from giving up.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use imagepipe_sdk::{Buffer, Connection, LayerChanges, Time};

use crate::counts::Counts;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::pool::{Pool, allocate};
use crate::releases::Releases;
use crate::stream::{Stream, When};
use crate::support::lock;

/// How soon a wait for the compositor notices a flush or a change of state.
pub const PATIENCE: Duration = Duration::from_millis(10);
/// Upstream cannot be interrupted while it waits for a buffer.
const LONGEST_ALLOCATION: Duration = Duration::from_secs(1);
/// More unanswered placements than this could fill the socket, and sending would then block.
const MOST_UNANSWERED: usize = 32;

/// Why a frame or an event went no further.
pub enum Halt {
    Failed(Error),
    Interrupted(gst::FlowError),
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

/// Asked during a wait. It may block while the pipeline is paused, and fails if the wait must be given up.
pub type GoOn<'a> = &'a dyn Fn() -> Result<(), gst::FlowError>;

/// `None` ends the thread.
type Job = Option<Box<dyn FnOnce(&mut Stream) + Send>>;

#[derive(Default)]
struct Placing {
    unanswered: usize,
    held_back: Option<LayerChanges>,
}

pub struct Pipe {
    pub connection: Arc<Connection>,
    pub releases: Arc<Releases>,
    pub has_virtual_clock: bool,
    jobs: mpsc::Sender<Job>,
    thread: Mutex<Option<JoinHandle<()>>>,
    placing: Mutex<Placing>,
}

impl Pipe {
    /// This waits for the compositor.
    pub fn open(socket: Option<String>, output: String, counts: Arc<Counts>) -> Result<Self> {
        let connection = Arc::new(socket.map_or_else(Connection::connect, Connection::connect_to_path)?);
        connection.configure(&LayerChanges::default().output(output))?;
        let has_virtual_clock = connection.timing(0)?.virtual_clock;
        let (releases, (jobs, queue)) = (Arc::new(Releases::new(connection.clone())?), mpsc::channel::<Job>());
        let mut stream = Stream::new(connection.clone(), releases.clone(), counts);
        let work = move || queue.into_iter().map_while(|job| job).for_each(|job| job(&mut stream));
        let thread = Mutex::new(Some(std::thread::Builder::new().name("imagepipe-calls".into()).spawn(work)?));
        Ok(Self { connection, releases, has_virtual_clock, jobs, thread, placing: Mutex::default() })
    }

    /// Returns once every buffer has been let go.
    pub fn close(&self) {
        self.connection.close();
        let _ = self.jobs.send(None);
        if let Some(thread) = lock(&self.thread).take() {
            let _ = thread.join();
        }
        self.releases.release_all();
    }

    /// Jobs run in the order given.
    pub fn post(&self, job: impl FnOnce(&mut Stream) + Send + 'static) {
        let _ = self.jobs.send(Some(Box::new(job)));
    }

    /// A job whose wait is given up still runs.
    pub fn run<T: Send + 'static>(
        &self,
        go_on: GoOn<'_>,
        job: impl FnOnce(&mut Stream) -> Result<T> + Send + 'static,
    ) -> Result<T, Halt> {
        let (done, outcome) = mpsc::channel();
        self.post(move |stream| drop(done.send(job(stream))));
        loop {
            match outcome.recv_timeout(PATIENCE) {
                Ok(outcome) => return Ok(outcome?),
                Err(RecvTimeoutError::Timeout) => go_on().map_err(Halt::Interrupted)?,
                Err(RecvTimeoutError::Disconnected) => return Err(imagepipe_sdk::Error::Disconnected.into()),
            }
        }
    }

    pub fn allocate(&self, size: u64) -> Option<Buffer> {
        let (connection, asked) = (self.connection.clone(), Instant::now());
        let go_on = || if asked.elapsed() < LONGEST_ALLOCATION { Ok(()) } else { Err(gst::FlowError::Flushing) };
        self.run(&go_on, move |_| allocate(&connection, size)).ok()?
    }

    /// Sends a whole placement that cannot be refused, and does not wait.
    pub fn place(self: &Arc<Self>, layer: LayerChanges) {
        let mut placing = lock(&self.placing);
        placing.held_back = Some(layer);
        self.send_placement(&mut placing);
    }

    fn send_placement(self: &Arc<Self>, placing: &mut Placing) {
        let Some(layer) = placing.held_back.take_if(|_| placing.unanswered < MOST_UNANSWERED) else { return };
        let (Ok(reply), this) = (self.connection.start_configuring(&layer), self.clone()) else { return };
        placing.unanswered += 1;
        self.post(move |_| {
            let _ = reply.wait();
            let mut placing = lock(&this.placing);
            placing.unanswered -= 1;
            this.send_placement(&mut placing);
        });
    }

    /// Waits until fewer than `count` presents are queued. Returns the display time of the one that it waited for.
    pub fn wait_for_fewer_than(&self, count: usize, go_on: GoOn<'_>) -> Result<Option<Time>, Halt> {
        let Some(reply) = self.run(go_on, move |stream| Ok(stream.reply_from_end(count)))? else { return Ok(None) };
        loop {
            let answer = reply.wait_timeout(PATIENCE)?;
            // A flush answers presents too, and must not be taken for room in the queue.
            go_on().map_err(Halt::Interrupted)?;
            if let Some(info) = answer {
                return Ok(Some(info.time));
            }
        }
    }

    /// Returns once the last frame has reached the display.
    pub fn finish(&self, go_on: GoOn<'_>) -> Result<(), Halt> {
        if let Some(shown) = self.wait_for_fewer_than(1, go_on)?.filter(|_| !self.has_virtual_clock) {
            self.connection.sleep(shown.since(imagepipe_sdk::now()))?;
        }
        Ok(())
    }

    /// Gives upstream all of its own buffers back, by putting a copy of the last one on screen.
    pub fn drain(&self, go_on: GoOn<'_>) -> Result<(), Halt> {
        let is_upstreams = |frame: &Frame| !Pool::made(&frame.buffer);
        self.wait_for_fewer_than(1, go_on)?;
        if let Some(frame) = self.releases.newest().filter(is_upstreams) {
            self.run(go_on, move |stream| stream.present_copy(&frame, When::Now))?;
        }
        while self.releases.holds_any(is_upstreams) {
            go_on().map_err(Halt::Interrupted)?;
            self.connection.sleep(PATIENCE)?;
        }
        Ok(())
    }
}
