//! The kiosk's rules for windows, dialogs and menus.

use imagepipe_sdk::{LayerChanges, OutputChanges, Rotation};
use imagepipe_tests_support::{BLACK, BLUE, GREEN, RED, WHITE, assert_all, assert_picture};
use imagepipe_tests_wayland::core::wl_output::{self, WlOutput};
use imagepipe_tests_wayland::xdg::decoration::zv1::client::zxdg_decoration_manager_v1::ZxdgDecorationManagerV1;
use imagepipe_tests_wayland::xdg::decoration::zv1::client::zxdg_toplevel_decoration_v1::{self as decoration, Mode};
use imagepipe_tests_wayland::xdg::shell::client::xdg_toplevel::State;
use imagepipe_tests_wayland::{Kiosk, Served};

use crate::pictures::{FULL, SCREEN, assert_blocks, blocks, coordinates};

#[test]
fn the_first_configure_gives_the_place() {
    let cases: [(&[&str], _); 4] = [
        (&[], FULL),
        (&["--rotation", "90"], (48, 64)),
        (&["--size", "20x10"], (20, 10)),
        (&["--position", "24,8"], (40, 40)),
    ];
    for (flags, size) in cases {
        let (_kiosk, mut client) = Kiosk::start(flags);
        let (window, output) = (client.toplevel(), client.bind::<WlOutput>());
        window.surface.commit();
        let configure = client.configure(&window);
        assert_eq!(configure.size, size, "{flags:?}");
        assert!(configure.states.contains(&State::Maximized) && configure.states.contains(&State::Activated));
        let modes = client.take(&output).into_iter().filter_map(|event| match event {
            wl_output::Event::Mode { width, height, refresh, .. } => Some(((width, height), refresh)),
            _ => None,
        });
        assert_eq!(modes.collect::<Vec<_>>(), [(size, 60_000)]);

        window.toplevel.set_fullscreen(None);
        let configure = client.configure(&window);
        assert!(configure.size == size && configure.states.contains(&State::Fullscreen), "{configure:?}");
    }
}

#[test]
fn a_window_fills_its_turned_zone() {
    let (kiosk, mut client) = Kiosk::start(&["--position", "10,5", "--size", "30x20", "--rotation", "90"]);
    let window = client.empty_window(None);
    client.picture((20, 30), coordinates).show(&window.surface);
    assert_picture(&kiosk.frame(&mut client), 0, |x, y| match (x, y) {
        (10..40, 5..25) => coordinates(y - 5, 39 - x),
        _ => BLACK,
    });
}

#[test]
fn a_window_that_ignores_its_size_is_fitted() {
    let (contained, covering) =
        ([([8, 0, 48, 48], RED), ([8, 0, 48, 12], BLUE)], [(SCREEN, RED), ([0, 0, 64, 8], BLUE)]);
    let filling = [(SCREEN, RED), ([0, 0, 64, 12], BLUE)];
    for (fit, expected) in [(&[][..], contained), (&["--fit", "cover"], covering), (&["--fit", "fill"], filling)] {
        let (kiosk, mut client) = Kiosk::start(&[fit, &["--filter", "nearest"]].concat());
        let window = client.empty_window(None);
        for side in [16, 192] {
            client.picture((side, side), |_, y| if y < side as u32 / 4 { BLUE } else { RED }).show(&window.surface);
            assert_blocks(&kiosk.frame(&mut client), &expected);
        }
    }
}

#[test]
fn the_windows_geometry_fills_the_zone_and_its_shadow_stays_out() {
    let (kiosk, mut client) = Kiosk::start(&["--position", "10,10", "--size", "40x30"]);
    let window = client.empty_window(None);
    // As foot's title bar is, above the surface's own corner.
    client.subsurface(&window.surface, (4, -6), &client.solid((40, 10), BLUE));
    window.xdg.set_window_geometry(4, -6, 40, 30);
    client.picture((48, 28), blocks(&[([0, 0, 48, 28], WHITE), ([4, 4, 40, 20], RED)])).show(&window.surface);
    assert_blocks(&kiosk.frame(&mut client), &[([10, 10, 40, 30], RED), ([10, 10, 40, 10], BLUE)]);
}

