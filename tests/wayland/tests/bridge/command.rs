//! The command's environment, its signals and its status.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Output, Stdio};

use imagepipe_tests_support::{BLACK, BLUE, Compositor, GREEN, RED, Running, assert_all, binary, command, eventually};
use imagepipe_tests_wayland::core::{wl_keyboard, wl_seat::WlSeat};
use imagepipe_tests_wayland::{Kiosk, Served};
use rustix::process::Signal;
use tempfile::TempDir;

use crate::pictures::FULL;

fn shell(compositor: &Compositor, script: &str) -> std::process::Command {
    let mut command = compositor.command("imagepipe");
    command.args(["wayland", "--", "sh", "-c", script]);
    command
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

#[test]
fn it_exits_with_the_commands_status_and_says_nothing() {
    let compositor = Compositor::start();
    for (script, code) in [("exit 0", 0), ("exit 7", 7), ("kill -KILL $$", 137)] {
        let Output { status, stderr, .. } = shell(&compositor, script).output().unwrap();
        assert_eq!((status.code(), text(&stderr).as_str()), (Some(code), ""), "{script}");
    }
}

#[test]
fn toolkits_are_sent_to_the_bridge_and_nowhere_else() {
    let compositor = Compositor::start();
    let mut command = shell(&compositor, "env");
    let stdout =
        command.env("DISPLAY", ":99").env("WAYLAND_SOCKET", "9").env("QT_QPA_PLATFORM", "xcb").output().unwrap().stdout;
    let environment = text(&stdout);
    let value = |name: &str| environment.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
    for name in
        ["XDG_SESSION_TYPE", "GDK_BACKEND", "QT_QPA_PLATFORM", "SDL_VIDEODRIVER", "ELECTRON_OZONE_PLATFORM_HINT"]
    {
        assert_eq!(value(name), Some("wayland"), "{name}");
    }
    assert_eq!((value("MOZ_ENABLE_WAYLAND"), value("QT_WAYLAND_DISABLE_WINDOWDECORATION")), (Some("1"), Some("1")));
    assert_eq!((value("DISPLAY"), value("WAYLAND_SOCKET")), (None, None));
}

#[test]
fn without_a_runtime_folder_it_makes_a_private_one_and_removes_it() {
    let compositor = Compositor::start();
    for given in [None, Some("/nonexistent"), Some("")] {
        let (mut imagepipe, temporary) = (compositor.command("imagepipe"), TempDir::new().unwrap());
        imagepipe.env("TMPDIR", temporary.path()).env_remove("XDG_RUNTIME_DIR");
        imagepipe.envs(given.map(|folder| ("XDG_RUNTIME_DIR", folder)));
        let served = Served::spawn(&mut imagepipe, &[], TempDir::new().unwrap());
        let folder = temporary.path().read_dir().unwrap().next().unwrap().unwrap();
        assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o777, 0o700);
        // An older client gets its keymap in a file of its own.
        let mut client = served.client();
        let keyboard = client.bind_at::<WlSeat>(5).get_keyboard(&client.handle, ());
        assert!(
            client.take(&keyboard).iter().any(|event| matches!(event, wl_keyboard::Event::Keymap { .. })),
            "{given:?}"
        );
        drop(served);
        assert!(!folder.path().exists());
    }
}

