use std::collections::HashMap;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use imagepipe_graphics::{DeviceAction, DeviceEvent};
use imagepipe_protocol::Input;
use input::event::{DeviceEvent as Plugging, EventTrait};
use input::{Device, Event, Libinput};
use tracing::{info, warn};

use crate::lending::{Borrower, Lender};
use crate::settings::{DeviceSettings, set_up};
use crate::translate::translate;
use crate::vt_keys::VtKeys;

pub enum Heard {
    Event(DeviceEvent),
    /// Ctrl+Alt+Fn asks for this VT. No pipe hears of the function key.
    VtWanted(i32),
}

/// Every input device of a seat. Its descriptor is readable when [`Self::read`] has something to do.
pub struct Devices {
    /// Each with the output that it is tied to.
    open: HashMap<Device, Option<Arc<str>>>,
    libinput: Libinput,
    settings: Vec<DeviceSettings>,
    vt_keys: VtKeys,
}

impl Devices {
    /// `None` if udev cannot be asked for them.
    pub fn open(seat: &str, lender: impl Lender + 'static, settings: Vec<DeviceSettings>) -> Option<Self> {
        let vt_keys = VtKeys::default();
        let mut libinput = Libinput::new_with_udev(Borrower { lender, held: vt_keys.held_on_arrival.clone() });
        libinput.udev_assign_seat(seat).ok()?;
        let mut devices = Self { open: HashMap::new(), libinput, settings, vt_keys };
        // So far only the devices themselves have been heard of.
        devices.take_events();
        for absent in devices.settings.iter().filter(|own| !devices.open.keys().any(|device| own.is_for(device))) {
            warn!("the configuration's input device {:?} is not plugged in, or has another name", absent.name);
        }
        Some(devices)
    }

    pub fn read(&mut self) -> Vec<Heard> {
        if let Err(error) = self.libinput.dispatch() {
            warn!("input devices cannot be read: {error}");
        }
        self.take_events()
    }

    /// Closes them all, as the seat revokes them for good when the VT is left. The next [`Self::read`] ends whatever
    /// was down, as it does when one is unplugged.
    pub fn suspend(&mut self) {
        self.libinput.suspend();
    }

    pub fn resume(&mut self) {
        if self.libinput.resume().is_err() {
            warn!("input devices cannot be opened again, so there is no input and no Ctrl+Alt+Fn");
        }
    }

    fn take_events(&mut self) -> Vec<Heard> {
        let mut heard = Vec::new();
        while let Some(event) = self.libinput.next() {
            let mut device = event.device();
            match &event {
                Event::Device(Plugging::Added(_)) => {
                    let output = set_up(&mut device, &self.settings);
                    self.open.insert(device, output);
                }
                Event::Device(Plugging::Removed(_)) => {
                    info!("input device {:?} has gone", device.name());
                    self.open.remove(&device);
                }
                _ => heard.extend(translate(&event).map(|(action, time)| {
                    self.hear(DeviceEvent { action, output: self.open.get(&device).cloned().flatten(), time })
                })),
            }
        }
        heard
    }

    fn hear(&mut self, event: DeviceEvent) -> Heard {
        let vt = match event.action {
            DeviceAction::Input(Input::KeyDown { code }) => self.vt_keys.key(code, true),
            DeviceAction::Input(Input::KeyUp { code }) => self.vt_keys.key(code, false),
            _ => None,
        };
        vt.map_or(Heard::Event(event), Heard::VtWanted)
    }
}

impl AsFd for Devices {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.libinput.as_fd()
    }
}
