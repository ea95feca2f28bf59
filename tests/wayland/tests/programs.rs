//! Programs of other projects, which `ci/wayland` installs. foot is quick, and is in the suite `bridge`.

use std::collections::HashSet;

use imagepipe_tests_wayland::Program;

/// Waits for a picture that is neither tiny nor of one colour.
fn draws(name: &'static str, script: &str) -> Program {
    let mut program = Program::start(name, script);
    program.wait_until("it has drawn", |screen| {
        let pixels = screen.to_rgb();
        let lit: Vec<_> = pixels.as_chunks::<3>().0.iter().filter(|&&pixel| pixel != [0; 3]).collect();
        lit.len() > 640 * 480 / 20 && lit.into_iter().collect::<HashSet<_>>().len() > 1
    });
    program
}

/// More pictures than any of them has buffers, so releases and frame callbacks work too.
fn moves(name: &'static str, script: &str) {
    let mut pictures = HashSet::new();
    draws(name, script).wait_until("it has moved", |screen| {
        pictures.insert(screen.to_rgb());
        pictures.len() > 6
    });
}

#[test]
fn weston_simple_shm() {
    moves("weston-simple-shm", "weston-simple-shm");
}

#[test]
fn weston_simple_egl() {
    moves("weston-simple-egl", "weston-simple-egl");
}

/// It binds whatever version of xdg-shell is offered, and knows only the first three.
#[test]
fn weston_presentation_shm() {
    moves("weston-presentation-shm", "weston-presentation-shm >/dev/null");
}

#[test]
fn gtk_3() {
    moves("gtk-3", "gtk3-widget-factory");
}

#[test]
fn gtk_4() {
    moves("gtk-4", "GSK_RENDERER=cairo gtk4-demo --run=spinner");
}

#[test]
fn gtk_4_takes_input() {
    let script = r#"GSK_RENDERER=cairo gtk4-builder-tool preview --css="$FIXTURES/field.css" "$FIXTURES/field.ui""#;
    Program::start("gtk-4-field", script).fill_in_the_field();
}

#[test]
fn qt_5() {
    Program::start("qt-5", r#"QT_QUICK_BACKEND=software /usr/lib/qt5/bin/qmlscene "$FIXTURES/field.qml""#)
        .fill_in_the_field();
}

#[test]
fn qt_6() {
    Program::start("qt-6", r#"QT_QUICK_BACKEND=software /usr/lib/qt6/bin/qml "$FIXTURES/field.qml""#)
        .fill_in_the_field();
}

#[test]
fn sdl() {
    moves("sdl", "/usr/libexec/installed-tests/SDL2/testdraw2");
}

#[test]
fn mpv() {
    moves("mpv", "mpv --no-config --really-quiet --vo=wlshm --ao=null av://lavfi:testsrc");
}

#[test]
fn vkcube() {
    moves("vkcube", "vkcube-wayland");
}

#[test]
fn chromium() {
    let sandbox = if rustix::process::geteuid().is_root() { "--no-sandbox" } else { "" };
    let offline = "--disable-background-networking --disable-component-update --disable-sync --disable-quic";
    let script = format!(
        r#"chromium --ozone-platform=wayland --disable-gpu --kiosk --no-first-run {offline} {sandbox} \
            --user-data-dir="$HOME" "file://$FIXTURES/field.html""#
    );
    Program::start("chromium", &script).fill_in_the_field();
}

#[test]
fn firefox() {
    let script = r#"firefox-esr --kiosk --no-remote --offline --profile "$HOME" "file://$FIXTURES/field.html""#;
    Program::start("firefox", script).fill_in_the_field();
}
