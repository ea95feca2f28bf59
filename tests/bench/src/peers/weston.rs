//! Weston, headless at 1920x1080 with its pixman renderer, and its own clients.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use imagepipe_tests_support::Running;

use crate::process::wait_for_socket;

pub const SOCKET: &str = "wayland-bench";

/// With its version.
pub fn name() -> Result<String> {
    let output = Command::new("weston").arg("--version").output().context("cannot run weston; ci/bench installs it")?;
    Ok(String::from_utf8(output.stdout)?.trim().replace("weston", "Weston"))
}

/// A program that finds the Weston in `folder`.
pub fn client(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.env("XDG_RUNTIME_DIR", folder).env("WAYLAND_DISPLAY", SOCKET);
    command.stdin(Stdio::null()).stderr(Stdio::null());
    command
}

/// Returns once it listens, set up to be as light and quick as it goes.
///
/// The headless output has no refresh of its own: it calls a frame shown 16 ms after drawing it. So the best repaint
/// window is one that leaves no wait before drawing. The kiosk shell shows no window there, and the desktop one must
/// have a helper, so it gets one that only waits for Weston to go.
pub fn start(folder: &Path) -> Result<Running> {
    let (file, helper) = (folder.join("weston.ini"), folder.join("helper"));
    fs::write(&helper, "#!/bin/bash\nread -ru $WAYLAND_SOCKET\n")?;
    fs::set_permissions(&helper, Permissions::from_mode(0o700))?;
    let shell = format!("client={}\nstartup-animation=none\nlocking=false", helper.display());
    fs::write(&file, format!("[core]\nrepaint-window=16\n[input-method]\npath=\n[shell]\n{shell}\n"))?;
    let mut command = client("weston", folder);
    command.args(["--backend=headless-backend.so", "--use-pixman", "--width=1920", "--height=1080", "--idle-time=0"]);
    command.args([format!("--config={}", file.display()), format!("--socket={SOCKET}")]);
    let weston = Running::spawn(&mut command);
    wait_for_socket(&folder.join(SOCKET))?;
    Ok(weston)
}

/// From a line of `weston-presentation-shm`.
pub fn commit_to_display(line: &str) -> Option<Duration> {
    line.split_once("c2p")?.1.split_once("ms")?.0.trim().parse().ok().map(Duration::from_millis)
}

#[test]
fn a_line_of_the_client_is_understood() {
    let line = "    23: c2p   25 ms, p2p 25897 us, t2p  25833 us, [____] seq 0";
    assert_eq!([line, "discarded 24"].map(commit_to_display), [Some(Duration::from_millis(25)), None]);
}
