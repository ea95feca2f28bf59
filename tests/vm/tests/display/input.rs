//! Devices, through the kernel, udev, the seat and libinput.

use imagepipe_sdk::Input::*;
use imagepipe_sdk::{Cursor, Input, InputKind, LayerChanges, OutputChanges, Rotation};
use imagepipe_tests_support::{BLUE, Compositor, RED, Renderer, WHITE, eventually};
use imagepipe_tests_vm::*;

use crate::{frames_rendered, output_names, placement};

const PORTRAIT: (u32, u32) = (SCREEN.1, SCREEN.0);
const TURNED: &str = "[[output]]\nname = 'Virtual-1'\nrotation = 90\n";
const LEFT: u32 = 272;
const KEY_A: u32 = 30;

/// On screen, with the keys, and taking everything.
fn taker(compositor: &Compositor, picture: &Picture) -> Producer {
    let producer = Producer::at(compositor, "taker", (0, 0));
    producer.configure(&LayerChanges::default().input(InputKind::ALL)).unwrap();
    producer.display(producer.udmabuf(picture, 255).id);
    assert_eq!(next(&producer), FocusIn);
    producer
}

#[track_caller]
fn next(producer: &Producer) -> Input {
    producer.wait_for_input().unwrap().input
}

/// The pixel of the next event, which must have one.
#[track_caller]
fn next_pixel(producer: &Producer) -> (u32, u32) {
    match next(producer) {
        TouchDown { position: (x, y), .. } | TouchMove { position: (x, y), .. } | PointerMove { position: (x, y) } => {
            (x as u32, y as u32)
        }
        other => panic!("expected a position, not {other:?}"),
    }
}

#[track_caller]
fn tap(panel: &Uinput, producer: &Producer, pixel: (u32, u32)) -> (u32, u32) {
    panel.finger(0, Some(pixel));
    panel.finger(0, None);
    let touched = next_pixel(producer);
    assert_eq!(next(producer), TouchUp { id: 0 });
    touched
}

/// As the panel shows it under a rotation of 90.
fn turned(upright: &Picture) -> Picture {
    Picture::painted(SCREEN, |x, y| upright.pixel(y, SCREEN.0 - 1 - x))
}

#[test]
fn a_touch_lands_on_the_pixel_under_it_however_the_output_is_turned() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, TURNED));
    let map = Picture::painted(PORTRAIT, |x, y| [x as u8, y as u8, (x / 256 * 64 + y / 256 * 16) as u8]);
    let (producer, panel) = (taker(&compositor, &map), Uinput::touch_panel("Panel"));
    panel.await_opening(&compositor, 1);
    let (right, left) = (turned(&map), Picture::painted(SCREEN, |x, y| map.pixel(SCREEN.1 - 1 - y, x)));
    for (rotation, shown) in [(Rotation::Clockwise90, right), (Rotation::Clockwise270, left)] {
        compositor.control().configure_output("", &OutputChanges::default().rotation(rotation)).unwrap();
        for (x, y) in [(0, 0), (639, 0), (100, 401), (639, 479)] {
            let (across, down) = tap(&panel, &producer, (x, y));
            assert_eq!(map.pixel(across, down), shown.pixel(x, y), "at {x},{y} turned by {rotation}");
        }
        await_screen(0, "touched", &shown, 0);
    }

    panel.finger(0, Some((10, 10)));
    panel.finger(1, Some((20, 20)));
    panel.finger(0, Some((200, 10)));
    assert!(matches!([(); 2].map(|()| next(&producer)), [TouchDown { id: 0, .. }, TouchDown { id: 1, .. }]));
    assert_eq!(next_pixel(&producer), (469, 200));
    drop(panel);
    assert_eq!([(); 2].map(|()| next(&producer)), [TouchCancel { id: 0 }, TouchCancel { id: 1 }]);
}