#[test]
fn the_newest_main_window_hides_the_others_until_it_goes() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    client.window(FULL, RED);
    kiosk.frame(&mut client);
    let second = client.window((48, 48), GREEN);
    assert_blocks(&kiosk.frame(&mut client), &[([8, 0, 48, 48], GREEN)]);

    second.surface.attach(None, 0, 0);
    second.surface.commit();
    assert_all(&kiosk.frame(&mut client), RED);
    // It begins again as a new one would.
    second.surface.commit();
    assert_eq!(client.configure(&second).size, FULL);
    client.solid(FULL, BLUE).show(&second.surface);
    assert_all(&kiosk.frame(&mut client), BLUE);

    second.toplevel.destroy();
    assert_all(&kiosk.frame(&mut client), RED);
}

#[test]
fn a_dialog_is_centred_and_maximised_only_if_too_large() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (main, dialog) = (client.window(FULL, RED), client.toplevel());
    kiosk.frame(&mut client);
    dialog.toplevel.set_parent(Some(&main.toplevel));
    dialog.surface.commit();
    assert_eq!(client.configure(&dialog).size, (0, 0));
    client.solid((20, 10), BLUE).show(&dialog.surface);
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([22, 19, 20, 10], BLUE)]);

    client.solid((128, 48), BLUE).show(&dialog.surface);
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([0, 12, 64, 24], BLUE)]);
    let configure = client.configure(&dialog);
    assert!(configure.size == FULL && configure.states.contains(&State::Maximized), "{configure:?}");
}

#[test]
fn a_dialog_stays_above_a_parent_that_appears_later() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let main = client.empty_window(None);
    let dialog = client.empty_window(Some(&main));
    client.solid((20, 10), BLUE).show(&dialog.surface);
    kiosk.frame(&mut client);
    client.solid(FULL, RED).show(&main.surface);
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([22, 19, 20, 10], BLUE)]);
}

#[test]
fn menus_stay_on_screen() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let main = client.window(FULL, RED);
    kiosk.frame(&mut client);
    let dialog = client.empty_window(Some(&main));
    client.solid((20, 10), BLUE).show(&dialog.surface);
    kiosk.frame(&mut client);
    let menu = client.menu(&dialog.xdg, (5, 5), (20, 10), GREEN);
    kiosk.frame(&mut client);
    let submenu = client.menu(&menu.xdg, (19, 9), (30, 20), WHITE);
    assert_eq!((menu.position, submenu.position), ((5, 5), (7, 4)));
    let all = [(SCREEN, RED), ([22, 19, 20, 10], BLUE), ([27, 24, 20, 10], GREEN), ([34, 28, 30, 20], WHITE)];
    assert_blocks(&kiosk.frame(&mut client), &all);
}

#[test]
fn a_client_that_asks_is_told_to_draw_no_title_bar() {
    let (_kiosk, mut client) = Kiosk::start(&[]);
    let window = client.toplevel();
    let asked = client.bind::<ZxdgDecorationManagerV1>().get_toplevel_decoration(&window.toplevel, &client.handle, ());
    asked.set_mode(Mode::ClientSide);
    window.surface.commit();
    let events = client.take(&asked);
    assert!(
        matches!(events[..], [decoration::Event::Configure { mode }] if mode == wayland_client::WEnum::Value(Mode::ServerSide)),
        "{events:?}"
    );
}

#[test]
fn windows_follow_their_output() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let window = client.window(FULL, RED);
    kiosk.frame(&mut client);
    kiosk.compositor.control().configure_output("", &OutputChanges::default().rotation(Rotation::Clockwise90)).unwrap();
    assert_eq!(client.configure(&window).size, (48, 64));
    client.solid((48, 64), GREEN).show(&window.surface);
    assert_all(&kiosk.frame(&mut client), GREEN);
}

#[test]
fn bridges_share_a_screen_with_a_native_pipe() {
    let (kiosk, mut left) = Kiosk::start(&["--position", "0,0", "--size", "32x48"]);
    let other = Served::start(&kiosk.compositor, &["--position", "32,0"]);
    let (mut right, logo) = (other.client(), kiosk.compositor.pipe());
    logo.configure(&LayerChanges::default().position((28, 0)).z(1)).unwrap();
    logo.show(logo.solid(8, 8, WHITE).id);
    let window = left.empty_window(None);
    // However many layers a bridge has, they are all below a pipe at the next `z`.
    for _ in 0..3 {
        left.subsurface(&window.surface, (20, 0), &left.solid((30, 20), BLUE));
    }
    left.solid((32, 48), RED).show(&window.surface);
    right.window((32, 48), GREEN);
    right.round_trip();
    let all = [(SCREEN, RED), ([32, 0, 32, 48], GREEN), ([20, 0, 12, 20], BLUE), ([28, 0, 8, 8], WHITE)];
    assert_blocks(&kiosk.frame(&mut left), &all);
}
