//! The seat (logind or seatd, through libseat), which lends devices to the session whose VT is in front, and udev,
//! which tells when they change.

mod keyboard;
mod wake;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, Instant};

use libseat::{Seat, SeatEvent};
use tracing::{debug, info, warn};
use udev::EventType;

use self::keyboard::Keyboard;
use self::wake::Wake;
use crate::devices;

/// For a service manager to finish switching to the session's VT.
const ACTIVATION_WAIT: Duration = Duration::from_secs(5);

pub const HOW_TO_GET_A_SEAT: &str = "log in on a text console that no other compositor uses, or start seatd and join \
                                     the group that owns /run/seatd.sock";

pub enum SessionEvent {
    /// The VT is being left. The seat is told that this session has let go when the next event is asked for.
    Pausing,
    Resumed,
    /// The display device's connectors may have changed.
    Hotplug,
    /// The machine was suspended.
    Woke,
    /// The user asks for this VT; see [`Session::switch_to`].
    SwitchWanted(i32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Active,
    Pausing,
    Paused,
}

/// Dropping it gives the console back.
pub struct Session {
    seat: Seat,
    seat_fd: OwnedFd,
    seat_events: Rc<RefCell<VecDeque<SeatEvent>>>,
    state: State,
    card: Option<libseat::Device>,
    card_number: u64,
    keyboards: Vec<(PathBuf, libseat::Device, Keyboard)>,
    monitor: Option<udev::MonitorSocket>,
    wake: Option<Wake>,
    /// What has been read and not yet handed out.
    events: VecDeque<SessionEvent>,
}

impl Session {
    /// Takes the seat, and from it the display device.
    pub fn open(card: &Path) -> Result<(Self, OwnedFd), String> {
        let no_seat = |error: io::Error| format!("cannot take a seat ({error}): {HOW_TO_GET_A_SEAT}");
        let seat_events = Rc::new(RefCell::new(VecDeque::new()));
        let queue = seat_events.clone();
        let mut seat =
            Seat::open(move |_, event| queue.borrow_mut().push_back(event)).map_err(|e| no_seat(e.into()))?;
        let seat_fd = seat.get_fd().map_err(io::Error::from).and_then(|fd| fd.try_clone_to_owned()).map_err(no_seat)?;
        let start = Instant::now();
        while !matches!(seat_events.borrow_mut().pop_front(), Some(SeatEvent::Enable)) {
            let left = ACTIVATION_WAIT.checked_sub(start.elapsed());
            let left = left.ok_or_else(|| no_seat(io::Error::other("this session's VT is not in front")))?;
            seat.dispatch(left.as_millis() as i32).map_err(|error| no_seat(error.into()))?;
        }
        let monitor = udev::MonitorBuilder::new()
            .and_then(|builder| builder.match_subsystem("drm")?.match_subsystem("input")?.listen())
            .inspect_err(|error| warn!("displays and keyboards that are plugged in later will be missed: {error}"))
            .ok();
        let wake = Wake::new().inspect_err(|error| warn!("the picture may be lost in a suspend: {error}")).ok();
        let (state, keyboards, events) = (State::Active, Vec::new(), VecDeque::new());
        let mut session =
            Self { seat, seat_fd, seat_events, state, card: None, card_number: 0, keyboards, monitor, wake, events };
        let fd = session.open_card(card).map_err(|error| format!("the seat refused {}: {error}", card.display()))?;
        session.open_keyboards();
        Ok((session, fd))
    }

    /// When one is readable, call [`Self::next_event`] until it has none.
    pub fn fds(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let keyboards = self.keyboards.iter().map(|(_, device, _)| device.as_fd());
        let optional = [self.monitor.as_ref().map(AsFd::as_fd), self.wake.as_ref().map(AsFd::as_fd)];
        keyboards.chain([self.seat_fd.as_fd()]).chain(optional.into_iter().flatten())
    }

