//! Hands each request to Smithay, as its `delegate_` macros would, but counts and checks it first.

use smithay::backend::allocator::dmabuf::Dmabuf;
use smithay::input::SeatState;
use smithay::reexports::wayland_protocols::wp::linux_dmabuf::zv1::server::*;
use smithay::reexports::wayland_protocols::wp::presentation_time::server::*;
use smithay::reexports::wayland_protocols::wp::viewporter::server::*;
use smithay::reexports::wayland_protocols::xdg::decoration::zv1::server::*;
use smithay::reexports::wayland_protocols::xdg::shell::server::*;
use smithay::reexports::wayland_protocols::xdg::xdg_output::zv1::server::*;
use smithay::reexports::wayland_protocols_misc::server_decoration::server::*;
use smithay::wayland::selection::data_device;
use smithay::wayland::shell::kde::decoration as kde;
use smithay::wayland::shell::xdg::{self, decoration};
use smithay::wayland::{compositor, dmabuf, output, presentation, seat, shm, viewporter};
use wayland_server::backend::ClientId;
use wayland_server::protocol::*;
use wayland_server::{Client, DataInit, Dispatch, DisplayHandle, Resource, delegate_global_dispatch};

use crate::checks;
use crate::limits::{self, Account};
use crate::state::State;

/// For each of Smithay's types, the globals and then the objects that it serves, with their data and any check.
macro_rules! serve {
    ($($server:ty {
        $($global:ty: $global_data:ty),*;
        $($interface:ty: $data:ty $(where $check:expr)?),*
    })*) => {$(
        $(delegate_global_dispatch!(State: [$global: $global_data] => $server);)*
        $(impl Dispatch<$interface, $data> for State {
            fn request(
                state: &mut Self,
                client: &Client,
                object: &$interface,
                request: <$interface as Resource>::Request,
                data: &$data,
                display: &DisplayHandle,
                init: &mut DataInit<'_, Self>,
            ) {
                let account = Account::of(client);
                if let Err(reason) = account.count_request() {
                    limits::refuse(display, client, reason);
                }
                $(
                    let mut request = request;
                    $check(state, object, &mut request);
                )?
                if !account.is_gone() {
                    <$server as Dispatch<_, _, _>>::request(state, client, object, request, data, display, init);
                }
            }

            fn destroyed(state: &mut Self, client: ClientId, object: &$interface, data: &$data) {
                <$server as Dispatch<_, _, _>>::destroyed(state, client, object, data);
            }
        })*
    )*};
}

serve! {
    compositor::CompositorState {
        wl_compositor::WlCompositor: (),
        wl_subcompositor::WlSubcompositor: ();
        wl_compositor::WlCompositor: (),
        wl_subcompositor::WlSubcompositor: (),
        wl_surface::WlSurface: compositor::SurfaceUserData where checks::change,
        wl_region::WlRegion: compositor::RegionUserData where checks::change,
        wl_subsurface::WlSubsurface: compositor::SubsurfaceUserData,
        wl_callback::WlCallback: ()
    }
    shm::ShmState {
        wl_shm::WlShm: ();
        wl_shm::WlShm: (),
        wl_shm_pool::WlShmPool: shm::ShmPoolUserData where checks::pool,
        wl_buffer::WlBuffer: shm::ShmBufferUserData
    }
    dmabuf::DmabufState {
        zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1: dmabuf::DmabufGlobalData;
        zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1: dmabuf::DmabufData,
        zwp_linux_buffer_params_v1::ZwpLinuxBufferParamsV1: dmabuf::DmabufParamsData,
        zwp_linux_dmabuf_feedback_v1::ZwpLinuxDmabufFeedbackV1: dmabuf::DmabufFeedbackData,
        wl_buffer::WlBuffer: Dmabuf
    }
    xdg::XdgShellState {
        xdg_wm_base::XdgWmBase: ();
        xdg_wm_base::XdgWmBase: xdg::XdgWmBaseUserData where checks::shell,
        xdg_positioner::XdgPositioner: xdg::XdgPositionerUserData where checks::positioner,
        xdg_surface::XdgSurface: xdg::XdgSurfaceUserData,
        xdg_toplevel::XdgToplevel: xdg::XdgShellSurfaceUserData,
        xdg_popup::XdgPopup: xdg::XdgShellSurfaceUserData
    }
    decoration::XdgDecorationState {
        zxdg_decoration_manager_v1::ZxdgDecorationManagerV1: decoration::XdgDecorationManagerGlobalData;
        zxdg_decoration_manager_v1::ZxdgDecorationManagerV1: (),
        zxdg_toplevel_decoration_v1::ZxdgToplevelDecorationV1: xdg::ToplevelSurface
    }
    kde::KdeDecorationState {
        org_kde_kwin_server_decoration_manager::OrgKdeKwinServerDecorationManager: kde::KdeDecorationManagerGlobalData;
        org_kde_kwin_server_decoration_manager::OrgKdeKwinServerDecorationManager: (),
        org_kde_kwin_server_decoration::OrgKdeKwinServerDecoration: wl_surface::WlSurface
    }
    SeatState<State> {
        wl_seat::WlSeat: seat::SeatGlobalData<State>;
        wl_seat::WlSeat: seat::SeatUserData<State>,
        wl_pointer::WlPointer: seat::PointerUserData<State>,
        wl_keyboard::WlKeyboard: seat::KeyboardUserData<State>,
        wl_touch::WlTouch: seat::TouchUserData<State>
    }
    data_device::DataDeviceState {
        wl_data_device_manager::WlDataDeviceManager: ();
        wl_data_device_manager::WlDataDeviceManager: (),
        wl_data_device::WlDataDevice: data_device::DataDeviceUserData,
        wl_data_source::WlDataSource: data_device::DataSourceUserData
    }
    output::OutputManagerState {
        wl_output::WlOutput: output::WlOutputData,
        zxdg_output_manager_v1::ZxdgOutputManagerV1: ();
        wl_output::WlOutput: output::OutputUserData,
        zxdg_output_manager_v1::ZxdgOutputManagerV1: (),
        zxdg_output_v1::ZxdgOutputV1: output::XdgOutputUserData
    }
    viewporter::ViewporterState {
        wp_viewporter::WpViewporter: ();
        wp_viewporter::WpViewporter: ()
    }
    viewporter::ViewportState {
        ;
        wp_viewport::WpViewport: viewporter::ViewportState
    }
    presentation::PresentationState {
        wp_presentation::WpPresentation: u32;
        wp_presentation::WpPresentation: u32
    }
    presentation::PresentationFeedbackState {
        ;
        wp_presentation_feedback::WpPresentationFeedback: ()
    }
}
