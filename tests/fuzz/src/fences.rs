//! The producers' ends of fences.

use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;

use imagepipe_os::descriptor::Kind;
use rustix::event::{EventfdFlags, eventfd};
use rustix::net::{SendFlags, send};

use crate::values::Values;

/// The compositor's end.
pub type Fence = (OwnedFd, Kind);

#[derive(Default)]
pub struct Fences {
    unsignalled: Vec<Fence>,
    release: Vec<Fence>,
}

pub fn new_eventfd() -> OwnedFd {
    eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).expect("an eventfd")
}

/// Keeps one end in `ours`.
fn new_fence(values: &mut Values<'_>, ours: &mut Vec<Fence>) -> Fence {
    let ((one, other), kind) = if values.one_in(4) {
        let (one, other) = UnixStream::pair().expect("a socket pair");
        one.set_nonblocking(true).expect("a socket");
        ((one.into(), other.into()), Kind::Socket)
    } else {
        let fd = new_eventfd();
        ((fd.try_clone().expect("a descriptor"), fd), Kind::EventFd)
    };
    ours.push((one, kind));
    (other, kind)
}

/// What a fence has been signalled with since this was last asked.
pub fn take_signals((fd, kind): &Fence) -> u64 {
    let mut count = [0; 8];
    match rustix::io::read(fd, &mut count) {
        Ok(bytes) if *kind == Kind::Socket => bytes as u64,
        _ => u64::from_ne_bytes(count),
    }
}

impl Fences {
    /// Usually none, and rarely too many.
    pub fn acquire(&mut self, values: &mut Values<'_>) -> Vec<Fence> {
        let count = if values.one_in(128) { 17 } else { values.pick(&[0, 0, 0, 0, 1, 1, 2]) };
        (0..count).map(|_| new_fence(values, &mut self.unsignalled)).collect()
    }

    /// They must reach the compositor.
    pub fn release(&mut self, values: &mut Values<'_>) -> Vec<Fence> {
        (0..values.pick(&[1, 1, 0, 2])).map(|_| new_fence(values, &mut self.release)).collect()
    }

    /// Signals an acquire fence, or now and then abandons it.
    pub fn finish_one(&mut self, values: &mut Values<'_>) {
        if self.unsignalled.is_empty() {
            return;
        }
        let (fd, kind) = self.unsignalled.remove(values.below(self.unsignalled.len() as u32) as usize);
        let _ = match kind {
            _ if values.one_in(8) => return,
            // Writing to a closed socket would raise SIGPIPE, which libFuzzer does not ignore.
            Kind::Socket => send(&fd, &[1], SendFlags::NOSIGNAL),
            _ => rustix::io::write(&fd, &1u64.to_ne_bytes()),
        };
    }

    /// For when every producer has gone.
    pub fn check_released(self) {
        for fence in &self.release {
            assert_eq!(take_signals(fence), 1, "a release fence must be signalled exactly once");
        }
    }
}
