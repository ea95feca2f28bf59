//! The seat: VTs, an ordinary user, the console afterwards, and what is said when there is no display to take.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use imagepipe_sdk::{Connection, Fence, Time, Usage};
use imagepipe_tests_support::{Compositor, PATIENCE, Pipe, Renderer, Running, command, eventually, kms_launcher};
use imagepipe_tests_vm::*;
use rustix::process::Signal;

use crate::{frames_rendered, output_names, placement};

const KIOSK: u32 = 1000;
const VIDEO: u32 = 44;

/// Writes on a VT, which must be in front and in text mode, and gives its picture.
pub fn console(vt: u32, colour: u32) -> Picture {
    run(&format!(r"printf '\e[?25l\e[4{colour}m\e[2J\e[HThis is the console on VT {vt}.' >/dev/tty{vt}"));
    let lit = |picture: &Picture| (0..3).all(|bit| (picture.pixel(320, 240)[bit] > 0) == (colour >> bit & 1 == 1));
    let mut picture = screendump(0);
    eventually("the console is drawn and still", || {
        let previous = std::mem::replace(&mut picture, screendump(0));
        lit(&picture) && picture == previous
    });
    picture
}

/// As the user `kiosk`, who may open neither keyboards nor render nodes.
fn as_kiosk(arguments: &[&str]) -> Command {
    let mut command = command("imagepipe");
    command.args(arguments).uid(KIOSK).gid(VIDEO).env("XDG_RUNTIME_DIR", "/run/user/1000").env("HOME", "/home/kiosk");
    command
}

fn outcome(command: &mut Command) -> (bool, String) {
    let output = command.output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn the_vt_goes_away_and_comes_back_while_a_producer_presents() {
    run("chvt 2");
    let other_vt = console(2, 2);
    run("chvt 1");
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Vulkan, ""));
    let (producer, picture) = (Producer::at(&compositor, "player", (0, 0)), Picture::pattern(SCREEN, 6));
    // One is scanned out and the other composited, and they look the same.
    let images =
        [producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &picture, 255).id, producer.memfd(&picture, 255).id];
    let (released, stop) = (AtomicU32::new(0), AtomicBool::new(false));
    let keeps_presenting = || {
        let start = released.load(Ordering::Relaxed);
        eventually("more buffers are released", || released.load(Ordering::Relaxed) > start + 4);
    };
    std::thread::scope(|scope| {
        let _stop = SetOnDrop(&stop);
        scope.spawn(|| {
            let mut previous: Option<Fence> = None;
            for &image in images.iter().cycle().take_while(|_| !stop.load(Ordering::Relaxed)) {
                let release = Fence::new().unwrap();
                producer.present_image(image, Time::ASAP, &[], &[&release]).unwrap().wait().unwrap();
                assert!(previous.replace(release).is_none_or(|fence| fence.wait(PATIENCE).unwrap()));
                released.fetch_add(1, Ordering::Relaxed);
            }
        });
        await_screen(0, "vt-ours", &picture, 0);
        // The second round shows that the keyboard, which the seat revokes, is opened again.
        for _ in 0..2 {
            monitor("sendkey ctrl-alt-f2");
            eventually("VT 2 is in front", || active_vt() == "tty2" && output_names(&compositor).is_empty());
            await_screen(0, "vt-away", &other_vt, 0);
            keeps_presenting();
            run("chvt 1");
            await_screen(0, "vt-back", &picture, 0);
            keeps_presenting();
        }
    });
}

