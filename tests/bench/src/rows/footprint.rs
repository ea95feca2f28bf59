//! What it costs to have the compositor running at all.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use imagepipe_tests_support::{Clock, Compositor, Running, command, eventually};

use crate::peers::weston;
use crate::pictures::Picture;
use crate::process::{context_switches, resident_bytes, wait_for_file};
use crate::producer::{launcher, show_all};
use crate::table::{Line, Measured, show};
use crate::timing::{median, race};

/// Starts a compositor whose files go in this folder, and gives the command that has it write a PNG there.
type Start = fn(&Path) -> Result<(Running, Command)>;

fn start_ours(folder: &Path) -> Result<(Running, Command)> {
    let imagepipe = |arguments: &[&str]| {
        let mut command = command("imagepipe");
        command.env_remove("IMAGEPIPE_VULKAN_VALIDATION").env("XDG_RUNTIME_DIR", folder).env("RUST_LOG", "error");
        command.current_dir(folder).args(arguments);
        command
    };
    let compositor = Running::spawn(&mut imagepipe(&["serve", "--backend", "headless", "--no-bus"]));
    wait_for_file(&folder.join("imagepipe-0"))?;
    Ok((compositor, imagepipe(&["capture", "first.png"])))
}

/// The kiosk shell is Weston's lightest, and starts no helpers.
fn start_weston(folder: &Path) -> Result<(Running, Command)> {
    Ok((weston::start("kiosk", folder)?, weston::client("weston-screenshooter", folder)))
}

/// The time until the PNG is written. Adds the compositor's memory at that point to `memory`.
fn first_png(start: Start, memory: &mut Vec<u64>) -> Result<Duration> {
    let (folder, began) = (tempfile::tempdir()?, Instant::now());
    let (compositor, mut screenshot) = start(folder.path())?;
    // Weston's socket appears a moment before a client can use it.
    let succeeded = (0..10).any(|_| screenshot.status().is_ok_and(|status| status.success()));
    let (took, mut files) = (began.elapsed(), folder.path().read_dir()?.flatten());
    let written = files.any(|file| std::fs::read(file.path()).is_ok_and(|bytes| bytes.starts_with(b"\x89PNG")));
    ensure!(succeeded && written, "{:?} wrote no PNG", screenshot.get_program());
    memory.push(resident_bytes(compositor.child.id())?);
    Ok(took)
}

pub fn start_and_memory() -> Measured {
    let (peer, mut our_memory, mut their_memory) = (weston::name()?, Vec::new(), Vec::new());
    let [ours, theirs] =
        race(21, [&mut || first_png(start_ours, &mut our_memory), &mut || first_png(start_weston, &mut their_memory)])?;
    let ratio = ours.div_duration_f64(theirs);
    let start = Line::new(
        "Start to first PNG",
        show(ours),
        format!("{peer}: {}", show(theirs)),
        format!("{ratio:.2}× its time"),
    );

    let [ours, theirs] = [our_memory, their_memory].map(|bytes| median(bytes) as f64 / 1e6);
    let (work, result) = ("Resident memory with an empty scene", format!("{:.2}× its memory", ours / theirs));
    let memory = Line::new(work, format!("{ours:.1} MB"), format!("{peer}: {theirs:.1} MB"), result);
    Ok(vec![start.must("at most 0.5×", ratio <= 0.5), memory.must("at most 1×", ours <= theirs)])
}

pub fn still_scene() -> Measured {
    const WATCHED: Duration = Duration::from_secs(5);
    let compositor = Compositor::with(launcher(Clock::Real));
    let pipes = show_all(&compositor, &Picture::four_layers())?;
    eventually("the scene is up", || compositor.status()["counters"]["latched"] == pipes.len());
    std::thread::sleep(Duration::from_millis(500));
    let before = context_switches(compositor.pid())?;
    std::thread::sleep(WATCHED);
    let wake_ups = context_switches(compositor.pid())? - before;
    let line = Line::new("Still scene of four layers", format!("{wake_ups} wake-ups in {WATCHED:?}"), "", "");
    Ok(vec![line.must("none", wake_ups == 0)])
}
