//! The same Wayland programs on the bridge and on Weston.

use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::Result;
use imagepipe_tests_support::{Clock, Compositor, Running};

use crate::line::{Figure, Group, Line, Measured, Ratio, Target, Unit};
use crate::peers::weston;
use crate::process::cpu_time;
use crate::producer::launcher;
use crate::timing::median;

const WARM_UP: usize = 60;
const FRAMES: usize = 120;

struct Scenario {
    what: &'static str,
    /// For the shell.
    script: &'static str,
    /// For the bridge, which would otherwise scale a small window up, as Weston does not.
    flags: &'static [&'static str],
    /// What is in one line of its output for each frame.
    mark: &'static str,
}

const SCENARIOS: [Scenario; 2] = [
    Scenario {
        what: "a 250×250 window",
        script: "exec stdbuf -oL weston-presentation-shm -p",
        flags: &["--size", "250x250"],
        mark: "c2p",
    },
    Scenario {
        what: "a full-screen window",
        script: "WAYLAND_DEBUG=client exec weston-simple-egl -f -o 2>&1",
        flags: &[],
        mark: ".attach(",
    },
];

struct Figures {
    cpu_for_a_frame: Duration,
    rate: f64,
    latencies: Vec<Duration>,
}

/// `servers` are the processes whose time counts.
fn watch(client: &Running, mark: &str, servers: &[u32]) -> Result<Figures> {
    let cpu = || servers.iter().map(|&pid| cpu_time(pid)).sum::<Result<Duration>>();
    let mut frames = std::iter::repeat_with(|| client.next_line()).filter(|line| line.contains(mark));
    frames.nth(WARM_UP);
    let (start, before) = (Instant::now(), cpu()?);
    let latencies = frames.take(FRAMES).filter_map(|line| weston::commit_to_display(&line)).collect();
    let rate = FRAMES as f64 / start.elapsed().as_secs_f64();
    Ok(Figures { cpu_for_a_frame: (cpu()? - before) / FRAMES as u32, rate, latencies })
}

fn on_the_bridge(Scenario { script, flags, mark, .. }: &Scenario) -> Result<Figures> {
    let (compositor, folder) = (Compositor::with(launcher(Clock::Real)), tempfile::tempdir()?);
    let mut command = compositor.command("imagepipe");
    command.env("XDG_RUNTIME_DIR", folder.path()).stderr(Stdio::null());
    let bridge = Running::spawn(command.arg("wayland").args(*flags).args(["--", "sh", "-c", script]));
    watch(&bridge, mark, &[compositor.pid(), bridge.child.id()])
}

fn on_weston(Scenario { script, mark, .. }: &Scenario) -> Result<Figures> {
    let folder = tempfile::tempdir()?;
    let weston = weston::start(folder.path())?;
    let client = Running::spawn(weston::client("sh", folder.path()).args(["-c", script]));
    watch(&client, mark, &[weston.child.id()])
}

pub fn beside_weston() -> Measured {
    let (mut lines, peer) = (Vec::new(), weston::name()?);
    for scenario in &SCENARIOS {
        let (ours, theirs) = (on_the_bridge(scenario)?, on_weston(scenario)?);
        let line = |work: &str, ours: Duration, theirs: Duration| {
            let line = Line::new(Group::Weston, format!("{work} {}", scenario.what), ours);
            line.beside(&peer, theirs, Ratio::Cost).must(Target::AtMost(1.0))
        };
        let cpu = line("CPU time for a frame of", ours.cpu_for_a_frame, theirs.cpu_for_a_frame);
        lines.push(cpu.note(", at {} frames a second", Figure(ours.rate, Unit::Plain)));
        if !ours.latencies.is_empty() {
            lines.push(line("Commit to presentation of", median(ours.latencies), median(theirs.latencies)));
        }
    }
    Ok(lines)
}