#[test]
fn bridges_share_a_runtime_folder_and_leave_it_empty() {
    let (compositor, folder) = (Compositor::start(), TempDir::new().unwrap());
    let inner = r#"echo "$WAYLAND_DISPLAY"; "$0" wayland printenv WAYLAND_DISPLAY XDG_RUNTIME_DIR"#;
    let mut command = shell(&compositor, inner);
    let stdout = command.arg(binary("imagepipe")).env("XDG_RUNTIME_DIR", folder.path()).output().unwrap().stdout;
    assert_eq!(text(&stdout), format!("wayland-imagepipe-0\nwayland-imagepipe-1\n{}\n", folder.path().display()));
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_signal_goes_to_the_command() {
    let compositor = Compositor::start();
    let mut bridge =
        Running::spawn(shell(&compositor, "trap 'exit 9' TERM; echo ready; read line").stdin(Stdio::piped()));
    bridge.next_line();
    bridge.signal(Signal::TERM);
    assert_eq!(bridge.wait().code(), Some(9));
}

#[test]
fn when_the_compositor_goes_so_do_the_bridge_and_the_command() {
    let mut compositor = Compositor::start();
    let mut bridge = Running::spawn(&mut shell(&compositor, "echo $$; exec sleep 600"));
    let status = format!("/proc/{}/status", bridge.next_line());
    compositor.terminate();
    assert_eq!(bridge.wait().code(), Some(1));
    eventually("the command ends", || std::fs::read_to_string(&status).map_or(true, |text| text.contains("State:\tZ")));
}

#[test]
fn what_cannot_start_says_why() {
    let (compositor, empty) = (Compositor::start(), TempDir::new().unwrap());
    let cases: [(&[&str], Option<&Path>, &str); 4] = [
        (&["/nonexistent/program"], None, "cannot start /nonexistent/program"),
        (&["--keyboard", "klingon", "true"], None, "no keyboard layout \"klingon\""),
        (&["--output", "nowhere", "true"], None, "not one of HEADLESS-1"),
        (&["true"], Some(empty.path()), "keyboard layout"),
    ];
    for (arguments, layouts, expected) in cases {
        let mut command = compositor.command("imagepipe");
        let output = command
            .arg("wayland")
            .args(arguments)
            .envs(layouts.map(|root| ("XKB_CONFIG_ROOT", root)))
            .output()
            .unwrap();
        assert!(output.status.code().is_some_and(|code| code != 0), "{arguments:?}: {}", output.status);
        assert!(text(&output.stderr).contains(expected), "{arguments:?}: {}", text(&output.stderr));
    }
}

#[test]
fn a_frame_test_taps_a_real_program() {
    let (compositor, folder) = (Compositor::start(), TempDir::new().unwrap());
    let pipe = compositor.pipe();
    for (name, colour) in [("start.png", BLUE), ("next.png", GREEN)] {
        pipe.show(pipe.solid(64, 48, colour).id);
        compositor.step(1);
        assert!(
            compositor.command("imagepipe").arg("capture").arg(folder.path().join(name)).status().unwrap().success()
        );
    }
    let script = r#""$0" wayland -- foot --log-level=none "$1" &
        wait_for() { "$0" wait --match "$1" --region 256,192,64x48 --timeout 60; }
        wait_for start.png && "$0" input tap 200,120 && wait_for next.png"#;
    let mut run = command("imagepipe");
    run.args(["run", "--clock", "real", "--output", "320x240", "--timeout", "150", "--", "sh", "-c", script]);
    run.arg(binary("imagepipe")).arg(concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/field.sh"));
    let output = run.current_dir(folder.path()).env("LANG", "C.UTF-8").output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
}

#[test]
fn with_linger_the_last_picture_outlasts_the_program() {
    let (kiosk, mut client) = Kiosk::start(&["--linger", "1"]);
    let window = client.window(FULL, RED);
    kiosk.frame(&mut client);
    window.toplevel.destroy();
    assert_all(&kiosk.frame(&mut client), RED);
    let Kiosk { served, compositor } = kiosk;
    drop(served);
    compositor.step(30);
    assert_all(&compositor.capture(), RED);
    compositor.step(40);
    assert_all(&compositor.capture(), BLACK);
}

#[test]
fn the_help_gives_the_fit_that_windows_get() {
    let help = text(&command("imagepipe").args(["wayland", "--help"]).output().unwrap().stdout);
    assert!(help.contains("[default: contain]"), "{help}");
}
