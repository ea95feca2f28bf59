//! The shipped service files, under a real systemd and logind. systemd stays for the rest of the boot, so this binary
//! runs last.

use imagepipe_sdk::Connection;
use imagepipe_tests_support::{BLACK, GREEN, Pipe, binary, eventually};
use imagepipe_tests_vm::*;

/// Puts the files where the manual says.
fn install() {
    let (files, imagepipe) = (concat!(env!("CARGO_MANIFEST_DIR"), "/../../compositor/service"), binary("imagepipe"));
    run(&format!(
        "cd {files:?}
        ln -sf {imagepipe:?} /usr/local/bin/imagepipe
        install -Dm644 -t /etc/systemd/system imagepipe-kiosk@.service
        install -Dm644 -t /etc/systemd/user imagepipe.service
        install -Dm644 -t /usr/local/share/dbus-1/services org.imagepipe.Compositor1.service
        install -D /dev/stdin /home/kiosk/.config/imagepipe/config.toml <<<'access.users = [0]'
        vm-start-systemd"
    ));
}

/// A unit that runs until this is dropped.
struct Unit(&'static str);

impl Unit {
    fn start(name: &'static str) -> Self {
        let unit = Self(name);
        run(&format!("systemctl start {name}"));
        unit
    }
}

impl Drop for Unit {
    fn drop(&mut self) {
        run(&format!("systemctl stop {}; chvt 1", self.0));
        if std::thread::panicking() {
            eprintln!("{}", String::from_utf8_lossy(&run("journalctl -n 60")));
        }
    }
}

#[test]
fn the_kiosk_unit_gets_the_display_from_logind() {
    install();
    // The guest has seatd too, which libseat would prefer.
    run("systemctl set-environment LIBSEAT_BACKEND=logind");
    // A kiosk has no desktop, and so boots no further than this.
    let _kiosk = Unit("imagepipe-kiosk@kiosk.service");
    run("systemctl mask seatd serial-getty@ttyS0
        systemctl enable imagepipe-kiosk@kiosk
        systemctl start multi-user.target");
    // Or logind would stop the user's manager ten seconds after this session, in the middle of the next test.
    run("loginctl enable-linger kiosk");
    // No waiting: the unit has started only once the compositor has said that it is ready.
    let pipe = Pipe::new(Connection::connect_to_path("/run/user/1000/imagepipe-0").unwrap());
    let (producer, picture) = (Producer::on(pipe, "kiosk", (0, 0)), Picture::pattern(SCREEN, 9));
    producer.show(producer.memfd(&picture, 255).id);
    await_screen(0, "logind", &picture, 0);

    monitor("sendkey ctrl-alt-f2");
    eventually("the console is in front", || active_vt() == "tty2" && screendump(0) != picture);
    run("chvt 1");
    await_screen(0, "logind-back", &picture, 0);
}

#[test]
fn the_session_bus_starts_the_user_unit() {
    install();
    let _manager = Unit::start("user@1000.service");
    let said = run(
        "as_kiosk() { XDG_RUNTIME_DIR=/run/user/1000 setpriv --reuid kiosk --regid kiosk --init-groups \"$@\"; }
        as_kiosk busctl --user --timeout 120 call org.imagepipe.Compositor1 /org/imagepipe org.imagepipe.Compositor1 Status
        as_kiosk systemctl --user is-active imagepipe.service",
    );
    let said = String::from_utf8(said).unwrap();
    assert!(said.contains("\"backend\"") && said.ends_with("\nactive\n"), "{said}");
}

/// Runs the page's commands as they stand. The files that the package would bring are installed by hand, and the
/// guest has no ffmpeg, so the film is Y4M.
#[test]
fn the_sign_of_the_manual_loops_sleeps_and_outlasts_its_programs() {
    install();
    let folder = tempfile::tempdir().unwrap();
    for name in ["films", "posters"] {
        std::fs::create_dir(folder.path().join(name)).unwrap();
    }
    for (name, luma) in [("1", 235), ("2", 126)] {
        let film = [b"YUV4MPEG2 W2 H2 F1:8 C420\nFRAME\n".as_slice(), &[luma, luma, luma, luma, 128, 128]].concat();
        std::fs::write(folder.path().join(format!("films/{name}.y4m")), film).unwrap();
    }
    image::RgbImage::from_pixel(64, 54, image::Rgb(GREEN)).save(folder.path().join("posters/green.png")).unwrap();
    std::fs::write(folder.path().join("posters/damaged.png"), "no picture").unwrap();
    let page = include_str!("../../../docs/sign.md");
    let steps: String = page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let _sign = Unit("imagepipe-kiosk@sign.service");
    run(&format!(
        "systemctl set-environment LIBSEAT_BACKEND=logind; date -s 12:00; cd {:?}; sudo() {{ \"$@\"; }}\n{steps}",
        folder.path()
    ));
    assert_eq!(run("systemctl is-enabled imagepipe-kiosk@sign"), b"enabled\n");

    let sign = |film: u8| {
        Picture::painted((1920, 1080), |x, y| match (x, y) {
            (..1280, _) => [film; 3],
            (_, 270..810) => GREEN,
            _ => BLACK,
        })
    };
    for film in [255, 128, 255] {
        await_screen(0, "sign", &sign(film), 1);
    }
    // How many pipes there are, and whether the screen has power; `None` while there is no compositor.
    let state = || {
        let socket = "/run/user/$(id -u sign)/imagepipe-0";
        let status =
            run(&format!("setpriv --reuid sign /usr/local/bin/imagepipe status --json --socket {socket} || :"));
        let status: serde_json::Value = serde_json::from_slice(&status).ok()?;
        Some((status["pipes"].as_array()?.len(), status["outputs"][0]["power"] == true))
    };
    let programs = || String::from_utf8(run("pgrep -u sign -x imagepipe || :")).unwrap();
    run("pkill -KILL -u sign -f 'imagepipe (play|show)'");
    assert_eq!(screendump(0).pixel(1600, 540), GREEN);
    eventually("both players are back", || state() == Some((2, true)));

    let before = programs();
    run("date -s 23:30; systemctl kill --kill-whom=main -s KILL imagepipe-kiosk@sign");
    eventually("it has started anew, asleep", || {
        programs().lines().all(|pid| !before.lines().any(|old| old == pid)) && state() == Some((2, false))
    });
    assert_eq!(run("cat /sys/class/drm/card0-Virtual-1/enabled"), b"disabled\n");
    run("date -s 07:00");
    await_screen(0, "sign-morning", &sign(255), 1);
    assert_eq!(state(), Some((2, true)));
}