/// The console is on the other device, so nothing takes vkms over.
#[test]
fn leaving_the_vt_during_direct_scanout_leaves_a_canvas_on_the_plane() {
    run("chvt 1");
    let compositor = Compositor::with(on_device(VKMS, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "full", (0, 0));
    producer.display(producer.udmabuf(&Picture::pattern(SCREEN, 0), 255).id);
    assert_eq!(placement(&compositor, "full"), "primary");
    monitor("sendkey ctrl-alt-f2");
    eventually("VT 2 is in front", || active_vt() == "tty2" && output_names(&compositor).is_empty());
    let state = String::from_utf8(run("cat /sys/kernel/debug/dri/1/state; chvt 1")).unwrap();
    assert!(state.contains("allocated by = kms") && state.contains("active=1"), "{state}");
}

/// The kernel tells of both in the same way.
#[test]
fn the_picture_is_drawn_afresh_when_the_clock_jumps_as_it_does_after_a_suspend() {
    let compositor = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    let producer = Producer::at(&compositor, "still", (0, 0));
    producer.display(producer.memfd(&Picture::pattern(SCREEN, 0), 255).id);
    for _ in 0..2 {
        let before = frames_rendered(&compositor);
        run("date -s '+1 second'");
        eventually("a frame is drawn", || frames_rendered(&compositor) > before);
    }
}

#[test]
fn an_ordinary_user_gets_the_display_and_the_keys_through_seatd() {
    let before = console(1, 4);
    // With the node closed to the user, only the seat can have opened it.
    run("chmod 600 /dev/dri/card0; echo 'access.users = [0]' >/tmp/kiosk.toml");
    let mut compositor = Running::spawn(&mut as_kiosk(&["serve", "--no-bus", "--config", "/tmp/kiosk.toml"]));
    let connect = || Connection::connect_to_path("/run/user/1000/imagepipe-0");
    eventually("the compositor is ready", || connect().is_ok());
    run("chmod 660 /dev/dri/card0");
    let (producer, picture) =
        (Producer::on(Pipe::new(connect().unwrap()), "kiosk", (0, 0)), Picture::pattern(SCREEN, 7));
    producer.show(producer.udmabuf(&picture, 255).id);
    await_screen(0, "kiosk", &picture, 0);

    monitor("sendkey ctrl-alt-f3");
    eventually("VT 3 is in front", || active_vt() == "tty3");
    run("chvt 1");
    await_screen(0, "kiosk", &picture, 0);
    compositor.signal(Signal::TERM);
    assert!(compositor.wait().success());
    await_screen(0, "kiosk-console", &before, 0);
}

#[test]
fn the_console_returns_after_an_exit_and_after_a_crash() {
    let before = console(1, 1);
    for crash in [false, true] {
        let mut compositor = Compositor::with(kms_launcher().output("800x600"));
        let (producer, picture) = (Producer::at(&compositor, "last", (0, 0)), Picture::pattern((800, 600), 8));
        let release = Fence::new().unwrap();
        let image = producer.dma_buf(&[Usage::CpuWrite, Usage::Scanout], &picture, 255);
        producer.send(image.id, Time::ASAP, &[], &[&release]);
        await_screen(0, "before-exit", &picture, 0);
        if crash {
            compositor.kill();
        } else {
            assert!(compositor.terminate().success() && release.is_signalled().unwrap());
        }
        await_screen(0, "after-exit", &before, 0);
    }
}

#[test]
fn having_no_display_or_no_seat_is_explained() {
    let _running = Compositor::with(on_device(VIRTIO, Renderer::Cpu, ""));
    run("echo 'devices.display = \"/dev/dri/card2\"' >/tmp/vgem.toml");
    for (arguments, success, expected) in [
        (&["--backend", "kms", "--config", "/tmp/vgem.toml"][..], false, "/dev/dri/card2 is not a display device"),
        (&["--backend", "kms"], false, "cannot take a seat"),
        (&["--backend", "auto"], true, "headless"),
    ] {
        let (succeeded, said) = outcome(as_kiosk(&["serve", "--no-bus"]).args(arguments).args(["--", "true"]));
        assert!(succeeded == success && said.contains(expected), "{arguments:?}: {said}");
    }
}

#[test]
fn the_doctor_names_the_path_and_what_an_ordinary_user_lacks() {
    let (succeeded, said) = outcome(&mut as_kiosk(&["doctor"]));
    let said = said.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(succeeded, "{said}");
    for expected in [
        "ok device /dev/dri/card1 (vkms): Virtual-3 connected ok",
        "ok seat seatd",
        "ok keyboard 1,",
        "MISSING syncobj Permission denied",
        "VK_EXT_image_drm_format_modifier: yes",
        "back end kms, on /dev/dri/card0",
        "renderer cpu",
        "memory GBM, udmabuf, memfd",
    ] {
        assert!(said.contains(expected), "{expected:?} is not in: {said}");
    }
}
