use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use imagepipe_tests_support::Rgb;
use rustix::fs::{MemfdFlags, memfd_create};
use wayland_client::protocol::wl_buffer::WlBuffer;
use wayland_client::protocol::wl_seat::WlSeat;
use wayland_client::protocol::wl_shm::{Format, WlShm};
use wayland_client::protocol::wl_shm_pool::WlShmPool;
use wayland_client::protocol::wl_subcompositor::WlSubcompositor;
use wayland_client::protocol::wl_subsurface::WlSubsurface;
use wayland_client::protocol::wl_surface::WlSurface;
use wayland_protocols::xdg::shell::client::xdg_popup::{self, XdgPopup};
use wayland_protocols::xdg::shell::client::xdg_positioner::{Anchor, Gravity};
use wayland_protocols::xdg::shell::client::xdg_surface::{self, XdgSurface};
use wayland_protocols::xdg::shell::client::xdg_toplevel::{self, XdgToplevel};
use wayland_protocols::xdg::shell::client::xdg_wm_base::XdgWmBase;

use crate::client::Client;

/// An opaque pixel of `Argb8888`.
pub fn argb([red, green, blue]: Rgb) -> [u8; 4] {
    [blue, green, red, 255]
}

/// A buffer in a pool of its own, which like GTK 3's cannot be sealed.
pub struct Shm {
    pub buffer: WlBuffer,
    pub pool: WlShmPool,
    pub file: File,
    size: (i32, i32),
}

impl Shm {
    pub fn paint(&self, pixel: impl Fn(u32, u32) -> [u8; 4]) {
        let (width, height) = (self.size.0 as u32, self.size.1 as u32);
        let bytes: Vec<u8> = (0..width * height).flat_map(|index| pixel(index % width, index / width)).collect();
        self.file.write_all_at(&bytes, 0).expect("painting");
    }

    /// Attaches it, damages all of it and commits.
    pub fn show(&self, surface: &WlSurface) {
        surface.attach(Some(&self.buffer), 0, 0);
        surface.damage_buffer(0, 0, i32::MAX, i32::MAX);
        surface.commit();
    }
}

pub struct Window {
    pub surface: WlSurface,
    pub xdg: XdgSurface,
    pub toplevel: XdgToplevel,
}

#[derive(Debug)]
pub struct Configure {
    pub size: (i32, i32),
    pub states: Vec<xdg_toplevel::State>,
}

pub struct Menu {
    pub surface: WlSurface,
    pub xdg: XdgSurface,
    pub popup: XdgPopup,
    /// Where it was told to be.
    pub position: (i32, i32),
}

impl Client {
    /// Clear, with four bytes for each pixel.
    pub fn shm(&self, size: (i32, i32), format: Format) -> Shm {
        let (file, bytes) =
            (File::from(memfd_create("pool", MemfdFlags::CLOEXEC).expect("a memfd")), size.0 * size.1 * 4);
        file.set_len(bytes as u64).expect("sizing the pool");
        let pool = self.bind::<WlShm>().create_pool(file.as_fd(), bytes, &self.handle, ());
        Shm { buffer: pool.create_buffer(0, size.0, size.1, size.0 * 4, format, &self.handle, ()), pool, file, size }
    }

    pub fn picture(&self, size: (i32, i32), pixel: impl Fn(u32, u32) -> Rgb) -> Shm {
        let shm = self.shm(size, Format::Xrgb8888);
        shm.paint(|x, y| argb(pixel(x, y)));
        shm
    }

    pub fn solid(&self, size: (i32, i32), colour: Rgb) -> Shm {
        let shm = self.shm(size, Format::Xrgb8888);
        // Pixel by pixel, a whole screen takes seconds in the virtual machine.
        shm.file.write_all_at(&argb(colour).repeat((size.0 * size.1) as usize), 0).expect("painting");
        shm
    }

    /// Not yet committed.
    pub fn toplevel(&self) -> Window {
        let surface = self.surface();
        let xdg = self.bind::<XdgWmBase>().get_xdg_surface(&surface, &self.handle, ());
        Window { toplevel: xdg.get_toplevel(&self.handle, ()), surface, xdg }
    }

    /// Waits for a window's next configure event, and acknowledges it.
    #[track_caller]
    pub fn configure(&mut self, window: &Window) -> Configure {
        self.acknowledge(&window.xdg);
        self.wait(&window.toplevel, |event| {
            let xdg_toplevel::Event::Configure { width, height, states } = event else { return None };
            let states = states.as_chunks().0.iter().filter_map(|&bytes| u32::from_ne_bytes(bytes).try_into().ok());
            Some(Configure { size: (width, height), states: states.collect() })
        })
    }

    #[track_caller]
    fn acknowledge(&mut self, xdg: &XdgSurface) {
        xdg.ack_configure(self.wait(xdg, |event| match event {
            xdg_surface::Event::Configure { serial } => Some(serial),
            _ => None,
        }));
    }

    /// Configured, and waiting for a buffer.
    #[track_caller]
    pub fn empty_window(&mut self, parent: Option<&Window>) -> Window {
        let window = self.toplevel();
        window.toplevel.set_parent(parent.map(|parent| &parent.toplevel));
        window.surface.commit();
        self.configure(&window);
        window
    }

    #[track_caller]
    pub fn window(&mut self, size: (i32, i32), colour: Rgb) -> Window {
        let window = self.empty_window(None);
        self.solid(size, colour).show(&window.surface);
        window
    }

    /// It appears with its parent's next commit.
    pub fn subsurface(&self, parent: &WlSurface, (x, y): (i32, i32), shm: &Shm) -> (WlSurface, WlSubsurface) {
        let surface = self.surface();
        let subsurface = self.bind::<WlSubcompositor>().get_subsurface(&surface, parent, &self.handle, ());
        subsurface.set_position(x, y);
        shm.show(&surface);
        (surface, subsurface)
    }

    /// With a grab. It asks for its corner to be at a point of its parent, and allows no adjustment.
    #[track_caller]
    pub fn menu(&mut self, parent: &XdgSurface, (x, y): (i32, i32), size: (i32, i32), colour: Rgb) -> Menu {
        let (shell, surface) = (self.bind::<XdgWmBase>(), self.surface());
        let positioner = shell.create_positioner(&self.handle, ());
        positioner.set_size(size.0, size.1);
        positioner.set_anchor_rect(x, y, 1, 1);
        positioner.set_anchor(Anchor::TopLeft);
        positioner.set_gravity(Gravity::BottomRight);
        let xdg = shell.get_xdg_surface(&surface, &self.handle, ());
        let popup = xdg.get_popup(Some(parent), &positioner, &self.handle, ());
        popup.grab(&self.bind::<WlSeat>(), 0);
        surface.commit();
        self.acknowledge(&xdg);
        let position = self.wait(&popup, |event| match event {
            xdg_popup::Event::Configure { x, y, .. } => Some((x, y)),
            _ => None,
        });
        self.solid(size, colour).show(&surface);
        Menu { surface, xdg, popup, position }
    }
}
