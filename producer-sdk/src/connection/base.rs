//! Making a connection, waiting on it and ending it.

use std::fmt;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use zbus::DynamicType;
use zbus::message::Body;

use super::dial::{self, Origin};
use super::{Link, Pending};
use crate::{Error, Fence, Result, deadline_after};

/// A connection to the compositor, which is also one image pipe. Dropping it takes its image off the screen.
///
/// Its methods are the protocol's calls, one to one. Most block for one round trip; those that are answered later
/// return a [`Pending`]. Threads can share a connection, and one thread's wait does not hold up another's call.
///
/// ```no_run
/// use imagepipe_sdk::*;
///
/// let mut buffer = Buffer::memfd(64 * 64 * 4)?;
/// buffer.view_mut()?.fill(0xff);
///
/// let pipe = Connection::connect()?;
/// pipe.add_buffer_collection(CollectionId(1), &pipe.import_collection(&[&buffer])?)?;
/// pipe.add_image(ImageId(1), CollectionId(1), 0, &ImageFormat::new(64, 64).pixel_format(PixelFormat::XRGB8888))?;
/// let release = Fence::new()?;
/// let shown = pipe.present_image(ImageId(1), Time::ASAP, &[], &[&release])?.wait()?;
/// println!("on screen at {}", shown.time);
/// # Ok::<(), Error>(())
/// ```
pub struct Connection {
    pub(crate) link: Arc<Link>,
    origin: Origin,
}

impl Connection {
    /// Connects to `$IMAGEPIPE_ADDRESS` if that is set. Otherwise it asks the session bus, and then tries
    /// `$XDG_RUNTIME_DIR/imagepipe-0`.
    pub fn connect() -> Result<Self> {
        Self::dial(Origin::Environment)
    }

    /// Connects to a D-Bus address, such as `unix:path=/run/imagepipe`.
    pub fn connect_to_address(address: &str) -> Result<Self> {
        Self::dial(Origin::Address(address.to_owned()))
    }

    /// Connects to the socket file that `imagepipe serve --socket` was given.
    pub fn connect_to_path(path: impl AsRef<Path>) -> Result<Self> {
        Self::connect_to_address(&imagepipe_os::client::address_of(path.as_ref()))
    }

    /// Starts the handshake on a connected socket, such as one from [`new_socket`](Self::new_socket).
    pub fn from_socket(socket: impl Into<OwnedFd>) -> Result<Self> {
        let channel = dial::handshake(socket.into().into()).map_err(|cause| Error::Unreachable(cause.to_string()))?;
        Ok(Self { link: Arc::new(Link::new(channel)?), origin: Origin::Socket })
    }

    fn dial(origin: Origin) -> Result<Self> {
        Ok(Self { link: Arc::new(Link::new(origin.dial()?)?), origin })
    }

    /// A new connection, made in the way that this one was.
    pub(crate) fn redial(&self) -> Result<Self> {
        let connection = Self::dial(self.origin.clone())?;
        connection.set_timeout(self.link.lock().timeout);
        Ok(connection)
    }

    pub(crate) fn can_redial(&self) -> bool {
        !matches!(self.origin, Origin::Socket)
    }

    /// Limits each wait for the compositor, after which it gives [`Error::TimedOut`]. There is no limit at first,
    /// since a present may be for any time to come. The end of the connection is noticed at once without one.
    pub fn set_timeout(&self, timeout: Duration) {
        self.link.lock().timeout = timeout;
    }

    /// Takes in whatever has arrived, without blocking, and fails if the connection has ended.
    ///
    /// In an event loop of your own, call it when the connection's descriptor ([`AsFd`]) is readable. Every other call
    /// reads too, so look at your [`Pending`]s, [`take_feedback`](Self::take_feedback) and
    /// [`take_input`](Self::take_input) just before the loop sleeps.
    pub fn dispatch(&self) -> Result<()> {
        let mut state = self.link.lock();
        state.exchange();
        state.check_open()
    }

    /// Sleeps, but fails as soon as the connection ends. [`Duration::MAX`] is for ever.
    pub fn sleep(&self, duration: Duration) -> Result<()> {
        self.link.wait(deadline_after(duration), &[], |_| None::<()>).map(drop)
    }

    /// Blocks until the fence signals, or the connection ends, which a dead compositor's release fences never tell.
    pub fn wait_for_fence(&self, fence: &Fence) -> Result<()> {
        self.wait_for_any_fence(&[fence])
    }

    pub(crate) fn wait_for_any_fence(&self, fences: &[&Fence]) -> Result<()> {
        self.link.wait_for_any_fence(fences)
    }

    /// Returns once the compositor has taken in every earlier call of this connection.
    pub fn round_trip(&self) -> Result<()> {
        self.link.round_trip()
    }

    /// Ends the connection, as dropping it does. Waits in other threads end with [`Error::Disconnected`].
    pub fn close(&self) {
        self.link.lock().close();
    }

    /// Sends a call whose reply `decode` will read.
    pub(crate) fn request<T>(
        &self,
        interface: &str,
        method: &str,
        arguments: &(impl Serialize + DynamicType),
        decode: fn(&Body) -> Result<T>,
    ) -> Result<Pending<T>> {
        self.link.request(interface, method, arguments, decode)
    }

    /// Makes a call that returns nothing, and waits for it.
    pub(crate) fn call(&self, interface: &str, method: &str, arguments: &(impl Serialize + DynamicType)) -> Result<()> {
        self.request(interface, method, arguments, |_| Ok(()))?.wait()
    }
}

pub(crate) fn parse<'a, T: zbus::wire::DynamicDeserialize<'a>>(body: &'a Body) -> Result<T> {
    body.deserialize().map_err(Error::malformed)
}

impl AsFd for Connection {
    /// Readable when [`dispatch`](Self::dispatch) has something to do.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.link.as_fd()
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection").field("origin", &self.origin).finish_non_exhaustive()
    }
}
