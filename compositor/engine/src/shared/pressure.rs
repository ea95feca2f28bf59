//! Hears from the kernel's pressure stall information when memory is short.

use std::fs::File;
use std::io::{self, Write};

use imagepipe_os::poll_until;
use rustix::event::{PollFd, PollFlags};
use tracing::info;

use crate::config::Discardable;
use crate::event::{Event, Events};

/// The shortest that the kernel allows a process without privileges.
const WINDOW_US: u64 = 2_000_000;

/// Where the kernel has no such information, only the budget and `Trim` evict.
pub fn watch(config: &Discardable, events: Events) {
    let start = || -> io::Result<()> {
        let mut trigger = File::options().read(true).write(true).open(&config.pressure_file)?;
        trigger
            .write_all(format!("some {} {WINDOW_US}\0", u64::from(config.pressure_stall_ms.get()) * 1000).as_bytes())?;
        // On a thread, since looking at a trigger clears it, and a nested epoll would look twice.
        let wait = move || loop {
            let mut polled = [PollFd::new(&trigger, PollFlags::PRI)];
            if poll_until(&mut polled, None).is_err() || polled[0].revents() != PollFlags::PRI {
                break;
            }
            events(Event::MemoryPressure);
        };
        std::thread::Builder::new().name("pressure".into()).spawn(wait).map(drop)
    };
    if let Err(error) = start() {
        info!("memory pressure is not watched: {}: {error}", config.pressure_file.display());
    }
}
