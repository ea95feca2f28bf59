//! The loop: waits for clients and the compositor, and introduces the other parts to one another.

use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::time::Instant;

use anyhow::Result;
use imagepipe_sdk::{LayerChanges, Scaling};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use wayland_server::Client;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::backdrop::{self, Backdrop};
use crate::clients::Clients;
use crate::cursor;
use crate::dial::Dialler;
use crate::dmabuf::Dmabufs;
use crate::monitor::Monitor;
use crate::picture::Image;
use crate::scene::Scene;
use crate::screen::Screen;
use crate::seat::Seat;
use crate::socket::Socket;
use crate::state::State;
use crate::windows::Windows;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The compositor's. By default it is found as any producer finds it.
    pub address: Option<String>,
    /// `position`, `size` and `rotation` give the place, and `scaling` fits windows to it. The other keys go to each layer.
    pub placement: LayerChanges,
    /// As XKB names it. Empty leaves it to the `XKB_DEFAULT_` variables.
    pub keyboard_layout: String,
    /// Windows keep their own size and [position](Bridge::move_window), as the conformance suite needs.
    pub floating: bool,
}

pub struct Bridge {
    socket: Option<Socket>,
    clients: Clients,
    state: State,
    seat: Seat,
    monitor: Monitor,
    backdrop: Backdrop,
    screen: Screen,
    scene: Scene,
    /// The next turn has work to do, and must not sleep.
    is_behind: bool,
}

impl Bridge {
    pub fn new(options: Options, socket: Option<Socket>) -> Result<Self> {
        let mut layer = options.placement.clone();
        let windows = Windows::new(layer.scaling.take().unwrap_or(Scaling::Contain), options.floating);
        (layer.position, layer.size, layer.rotation) = (None, None, None);
        let (dialler, clear) = (Dialler { address: options.address, layer }, Rc::new(Image::clear()?));
        let clients = Clients::new()?;
        let mut state = State::new(clients.display.handle(), windows, Dmabufs::new(dialler.clone()));
        Ok(Self {
            seat: Seat::new(&mut state, &options.keyboard_layout)?,
            monitor: Monitor::new(dialler.connect()?, options.placement, &mut state)?,
            backdrop: Backdrop::new(dialler.connect()?, &clear)?,
            screen: Screen::new(dialler, clear),
            socket,
            clients,
            state,
            scene: Scene::default(),
            is_behind: false,
        })
    }

    pub fn add_client(&mut self, socket: UnixStream) -> Result<Client> {
        Ok(self.clients.add(socket)?)
    }

    /// Places the floating window whose surface a client knows by this id.
    pub fn move_window(&mut self, client: &Client, surface: u32, (x, y): (i32, i32)) -> Result<()> {
        let surface: WlSurface = client.object_from_protocol_id(&self.state.display, surface)?;
        if let Some(window) = self.state.windows.find_mut(&surface) {
            window.position = (f64::from(x), f64::from(y)).into();
        }
        self.update()
    }

    /// Waits until the bridge takes input, and passes on all that the compositor has had so far.
    pub fn catch_up(&mut self) -> Result<()> {
        self.update()?;
        self.backdrop.catch_up()?;
        self.update()
    }

    /// Serves the clients until `interruption` is readable. It fails only if the compositor has gone.
    pub fn run_until(&mut self, interruption: BorrowedFd<'_>) -> Result<()> {
        while !self.turn(interruption)? {}
        Ok(())
    }

    fn turn(&mut self, interruption: BorrowedFd<'_>) -> Result<bool> {
        let listener = self.socket.as_ref().map_or(interruption, |socket| socket.listener.as_fd());
        let own = [interruption, listener, self.monitor.connection.as_fd(), self.backdrop.connection.as_fd()];
        let fences = self.screen.pipes.iter().flat_map(|pipe| pipe.awaited_fences());
        let readers = own.into_iter().chain(self.screen.pipes.iter().map(AsFd::as_fd)).chain(fences);
        let mut fds: Vec<_> = readers.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
        let (first_fence, first_client) = (own.len() + self.screen.pipes.len(), fds.len());
        fds.extend(self.clients.poll_fds());
        let due = if self.is_behind { Some(Instant::now()) } else { self.screen.unseen_due };
        let timeout = due.and_then(|due| Timespec::try_from(due.saturating_duration_since(Instant::now())).ok());
        match poll(&mut fds, timeout.as_ref()) {
            Err(rustix::io::Errno::INTR) => return Ok(false),
            polled => polled?,
        };
        let ready: Vec<bool> = fds.iter().map(|fd| !fd.revents().is_empty()).collect();
        let &[is_interrupted, has_callers, has_output_news, has_input, ref pipes @ ..] = &ready[..first_fence] else {
            unreachable!("the bridge's own four come first")
        };

        self.backdrop.stirred |= has_input;
        self.screen.pipes.iter_mut().zip(pipes).for_each(|(pipe, &has_news)| pipe.stirred |= has_news);
        if has_output_news {
            self.monitor.dispatch(&mut self.state)?;
        }
        if ready[first_fence..].contains(&true) {
            self.screen.pipes.iter_mut().for_each(|pipe| pipe.reclaim());
        }
        self.clients.dispatch(&ready[first_client..], &mut self.state);
        if has_callers {
            self.accept();
        }
        self.update()?;
        Ok(is_interrupted)
    }

    fn accept(&mut self) {
        let Some(caller) = self.socket.as_ref().and_then(|socket| socket.listener.accept().transpose()) else { return };
        if let Err(error) = caller.and_then(|socket| self.clients.add(socket)) {
            tracing::warn!("cannot accept a Wayland client: {error}");
        }
    }

    /// Brings the screen and the clients up to date with each other.
    fn update(&mut self) -> Result<()> {
        let place = self.monitor.place;
        self.arrange();
        self.backdrop.cover((self.state.windows.floating || !self.scene.0.is_empty()).then_some(place))?;
        while self.backdrop.stirred || self.state.cursor_has_changed {
            if std::mem::take(&mut self.state.cursor_has_changed) {
                self.backdrop.set_cursor(cursor::of(&self.state.cursor, &self.state.surfaces))?;
            }
            self.backdrop.connection.dispatch()?;
            self.backdrop.stirred = false;
            while let Some(event) = self.backdrop.connection.take_input() {
                self.seat.deliver(event, |position| backdrop::point_of(position, place), &mut self.state, &self.scene);
                // A press can close a menu or raise a window.
                self.arrange();
            }
        }
        self.is_behind = self.screen.update(&self.scene, &mut self.state.surfaces, place, &self.monitor.output);
        self.clients.flush();
        self.is_behind |= self.clients.any_gone();
        Ok(())
    }

    fn arrange(&mut self) {
        let scene = self.state.windows.arrange(&self.state.surfaces);
        self.monitor.announce(&self.scene, &scene);
        self.scene = scene;
        self.seat.refocus(&mut self.state, &self.scene);
    }
}
