use std::any::Any;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use imagepipe_tests_support::PATIENCE;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wayland_client::backend::protocol::ProtocolError;
use wayland_client::backend::{ObjectData, ObjectId, WaylandError};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_compositor::WlCompositor;
use wayland_client::protocol::wl_data_offer::WlDataOffer;
use wayland_client::protocol::wl_registry::{self, WlRegistry};
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_client::{Connection, Dispatch, EventQueue, Proxy, QueueHandle};

/// Every event that has come and not been taken.
#[derive(Default)]
pub struct Log(Vec<(ObjectId, Box<dyn Any>)>);

impl<I: Proxy<Event: 'static> + 'static> Dispatch<I, ()> for Log {
    fn event(log: &mut Self, object: &I, event: I::Event, (): &(), _: &Connection, _: &QueueHandle<Self>) {
        log.0.push((object.id(), Box::new(event)));
    }

    fn event_created_child(_: u16, queue: &QueueHandle<Self>) -> Arc<dyn ObjectData> {
        match I::interface().name {
            "wl_data_device" => queue.make_data::<WlDataOffer, ()>(()),
            _ => queue.make_data::<WlBuffer, ()>(()),
        }
    }
}

pub struct Client {
    pub connection: Connection,
    /// For making objects.
    pub handle: QueueHandle<Log>,
    queue: EventQueue<Log>,
    log: Log,
    registry: WlRegistry,
    globals: Vec<wl_registry::Event>,
}

impl Client {
    #[track_caller]
    pub fn connect(socket: &Path) -> Self {
        let connection =
            Connection::from_socket(UnixStream::connect(socket).expect("connecting")).expect("a connection");
        let queue = connection.new_event_queue();
        let (handle, registry) = (queue.handle(), connection.display().get_registry(&queue.handle(), ()));
        let mut client =
            Self { connection, handle, queue, log: Log::default(), registry: registry.clone(), globals: Vec::new() };
        client.globals = client.take(&registry);
        client
    }

    /// At the highest version that both ends know, up to `highest`.
    #[track_caller]
    pub fn bind_at<I: Proxy<Event: 'static> + 'static>(&self, highest: u32) -> I {
        let found = self.globals.iter().find_map(|global| match global {
            wl_registry::Event::Global { name, interface, version } if interface == I::interface().name => {
                Some((*name, *version))
            }
            _ => None,
        });
        let Some((name, version)) = found else { panic!("{} is not offered", I::interface().name) };
        self.registry.bind(name, version.min(highest).min(I::interface().version), &self.handle, ())
    }

    #[track_caller]
    pub fn bind<I: Proxy<Event: 'static> + 'static>(&self) -> I {
        self.bind_at(u32::MAX)
    }

    pub fn surface(&self) -> WlSurface {
        self.bind::<WlCompositor>().create_surface(&self.handle, ())
    }

    /// Sends what it can, and takes in what comes next.
    #[track_caller]
    fn exchange(&mut self, deadline: Instant) -> Result<(), WaylandError> {
        // A failure shows in the reading, after the reason for it.
        let writing = if self.connection.flush().is_err() { PollFlags::OUT } else { PollFlags::empty() };
        if let Some(guard) = self.queue.prepare_read() {
            let left = Timespec::try_from(deadline.saturating_duration_since(Instant::now())).expect("a timeout");
            let ready = poll(&mut [PollFd::new(&guard.connection_fd(), PollFlags::IN | writing)], Some(&left));
            assert!(ready != Ok(0) && Instant::now() < deadline, "gave up waiting for the bridge");
            match guard.read() {
                Err(WaylandError::Io(error)) if error.kind() == std::io::ErrorKind::WouldBlock => {}
                read => drop(read?),
            }
        }
        self.queue.dispatch_pending(&mut self.log).expect("dispatching");
        Ok(())
    }

    /// Takes an object's events up to the first for which `pick` gives something.
    #[track_caller]
    pub fn wait<I: Proxy<Event: 'static>, T>(&mut self, object: &I, mut pick: impl FnMut(I::Event) -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(found) = self.arrived(object).find_map(&mut pick) {
                return found;
            }
            self.exchange(deadline).expect("the connection");
        }
    }

    /// Each is taken from the log only as it is asked for.
    fn arrived<I: Proxy<Event: 'static>>(&mut self, object: &I) -> impl Iterator<Item = I::Event> {
        let events = self.log.0.extract_if(.., |(id, _)| *id == object.id());
        events.map(|(_, event)| *event.downcast().expect("its interface's event"))
    }

    #[track_caller]
    pub fn round_trip(&mut self) {
        let callback = self.connection.display().sync(&self.handle, ());
        self.wait(&callback, |_| Some(()));
    }

    /// The events that an object has had, once the bridge has taken in every request.
    #[track_caller]
    pub fn take<I: Proxy<Event: 'static>>(&mut self, object: &I) -> Vec<I::Event> {
        self.round_trip();
        self.arrived(object).collect()
    }

    /// Waits to be disconnected.
    #[track_caller]
    pub fn error(&mut self) -> ProtocolError {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.exchange(deadline) {
                Ok(()) => {}
                Err(WaylandError::Protocol(error)) => return error,
                Err(error) => panic!("disconnected with no protocol error: {error}"),
            }
        }
    }
}
