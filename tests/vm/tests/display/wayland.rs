//! What the Wayland bridge needs real devices for: DMA-BUFs, input, the cursor and hotplug.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::time::{Duration, Instant};

use imagepipe_sdk::{Buffer, PixelFormat, Usage};
use imagepipe_tests_support::{Compositor, RED, Renderer, eventually};
use imagepipe_tests_vm::*;
use imagepipe_tests_wayland::core::wl_buffer::WlBuffer;
use imagepipe_tests_wayland::core::wl_surface::WlSurface;
use imagepipe_tests_wayland::core::{wl_keyboard, wl_pointer, wl_seat::WlSeat, wl_shm::Format, wl_touch};
use imagepipe_tests_wayland::wp::linux_dmabuf::zv1::client::zwp_linux_buffer_params_v1::{self as params, Flags};
use imagepipe_tests_wayland::wp::linux_dmabuf::zv1::client::zwp_linux_dmabuf_feedback_v1::{
    self as advice, TrancheFlags,
};
use imagepipe_tests_wayland::wp::linux_dmabuf::zv1::client::zwp_linux_dmabuf_v1::ZwpLinuxDmabufV1;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation::WpPresentation;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation_feedback::{self as feedback, Kind};
use imagepipe_tests_wayland::{Client, Kiosk, argb};

use crate::frames_rendered;

const FORMAT: PixelFormat = PixelFormat::XRGB8888;

fn start(renderer: Renderer) -> (Kiosk, Client) {
    Kiosk::on(Compositor::with(on_device(VKMS, renderer, "")), &[])
}

fn describe(client: &Client, memory: impl AsFd, stride: u32) -> params::ZwpLinuxBufferParamsV1 {
    let description = client.bind::<ZwpLinuxDmabufV1>().create_params(&client.handle, ());
    description.add(memory.as_fd(), 0, 0, stride, 0, 0);
    description
}

fn dma_buf(kiosk: &Kiosk, client: &Client, picture: &Picture) -> (Buffer, WlBuffer) {
    let mut collection = allocate(kiosk.compositor.control(), &[Usage::CpuWrite], FORMAT, picture.size());
    let (mut memory, stride) = (collection.buffers.remove(0), collection.settings.image.unwrap().bytes_per_row);
    picture.write_to(&memory.view_mut().unwrap(), stride, 255);
    let (width, height) = (picture.width as i32, picture.height as i32);
    let buffer =
        describe(client, &memory, stride).create_immed(width, height, FORMAT.0, Flags::empty(), &client.handle, ());
    (memory, buffer)
}

fn commit(client: &Client, surface: &WlSurface, buffer: &WlBuffer) -> feedback::WpPresentationFeedback {
    let feedback = client.bind::<WpPresentation>().feedback(surface, &client.handle, ());
    surface.attach(Some(buffer), 0, 0);
    surface.damage_buffer(0, 0, i32::MAX, i32::MAX);
    surface.commit();
    feedback
}

/// Waits until it is on the display, and gives whether the display reads the client's own memory.
fn is_zero_copy(client: &mut Client, presented: &feedback::WpPresentationFeedback) -> bool {
    client.wait(presented, |event| match event {
        feedback::Event::Presented { flags, .. } => Some(flags.into_result().unwrap().contains(Kind::ZeroCopy)),
        feedback::Event::Discarded => panic!("it was not shown"),
        _ => None,
    })
}

