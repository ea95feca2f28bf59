//! Buffers, damage, transforms, viewports and subsurfaces.

use std::os::unix::fs::FileExt;

use imagepipe_sdk::{LayerChanges, RecordOptions};
use imagepipe_tests_support::{
    BLACK, BLUE, Clock, Compositor, GREEN, RED, Rgb, WHITE, assert_all, assert_picture, eventually, launcher,
};
use imagepipe_tests_wayland::core::wl_compositor::WlCompositor;
use imagepipe_tests_wayland::core::wl_output::Transform;
use imagepipe_tests_wayland::core::wl_shm::Format;
use imagepipe_tests_wayland::wp::viewporter::client::wp_viewporter::WpViewporter;
use imagepipe_tests_wayland::{Kiosk, argb};

use crate::pictures::{Block, FULL, SCREEN, assert_blocks, blocks, coordinates};

#[test]
fn a_buffer_is_copied_and_released_before_any_refresh() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (window, shm) = (client.empty_window(None), client.solid(FULL, RED));
    shm.show(&window.surface);
    assert_eq!(client.take(&shm.buffer).len(), 1);
    shm.paint(|_, _| argb(BLUE));
    assert_all(&kiosk.frame(&mut client), RED);

    shm.show(&window.surface);
    shm.buffer.destroy();
    shm.pool.destroy();
    assert_all(&kiosk.frame(&mut client), BLUE);
}

#[test]
fn a_pool_can_grow_and_its_buffers_have_any_offset_stride_and_format() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (window, shm) = (client.empty_window(None), client.solid((1, 1), BLACK));
    let formats: [(_, &[u8]); 5] = [
        (Format::Argb8888, &[0, 0, 255, 255]),
        (Format::Xrgb8888, &[0, 0, 255, 0]),
        (Format::Abgr8888, &[255, 0, 0, 255]),
        (Format::Xbgr8888, &[255, 0, 0, 0]),
        (Format::Rgb565, &[0, 0xf8]),
    ];
    for (count, (format, red)) in (1..).zip(formats) {
        let (offset, stride) = (count * 20_000, 300);
        shm.file.set_len(offset as u64 + 48 * 300).unwrap();
        (0..24).for_each(|y| shm.file.write_all_at(&red.repeat(32), (offset + y * stride) as u64).unwrap());
        shm.pool.resize(offset + 48 * stride);
        window.surface.attach(Some(&shm.pool.create_buffer(offset, 64, 48, stride, format, &client.handle, ())), 0, 0);
        window.surface.damage(0, 0, 64, 48);
        window.surface.commit();
        assert_blocks(&kiosk.frame(&mut client), &[([0, 0, 32, 24], RED)]);
    }
}

#[test]
fn damage_adds_up_over_commits_and_frames() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (window, shm) = (client.empty_window(None), client.solid(FULL, BLACK));
    let (mut drawn, mut random): (Vec<Block>, _) = (Vec::new(), fastrand::Rng::with_seed(1));
    for round in 0..40 {
        for _ in 0..random.u32(1..5) {
            for _ in 0..random.u32(1..12) {
                let block = [random.u32(0..64), random.u32(0..48), random.u32(1..8), random.u32(1..8)];
                drawn.push((block, [random.u8(..), random.u8(..), random.u8(..)]));
                let [x, y, width, height] = block.map(|number| number as i32);
                match random.bool() {
                    true => window.surface.damage(x, y, width, height),
                    false => window.surface.damage_buffer(x, y, width, height),
                }
            }
            shm.paint(|x, y| argb(blocks(&drawn)(x, y)));
            window.surface.attach(Some(&shm.buffer), 0, 0);
            window.surface.commit();
            client.round_trip();
        }
        // The commits that found the queue full go in the second.
        kiosk.frame(&mut client);
        assert_picture(&kiosk.frame(&mut client), 0, blocks(&drawn));
        assert!(kiosk.compositor.mapping_count() < 12, "copies pile up, in round {round}");
    }
}

