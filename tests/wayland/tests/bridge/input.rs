//! Touch, the pointer, keys and the clipboard. Only a real mouse shows the cursor, so that is tried in the virtual machine.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;

use imagepipe_sdk::{Input, InputKind, LayerChanges};
use imagepipe_tests_support::{BLUE, GREEN, RED, WHITE, assert_all};
use imagepipe_tests_wayland::core::wl_compositor::WlCompositor;
use imagepipe_tests_wayland::core::wl_data_device_manager::WlDataDeviceManager;
use imagepipe_tests_wayland::core::wl_keyboard::{self, WlKeyboard};
use imagepipe_tests_wayland::core::wl_pointer::{self, WlPointer};
use imagepipe_tests_wayland::core::wl_seat::{self, Capability, WlSeat};
use imagepipe_tests_wayland::core::wl_surface::WlSurface;
use imagepipe_tests_wayland::core::wl_touch::{self, WlTouch};
use imagepipe_tests_wayland::core::{wl_data_device, wl_data_source};
use imagepipe_tests_wayland::xdg::shell::client::xdg_popup;
use imagepipe_tests_wayland::{Client, Kiosk, Program};
use wayland_client::Proxy;

use crate::pictures::FULL;

const LEFT: u32 = 272;
const SHIFT: u32 = 42;
const A: u32 = 30;

fn name(surface: &WlSurface) -> u32 {
    surface.id().protocol_id()
}

fn devices(client: &Client) -> (WlTouch, WlPointer, WlKeyboard) {
    let (seat, handle) = (client.bind::<WlSeat>(), &client.handle);
    (seat.get_touch(handle, ()), seat.get_pointer(handle, ()), seat.get_keyboard(handle, ()))
}

/// Checks a device's next events, as `word` puts them. `|` is a frame.
#[track_caller]
fn expect<I: Proxy<Event: 'static>>(
    client: &mut Client,
    device: &I,
    word: fn(I::Event) -> Option<String>,
    expected: &str,
) {
    let words: Vec<String> = expected.split(' ').map(|_| client.wait(device, word)).collect();
    assert_eq!(words.join(" "), expected);
}

fn touch_word(event: wl_touch::Event) -> Option<String> {
    Some(match event {
        wl_touch::Event::Down { surface, id, x, y, .. } => format!("down{id}:{}@{x},{y}", name(&surface)),
        wl_touch::Event::Motion { id, x, y, .. } => format!("move{id}@{x},{y}"),
        wl_touch::Event::Up { id, .. } => format!("up{id}"),
        wl_touch::Event::Cancel => "cancel".into(),
        _ => "|".into(),
    })
}

fn pointer_word(event: wl_pointer::Event) -> Option<String> {
    Some(match event {
        wl_pointer::Event::Enter { surface, surface_x: x, surface_y: y, .. } => {
            format!("enter:{}@{x},{y}", name(&surface))
        }
        wl_pointer::Event::Leave { .. } => "leave".into(),
        wl_pointer::Event::Motion { surface_x, surface_y, .. } => format!("move@{surface_x},{surface_y}"),
        wl_pointer::Event::Button { button, state, .. } => format!("{button}={}", u32::from(state)),
        wl_pointer::Event::Axis { axis, value, .. } => format!("axis{}={value}", u32::from(axis)),
        wl_pointer::Event::Frame => "|".into(),
        _ => return None,
    })
}

fn key_word(event: wl_keyboard::Event) -> Option<String> {
    Some(match event {
        wl_keyboard::Event::Enter { surface, keys, .. } => format!("enter:{}+{}", name(&surface), keys.len() / 4),
        wl_keyboard::Event::Leave { .. } => "leave".into(),
        wl_keyboard::Event::Key { key, state, .. } => format!("{key}={}", u32::from(state)),
        wl_keyboard::Event::Modifiers { mods_depressed, .. } => format!("held{mods_depressed}"),
        _ => return None,
    })
}

#[test]
fn the_seat_has_everything_from_the_start_and_the_layout_that_was_asked_for() {
    for (flags, layout) in [(&[][..], "English (US)"), (&["--keyboard", "de(nodeadkeys)"], "German (no dead keys)")] {
        let (_kiosk, mut client) = Kiosk::start(flags);
        let (seat, (_, _, keyboard)) = (client.bind::<WlSeat>(), devices(&client));
        let all = wayland_client::WEnum::Value(Capability::all());
        assert!(
            client
                .take(&seat)
                .iter()
                .any(|event| matches!(event, wl_seat::Event::Capabilities { capabilities } if *capabilities == all))
        );
        let keymap = client.wait(&keyboard, |event| {
            let wl_keyboard::Event::Keymap { fd, size, .. } = event else { return None };
            let mut bytes = vec![0; size as usize];
            File::from(fd).read_exact_at(&mut bytes, 0).unwrap();
            String::from_utf8(bytes).ok()
        });
        assert!(keymap.contains(layout), "{layout}");
    }
}

