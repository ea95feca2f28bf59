//! Each gets a protocol error, while the bridge and another client carry on. DMA-BUFs are tried in the virtual machine.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use imagepipe_tests_support::{BLUE, Compositor, GREEN, RED, assert_all, eventually, launcher};
use imagepipe_tests_wayland::core::wl_compositor::WlCompositor;
use imagepipe_tests_wayland::core::wl_shm::Format;
use imagepipe_tests_wayland::core::wl_subcompositor::WlSubcompositor;
use imagepipe_tests_wayland::wp::viewporter::client::wp_viewporter::WpViewporter;
use imagepipe_tests_wayland::xdg::shell::client::xdg_popup;
use imagepipe_tests_wayland::xdg::shell::client::xdg_wm_base::XdgWmBase;
use imagepipe_tests_wayland::{Client, Kiosk, Window};
use wayland_client::Proxy;

use crate::pictures::FULL;

/// Runs `misbehave` with a window above a good client's, and checks that client afterwards.
fn beside_a_good_client(kiosk: (Kiosk, Client), misbehave: impl FnOnce(&Kiosk, &mut Client, &Window)) {
    let (kiosk, mut good) = kiosk;
    let kept = good.window(FULL, GREEN);
    kiosk.frame(&mut good);
    let mut bad = kiosk.served.client();
    let window = bad.window(FULL, RED);
    assert_all(&kiosk.frame(&mut bad), RED);
    misbehave(&kiosk, &mut bad, &window);
    good.solid(FULL, BLUE).show(&kept.surface);
    eventually("the good client shows", || kiosk.frame(&mut good).pixel(32, 24) == BLUE);
    assert_all(&kiosk.frame(&mut good), BLUE);
}

#[track_caller]
fn is_refused(reason: &str, misbehave: impl FnOnce(&mut Client, &Window)) {
    beside_a_good_client(Kiosk::start(&[]), |_, client, window| {
        misbehave(client, window);
        let error = client.error();
        assert!(error.message.contains(reason), "{error}");
    });
}

/// Sends one request, given as its words, over and over until the bridge hangs up. Gives what the bridge said.
fn flood(client: &mut Client, object: &impl Proxy, opcode: u32, arguments: &[u32]) -> String {
    client.round_trip();
    let header = [object.id().protocol_id(), (8 + 4 * arguments.len() as u32) << 16 | opcode];
    let request: Vec<u8> = header.iter().chain(arguments).flat_map(|word| word.to_ne_bytes()).collect();
    let mut socket = UnixStream::from(client.connection.backend().poll_fd().try_clone_to_owned().unwrap());
    socket.set_nonblocking(false).unwrap();
    // One write, so that the bridge never finds the socket empty for long.
    let burst = request.repeat(200_000);
    assert!((0..50).any(|_| socket.write_all(&burst).is_err()), "the flood was not stopped");
    let mut said = Vec::new();
    let _ = socket.read_to_end(&mut said);
    String::from_utf8_lossy(&said).into()
}

#[test]
fn a_pool_whose_file_has_shrunk() {
    is_refused("Bad pool size", |client, window| {
        let shm = client.solid(FULL, RED);
        client.round_trip();
        shm.file.set_len(0).unwrap();
        shm.show(&window.surface);
    });
}

#[test]
fn a_pool_resized_to_nothing() {
    is_refused("resized to 0", |client, _| client.solid(FULL, RED).pool.resize(0));
}

#[test]
fn huge_surfaces() {
    is_refused("a side may have 16384", |client, window| {
        client.shm((16_385, 1), Format::Xrgb8888).show(&window.surface)
    });
    is_refused("256 MiB", |client, window| client.shm((16_384, 16_384), Format::Xrgb8888).show(&window.surface));
    // The limit is for all of its surfaces.
    is_refused("256 MiB", |client, _| client.shm((8192, 8192), Format::Xrgb8888).show(&client.surface()));
}