    /// An error means that the display is gone for good.
    pub fn next_event(&mut self) -> Result<Option<SessionEvent>, String> {
        if self.state == State::Pausing {
            self.state = State::Paused;
            self.seat.disable().map_err(|error| format!("cannot hand the seat over: {error}"))?;
        }
        self.read_keyboards();
        if self.read_udev()? {
            self.events.push_back(SessionEvent::Hotplug);
        }
        if self.wake.as_ref().is_some_and(Wake::has_happened) {
            debug!("the machine has woken, or its clock was set");
            self.events.push_back(SessionEvent::Woke);
        }
        // Last, because libseat queues the events that arrive during other requests.
        self.seat.dispatch(0).map_err(|error| format!("the seat manager went away: {error}"))?;
        let event = self.seat_events.borrow_mut().pop_front();
        Ok(match event {
            Some(SeatEvent::Enable) => {
                info!("this session's VT is in front again");
                self.state = State::Active;
                self.open_keyboards();
                Some(SessionEvent::Resumed)
            }
            Some(SeatEvent::Disable) => {
                info!("another VT has the display; producers keep running");
                self.state = State::Pausing;
                self.close_keyboards();
                Some(SessionEvent::Pausing)
            }
            None => self.events.pop_front(),
        })
    }

    fn open_card(&mut self, path: &Path) -> io::Result<OwnedFd> {
        self.card_number = path.metadata()?.rdev();
        let device = self.open_device(path)?;
        self.card.insert(device).as_fd().try_clone_to_owned()
    }

    fn open_device(&mut self, path: &Path) -> io::Result<libseat::Device> {
        let device = self.seat.open_device(&path.to_str().ok_or(io::ErrorKind::InvalidFilename)?)?;
        // Not every version of libseat does this, and a command that the compositor starts must not get the device.
        let _ = rustix::io::fcntl_setfd(&device, rustix::io::FdFlags::CLOEXEC);
        Ok(device)
    }

    fn close_device(&mut self, device: libseat::Device) {
        let fd = device.as_fd().as_raw_fd();
        let _ = self.seat.close_device(device);
        // SAFETY: libseat leaves closing the descriptor to its caller, and nothing else holds its number.
        drop(unsafe { OwnedFd::from_raw_fd(fd) });
    }

    fn open_keyboards(&mut self) {
        for path in devices::keyboards() {
            if self.state == State::Active && self.keyboards.iter().all(|(open, ..)| *open != path) {
                match self.open_device(&path) {
                    Ok(device) => {
                        let keyboard = Keyboard::new(device.as_fd());
                        self.keyboards.push((path, device, keyboard));
                    }
                    Err(error) => warn!("Ctrl+Alt+Fn will not work on {}: {error}", path.display()),
                }
            }
        }
    }

    /// The seat revokes them for good when the VT is left.
    fn close_keyboards(&mut self) {
        while let Some((_, device, _)) = self.keyboards.pop() {
            self.close_device(device);
        }
    }

    fn read_keyboards(&mut self) {
        for (path, device, mut keyboard) in std::mem::take(&mut self.keyboards) {
            match keyboard.requested_vt(device.as_fd()) {
                Ok(vt) => {
                    self.events.extend(vt.map(SessionEvent::SwitchWanted));
                    self.keyboards.push((path, device, keyboard));
                }
                Err(error) => {
                    debug!("{} is gone: {error}", path.display());
                    self.close_device(device);
                }
            }
        }
    }

    /// Without polkit, which small systems often lack, logind refuses. The kernel lets a VT's own processes ask it.
    pub fn switch_to(&mut self, vt: i32) {
        if self.seat.switch_session(vt).is_err()
            && let Err(error) = keyboard::activate_vt(vt)
        {
            warn!("cannot switch to VT {vt}: the seat refused (logind needs polkit), and so did the terminal: {error}");
        }
    }

    /// Whether the display device changed.
    fn read_udev(&mut self) -> Result<bool, String> {
        let (mut hotplug, mut new_input) = (false, false);
        for event in self.monitor.iter().flat_map(|monitor| monitor.iter()) {
            let is_card = event.devnum() == Some(self.card_number);
            match event.event_type() {
                EventType::Remove if is_card => return Err("the display device was removed".into()),
                EventType::Change if is_card => hotplug = true,
                EventType::Add => new_input |= event.subsystem().is_some_and(|subsystem| subsystem == "input"),
                _ => {}
            }
        }
        if new_input {
            self.open_keyboards();
        }
        Ok(hotplug)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.close_keyboards();
        if let Some(card) = self.card.take() {
            self.close_device(card);
        }
    }
}