#[test]
fn a_tap_lands_on_its_pixel_of_a_turned_and_scaled_window() {
    let (kiosk, mut client) = Kiosk::start(&["--position", "10,5", "--size", "30x20", "--rotation", "90"]);
    let ((touch, ..), window) = (devices(&client), client.window((10, 15), RED));
    kiosk.frame(&mut client);
    kiosk.tap(9.0, 11.0);
    kiosk.tap(32.0, 11.0);
    expect(&mut client, &touch, touch_word, &format!("down0:{}@3,4 | up0 |", name(&window.surface)));
}

#[test]
fn each_finger_stays_with_its_own_surface_and_input_regions_count() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let ((touch, ..), window) = (devices(&client), client.empty_window(None));
    let (child, _) = client.subsurface(&window.surface, (10, 10), &client.solid((20, 20), BLUE));
    let region = client.bind::<WlCompositor>().create_region(&client.handle, ());
    region.add(0, 0, 20, 20);
    region.subtract(10, 0, 10, 20);
    child.set_input_region(Some(&region));
    child.commit();
    client.solid(FULL, RED).show(&window.surface);
    kiosk.frame(&mut client);
    kiosk.inject(&[
        Input::TouchDown { id: 0, position: (19.5, 12.0) },
        Input::TouchDown { id: 1, position: (20.0, 12.0) },
        Input::TouchMove { id: 0, position: (2.0, 40.0) },
        Input::TouchCancel { id: 1 },
    ]);
    let (child, window) = (name(&child), name(&window.surface));
    expect(
        &mut client,
        &touch,
        touch_word,
        &format!("down0:{child}@9.5,2 | down1:{window}@20,12 | move0@-8,30 | cancel"),
    );
}

#[test]
fn a_drag_stays_with_its_surface_and_the_wheel_goes_to_the_one_below() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let ((_, pointer, _), window) = (devices(&client), client.empty_window(None));
    let (child, _) = client.subsurface(&window.surface, (10, 10), &client.solid((20, 20), BLUE));
    client.solid(FULL, RED).show(&window.surface);
    kiosk.frame(&mut client);
    kiosk.inject(&[Input::PointerMove { position: (12.0, 13.0) }, Input::ButtonDown { code: LEFT }]);
    kiosk.inject(&[Input::PointerMove { position: (50.0, 5.0) }, Input::ButtonUp { code: LEFT }]);
    kiosk.inject(&[Input::Scroll { delta: (0.0, 15.0) }]);
    let (child, window) = (name(&child), name(&window.surface));
    let word = |event| pointer_word(event).filter(|word| word != "|");
    expect(&mut client, &pointer, pointer_word, &format!("enter:{child}@2,3 |"));
    expect(&mut client, &pointer, word, &format!("272=1 move@40,-5 272=0 leave enter:{window}@50,5 axis0=15"));
    expect(&mut client, &pointer, pointer_word, "|");
}

#[test]
fn a_press_outside_closes_the_menus_and_does_nothing_else() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let ((touch, _, keyboard), window) = (devices(&client), client.window(FULL, RED));
    kiosk.frame(&mut client);
    let click = [
        Input::PointerMove { position: (60.0, 40.0) },
        Input::ButtonDown { code: LEFT },
        Input::ButtonUp { code: LEFT },
    ];
    let tap = [Input::TouchDown { id: 0, position: (60.0, 40.0) }, Input::TouchUp { id: 0 }];
    let main = name(&window.surface);
    expect(&mut client, &keyboard, key_word, &format!("enter:{main}+0 held0"));
    for press in [&click[..], &tap] {
        let menu = client.menu(&window.xdg, (5, 5), (20, 10), GREEN);
        kiosk.frame(&mut client);
        kiosk.tap(6.0, 7.0);
        expect(&mut client, &touch, touch_word, &format!("down0:{}@1,2 | up0 |", name(&menu.surface)));
        kiosk.inject(press);
        client.wait(&menu.popup, |event| matches!(event, xdg_popup::Event::PopupDone).then_some(()));
        expect(
            &mut client,
            &keyboard,
            key_word,
            &format!("leave enter:{}+0 held0 leave enter:{main}+0 held0", name(&menu.surface)),
        );
        assert_eq!(kiosk.frame(&mut client).pixel(6, 7), RED);
        kiosk.tap(1.0, 1.0);
        expect(&mut client, &touch, touch_word, &format!("down0:{main}@1,1 | up0 |"));
    }
}