#[test]
fn only_the_damage_is_copied() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (window, shm) = (client.empty_window(None), client.solid(FULL, RED));
    let touch_up = |client: &mut _| {
        window.surface.attach(Some(&shm.buffer), 0, 0);
        window.surface.damage_buffer(3, 4, 5, 6);
        window.surface.commit();
        kiosk.frame(client)
    };
    (0..4).for_each(|_| drop(touch_up(&mut client)));
    shm.paint(|_, _| argb(BLUE));
    touch_up(&mut client);
    // This has the compositor draw all of the copy again.
    let cover = kiosk.compositor.pipe();
    cover.show(cover.solid(64, 48, WHITE).id);
    assert_all(&kiosk.frame(&mut client), WHITE);
    cover.configure(&LayerChanges::default().visible(false)).unwrap();
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([3, 4, 5, 6], BLUE)]);
}

/// The pixel of the buffer that shows at a point of a surface of this size, by the protocol's words: mirror, and then
/// turn anticlockwise.
fn in_buffer(transform: u32, (mut width, mut height): (u32, u32), (mut x, mut y): (u32, u32)) -> (u32, u32) {
    if transform >= 4 {
        x = width - 1 - x;
    }
    for _ in 0..transform % 4 {
        (x, y, width, height) = (y, width - 1 - x, height, width);
    }
    (x, y)
}

#[test]
fn every_transform_is_undone_in_a_turned_place_and_cut_at_its_edge() {
    let (kiosk, mut client) = Kiosk::start(&["--rotation", "270"]);
    let window = client.window((48, 64), BLACK);
    let (surface, _) = client.subsurface(&window.surface, (-3, 50), &client.solid((1, 1), BLACK));
    for transform in 0..8 {
        surface.set_buffer_transform(Transform::try_from(transform).unwrap());
        let shm = client.picture(if transform % 2 == 0 { (30, 20) } else { (20, 30) }, coordinates);
        shm.show(&surface);
        window.surface.commit();
        let shown = |mark: Rgb| {
            move |x: u32, y: u32| match (47 - y + 3, x.wrapping_sub(50)) {
                (10, 2) => mark,
                point @ (..30, ..20) => {
                    let (x, y) = in_buffer(transform, (30, 20), point);
                    coordinates(x, y)
                }
                _ => BLACK,
            }
        };
        let marked = in_buffer(transform, (30, 20), (10, 2));
        assert_picture(&kiosk.frame(&mut client), 0, shown(coordinates(marked.0, marked.1)));

        shm.paint(|x, y| argb(if (x, y) == marked { WHITE } else { coordinates(x, y) }));
        surface.attach(Some(&shm.buffer), 0, 0);
        surface.damage(10, 2, 1, 1);
        surface.commit();
        window.surface.commit();
        assert_picture(&kiosk.frame(&mut client), 0, shown(WHITE));
    }
}

#[test]
fn a_scale_and_a_viewport_choose_the_part_and_its_size() {
    let (kiosk, mut client) = Kiosk::start(&["--filter", "nearest"]);
    let window = client.window(FULL, BLACK);
    let shm = client.picture((40, 40), |x, y| coordinates(x / 2, y / 2));
    let (surface, subsurface) = client.subsurface(&window.surface, (0, 0), &shm);
    subsurface.set_desync();
    surface.set_buffer_scale(2);
    surface.commit();
    window.surface.commit();
    assert_picture(&kiosk.frame(&mut client), 0, |x, y| if x < 20 && y < 20 { coordinates(x, y) } else { BLACK });

    let viewport = client.bind::<WpViewporter>().get_viewport(&surface, &client.handle, ());
    viewport.set_source(4.0, 6.0, 10.0, 5.0);
    viewport.set_destination(40, 10);
    surface.commit();
    let stretched = |x, y| if x < 40 && y < 10 { coordinates(4 + x / 4, 6 + y / 2) } else { BLACK };
    assert_picture(&kiosk.frame(&mut client), 0, stretched);
}

