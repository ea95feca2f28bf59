//! What the bridge does about each thing that Smithay tells it.

use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::input::pointer::{CursorImageStatus, MotionEvent};
use smithay::input::{Seat, SeatHandler, SeatState};
use smithay::reexports::wayland_protocols::xdg::decoration::zv1::server::zxdg_toplevel_decoration_v1::Mode;
use smithay::utils::{SERIAL_COUNTER, Serial};
use smithay::wayland::buffer::BufferHandler;
use smithay::wayland::compositor::{self, CompositorClientState, CompositorHandler, CompositorState};
use smithay::wayland::dmabuf::{DmabufGlobal, DmabufHandler, DmabufState, ImportNotifier};
use smithay::wayland::output::OutputHandler;
use smithay::wayland::selection::SelectionHandler;
use smithay::wayland::selection::data_device::{
    ClientDndGrabHandler, DataDeviceHandler, DataDeviceState, ServerDndGrabHandler, set_data_device_focus,
};
use smithay::wayland::shell::kde::decoration::{KdeDecorationHandler, KdeDecorationState};
use smithay::wayland::shell::xdg::decoration::XdgDecorationHandler;
use smithay::wayland::shell::xdg::{PopupSurface, PositionerState, ToplevelSurface, XdgShellHandler, XdgShellState};
use smithay::wayland::shm::{ShmHandler, ShmState};
use wayland_server::protocol::wl_buffer::WlBuffer;
use wayland_server::protocol::wl_output::WlOutput;
use wayland_server::protocol::wl_seat::WlSeat;
use wayland_server::protocol::wl_surface::WlSurface;
use wayland_server::{Client, Resource};

use crate::limits::Account;
use crate::state::State;
use crate::surface;
use crate::windows::Window;

impl CompositorHandler for State {
    fn compositor_state(&mut self) -> &mut CompositorState {
        &mut self.compositor
    }

    fn client_compositor_state<'a>(&self, client: &'a Client) -> &'a CompositorClientState {
        &Account::of(client).compositor
    }

    fn new_surface(&mut self, surface: &WlSurface) {
        self.surfaces.add(surface);
        compositor::add_pre_commit_hook::<Self, _>(surface, |_, _, surface| surface::note_stacking(surface));
    }

    fn commit(&mut self, surface: &WlSurface) {
        surface.client().inspect(|client| Account::of(client).committed());
        let attached = self.surfaces.commit(surface);
        if !self.committed.contains(surface) {
            self.committed.push(surface.clone());
        }
        self.windows.commit(surface, attached, &self.surfaces);
    }

    fn destroyed(&mut self, surface: &WlSurface) {
        self.windows.remove(surface);
        self.surfaces.remove(surface);
    }
}

impl BufferHandler for State {
    fn buffer_destroyed(&mut self, buffer: &WlBuffer) {
        // It may be destroyed straight after its commit, and its picture stays.
        self.absorb_commits();
        self.dmabufs.forget(buffer);
    }
}

impl ShmHandler for State {
    fn shm_state(&self) -> &ShmState {
        &self.shm
    }
}

impl DmabufHandler for State {
    fn dmabuf_state(&mut self) -> &mut DmabufState {
        &mut self.dmabufs.protocol
    }

    fn dmabuf_imported(&mut self, _: &DmabufGlobal, dmabuf: Dmabuf, notifier: ImportNotifier) {
        match self.dmabufs.try_out(dmabuf) {
            Ok(image) => {
                if let Ok(buffer) = notifier.successful::<Self>() {
                    self.dmabufs.keep(&buffer, image);
                }
            }
            Err(error) => {
                tracing::warn!("a client's DMA-BUF cannot be shown: {error}");
                notifier.failed();
            }
        }
    }
}

impl State {
    /// The pointer leaves at once, since the surface may be destroyed next, and then no event can name it.
    fn close(&mut self, surface: &WlSurface) {
        self.windows.remove(surface);
        if let Some(pointer) = self.seat.get_pointer().filter(|it| it.current_focus().as_ref() == Some(surface)) {
            let event = MotionEvent { location: Default::default(), serial: SERIAL_COUNTER.next_serial(), time: 0 };
            pointer.unset_grab(self, event.serial, event.time);
            pointer.motion(self, None, &event);
        }
    }

