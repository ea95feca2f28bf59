use std::cell::Cell;
use std::io::Write;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Instant;

use imagepipe_sdk::{Error, ErrorKind, Fence, ImageId, LayerChanges, Time};
use imagepipe_tests_support::raw::{ALLOCATOR, Dict, Fd, IMAGE_PIPE, Refusal};
use imagepipe_tests_support::*;
use rustix::event::{PollFd, PollFlags};

/// A compositor, with a healthy producer in its top left corner. Dropping it checks once more that this gets its frames.
pub struct Arena {
    pub compositor: Compositor,
    healthy: Pipe,
    images: [Image; 2],
    shown: Cell<Option<(usize, Fence)>>,
    baseline: (usize, usize),
}

pub fn small() -> Launcher {
    launcher().output("64x48@60")
}

/// As [`small`], under `ulimit` with these arguments.
pub fn limited(ulimit: &str) -> Launcher {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/reliability/limited.sh");
    small().binary(script).env("LIMITED_BY", ulimit).env("LIMITED_BINARY", binary("imagepipe"))
}

impl Arena {
    pub fn new() -> Self {
        Self::with(small())
    }

    pub fn with_limits(limits: &str) -> Self {
        Self::with(small().config(format!("[limits]\n{limits}")))
    }

    pub fn with(launcher: Launcher) -> Self {
        let compositor = Compositor::with(launcher);
        let healthy = compositor.pipe();
        healthy.configure(&LayerChanges::default().position((0, 0)).z(i32::MAX)).unwrap();
        let images = [GREEN, BLUE].map(|colour| healthy.solid(4, 4, colour));
        let mut arena = Self { compositor, healthy, images, shown: Cell::new(None), baseline: (0, 0) };
        arena.check_healthy();
        arena.check_healthy();
        // A round trip, after which the last capture's descriptors are closed.
        arena.status();
        arena.baseline = arena.holdings();
        arena
    }

    /// The healthy producer's next frame appears at the next refresh, and its last one is released.
    #[track_caller]
    pub fn check_healthy(&self) {
        let previous = self.shown.take();
        let (index, release) = (previous.as_ref().map_or(0, |(index, _)| 1 - index), Fence::new().unwrap());
        let presented = self.healthy.present_image(self.images[index].id, Time::ASAP, &[], &[&release]).unwrap();
        let time = self.step(1);
        assert_eq!(presented.wait().unwrap().time, time);
        assert_pixel(&self.capture(), 1, 1, [GREEN, BLUE][index]);
        assert!(previous.is_none_or(|(_, fence)| fence.is_signalled().unwrap()), "its last frame was not released");
        self.shown.set(Some((index, release)));
    }

    fn holdings(&self) -> (usize, usize) {
        (self.descriptor_count(), self.mapping_count())
    }

    /// The compositor has the descriptors and mappings that it had before the faulty producer came.
    #[track_caller]
    pub fn check_nothing_is_left(&self) {
        self.check_healthy();
        eventually("descriptors and mappings are back at their baseline", || self.holdings() == self.baseline);
    }

    /// A raw connection whose image 1 is red.
    pub fn raw_pipe(&self) -> RawClient {
        let mut buffer = imagepipe_sdk::Buffer::memfd(256).unwrap();
        buffer.view_mut().unwrap().fill_with(|_| [0, 0, 255, 255]);
        let mut raw = self.raw();
        add_image(&mut raw, buffer.as_fd(), 8, 8).unwrap();
        raw
    }

    /// A socket on which nothing has been said.
    pub fn bare_socket(&self) -> UnixStream {
        let socket = UnixStream::connect(self.socket()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket
    }
}

impl std::ops::Deref for Arena {
    type Target = Compositor;

    fn deref(&self) -> &Compositor {
        &self.compositor
    }
}

impl Drop for Arena {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.check_healthy();
        }
    }
}

pub const FIRST: ImageId = ImageId(1);

/// Makes `memory` collection 1, and image 1 of `XR24`.
pub fn add_image(raw: &mut RawClient, memory: BorrowedFd<'_>, width: u32, height: u32) -> Result<(), Refusal> {
    let token: String =
        raw.call(ALLOCATOR, "ImportCollection", &vec![vec![Fd::from(memory)]])?.body().deserialize().unwrap();
    raw.call(IMAGE_PIPE, "AddBufferCollection", &(1u32, token))?;
    let format = imagepipe_sdk::ImageFormat::new(width, height).pixel_format(imagepipe_sdk::PixelFormat::XRGB8888);
    raw.call(IMAGE_PIPE, "AddImage", &(FIRST.0, 1u32, 0u32, format.to_dict())).map(drop)
}

/// The arguments of `PresentImage`.
pub fn presenting<'a>(
    image: u32,
    acquire: &[BorrowedFd<'a>],
    release: &[BorrowedFd<'a>],
) -> (u32, u64, Vec<Fd<'a>>, Vec<Fd<'a>>) {
    let list = |fds: &[BorrowedFd<'a>]| fds.iter().map(|&fd| Fd::from(fd)).collect();
    (image, 0, list(acquire), list(release))
}

pub fn no_options() -> Dict<'static> {
    Dict::new()
}

/// The pipe was closed for passing the limit with this key.
#[track_caller]
pub fn assert_past_limit<T>(result: Result<T, Error>, key: &str) {
    match result {
        Err(Error::Closed(error)) if error.kind == ErrorKind::LimitExceeded && error.message.contains(key) => {}
        other => panic!("expected the limit {key}, not {:?}", other.map(drop)),
    }
}

/// Writes bytes that need not be a message. `false` if the compositor has closed the connection.
pub fn write_bytes(socket: impl AsFd, bytes: &[u8]) -> bool {
    UnixStream::from(socket.as_fd().try_clone_to_owned().unwrap()).write_all(bytes).is_ok()
}

/// Without reading anything.
#[track_caller]
pub fn wait_for_hang_up(socket: impl AsFd) {
    let mut polled = [PollFd::new(&socket, PollFlags::RDHUP)];
    assert!(imagepipe_os::poll_until(&mut polled, Some(Instant::now() + PATIENCE)).unwrap(), "still open");
}

/// Reads past whatever came before `Closed`.
#[track_caller]
pub fn epitaph(raw: &mut RawClient) -> Refusal {
    let last = std::iter::from_fn(|| raw.next_message()).last().expect("closed with nothing said");
    assert_eq!(last.header().member().map(|member| member.as_str()), Some("Closed"), "{last:?}");
    let (name, message) = last.body().deserialize().unwrap();
    Refusal { name, message }
}
