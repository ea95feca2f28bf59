//! The controlling terminal.

use std::io;

use rustix::fs::{Mode, OFlags};
use rustix::ioctl::{IntegerSetter, Opcode, ioctl};

const VT_ACTIVATE: Opcode = 0x5606;

/// Asks the kernel for a switch.
pub fn activate_vt(vt: i32) -> io::Result<()> {
    let terminal = rustix::fs::open("/dev/tty", OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?;
    // SAFETY: the ioctl takes the VT's number itself, and no pointer.
    Ok(unsafe { ioctl(terminal, IntegerSetter::<VT_ACTIVATE>::new_usize(vt as usize)) }?)
}