#[test]
fn alpha_shows_what_is_below_unless_the_surface_says_it_is_opaque() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let below = kiosk.compositor.pipe();
    below.configure(&LayerChanges::default().z(-1)).unwrap();
    below.show(below.solid(64, 48, BLUE).id);
    let (window, shm) = (client.empty_window(None), client.shm(FULL, Format::Argb8888));
    shm.paint(|_, _| [0, 0, 128, 128]);
    shm.show(&window.surface);
    assert_picture(&kiosk.frame(&mut client), 1, |_, _| [128, 0, 127]);

    let region = client.bind::<WlCompositor>().create_region(&client.handle, ());
    region.add(0, 0, i32::MAX, i32::MAX);
    window.surface.set_opaque_region(Some(&region));
    window.surface.commit();
    assert_all(&kiosk.frame(&mut client), [128, 0, 0]);
}

#[test]
fn a_subsurfaces_picture_position_and_order_wait_for_its_parent() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let window = client.empty_window(None);
    let (synced, synced_role) = client.subsurface(&window.surface, (0, 0), &client.solid((20, 20), GREEN));
    let (free, free_role) = client.subsurface(&window.surface, (10, 10), &client.solid((20, 20), BLUE));
    client.solid(FULL, RED).show(&window.surface);
    free_role.set_desync();
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([0, 0, 20, 20], GREEN), ([10, 10, 20, 20], BLUE)]);

    client.solid((20, 20), BLACK).show(&synced);
    synced_role.place_above(&free);
    free_role.set_position(15, 15);
    client.solid((20, 20), WHITE).show(&free);
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([0, 0, 20, 20], GREEN), ([10, 10, 20, 20], WHITE)]);

    window.surface.commit();
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([15, 15, 20, 20], WHITE), ([0, 0, 20, 20], BLACK)]);
    synced_role.destroy();
    assert_blocks(&kiosk.frame(&mut client), &[(SCREEN, RED), ([15, 15, 20, 20], WHITE)]);
}

/// The fast clock draws a frame after each call, so one that is not part of a group would show by itself.
#[test]
fn no_frame_shows_a_window_and_its_subsurfaces_out_of_step() {
    let launcher = launcher().output("64x48").clock(Clock::Fast);
    let (kiosk, mut client) = Kiosk::on(Compositor::with(launcher), &[]);
    let recorder = kiosk.compositor.connect();
    recorder.start_recording(&RecordOptions::default().lossless(true)).unwrap();
    let window = client.empty_window(None);
    let children = [0, 20, 40].map(|x| client.subsurface(&window.surface, (x, 0), &client.solid((9, 9), BLACK)).0);
    for shade in 1..=10 {
        let colour = [shade * 20; 3];
        children.iter().for_each(|child| client.solid((9, 9), colour).show(child));
        client.solid(FULL, colour).show(&window.surface);
        client.connection.flush().unwrap();
        eventually("the colour shows", || {
            let frame = recorder.next_frame().unwrap().wait().unwrap().picture;
            assert_all(&frame, frame.pixel(63, 47));
            frame.pixel(63, 47) == colour
        });
    }
}

#[test]
fn the_compositor_keeps_nothing_of_a_client_that_has_gone() {
    let (kiosk, mut watcher) = Kiosk::start(&[]);
    let bridge = format!("/proc/{}/fd", kiosk.served.bridge.child.id());
    let counts = || (kiosk.compositor.mapping_count(), std::fs::read_dir(&bridge).unwrap().count());
    let before = counts();
    let mut client = kiosk.served.client();
    let window = client.window(FULL, RED);
    for side in 1..50 {
        client.solid((side, side), RED).show(&window.surface);
        kiosk.frame(&mut client);
    }
    drop(client);
    eventually("the window goes", || kiosk.frame(&mut watcher).pixel(30, 20) == BLACK);
    // The pipe stays, with two descriptors. The compositor maps its clear pixel, the backdrop's and the last capture.
    eventually("the rest is let go", || counts().0 <= before.0 + 3 && counts().1 <= before.1 + 2);
}
