//! All that a client's request can reach.

use smithay::input::pointer::CursorImageStatus;
use smithay::input::{Seat, SeatState};
use smithay::reexports::wayland_protocols::xdg::shell::server::xdg_wm_base::XdgWmBase;
use smithay::reexports::wayland_protocols_misc::server_decoration::server::org_kde_kwin_server_decoration_manager::Mode;
use smithay::utils::{ClockSource, Monotonic};
use smithay::wayland::compositor::CompositorState;
use smithay::wayland::output::OutputManagerState;
use smithay::wayland::presentation::PresentationState;
use smithay::wayland::selection::data_device::DataDeviceState;
use smithay::wayland::shell::kde::decoration::KdeDecorationState;
use smithay::wayland::shell::xdg::XdgShellState;
use smithay::wayland::shell::xdg::decoration::XdgDecorationState;
use smithay::wayland::shm::ShmState;
use smithay::wayland::viewporter::ViewporterState;
use wayland_server::DisplayHandle;
use wayland_server::protocol::wl_surface::WlSurface;

use crate::dmabuf::Dmabufs;
use crate::shm;
use crate::surface::Surfaces;
use crate::windows::Windows;

/// Later ones add only hints. Some programs bind whatever is offered and abort at those, as Weston 10's own do.
const SHELL_VERSION: u32 = 3;

pub struct State {
    pub display: DisplayHandle,
    pub compositor: CompositorState,
    pub shm: ShmState,
    pub shell: XdgShellState,
    pub kde_decoration: KdeDecorationState,
    pub seats: SeatState<Self>,
    pub seat: Seat<Self>,
    pub data_device: DataDeviceState,
    pub dmabufs: Dmabufs,
    pub surfaces: Surfaces,
    pub windows: Windows,
    /// The surfaces with commits that they have yet to absorb.
    pub committed: Vec<WlSurface>,
    pub cursor: CursorImageStatus,
    pub cursor_has_changed: bool,
}

impl State {
    pub fn new(display: DisplayHandle, windows: Windows, dmabufs: Dmabufs) -> Self {
        OutputManagerState::new_with_xdg_output::<Self>(&display);
        PresentationState::new::<Self>(&display, Monotonic::ID as u32);
        ViewporterState::new::<Self>(&display);
        XdgDecorationState::new::<Self>(&display);
        let shell = XdgShellState::new::<Self>(&display);
        display.remove_global::<Self>(shell.global());
        display.create_global::<Self, XdgWmBase, ()>(SHELL_VERSION, ());
        let mut seats = SeatState::new();
        Self {
            compositor: CompositorState::new_v6::<Self>(&display),
            shm: ShmState::new::<Self>(&display, shm::FORMATS.map(|(format, _)| format)),
            shell,
            kde_decoration: KdeDecorationState::new::<Self>(&display, Mode::Server),
            seat: seats.new_wl_seat(&display, "seat0"),
            seats,
            data_device: DataDeviceState::new::<Self>(&display),
            display,
            dmabufs,
            surfaces: Surfaces::default(),
            windows,
            committed: Vec::new(),
            cursor: CursorImageStatus::default_named(),
            cursor_has_changed: false,
        }
    }

    pub fn absorb_commits(&mut self) {
        for surface in self.committed.drain(..) {
            self.surfaces.absorb(&surface, &mut self.dmabufs);
            self.cursor_has_changed |= matches!(&self.cursor, CursorImageStatus::Surface(cursor) if *cursor == surface);
        }
    }
}