#[test]
fn the_keys_go_to_a_dialog_and_come_back() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let ((_, _, keyboard), window) = (devices(&client), client.window(FULL, RED));
    kiosk.frame(&mut client);
    let main = name(&window.surface);
    expect(&mut client, &keyboard, key_word, &format!("enter:{main}+0 held0"));
    let dialog = client.empty_window(Some(&window));
    client.solid((9, 9), BLUE).show(&dialog.surface);
    client.round_trip();
    kiosk.inject(&[Input::KeyDown { code: A }, Input::KeyUp { code: A }]);
    expect(&mut client, &keyboard, key_word, &format!("leave enter:{}+0 held0 30=1 30=0", name(&dialog.surface)));
    dialog.toplevel.destroy();
    expect(&mut client, &keyboard, key_word, &format!("leave enter:{main}+0 held0"));
}

#[test]
fn no_key_sticks_when_another_layer_takes_the_keys() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let ((_, _, keyboard), window) = (devices(&client), client.window(FULL, RED));
    kiosk.frame(&mut client);
    let enter = format!("enter:{}+0 held0", name(&window.surface));
    kiosk.inject(&[Input::KeyDown { code: SHIFT }]);
    expect(&mut client, &keyboard, key_word, &format!("{enter} 42=1 held1"));

    let above = kiosk.compositor.pipe();
    above.configure(&LayerChanges::default().input([InputKind::Keys])).unwrap();
    above.show(above.solid(1, 1, WHITE).id);
    kiosk.frame(&mut client);
    expect(&mut client, &keyboard, key_word, "42=0 held0 leave");
    above.configure(&LayerChanges::default().visible(false)).unwrap();
    kiosk.frame(&mut client);
    expect(&mut client, &keyboard, key_word, &enter);
}

#[test]
fn a_bridge_with_no_window_lets_input_through() {
    let (kiosk, mut client) = Kiosk::start(&["-z", "1"]);
    let below = kiosk.compositor.pipe();
    below.configure(&LayerChanges::default().input([InputKind::Touch])).unwrap();
    below.show(below.solid(64, 48, WHITE).id);
    let window = client.window(FULL, RED);
    kiosk.frame(&mut client);
    kiosk.tap(1.0, 1.0);
    window.toplevel.destroy();
    assert_all(&kiosk.frame(&mut client), WHITE);
    kiosk.tap(2.0, 2.0);
    assert_eq!(below.wait_for_input().unwrap().input, Input::TouchDown { id: 0, position: (2.0, 2.0) });
}

#[test]
fn what_one_client_copies_another_pastes() {
    let (kiosk, mut copier) = Kiosk::start(&[]);
    let clipboard = |client: &mut Client| {
        let (manager, (_, _, keyboard)) = (client.bind::<WlDataDeviceManager>(), devices(client));
        let device = manager.get_data_device(&client.bind::<WlSeat>(), &client.handle, ());
        client.window(FULL, RED);
        kiosk.frame(client);
        client.wait(&keyboard, key_word);
        (manager, device)
    };
    let (manager, device) = clipboard(&mut copier);
    let source = manager.create_data_source(&copier.handle, ());
    source.offer("text/plain".into());
    device.set_selection(Some(&source), 0);
    copier.round_trip();

    let mut paster = kiosk.served.client();
    let (_, device) = clipboard(&mut paster);
    let offer = paster.wait(&device, |event| match event {
        wl_data_device::Event::Selection { id } => id,
        _ => None,
    });
    let (mut reader, writer) = std::io::pipe().unwrap();
    offer.receive("text/plain".into(), writer.as_fd());
    paster.round_trip();
    drop(writer);
    copier.wait(&source, |event| match event {
        wl_data_source::Event::Send { fd, .. } => File::from(fd).write_all(b"copied").ok(),
        _ => None,
    });
    let mut pasted = String::new();
    reader.read_to_string(&mut pasted).unwrap();
    assert_eq!(pasted, "copied");
}

#[test]
fn for_a_client_that_takes_no_touches_the_first_finger_is_the_mouse() {
    let (kiosk, mut client) = Kiosk::start(&[]);
    let (pointer, window) = (client.bind::<WlSeat>().get_pointer(&client.handle, ()), client.window(FULL, RED));
    kiosk.frame(&mut client);
    kiosk.inject(&[
        Input::TouchDown { id: 3, position: (5.0, 6.0) },
        Input::TouchDown { id: 4, position: (50.0, 6.0) },
        Input::TouchUp { id: 4 },
        Input::TouchMove { id: 3, position: (7.0, 8.0) },
        Input::TouchUp { id: 3 },
    ]);
    let expected = format!("enter:{}@5,6 272=1 move@7,8 272=0", name(&window.surface));
    expect(&mut client, &pointer, |event| pointer_word(event).filter(|word| word != "|"), &expected);
}

#[test]
fn foot_takes_a_tap_and_typing() {
    Program::start("foot", r#"foot --log-level=error "$FIXTURES/field.sh""#).fill_in_the_field();
}