#[test]
fn feedback_names_the_device_and_puts_what_planes_take_first() {
    let (_kiosk, mut client) = start(Renderer::Cpu);
    let advice = client.bind::<ZwpLinuxDmabufV1>().get_default_feedback(&client.handle, ());
    let (mut table, mut tranches) = (Vec::new(), Vec::new());
    for event in client.take(&advice) {
        match event {
            advice::Event::MainDevice { device } => {
                assert_eq!(device, std::fs::metadata("/dev/dri/renderD128").unwrap().rdev().to_ne_bytes());
            }
            advice::Event::FormatTable { fd, size } => {
                table.resize(size as usize, 0);
                File::from(fd).read_exact_at(&mut table, 0).unwrap();
            }
            advice::Event::TrancheFlags { flags } => tranches.push((flags.into_result().unwrap(), Vec::new())),
            advice::Event::TrancheFormats { indices } => {
                let rows = indices
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&index| &table[16 * usize::from(u16::from_ne_bytes(index))..][..16]);
                let linear =
                    rows.filter(|row| row[8..] == [0; 8]).map(|row| String::from_utf8_lossy(&row[..4]).into_owned());
                tranches.last_mut().unwrap().1.extend(linear);
            }
            _ => {}
        }
    }
    let has = |formats: &[String], name: &str| formats.iter().any(|format| format == name);
    let summary: Vec<_> =
        tranches.iter().map(|(flags, formats)| (*flags, has(formats, "XR24"), has(formats, "NV12"))).collect();
    assert_eq!(summary, [(TrancheFlags::Scanout, true, false), (TrancheFlags::empty(), true, true)]);
}

#[test]
fn a_full_screen_client_reaches_a_plane_after_its_fence_and_is_released_when_replaced() {
    let (kiosk, mut client) = start(Renderer::Cpu);
    let pictures = [0, 1].map(|seed| Picture::pattern(SCREEN, seed));
    let [(_, first), (memory, second)] = pictures.each_ref().map(|picture| dma_buf(&kiosk, &client, picture));
    let window = client.empty_window(None);
    let presented = commit(&client, &window.surface, &first);
    assert!(is_zero_copy(&mut client, &presented));
    let rendered = frames_rendered(&kiosk.compositor);

    let (drawing, fence) = SwSync::new();
    attach_write_fence(&memory, &fence);
    let presented = commit(&client, &window.surface, &second);
    client.round_trip();
    (0..10).for_each(|_| _ = next_vblank());
    assert!(client.take(&presented).is_empty() && client.take(&first).is_empty());

    drawing.signal();
    assert!(is_zero_copy(&mut client, &presented));
    client.wait(&first, Some);
    assert!(client.take(&second).is_empty());
    assert_eq!(frames_rendered(&kiosk.compositor), rendered);
    Writeback::new(&kiosk.compositor).picture().assert_is("wayland-plane", &pictures[1], 0);
}

#[test]
fn a_window_waits_for_its_subsurfaces_fence() {
    let (kiosk, mut client) = start(Renderer::Vulkan);
    let (window, inset) = (client.window((640, 480), [0, 0, 255]), Picture::pattern((64, 64), 0));
    let ((memory, buffer), (drawing, fence)) = (dma_buf(&kiosk, &client, &inset), SwSync::new());
    let corner = || kiosk.compositor.capture().pixel(639, 479);
    client.round_trip();
    eventually("the window shows", || corner() == [0, 0, 255]);

    attach_write_fence(&memory, &fence);
    let (child, _) = client.subsurface(&window.surface, (10, 10), &client.solid((1, 1), RED));
    let presented = commit(&client, &child, &buffer);
    // Not even a later commit of the window alone gets ahead.
    for _ in 0..2 {
        client.solid((640, 480), RED).show(&window.surface);
        client.round_trip();
    }
    (0..10).for_each(|_| _ = next_vblank());
    assert_eq!(corner(), [0, 0, 255]);
    drawing.signal();
    is_zero_copy(&mut client, &presented);
    let expected = Picture::solid(SCREEN, RED).under(&inset, (10, 10), 255);
    Picture::from_capture(&kiosk.compositor.capture()).assert_is("wayland-subsurface", &expected, 0);
}

#[test]
fn a_buffer_that_cannot_be_imported_fails_and_others_carry_on() {
    let (kiosk, mut good) = start(Renderer::Cpu);
    let (mut bad, file) = (kiosk.served.client(), tempfile::tempfile().unwrap());
    file.set_len(64 * 256).unwrap();
    let memory = allocate(kiosk.compositor.control(), &[Usage::CpuWrite], FORMAT, (64, 64)).buffers.remove(0);
    // Not a DMA-BUF, and then rows that overlap, for which the compositor closes a pipe.
    for description in [describe(&bad, &file, 256), describe(&bad, &memory, 16)] {
        description.create(64, 64, FORMAT.0, Flags::empty());
        assert!(matches!(bad.take(&description)[..], [params::Event::Failed]));
    }
    describe(&bad, &memory, 16).create_immed(64, 64, FORMAT.0, Flags::empty(), &bad.handle, ());
    assert_eq!(bad.error().code, params::Error::InvalidWlBuffer as u32);

    let (window, (_, buffer)) = (good.empty_window(None), dma_buf(&kiosk, &good, &Picture::pattern(SCREEN, 0)));
    let presented = commit(&good, &window.surface, &buffer);
    assert!(is_zero_copy(&mut good, &presented));
}

