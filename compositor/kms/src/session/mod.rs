//! The seat (logind or seatd, through libseat), which lends devices to the session whose VT is in front, and udev,
//! which tells when they change. Input devices are read here too, since only this thread can borrow them.

mod loans;
mod terminal;
mod wake;

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::rc::Rc;
use std::time::{Duration, Instant};

use imagepipe_graphics::DeviceEvent;
use imagepipe_input::{DeviceSettings, Devices, Heard, Lender};
use libseat::{Seat, SeatEvent};
use tracing::{debug, info, warn};
use udev::EventType;

use self::loans::Loans;
use self::wake::Wake;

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
    Input(DeviceEvent),
}

/// Dropping it gives the console back.
pub struct Session {
    input: Option<Devices>,
    _card: Loans,
    seat: Rc<RefCell<Seat>>,
    seat_fd: OwnedFd,
    seat_events: Rc<RefCell<VecDeque<SeatEvent>>>,
    /// Whether the seat has yet to be told that this session has let go.
    is_pausing: bool,
    card_number: u64,
    monitor: Option<udev::MonitorSocket>,
    wake: Option<Wake>,
    /// What has been read and not yet handed out.
    events: VecDeque<SessionEvent>,
}

impl Session {
    /// Takes the seat, and from it the display device and the input devices.
    pub fn open(node: &Path, settings: &[DeviceSettings]) -> Result<(Self, OwnedFd), String> {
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
            .and_then(|builder| builder.match_subsystem("drm")?.listen())
            .inspect_err(|error| warn!("displays that are plugged in later will be missed: {error}"))
            .ok();
        let wake = Wake::new().inspect_err(|error| warn!("the picture may be lost in a suspend: {error}")).ok();
        let (name, seat) = (seat.name().to_owned(), Rc::new(RefCell::new(seat)));
        let refused = |error| format!("the seat refused {}: {error}", node.display());
        let (card_number, mut card) = (node.metadata().map_err(refused)?.rdev(), Loans::new(seat.clone()));
        let fd = card.open(node).map_err(refused)?;
        let input = Devices::open(&name, Loans::new(seat.clone()), settings.to_vec());
        if input.is_none() {
            warn!("udev cannot be asked for input devices, so there is no input and no Ctrl+Alt+Fn");
        }
        let (is_pausing, events) = (false, VecDeque::new());
        Ok((
            Self { input, _card: card, seat, seat_fd, seat_events, is_pausing, card_number, monitor, wake, events },
            fd,
        ))
    }

    /// When one is readable, call [`Self::next_event`] until it has none.
    pub fn fds(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let input = self.input.iter().map(AsFd::as_fd);
        let optional = [self.monitor.as_ref().map(AsFd::as_fd), self.wake.as_ref().map(AsFd::as_fd)];
        input.chain([self.seat_fd.as_fd()]).chain(optional.into_iter().flatten())
    }

    /// An error means that the display is gone for good.
    pub fn next_event(&mut self) -> Result<Option<SessionEvent>, String> {
        if std::mem::take(&mut self.is_pausing) {
            self.seat.borrow_mut().disable().map_err(|error| format!("cannot hand the seat over: {error}"))?;
        }
        if let Some(event) = self.events.pop_front() {
            return Ok(Some(event));
        }
        self.read_input();
        if self.read_udev()? {
            self.events.push_back(SessionEvent::Hotplug);
        }
        if self.wake.as_ref().is_some_and(Wake::has_happened) {
            debug!("the machine has woken, or its clock was set");
            self.events.push_back(SessionEvent::Woke);
        }
        // Last, because libseat queues the events that arrive during other requests.
        self.seat.borrow_mut().dispatch(0).map_err(|error| format!("the seat manager went away: {error}"))?;
        let event = self.seat_events.borrow_mut().pop_front();
        Ok(match event {
            Some(SeatEvent::Enable) => {
                info!("this session's VT is in front again");
                self.input.iter_mut().for_each(Devices::resume);
                Some(SessionEvent::Resumed)
            }
            Some(SeatEvent::Disable) => {
                info!("another VT has the display; producers keep running");
                self.is_pausing = true;
                self.input.iter_mut().for_each(Devices::suspend);
                Some(SessionEvent::Pausing)
            }
            None => self.events.pop_front(),
        })
    }

    fn read_input(&mut self) {
        self.events.extend(self.input.iter_mut().flat_map(Devices::read).map(|heard| match heard {
            Heard::Event(event) => SessionEvent::Input(event),
            Heard::VtWanted(vt) => SessionEvent::SwitchWanted(vt),
        }));
    }

    /// Without polkit, which small systems often lack, logind refuses. The kernel lets a VT's own processes ask it.
    pub fn switch_to(&mut self, vt: i32) {
        if self.seat.borrow_mut().switch_session(vt).is_err()
            && let Err(error) = terminal::activate_vt(vt)
        {
            warn!("cannot switch to VT {vt}: the seat refused (logind needs polkit), and so did the terminal: {error}");
        }
    }

    /// Whether the display device changed.
    fn read_udev(&mut self) -> Result<bool, String> {
        let mut hotplug = false;
        for event in self.monitor.iter().flat_map(|monitor| monitor.iter()) {
            let is_card = event.devnum() == Some(self.card_number);
            match event.event_type() {
                EventType::Remove if is_card => return Err("the display device was removed".into()),
                EventType::Change if is_card => hotplug = true,
                _ => {}
            }
        }
        Ok(hotplug)
    }
}