#[test]
fn a_viewport_outside_its_buffer() {
    is_refused("extends outside", |client, window| {
        client.bind::<WpViewporter>().get_viewport(&window.surface, &client.handle, ()).set_source(60.0, 0.0, 8.0, 8.0);
        window.surface.commit();
    });
}

#[test]
fn too_many_surfaces_objects_and_layers() {
    is_refused("256 surfaces", |client, window| {
        let (compositor, subcompositor) = (client.bind::<WlCompositor>(), client.bind::<WlSubcompositor>());
        (0..256).fold(window.surface.clone(), |parent, _| {
            let child = compositor.create_surface(&client.handle, ());
            subcompositor.get_subsurface(&child, &parent, &client.handle, ());
            child
        });
    });
    is_refused("10000 objects", |client, _| {
        let compositor = client.bind::<WlCompositor>();
        for _ in 0..99 {
            (0..100).for_each(|_| drop(compositor.create_region(&client.handle, ())));
            client.round_trip();
        }
        (0..100).for_each(|_| drop(compositor.create_region(&client.handle, ())));
    });
    is_refused("64 surfaces on screen", |client, window| {
        let shm = client.solid((1, 1), RED);
        (0..64).for_each(|x| drop(client.subsurface(&window.surface, (x, 0), &shm)));
        window.surface.commit();
    });
}

#[test]
fn floods() {
    beside_a_good_client(Kiosk::start(&[]), |_, client, window| {
        let said = flood(client, &window.surface, 6, &[]);
        assert!(said.contains("requests with no pause"), "{said:?}");
    });
    is_refused("changes with no commit", |client, window| {
        for _ in 0..500 {
            (0..100).for_each(|_| window.surface.damage(0, 0, 1, 1));
            client.round_trip();
        }
        window.surface.damage(0, 0, 1, 1);
    });
}

#[test]
fn a_client_that_never_reads_is_dropped() {
    beside_a_good_client(Kiosk::start(&[]), |_, client, _| {
        // Each `wl_display.sync` frees its id again.
        let id = client.connection.display().sync(&client.handle, ()).id().protocol_id();
        client.round_trip();
        flood(client, &client.connection.display(), 0, &[id]);
    });
}

#[test]
fn a_surface_that_the_compositor_refuses() {
    let launcher = launcher().output("64x48").config("version = 1\n[limits]\nimage_side = 100\n");
    beside_a_good_client(Kiosk::on(Compositor::with(launcher), &[]), |_, client, window| {
        client.solid((101, 10), RED).show(&window.surface);
        let error = client.error();
        assert!(error.message.contains("cannot be shown"), "{error}");
    });
}

#[test]
fn absurd_numbers_and_parents_do_no_harm() {
    beside_a_good_client(Kiosk::start(&[]), |kiosk, client, window| {
        let (child, role) = client.subsurface(&window.surface, (0, 0), &client.solid((2, 2), RED));
        let viewport = client.bind::<WpViewporter>().get_viewport(&child, &client.handle, ());
        for (far, long) in [(i32::MAX, i32::MAX), (i32::MIN, i32::MAX), (-1, 1), (0, i32::MAX)] {
            role.set_position(far, far);
            viewport.set_source(1.0, 1.0, 1.0 / 256.0, 1.0 / 256.0);
            viewport.set_destination(long, long);
            child.damage(far, far, far, long);
            child.commit();
            window.xdg.set_window_geometry(far, far, long, far);
            window.surface.commit();
            kiosk.frame(client);
            client.menu(&window.xdg, (far, far), (1, 1), RED);
            kiosk.frame(client);
        }
        let (shell, surface) = (client.bind::<XdgWmBase>(), client.surface());
        let xdg = shell.get_xdg_surface(&surface, &client.handle, ());
        let own_child = xdg.get_popup(Some(&xdg), &shell.create_positioner(&client.handle, ()), &client.handle, ());
        surface.commit();
        assert!(matches!(client.take(&own_child)[..], [xdg_popup::Event::PopupDone]));
        window.xdg.get_toplevel(&client.handle, ());
        assert!(client.error().message.contains("already a window"));
    });
}
