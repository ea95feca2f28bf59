//! What the VM suite needs of the guest: its devices, and ways to see pixels without asking the compositor.

mod fences;
mod machine;
mod picture;
mod producer;
mod uinput;
mod vkms;

pub use fences::{SwSync, attach_write_fence};
pub use machine::{
    Plug, QEMU_DISPLAY, SCREEN, VIRTIO, VKMS, active_vt, await_screen, kernel_figure, monitor, on_device, run,
    screendump,
};
pub use picture::Picture;
pub use producer::{Producer, allocate};
pub use uinput::Uinput;
pub use vkms::{Writeback, next_vblank};
