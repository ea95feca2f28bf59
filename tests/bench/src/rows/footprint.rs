//! What it costs to have the compositor running at all.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use imagepipe_tests_support::{Clock, Compositor, RED, Running, command, eventually};
use imagepipe_tests_wayland::Client;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation::WpPresentation;
use imagepipe_tests_wayland::wp::presentation_time::client::wp_presentation_feedback::Event;

use crate::line::{Figure, Group, Line, Measured, Ratio, Target, Unit};
use crate::peers::weston;
use crate::pictures::{Picture, SCREEN};
use crate::process::{context_switches, resident_bytes, wait_for_socket};
use crate::producer::{launcher, show_all};
use crate::timing::{median, race};

/// Starts a Wayland server whose files go in this folder. Gives its processes, the compositor last, and its socket.
type Start = fn(&Path) -> Result<(Vec<Running>, PathBuf)>;

fn start_ours(folder: &Path) -> Result<(Vec<Running>, PathBuf)> {
    let imagepipe = |arguments: &[&str]| {
        let mut command = command("imagepipe");
        command.env_remove("IMAGEPIPE_VULKAN_VALIDATION").env("XDG_RUNTIME_DIR", folder).env("RUST_LOG", "off");
        Running::spawn(command.args(arguments).stdin(Stdio::piped()))
    };
    let compositor = imagepipe(&["serve", "--backend", "headless", "--renderer", "cpu", "--no-bus"]);
    wait_for_socket(&folder.join("imagepipe-0"))?;
    // The bridge lasts as long as its program, and that until its input is closed.
    let bridge = imagepipe(&["wayland", "--", "sh", "-c", "echo $WAYLAND_DISPLAY; read _"]);
    let socket = folder.join(bridge.next_line());
    Ok((vec![bridge, compositor], socket))
}

fn start_weston(folder: &Path) -> Result<(Vec<Running>, PathBuf)> {
    Ok((vec![weston::start(folder)?], folder.join(weston::SOCKET)))
}

/// Resident bytes, from each start.
#[derive(Default)]
struct Memory {
    /// Of all the server's processes.
    with_window: Vec<u64>,
    /// Of the compositor, once the window has gone.
    empty: Vec<u64>,
}

/// The time until a full-screen window is reported as shown.
fn first_frame(start: Start, memory: &mut Memory) -> Result<Duration> {
    let (folder, began) = (tempfile::tempdir()?, Instant::now());
    let (processes, socket) = start(folder.path())?;
    let mut client = Client::connect(&socket);
    let window = client.empty_window(None);
    let feedback = client.bind::<WpPresentation>().feedback(&window.surface, &client.handle, ());
    client.solid((SCREEN.width as i32, SCREEN.height as i32), RED).show(&window.surface);
    let outcome = client.wait(&feedback, |event| (!matches!(event, Event::SyncOutput { .. })).then_some(event));
    let took = began.elapsed();
    ensure!(matches!(outcome, Event::Presented { .. }), "the window was not shown");

    let resident = |process: &Running| resident_bytes(process.child.id());
    memory.with_window.push(processes.iter().map(resident).sum::<Result<_>>()?);
    drop(client);
    std::thread::sleep(Duration::from_millis(100));
    memory.empty.push(resident(&processes[processes.len() - 1])?);
    Ok(took)
}

pub fn start_and_memory() -> Measured {
    let (peer, mut ours, mut theirs) = (weston::name()?, Memory::default(), Memory::default());
    let times = race(7, [&mut || first_frame(start_ours, &mut ours), &mut || first_frame(start_weston, &mut theirs)])?;
    let line =
        |work, [ours, theirs]: [Figure; 2]| Line::new(Group::Weston, work, ours).beside(&peer, theirs, Ratio::Cost);
    let bytes = |starts| Figure(median(starts) as f64, Unit::Bytes);
    Ok(vec![
        line("Start to the first frame shown", times.map(Figure::from)).must(Target::AtMost(0.5)),
        line("Memory with a full-screen window", [ours.with_window, theirs.with_window].map(bytes)),
        line("Memory with an empty scene, and no bridge", [ours.empty, theirs.empty].map(bytes))
            .must(Target::AtMost(1.0)),
    ])
}

pub fn still_scene() -> Measured {
    let compositor = Compositor::with(launcher(Clock::Real));
    let pipes = show_all(&compositor, &Picture::four_layers())?;
    eventually("the scene is up", || compositor.status()["counters"]["latched"] == pipes.len());
    std::thread::sleep(Duration::from_millis(500));
    let before = context_switches(compositor.pid())?;
    std::thread::sleep(Duration::from_secs(5));
    let wake_ups = context_switches(compositor.pid())? - before;
    Ok(vec![Line::new(Group::Compositor, "Wake-ups in 5 s of a still scene", wake_ups).must(Target::AtMost(0.0))])
}
