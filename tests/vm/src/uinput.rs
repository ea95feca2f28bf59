//! Input devices that the kernel takes for real ones.

use std::fs::File;
use std::io::Write;

use imagepipe_tests_support::{Compositor, eventually};
use rustix::ioctl::{IntegerSetter, Opcode, ioctl, opcode};

use crate::{SCREEN, run};

/// A type and a code, from `input-event-codes.h`.
type Code = (u16, u16);

const KEY: u16 = 1;
const REL: u16 = 2;
const ABS: u16 = 3;
const BTN_LEFT: Code = (KEY, 0x110);
const BTN_TOUCH: Code = (KEY, 0x14a);
const REL_XY: [Code; 2] = [(REL, 0), (REL, 1)];
const REL_WHEEL: Code = (REL, 8);
const ABS_XY: [Code; 2] = [(ABS, 0), (ABS, 1)];
const MT_XY: [Code; 2] = [(ABS, 0x35), (ABS, 0x36)];
const MT_SLOT: Code = (ABS, 0x2f);
const MT_TRACKING_ID: Code = (ABS, 0x39);
const PROP_DIRECT: u16 = 1;

const fn set_bit(number: u8) -> Opcode {
    opcode::write::<i32>(b'U', number)
}

/// Dropping it unplugs it.
pub struct Uinput {
    file: File,
    name: &'static str,
}

impl Uinput {
    pub fn touch_panel(name: &'static str) -> Self {
        Self::plug_in(name, &[&[BTN_TOUCH, MT_SLOT, MT_TRACKING_ID][..], &ABS_XY, &MT_XY].concat())
    }

    pub fn mouse(name: &'static str) -> Self {
        Self::plug_in(name, &[&[BTN_LEFT, REL_WHEEL][..], &REL_XY].concat())
    }

    /// As virtual machines have.
    pub fn absolute_mouse(name: &'static str) -> Self {
        Self::plug_in(name, &[&[BTN_LEFT][..], &ABS_XY].concat())
    }

    pub fn keyboard(name: &'static str) -> Self {
        Self::plug_in(name, &Vec::from_iter((1..89).map(|code| (KEY, code))))
    }

    fn plug_in(name: &'static str, codes: &[Code]) -> Self {
        run("[ -e /sys/class/misc/uinput ] || modprobe uinput");
        let mut this = Self { file: File::options().write(true).open("/dev/uinput").unwrap(), name };
        // A `uinput_user_dev`: the name, the bus and three ids, a count of effects, and then the axes' maxima and more.
        let mut description = [0u8; 92 + 4 * 64 * 4];
        description[..name.len()].copy_from_slice(name.as_bytes());
        for &(kind, code) in codes {
            this.ask::<{ set_bit(100) }>(kind);
            match kind {
                KEY => this.ask::<{ set_bit(101) }>(code),
                REL => this.ask::<{ set_bit(102) }>(code),
                _ => {
                    this.ask::<{ set_bit(103) }>(code);
                    let side = if [ABS_XY[0], MT_XY[0]].contains(&(kind, code)) { SCREEN.0 } else { SCREEN.1 };
                    let most = if (kind, code) == MT_SLOT { 9 } else { side * 2 - 1 };
                    description[92 + 4 * usize::from(code)..][..4].copy_from_slice(&most.to_ne_bytes());
                }
            }
        }
        if codes.contains(&BTN_TOUCH) {
            this.ask::<{ set_bit(110) }>(PROP_DIRECT);
        }
        this.file.write_all(&description).unwrap();
        this.ask::<{ opcode::none(b'U', 1) }>(0);
        run("udevadm settle");
        this
    }

    fn ask<const REQUEST: Opcode>(&self, value: u16) {
        // SAFETY: these requests take a number, and no pointer.
        unsafe { ioctl(&self.file, IntegerSetter::<REQUEST>::new_usize(value.into())) }.unwrap();
    }

    /// Until the compositor has opened it this often. What it does before that is lost.
    pub fn await_opening(&self, compositor: &Compositor, times: usize) {
        let line = format!("input device {:?} is /dev/input/event", self.name);
        eventually("the device is open", || compositor.log().matches(&line).count() >= times);
    }

    /// Puts a finger on the middle of a pixel of the panel, moves it there, or lifts it.
    pub fn finger(&self, slot: i32, pixel: Option<(u32, u32)>) {
        let (id, position) = (pixel.map_or(-1, |_| slot), pixel.into_iter().flat_map(|pixel| middle(MT_XY, pixel)));
        self.send([(MT_SLOT, slot), (MT_TRACKING_ID, id)].into_iter().chain(position));
    }

    pub fn point_at(&self, pixel: (u32, u32)) {
        self.send(middle(ABS_XY, pixel));
    }

    pub fn slide(&self, right: i32, down: i32) {
        self.send(REL_XY.into_iter().zip([right, down]));
    }

    pub fn wheel_down(&self) {
        self.send([(REL_WHEEL, -1)]);
    }

    /// A key or a button.
    pub fn hold(&self, code: u32, is_down: bool) {
        self.send([((KEY, code as u16), is_down.into())]);
    }

    /// As `input_event`s with no time, and then a report.
    fn send(&self, values: impl IntoIterator<Item = (Code, i32)>) {
        let event = |((kind, code), value): (Code, i32)| {
            [&[0; 16][..], &kind.to_ne_bytes(), &code.to_ne_bytes(), &value.to_ne_bytes()].concat()
        };
        (&self.file).write_all(&Vec::from_iter(values.into_iter().chain([((0, 0), 0)]).flat_map(event))).unwrap();
    }
}

/// The axes count half pixels.
fn middle([across, down]: [Code; 2], (x, y): (u32, u32)) -> [(Code, i32); 2] {
    [(across, x as i32 * 2 + 1), (down, y as i32 * 2 + 1)]
}
