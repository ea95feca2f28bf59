//! A real compositor, and a bridge on a thread. Input goes through the compositor, as a device's would.

use std::collections::HashMap;
use std::io::{PipeWriter, Read, Write};
use std::os::fd::{AsFd, IntoRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Sender, channel};
use std::thread::JoinHandle;

use imagepipe_sdk::Input;
use imagepipe_sdk::testing::{Clock, Launcher, TestCompositor};
use imagepipe_wayland::{Bridge, Client, Options};

type Job = Box<dyn FnOnce(&mut Bridge) + Send>;

pub struct Server {
    jobs: Sender<Job>,
    /// A byte for each job. Closing it ends the thread.
    bell: PipeWriter,
    thread: JoinHandle<()>,
    compositor: TestCompositor,
    /// By the descriptor that the suite was given.
    clients: HashMap<RawFd, Client>,
}

impl Server {
    /// It runs the `imagepipe` that the SDK's `testing` finds.
    pub fn start() -> Self {
        let compositor = Launcher::new().clock(Clock::Real).output("1280x1024").start().expect("the compositor");
        let options = Options { address: Some(compositor.address()), floating: true, ..Options::default() };
        let ((jobs, queue), (mut rung, bell)) = (channel::<Job>(), std::io::pipe().expect("a pipe"));
        let thread = std::thread::spawn(move || {
            let mut bridge = Bridge::new(options, None).expect("the bridge");
            bridge.catch_up().expect("taking input");
            loop {
                bridge.run_until(rung.as_fd()).expect("serving");
                let Ok(()) = rung.read_exact(&mut [0]) else { return };
                queue.recv().expect("a job")(&mut bridge);
            }
        });
        Self { jobs, bell, thread, compositor, clients: HashMap::new() }
    }

    pub fn stop(self) {
        drop(self.bell);
        self.thread.join().expect("the bridge's thread");
    }

    fn call<T: Send + 'static>(&self, job: impl FnOnce(&mut Bridge) -> T + Send + 'static) -> T {
        let (answer, answered) = channel();
        self.jobs.send(Box::new(move |bridge| drop(answer.send(job(bridge))))).expect("the bridge's thread");
        (&self.bell).write_all(&[0]).expect("waking it");
        answered.recv().expect("its answer")
    }

    pub fn connect(&mut self) -> RawFd {
        let (ours, theirs) = UnixStream::pair().expect("a socket");
        let (client, theirs) = (self.call(|bridge| bridge.add_client(ours).expect("a client")), theirs.into_raw_fd());
        self.clients.insert(theirs, client);
        theirs
    }

    pub fn move_window(&self, socket: RawFd, surface: u32, position: (i32, i32)) {
        let client = self.clients[&socket].clone();
        self.call(move |bridge| bridge.move_window(&client, surface, position).expect("moving the window"));
    }

    /// The suite takes one round trip to be enough for the event to reach its client.
    pub fn inject(&self, input: Input) {
        self.compositor.control().inject("", input).expect("Inject");
        self.call(|bridge| bridge.catch_up().expect("taking input"));
    }
}