#[test]
fn a_touch_on_a_dark_output_reaches_nobody_even_once_it_is_lit() {
    let (panel, keyboard) = (Uinput::touch_panel("Panel"), Uinput::keyboard("Keys"));
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let producer = taker(&compositor, &Picture::solid(SCREEN, BLUE));
    let power = |on| compositor.control().configure_output("", &OutputChanges::default().power(on)).unwrap();
    power(false);
    panel.finger(0, Some((10, 10)));
    // Once this is heard, so has the touch been.
    keyboard.hold(KEY_A, true);
    assert_eq!(next(&producer), KeyDown { code: KEY_A });
    power(true);
    panel.finger(0, Some((90, 90)));
    panel.finger(0, None);
    assert_eq!(tap(&panel, &producer, (300, 200)), (300, 200));
}

#[test]
fn a_panel_is_tied_and_calibrated_by_the_configuration_or_else_by_udev() {
    run(r#"mkdir -p /run/udev/rules.d
        echo 'ATTRS{name}=="Tied *", ENV{WL_OUTPUT}="Virtual-2", ENV{LIBINPUT_CALIBRATION_MATRIX}="-1 0 1 0 -1 1"
              ATTRS{name}=="Tied by path", KERNEL=="event*", SYMLINK+="input/third"' >/run/udev/rules.d/99-tied.rules
        udevadm control --reload"#);
    let config = "
        [[input.device]]
        name = 'Tied by name'
        output = 'virtual-1'
        calibration = [0.5, 0, 0.25, 0, 1, 0]

        [[input.device]]
        name = '/dev/input/third'
        output = 'Virtual-1'

        [[input.device]]
        name = 'Missing'
        output = 'VGA-9'
    ";
    let (by_name, by_udev) = (Uinput::touch_panel("Tied by name"), Uinput::touch_panel("Tied by udev"));
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, config));
    let producer = taker(&compositor, &Picture::solid((SCREEN.0 * 2, SCREEN.1), BLUE));
    // Its output is unplugged.
    by_udev.finger(0, Some((5, 5)));
    by_udev.finger(0, None);
    let by_path = Uinput::touch_panel("Tied by path");
    by_path.await_opening(&compositor, 1);
    assert_eq!(tap(&by_name, &producer, (101, 30)), (210, 30));

    let _second = Plug::new("Virtual-2", true);
    eventually("both outputs are lit", || output_names(&compositor).len() == 2);
    assert_eq!(tap(&by_udev, &producer, (100, 30)), (640 + 539, 449));
    assert_eq!(tap(&by_path, &producer, (100, 30)), (539, 449));
    let log = compositor.log();
    for warning in [r#""Tied by udev" turns it"#, r#""Missing" is not plugged in"#, r#""VGA-9" is not one of"#] {
        assert!(log.contains(warning), "{warning}");
    }
    assert!(!log.contains(r#""Tied by name" turns it"#));
}

#[test]
fn a_key_reaches_a_client_and_none_sticks_when_the_vt_or_the_keyboard_goes() {
    run("chvt 1");
    let keyboard = Uinput::keyboard("Keys");
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let producer = taker(&compositor, &Picture::solid((64, 64), BLUE));
    // This one is QEMU's own keyboard.
    monitor("sendkey a");
    assert_eq!([(); 2].map(|()| next(&producer)), [KeyDown { code: KEY_A }, KeyUp { code: KEY_A }]);

    let (ctrl, alt, f2, f3) = (29, 56, 60, 61);
    let press = |code| [true, false].into_iter().for_each(|is_down| keyboard.hold(code, is_down));
    let come_back = |times| {
        let mut heard = std::iter::repeat_with(|| next(&producer)).take_while(|&input| input != FocusOut);
        assert!(heard.all(|input| matches!(input, KeyUp { code: 29 | 56 })));
        run("chvt 1");
        assert_eq!(next(&producer), FocusIn);
        keyboard.await_opening(&compositor, times);
    };
    [ctrl, alt].into_iter().for_each(|code| keyboard.hold(code, true));
    press(f2);
    assert_eq!([(); 2].map(|()| next(&producer)), [KeyDown { code: ctrl }, KeyDown { code: alt }]);
    eventually("VT 2 is in front", || active_vt() == "tty2");
    come_back(2);

    // Ctrl and Alt have been down all along, as for someone who steps through the VTs.
    press(f3);
    eventually("VT 3 is in front", || active_vt() == "tty3");
    come_back(3);
    [ctrl, alt].into_iter().for_each(|code| keyboard.hold(code, false));
    keyboard.hold(f2, true);
    assert_eq!(next(&producer), KeyDown { code: f2 });
    drop(keyboard);
    assert_eq!(next(&producer), KeyUp { code: f2 });
}

/// Red with a white first row, 8x6, and pointing with (2, 3).
fn own_cursor() -> (Cursor, Picture) {
    let picture = Picture::painted((8, 6), |_, y| if y == 0 { WHITE } else { RED });
    let colours = (0..48).map(|index| picture.pixel(index % 8, index / 8));
    let pixels = colours.flat_map(|[red, green, blue]| [blue, green, red, 255]).collect();
    (Cursor::Picture { size: picture.size(), hotspot: (2, 3), pixels }, picture)
}

#[test]
fn the_cursor_is_there_only_between_a_mouses_move_and_a_touch() {
    let (mouse, panel) = (Uinput::mouse("Mouse"), Uinput::touch_panel("Panel"));
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Vulkan, TURNED));
    let (plain, (cursor, picture)) = (Picture::solid(PORTRAIT, BLUE), own_cursor());
    let producer = taker(&compositor, &plain);
    compositor.control().inject("", PointerMove { position: (100.0, 200.0) }).unwrap();
    assert_eq!(next_pixel(&producer), (100, 200));
    producer.display(producer.memfd(&plain, 255).id);
    await_screen(0, "cursor-not-yet", &turned(&plain), 0);

    mouse.slide(30, 0);
    let (x, y) = next_pixel(&producer);
    assert!(x > 100 && y == 200, "the mouse went right, and the pointer to {x},{y}");
    eventually("the arrow is there", || screendump(0).pixel(SCREEN.0 - 1 - (y + 5), x + 2) == WHITE);
    Picture::from_capture(&compositor.capture()).assert_is("cursor-capture", &plain, 0);
    mouse.wheel_down();
    assert_eq!(next(&producer), Scroll { delta: (0.0, 15.0) });
    mouse.hold(LEFT, true);
    assert_eq!(next(&producer), ButtonDown { code: LEFT });

    let with_own = turned(&plain.clone().under(&picture, (x as i32 - 2, y as i32 - 3), 255));
    for (cursor, shown) in [(&cursor, &with_own), (&Cursor::Hidden, &turned(&plain)), (&cursor, &with_own)] {
        producer.set_cursor(cursor).unwrap();
        await_screen(0, "cursor-own", shown, 0);
    }
    tap(&panel, &producer, (5, 5));
    await_screen(0, "cursor-touched", &turned(&plain), 0);
    drop(mouse);
    assert_eq!(next(&producer), ButtonUp { code: LEFT });
}

#[test]
fn the_cursor_takes_its_plane_and_leaves_the_picture_on_its_own_unless_it_is_turned_off() {
    let mouse = Uinput::absolute_mouse("Tablet");
    for is_on in [true, false] {
        let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, &format!("input.cursor = {is_on}")));
        let (plain, (cursor, picture)) = (Picture::pattern(SCREEN, 1), own_cursor());
        let producer = taker(&compositor, &plain);
        producer.set_cursor(&cursor).unwrap();
        let (rendered, image) = (frames_rendered(&compositor), producer.udmabuf(&plain, 255).id);
        for pixel in [(300, 200), (637, 1)] {
            mouse.point_at(pixel);
            assert_eq!(next_pixel(&producer), pixel);
            producer.display(image);
        }
        assert_eq!((placement(&compositor, "taker"), frames_rendered(&compositor)), ("primary".into(), rendered));
        let expected = if is_on { plain.under(&picture, (635, -2), 255) } else { plain };
        Writeback::new(&compositor).picture().assert_is(&format!("cursor-plane-{is_on}"), &expected, 0);
    }
}
