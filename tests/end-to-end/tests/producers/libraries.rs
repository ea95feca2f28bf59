//! The producers in `dbus-libraries/`: each stock D-Bus library presents a frame and hears a signal.

use std::path::{Path, PathBuf};
use std::process::Command;

use imagepipe_protocol::wire::INTERFACES;
use imagepipe_tests_support::gstreamer::{fast_compositor, record, succeed};
use imagepipe_tests_support::{PATIENCE, Rgb, assert_all};

const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/producers/dbus-libraries");
const HEARD: &str = "feedback 42 shown\n";
const GOT_ALL_AND_HEARD: &str = "20 buffers\nfeedback 42 shown\n";

/// Each interface's short name and file.
fn interface_files() -> impl Iterator<Item = (&'static str, PathBuf)> {
    let folder = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../pipe-protocol/interfaces"));
    let names = INTERFACES.iter().map(|(name, _)| name.trim_start_matches("org.imagepipe."));
    names.map(|name| (name, folder.join(name).with_extension("xml")))
}

/// Runs a tool that must have nothing to complain of, and returns what it prints.
#[track_caller]
fn quietly(command: &mut Command) -> String {
    let output = succeed(command);
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "{command:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn pkg_config(arguments: &[&str]) -> Vec<String> {
    quietly(Command::new("pkg-config").args(arguments)).split_whitespace().map(Into::into).collect()
}

/// `folder` has the generated code, and gets the program.
fn compile(folder: &Path, compiler: &str, source: &str, more: &[&str], package: &str) -> PathBuf {
    let mut command = Command::new(compiler);
    command.current_dir(folder).args(["-D_GNU_SOURCE=1", "-fPIC", "-Wall", "-Werror", "-I.", "-o", "producer"]);
    quietly(command.arg(Path::new(SOURCES).join(source)).args(more).args(pkg_config(&["--cflags", "--libs", package])));
    folder.join("producer")
}

#[track_caller]
fn check(program: &Path, colour: Rgb, prints: &str) {
    let compositor = fast_compositor("16x16");
    let mut command = Command::new("timeout");
    command.arg(PATIENCE.as_secs().to_string()).arg(program).env("IMAGEPIPE_ADDRESS", compositor.address());
    let (frames, output) = record(&compositor, || succeed(&mut command));
    assert_eq!((frames.len(), &*String::from_utf8_lossy(&output.stdout)), (1, prints));
    assert_all(&frames[0].picture, colour);
}

#[test]
fn gdbus_with_generated_code() {
    let folder = tempfile::tempdir().unwrap();
    let mut generate = Command::new("gdbus-codegen");
    generate.current_dir(&folder).args(["--interface-prefix=org.imagepipe.", "--generate-c-code=generated"]);
    quietly(generate.args(interface_files().map(|(_, file)| file)));

    // Without its annotation a method is generated all the same, and passes no descriptors.
    let header = std::fs::read_to_string(folder.path().join("generated.h")).unwrap();
    let header = header.replace('_', "").to_lowercase();
    for (interface, xml) in INTERFACES {
        for method in xml.split("<method name=\"").skip(1) {
            let (name, rest) = method.split_once('"').unwrap();
            let mut types = rest.split("</method>").next().unwrap().split("type=\"").skip(1);
            let has_descriptors = types.any(|rest| rest.split('"').next().unwrap().contains('h'));
            let function = format!("{}call{name}sync (", interface.trim_start_matches("org.imagepipe."));
            let arguments = header.split_once(&function.to_lowercase()).unwrap().1.split(';').next().unwrap();
            assert_eq!(arguments.contains("gunixfdlist"), has_descriptors, "{name}");
        }
    }

    check(&compile(folder.path(), "cc", "gdbus.c", &["generated.c"], "gio-unix-2.0"), [0x10, 0x20, 0x30], HEARD);
}

#[test]
fn sd_bus() {
    let folder = tempfile::tempdir().unwrap();
    check(&compile(folder.path(), "cc", "sd-bus.c", &[], "libsystemd"), [0x40, 0x50, 0x60], HEARD);
}

#[test]
fn libdbus() {
    let folder = tempfile::tempdir().unwrap();
    check(&compile(folder.path(), "cc", "libdbus.c", &[], "dbus-1"), [0x70, 0x80, 0x90], GOT_ALL_AND_HEARD);
}

#[test]
fn qt_with_generated_code() {
    let folder = tempfile::tempdir().unwrap();
    let tools = PathBuf::from(&pkg_config(&["--variable=host_bins", "Qt5Core"])[0]);
    let run = |tool: &str| {
        let mut command = Command::new(tools.join(tool));
        command.current_dir(&folder);
        command
    };
    // One unit, since Qt's headers take most of the time.
    let mut generated = String::new();
    for (name, file) in interface_files() {
        quietly(run("qdbusxml2cpp").args(["-p", name]).arg(file));
        generated += &format!("#include \"{name}.cpp\"\n{}", quietly(run("moc").arg(format!("{name}.h"))));
    }
    std::fs::write(folder.path().join("generated.cpp"), generated).unwrap();
    check(&compile(folder.path(), "c++", "qt.cpp", &[], "Qt5DBus"), [0xa0, 0xb0, 0xc0], HEARD);
}

#[test]
fn dbus_next() {
    check(&Path::new(SOURCES).join("with_dbus_next.py"), [0xd0, 0xe0, 0xf0], GOT_ALL_AND_HEARD);
}