#[test]
fn the_cursor_is_the_clients_own_at_its_hotspot_or_none() {
    let mouse = Uinput::absolute_mouse("Tablet");
    let (_kiosk, mut client) = Kiosk::on(Compositor::with(on_device(VIRTIO, Renderer::Cpu, "")), &[]);
    let (pointer, plain) = (client.bind::<WlSeat>().get_pointer(&client.handle, ()), Picture::solid(SCREEN, RED));
    client.window((640, 480), RED);
    client.round_trip();
    await_screen(0, "wayland-cursor-not-yet", &plain, 0);
    mouse.point_at((300, 200));
    let serial = client.wait(&pointer, |event| match event {
        wl_pointer::Event::Enter { serial, .. } => Some(serial),
        _ => None,
    });
    let (cursor, shm) = (client.surface(), client.shm((6, 4), Format::Argb8888));
    pointer.set_cursor(serial, Some(&cursor), 5, 1);
    for seed in [0, 1] {
        let picture = Picture::pattern((6, 4), seed);
        shm.paint(|x, y| argb(picture.pixel(x, y)));
        shm.show(&cursor);
        client.round_trip();
        await_screen(0, "wayland-cursor", &plain.clone().under(&picture, (295, 199), 255), 0);
    }
    pointer.set_cursor(serial, None, 0, 0);
    client.round_trip();
    await_screen(0, "wayland-cursor-hidden", &plain, 0);
}

#[test]
fn a_client_starts_before_its_output_is_plugged_in_and_is_called_back_slowly() {
    let plug = Plug::new("Virtual-2", false);
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let (_kiosk, mut client) = Kiosk::on(compositor, &["--output", "Virtual-2"]);
    let window = client.toplevel();
    window.surface.commit();
    assert_eq!(client.configure(&window).size, (1920, 1080));
    client.solid((64, 48), RED).show(&window.surface);
    let start = Instant::now();
    for _ in 0..5 {
        let callback = window.surface.frame(&client.handle, ());
        window.surface.commit();
        client.wait(&callback, Some);
    }
    assert!(start.elapsed() >= Duration::from_secs(2));

    plug.set(true);
    assert_eq!(client.configure(&window).size, (640, 480));
    await_screen(1, "wayland-plugged-in", &Picture::solid(SCREEN, RED), 0);
}

#[test]
fn a_real_finger_on_a_turned_output_and_a_real_key_reach_a_client() {
    let (panel, turned) = (Uinput::touch_panel("Panel"), "[[output]]\nname = 'Virtual-1'\nrotation = 90\n");
    let (kiosk, mut client) = Kiosk::on(Compositor::with(on_device(VIRTIO, Renderer::Cpu, turned)), &[]);
    let seat = client.bind::<WlSeat>();
    let (touch, keyboard) = (seat.get_touch(&client.handle, ()), seat.get_keyboard(&client.handle, ()));
    client.window((480, 640), RED);
    client.wait(&keyboard, |event| matches!(event, wl_keyboard::Event::Enter { .. }).then_some(()));
    panel.await_opening(&kiosk.compositor, 1);
    panel.finger(0, Some((200, 10)));
    let touched = client.wait(&touch, |event| match event {
        wl_touch::Event::Down { x, y, .. } => Some((x as u32, y as u32)),
        _ => None,
    });
    assert_eq!(touched, (10, 439));
    monitor("sendkey a");
    client.wait(&keyboard, |event| matches!(event, wl_keyboard::Event::Key { key: 30, .. }).then_some(()));
}
