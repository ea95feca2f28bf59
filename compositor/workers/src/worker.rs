use std::sync::OnceLock;

use crossbeam_channel::Sender;

/// How much a polite worker's niceness rises. It then gets a quarter of a core that something else wants too.
const POLITENESS: i32 = 5;

type Job = Box<dyn FnOnce() + Send>;

/// A thread that runs jobs in order. It starts with the first, and ends after the last once this is dropped.
#[derive(Debug)]
pub struct Worker {
    name: &'static str,
    polite: bool,
    jobs: OnceLock<Option<Sender<Job>>>,
}

impl Worker {
    pub const fn new(name: &'static str) -> Self {
        Self { name, polite: false, jobs: OnceLock::new() }
    }

    /// One that gives way to the threads that frames depend on.
    pub const fn polite(name: &'static str) -> Self {
        Self { name, polite: true, jobs: OnceLock::new() }
    }

    /// Where no thread can be started, the caller does the job: late is better than never.
    pub fn run(&self, job: impl FnOnce() + Send + 'static) {
        match self.jobs.get_or_init(|| self.start()) {
            Some(jobs) => jobs.send(Box::new(job)).unwrap_or_else(|unsent| unsent.0()),
            None => job(),
        }
    }

    fn start(&self) -> Option<Sender<Job>> {
        let (jobs, queue) = crossbeam_channel::unbounded::<Job>();
        let polite = self.polite;
        let work = move || {
            if polite {
                // On Linux this is the thread's own.
                let _ = rustix::process::nice(POLITENESS);
            }
            queue.iter().for_each(|job| job());
        };
        std::thread::Builder::new().name(self.name.into()).spawn(work).ok().map(|_| jobs)
    }
}
