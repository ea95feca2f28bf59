//! Weston, headless at 1920x1080 with its pixman renderer, and its own clients.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result};
use imagepipe_tests_support::Running;

use crate::process::wait_for_file;

const SOCKET: &str = "wayland-bench";

/// With its version.
pub fn name() -> Result<String> {
    let output = Command::new("weston").arg("--version").output().context("cannot run weston; ci/bench installs it")?;
    Ok(String::from_utf8(output.stdout)?.trim().replace("weston", "Weston"))
}

/// A program that finds the Weston in `folder`, and leaves its files there.
pub fn client(program: &str, folder: &Path) -> Command {
    let mut command = Command::new(program);
    command.env("XDG_RUNTIME_DIR", folder).env("XDG_PICTURES_DIR", folder).env("WAYLAND_DISPLAY", SOCKET);
    command.current_dir(folder).stdin(Stdio::null()).stderr(Stdio::null());
    command
}

/// Returns once its socket is there. `--debug` lets a client take screenshots.
pub fn start(shell: &str, folder: &Path) -> Result<Running> {
    launch(shell, "--no-config", folder)
}

/// As [`start`], with its desktop made as light as it goes. By default the headless output waits so long before each
/// repaint that it manages 39 frames a second.
pub fn start_tuned(folder: &Path) -> Result<Running> {
    let file = folder.join("weston.ini");
    let shell = "panel-position=none\nbackground-color=0xff000000\nstartup-animation=none\nlocking=false";
    std::fs::write(&file, format!("[core]\nrepaint-window=16\n[shell]\n{shell}\n"))?;
    launch("desktop", &format!("--config={}", file.display()), folder)
}

fn launch(shell: &str, config: &str, folder: &Path) -> Result<Running> {
    let mut command = client("weston", folder);
    command.args(["--backend=headless-backend.so", "--use-pixman", "--width=1920", "--height=1080"]);
    command.args([config, "--debug", "--idle-time=0", &format!("--socket={SOCKET}")]);
    let weston = Running::spawn(command.arg(format!("--shell={shell}-shell.so")));
    wait_for_file(&folder.join(SOCKET))?;
    Ok(weston)
}

/// The time from commit to display of each of `frames`, in the low-latency mode of Weston's own test client.
pub fn presentation_latencies(frames: usize) -> Result<Vec<Duration>> {
    /// Those that fall in the desktop's fading in.
    const SKIPPED: usize = 80;
    let folder = tempfile::tempdir()?;
    // That client gets no frames from the kiosk shell.
    let _weston = start("desktop", folder.path())?;
    let client = Running::spawn(client("stdbuf", folder.path()).args(["-oL", "weston-presentation-shm", "-p"]));
    let lines = std::iter::repeat_with(|| client.next_line());
    Ok(lines.filter_map(|line| commit_to_display(&line)).skip(SKIPPED).take(frames).collect())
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
