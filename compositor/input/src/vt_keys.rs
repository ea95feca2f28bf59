//! Watches for Ctrl+Alt+Fn. While a compositor has a VT the kernel ignores those keys, so without this there would be no
//! way off the screen.

use std::cell::RefCell;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::rc::Rc;

use rustix::ioctl::{Opcode, Updater, ioctl, opcode};

/// A bit for each of the first 128 keys.
type Keys = u128;

const CTRL: Keys = 1 << 29 | 1 << 97;
const ALT: Keys = 1 << 56 | 1 << 100;
const F1_TO_F12: [u32; 12] = [59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 87, 88];

/// The keyboards that had Ctrl or Alt down when they were opened, as for someone who steps through the VTs. libinput
/// tells of neither those presses nor their releases. All clones are one list.
#[derive(Clone, Default)]
pub struct HeldOnArrival(Rc<RefCell<Vec<(RawFd, OwnedFd)>>>);

impl HeldOnArrival {
    pub fn opened(&self, device: &OwnedFd) {
        if modifiers_down(device) != 0 {
            self.0.borrow_mut().extend(device.try_clone().map(|own| (device.as_raw_fd(), own)));
        }
    }

    pub fn closing(&self, device: &OwnedFd) {
        self.0.borrow_mut().retain(|(number, _)| *number != device.as_raw_fd());
    }

    /// Asking throws away a keyboard's unread presses, so one that has let go is not asked again.
    fn still_down(&self) -> Keys {
        let mut all = 0;
        self.0.borrow_mut().retain(|(_, device)| {
            let down = modifiers_down(device);
            all |= down;
            down != 0
        });
        all
    }
}

#[allow(unsafe_code)]
fn modifiers_down(device: &OwnedFd) -> Keys {
    const EVIOCGKEY: Opcode = opcode::read::<[u8; 16]>(b'E', 0x18);
    let mut down = [0u8; 16];
    // SAFETY: the kernel writes at most as many bytes as the opcode says, which is the array's size.
    let _ = unsafe { ioctl(device, Updater::<EVIOCGKEY, _>::new(&mut down)) };
    Keys::from_le_bytes(down) & (CTRL | ALT)
}

#[derive(Default)]
pub struct VtKeys {
    down: Keys,
    pub held_on_arrival: HeldOnArrival,
}

impl VtKeys {
    /// Returns the VT that this key asks for.
    pub fn key(&mut self, code: u32, is_pressed: bool) -> Option<i32> {
        let bit = Keys::checked_shl(1, code)?;
        self.down = if is_pressed { self.down | bit } else { self.down & !bit };
        let index = F1_TO_F12.iter().position(|&key| key == code && is_pressed)?;
        let down = self.down | self.held_on_arrival.still_down();
        (down & CTRL != 0 && down & ALT != 0).then_some(index as i32 + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_key_switches_only_when_pressed_with_both_modifiers() {
        let (ctrl, right_alt, f2, f12) = (29, 100, 60, 88);
        let mut keys = VtKeys::default();
        for (code, is_pressed, expected) in [
            (f2, true, None),
            (ctrl, true, None),
            (f2, true, None),
            (right_alt, true, None),
            (f2, false, None),
            (500, true, None),
            (f2, true, Some(2)),
            (f12, true, Some(12)),
            (ctrl, false, None),
            (f2, true, None),
        ] {
            assert_eq!(keys.key(code, is_pressed), expected, "key {code}, pressed: {is_pressed}");
        }
    }
}