    /// Every such request gets a configure event, though in a kiosk few change anything.
    fn change_window(&mut self, toplevel: &ToplevelSurface, change: impl FnOnce(&mut Window)) {
        self.windows.find_mut(toplevel.wl_surface()).map(change);
        if toplevel.is_initial_configure_sent() {
            self.windows.answer(toplevel);
        }
    }
}

impl XdgShellHandler for State {
    fn xdg_shell_state(&mut self) -> &mut XdgShellState {
        &mut self.shell
    }

    fn new_toplevel(&mut self, toplevel: ToplevelSurface) {
        self.windows.add(toplevel);
    }

    fn toplevel_destroyed(&mut self, toplevel: ToplevelSurface) {
        self.close(toplevel.wl_surface());
    }

    fn parent_changed(&mut self, toplevel: ToplevelSurface) {
        self.windows.raise(toplevel.wl_surface());
    }

    fn maximize_request(&mut self, toplevel: ToplevelSurface) {
        self.change_window(&toplevel, |window| window.maximized = true);
    }

    fn unmaximize_request(&mut self, toplevel: ToplevelSurface) {
        self.change_window(&toplevel, |window| window.maximized = false);
    }

    fn fullscreen_request(&mut self, toplevel: ToplevelSurface, _: Option<WlOutput>) {
        self.change_window(&toplevel, |window| window.fullscreen = true);
    }

    fn unfullscreen_request(&mut self, toplevel: ToplevelSurface) {
        self.change_window(&toplevel, |window| window.fullscreen = false);
    }

    fn new_popup(&mut self, popup: PopupSurface, _: PositionerState) {
        self.windows.add_menu(popup);
    }

    fn popup_destroyed(&mut self, popup: PopupSurface) {
        self.close(popup.wl_surface());
    }

    fn reposition_request(&mut self, popup: PopupSurface, positioner: PositionerState, token: u32) {
        self.windows.position_menu(&popup, positioner, &self.surfaces);
        popup.send_repositioned(token);
    }

    fn grab(&mut self, popup: PopupSurface, _: WlSeat, serial: Serial) {
        self.windows.menus.grab(&popup);
        // The button that opened a menu can be dragged onto it.
        if let Some(pointer) = self.seat.get_pointer() {
            pointer.unset_grab(self, serial, 0);
        }
    }
}

/// The answer is always that the server decorates, which it then does not.
impl XdgDecorationHandler for State {
    fn new_decoration(&mut self, toplevel: ToplevelSurface) {
        self.change_window(&toplevel, |_| ());
    }

    fn request_mode(&mut self, toplevel: ToplevelSurface, _: Mode) {
        self.change_window(&toplevel, |_| ());
    }

    fn unset_mode(&mut self, toplevel: ToplevelSurface) {
        self.change_window(&toplevel, |_| ());
    }
}

impl KdeDecorationHandler for State {
    fn kde_decoration_state(&self) -> &KdeDecorationState {
        &self.kde_decoration
    }
}

impl SeatHandler for State {
    type KeyboardFocus = WlSurface;
    type PointerFocus = WlSurface;
    type TouchFocus = WlSurface;

    fn seat_state(&mut self) -> &mut SeatState<Self> {
        &mut self.seats
    }

    fn focus_changed(&mut self, seat: &Seat<Self>, focused: Option<&WlSurface>) {
        set_data_device_focus(&self.display, seat, focused.and_then(Resource::client));
    }

    fn cursor_image(&mut self, _: &Seat<Self>, image: CursorImageStatus) {
        (self.cursor, self.cursor_has_changed) = (image, true);
    }
}

impl DataDeviceHandler for State {
    fn data_device_state(&self) -> &DataDeviceState {
        &self.data_device
    }
}

impl SelectionHandler for State {
    type SelectionUserData = ();
}

impl ClientDndGrabHandler for State {}
impl ServerDndGrabHandler for State {}
impl OutputHandler for State {}
