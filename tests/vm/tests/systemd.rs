//! The shipped service files, under a real systemd and logind. systemd stays for the rest of the boot, so this binary
//! runs last.

use imagepipe_sdk::Connection;
use imagepipe_tests_support::{Pipe, binary, eventually};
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
